"""Elementary functions as instructions without branches or calls, accurate to about 1e-15."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import erfcx

if TYPE_CHECKING:
    from liabilities.compiler.instructions import Code, Operand

_LN2_HIGH = 0.6931471803691238  # It has few enough digits that its whole multiples are exact.
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to a whole number, which lands in the low bits.
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1, math.sqrt(0.5), 2.0**52]).view(np.int64).tolist()
_TAIL_CENTRE = 5.0


def _polynomial(code: "Code", x: str, coefficients: Sequence[float]) -> str:
    result = code.text(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = code.call("fmuladd", result, x, coefficient)
    return result


def exp(code: "Code", x: "Operand") -> str:
    """With x = k·ln 2 + r, this is 2ᵏ·eʳ. Scaling by 2ᵏ in two halves overflows and underflows correctly."""
    x = code.extreme("ogt", -760.0, code.extreme("olt", 720.0, x))
    k = code.arithmetic("subtract", code.call("fmuladd", x, 1 / math.log(2), _ROUNDER), _ROUNDER)
    rest = code.call("fmuladd", k, -_LN2_LOW, code.call("fmuladd", k, -_LN2_HIGH, x))
    result = _polynomial(code, rest, [1 / math.factorial(n) for n in range(14)])
    half = code.call("floor", code.arithmetic("multiply", k, 0.5))
    for part in (half, code.arithmetic("subtract", k, half)):
        scale = code.on_bits(code.arithmetic("add", part, _ROUNDER + 1023), ("shl", 52))
        result = code.arithmetic("multiply", result, scale)
    return result


def log(code: "Code", x: "Operand") -> str:
    """With x = 2ᵏ·f and f near 1, this is k·ln 2 + 2·atanh((f − 1)/(f + 1))."""
    tiny = code.compare("olt", x, 1e-300)
    scaled = code.arithmetic("multiply", x, code.select(tiny, 2.0**100, 1.0))
    shift = ("add", _ONE - _ROOT_HALF)
    k = code.on_bits(scaled, shift, ("lshr", 52), ("or", _TWO_TO_52))
    k = code.arithmetic("subtract", k, code.select(tiny, 2.0**52 + 1123, 2.0**52 + 1023))
    f = code.on_bits(scaled, shift, ("and", 2**52 - 1), ("add", _ROOT_HALF))
    z = code.arithmetic("divide", code.arithmetic("subtract", f, 1.0), code.arithmetic("add", f, 1.0))
    series = _polynomial(code, code.arithmetic("multiply", z, z), [2 / (2 * n + 1) for n in range(11)])
    result = code.call("fmuladd", k, math.log(2), code.arithmetic("multiply", z, series))
    result = code.select(code.compare("olt", x, math.inf), result, x)
    edge = code.select(code.compare("oeq", x, 0.0), -math.inf, math.nan)
    return code.select(code.compare("ogt", x, 0.0), result, edge)


def power(code: "Code", x: "Operand", y: "Operand") -> str:
    if y == 0.5:
        return code.call("sqrt", x)
    if isinstance(y, float) and y.is_integer() and 1 <= abs(y) <= 64:
        result = code.text(x)
        for digit in f"{int(abs(y)):b}"[1:]:
            result = code.arithmetic("multiply", result, result)
            result = code.arithmetic("multiply", result, x) if digit == "1" else result
        return result if y > 0 else code.arithmetic("divide", 1.0, result)
    size = exp(code, code.arithmetic("multiply", y, log(code, code.call("fabs", x))))
    half = code.arithmetic("multiply", y, 0.5)
    sign = code.select(code.compare("oeq", code.call("floor", half), half), 1.0, -1.0)
    sign = code.select(code.compare("oeq", code.call("floor", y), y), sign, math.nan)
    result = code.arithmetic("multiply", size, code.select(code.compare("olt", x, 0.0), sign, 1.0))
    return code.select(code.compare("oeq", y, 0.0), 1.0, result)


def mod(code: "Code", x: "Operand", y: "Operand") -> str:
    """The remainder with the sign of y, as in Python. The quotient may have been rounded up by one."""
    quotient = code.call("floor", code.arithmetic("divide", x, y))
    rest = code.call("fma", quotient, code.arithmetic("subtract", 0.0, y), x)
    overshot = code.compare("olt", code.arithmetic("multiply", rest, y), 0.0)
    return code.select(overshot, code.arithmetic("add", rest, y), rest)


@cache
def _tail_coefficients() -> list[float]:
    """Fit (z + c)·exp(z²/2)·Φ(−z) for all z ≥ 0, as a polynomial in (z − c)/(z + c)."""

    def scaled_tail(t: Any) -> Any:
        z = _TAIL_CENTRE * (1 + t) / (1 - t)
        return (z + _TAIL_CENTRE) * erfcx(z / math.sqrt(2)) / 2

    return np.polynomial.chebyshev.cheb2poly(
        np.polynomial.chebyshev.chebinterpolate(scaled_tail, 23)
    ).tolist()


def ndtr(code: "Code", x: "Operand") -> str:
    z = code.extreme("olt", 40.0, code.call("fabs", x))
    inverse = code.arithmetic("divide", 1.0, code.arithmetic("add", z, _TAIL_CENTRE))
    t = code.call("fmuladd", inverse, -2 * _TAIL_CENTRE, 1.0)
    tail = code.arithmetic("multiply", _polynomial(code, t, _tail_coefficients()), inverse)
    density = exp(code, code.arithmetic("multiply", code.arithmetic("multiply", z, -0.5), z))
    tail = code.arithmetic("multiply", tail, density)
    return code.select(code.compare("ogt", x, 0.0), code.arithmetic("subtract", 1.0, tail), tail)


FUNCTIONS: dict[str, Callable[..., str]] = {"exp": exp, "log": log, "power": power, "mod": mod, "ndtr": ndtr}
