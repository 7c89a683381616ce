"""A stand-in for a float, which records the arithmetic that Python and NumPy do with it."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from liabilities.compiler.mistakes import Unsupported
from liabilities.compiler.operations import FUNCTIONS, TRUTH_VALUED

if TYPE_CHECKING:
    from liabilities.compiler.tracing import Tracer

_SUPPORTED = (
    "A formula may use operators, comparisons, np.minimum, maximum, clip, where, abs, floor, ceil, exp, log, "
    "sqrt and interp, and scipy.special.ndtr"
)


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A node of the graph that a `Tracer` is recording."""

    __slots__ = ("position", "tracer")

    def __init__(self, tracer: "Tracer", position: int) -> None:
        self.tracer = tracer
        self.position = position

    def __repr__(self) -> str:
        return "<a number that is not known until the projection>"

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        name = function.__name__
        # `x += y` arrives with out=(x,). A symbol is immutable like a float, so x is bound to the result.
        if method != "__call__" or options.keys() - {"out"} or not (name in FUNCTIONS or name in _REWRITTEN):
            raise Unsupported(f"the function {name} is not supported. {_SUPPORTED}")
        if name in FUNCTIONS:
            return self.tracer.record(name, *arguments)
        return _REWRITTEN[name](*map(self.tracer.symbol, arguments))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function not in _ARRAY_FUNCTIONS:
            raise Unsupported(f"the function {function.__name__} is not supported. {_SUPPORTED}")
        return _ARRAY_FUNCTIONS[function](self.tracer, *arguments, **options)

    def __bool__(self) -> bool:
        return self.tracer.decide(self.truth())

    def __float__(self) -> NoReturn:
        raise Unsupported(
            "float(), int(), round(), range(), a list's index and the math module need a number that is "
            f"known before the projection. {_SUPPORTED}"
        )

    __int__ = __index__ = __float__

    def __round__(self, digits: int = 0) -> NoReturn:
        self.__float__()

    def truth(self) -> "Symbol":
        is_truth = self.tracer.nodes[self.position].operation in TRUTH_VALUED
        return self if is_truth else self.tracer.record("not_equal", self, 0)


class Table(tuple[Any, ...]):
    """A list of numbers that a formula can index with a computed number. Outside it, the entry is NaN."""

    __slots__ = ()

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Symbol):
            if any(isinstance(entry, Symbol) for entry in self):  # Only a spreadsheet makes entries inputs.
                return index.tracer.record("choose", index, *self)
            return index.tracer.record("lookup", index, value=tuple(map(float, self)))
        if isinstance(index, float | np.ndarray):
            return np.float64(super().__getitem__(int(index)) if 0 <= index < len(self) else np.nan)
        return super().__getitem__(index)


def accumulate(total: Any, amount: Any, weight: Any) -> Any:
    """Return `total + amount * weight`, in one instruction where the processor has it."""
    if isinstance(total, Symbol):
        return total.tracer.record("accumulate", total, amount, weight)
    return total + amount * weight


def _logical(operation: str) -> Callable[..., Symbol]:
    return lambda *symbols: symbols[0].tracer.record(operation, *(symbol.truth() for symbol in symbols))


_REWRITTEN: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b <= a,
    "negative": lambda a: 0 - a,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "absolute": lambda a: a.tracer.record("abs", a),
    "fabs": lambda a: a.tracer.record("abs", a),
    "ceil": lambda a: -np.floor(-a),
    "remainder": lambda a, b: a.tracer.record("mod", a, b),
    "floor_divide": lambda a, b: np.floor((a - a % b) / b + 0.5),
    **dict.fromkeys(("logical_and", "bitwise_and"), _logical("and")),
    **dict.fromkeys(("logical_or", "bitwise_or"), _logical("or")),
    **dict.fromkeys(("logical_not", "invert"), _logical("not")),
}


def _where(tracer: "Tracer", condition: Any, chosen: Any, otherwise: Any) -> Symbol:
    return tracer.record("where", tracer.symbol(condition).truth(), chosen, otherwise)


def _clip(tracer: "Tracer", a: Any, a_min: Any = None, a_max: Any = None, **limits: Any) -> Any:
    low, high = limits.get("min", a_min), limits.get("max", a_max)
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _interp(
    tracer: "Tracer", x: Any, xp: Sequence[Any], fp: Sequence[Any], left: Any = None, right: Any = None
) -> Any:
    if len(xp) != len(fp) or not len(xp):
        raise Unsupported(f"np.interp has {len(xp)} points and {len(fp)} values")
    if not any(isinstance(point, Symbol) for point in xp) and np.any(np.diff(xp) <= 0):
        raise Unsupported("the points of np.interp must strictly increase")
    x = tracer.symbol(x)
    result: Any = tracer.symbol(fp[0])
    for (start, low), (end, high) in pairwise(zip(xp, fp, strict=True)):
        result = result + (high - low) / (end - start) * (np.clip(x, start, end) - start)
    result = result if left is None else np.where(x < xp[0], left, result)
    return result if right is None else np.where(x > xp[-1], right, result)


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {np.where: _where, np.clip: _clip, np.interp: _interp}
