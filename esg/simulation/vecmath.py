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
# A rational least-squares fit of Φ(−z)·exp(z²/2) for −0.85 ≤ z ≤ 10, with a relative error below 2e-15.
_TAIL_NUMERATOR = (
    0.5000000000000006,
    0.6354170871706531,
    0.4047721683777922,
    0.1616724971991241,
    0.04361779672775618,
    0.008077421343278228,
    0.0009999680951766285,
    7.570716391302913e-05,
    2.6933768747336043e-06,
)
_TAIL_DENOMINATOR = (
    1.0,
    2.0687187351441643,
    1.9601430761707959,
    1.1189150445352316,
    0.4251286740594431,
    0.1118260204460871,
    0.020436898773427217,
    0.0025132980948230324,
    0.00018976975692888443,
    6.751294141495709e-06,
)

_MANTISSA_BITS = np.uint64(52)
_MANTISSA = np.uint64(2**52 - 1)
_ONE = np.float64(1).view(np.uint64)
_ONE_AND_A_HALF = np.float64(1.5).view(np.uint64)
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
def log_ratio(a: float, b: float) -> float:
    """ln(a/b) with a single division, for positive, normal numbers whose ratio is normal too."""
    scale = (_bits(a) - _bits(b) + _ONE_AND_A_HALF) & ~_MANTISSA  # The bits of a power of two near a/b.
    power = _double((scale >> _MANTISSA_BITS) | _TWO_TO_52) - (2.0**52 + 1023)
    scaled = b * _double(scale)
    s = (a - scaled) / (a + scaled)
    return fma(power, _LN2_HIGH, s * fma(s * s, _polynomial(s * s, _ATANH), 2.0))


@inline
def cos_sin(angle: float) -> tuple[float, float]:
    """For an angle within π/4 of zero."""
    square = angle * angle
    return _polynomial(square, _COS), angle * _polynomial(square, _SIN)


@inline
def scaled_normal_tail(z: float) -> tuple[float, float]:
    """P(Z > z)·exp(z²/2) for a standard normal Z and −0.85 ≤ z ≤ 10, as a numerator and a denominator."""
    return _polynomial(z, _TAIL_NUMERATOR), _polynomial(z, _TAIL_DENOMINATOR)
