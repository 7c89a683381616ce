"""Elementary functions as branch-free polynomials.

A call to the C library stops a loop from vectorising; these do not. They are accurate to a few ulp.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from esg.core.jit import inline

_LN2_HIGH = math.log(2)
_LN2_LOW = 2.3190468138462996e-17  # ln 2 less its nearest double
_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to a whole number, which lands in the low bits.
_EXP = tuple(1 / math.factorial(n) for n in range(14))
_ATANH = tuple(2 / (2 * n + 3) for n in range(10))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(9))
# A Chebyshev fit of ln Φ(−z) + z²/2 in (z − 3)/(z + 5), for −0.85 ≤ z ≤ 10.
_NORMAL_TAIL = (
    -2.10772622151035,
    -2.2647892394434352,
    -0.006895262314445635,
    -0.43449870010025077,
    -0.3167861807483649,
    -0.13082972067118767,
    -0.17686089234688554,
    -0.16672020950175864,
    -0.10923159979529769,
    -0.10733707614461273,
    -0.10903006326520852,
    -0.0888548515058056,
    -0.07993329823104231,
    -0.07934304496186771,
    -0.07174982464751867,
    -0.06469351604535338,
    -0.06396351524926819,
    -0.06317932898393032,
    -0.055146567503909706,
    -0.04105936373702714,
    -0.037068091757679715,
    -0.05585153836783696,
    -0.0776306726666304,
    -0.07132984170203185,
    -0.040234294901692974,
    -0.012777834000096735,
    -0.0017615593246913764,
)

_MANTISSA_BITS = np.uint64(52)
_MANTISSA = np.uint64(2**52 - 1)
_ONE = np.float64(1).view(np.uint64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2**52).view(np.uint64)


def _multiply_add(builder: Any, *operands: Any) -> Any:
    double = ir.DoubleType()
    kind = ir.FunctionType(double, [double] * 3)
    return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), operands)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, operands: _multiply_add(builder, *operands)


@intrinsic
def _polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Σ coefficients[n]·xⁿ, unrolled. The even and odd terms make two chains that run side by side."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        terms = [builder.extract_value(operands[1], n) for n in range(len(coefficients))]
        square = builder.fmul(operands[0], operands[0])
        halves = []
        for half in (terms[1::2], terms[2::2]):
            total = half.pop()
            while half:
                total = _multiply_add(builder, total, square, half.pop())
            halves.append(total)
        rest = _multiply_add(builder, halves[1], operands[0], halves[0])
        return _multiply_add(builder, rest, operands[0], terms[0])

    return types.float64(types.float64, coefficients), emit


def _bitcast(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    return builder.bitcast(operands[0], context.get_value_type(signature.return_type))


@intrinsic
def _bits(_: Any, x: Any) -> Any:
    return types.uint64(types.float64), _bitcast


@intrinsic
def _double(_: Any, x: Any) -> Any:
    return types.float64(types.uint64), _bitcast


@inline
def unit_interval(word: np.uint64) -> float:
    """A number strictly between 0 and 1, from a word's low 52 bits."""
    return _double((word & _MANTISSA) | _ONE) - (1 - 2.0**-53)


@inline
def exp(x: float) -> float:
    """eˣ. It is 0 below −708, and stops rising at 709."""
    bounded = 709.0 if x > 709.0 else x
    shifted = fma(bounded, 1 / _LN2_HIGH, _ROUNDER)
    power = shifted - _ROUNDER
    rest = fma(power, -_LN2_LOW, fma(power, -_LN2_HIGH, bounded))
    value = _polynomial(rest, _EXP) * _double((_bits(shifted) << _MANTISSA_BITS) + _ONE)
    return 0.0 if x < -708.0 else value


@inline
def log(x: float) -> float:
    """ln x for a positive, normal x. Zero gives about −709."""
    moved = _bits(x) + (_ONE - _ROOT_HALF)
    power = _double((moved >> _MANTISSA_BITS) | _TWO_TO_52) - (2.0**52 + 1023)
    excess = _double((moved & _MANTISSA) + _ROOT_HALF) - 1
    s = excess / (2 + excess)
    near_one = fma(s, fma(s * s, _polynomial(s * s, _ATANH), -excess), excess)
    return fma(power, _LN2_HIGH, fma(power, _LN2_LOW, near_one))


@inline
def cos_sin(angle: float) -> tuple[float, float]:
    """For an angle within π/4 of zero."""
    square = angle * angle
    return _polynomial(square, _COS), angle * _polynomial(square, _SIN)


@inline
def log_normal_tail(z: float) -> float:
    """ln P(Z > z) for a standard normal Z, for −0.85 ≤ z ≤ 10."""
    return fma(-0.5 * z, z, _polynomial((z - 3) / (z + 5), _NORMAL_TAIL))
