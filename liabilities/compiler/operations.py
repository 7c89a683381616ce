"""The operations of a graph, each defined by what it does to floats.

Every value is a float. A truth value is 0 or 1, and the arguments of `and`, `or` and `not`, and the first of
`where` and `if`, are always truth values. A comparison is the only source of a jump, apart from `floor`,
`mod` and `lookup`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "mod": np.mod,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "abs": np.abs,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "ndtr": ndtr,
    "less": np.less,
    "less_equal": np.less_equal,
    "equal": np.equal,
    "not_equal": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": np.where,
    # Like `where`, but the condition is the same on every path, so only one side is computed.
    "if": np.where,
    # Adds to a running total. It alone may be fused into one rounding.
    "accumulate": lambda total, amount, weight: total + amount * weight,
}
TRUTH_VALUED = frozenset({"less", "less_equal", "equal", "not_equal", "and", "or", "not"})
PARTIAL = frozenset({"divide", "power", "mod", "sqrt", "exp", "log", "lookup", "request"})

# What a value depends on: the row alone, the period too, or the path too.
ROW, TIME, PATH = range(3)

# The operations that bring values in. `Node.value` holds the name, or for a constant the number.
INPUTS = {
    "constant": ROW,
    "parameter": ROW,  # a number for each row
    "index": TIME,  # of the time step, from 0
    "series": TIME,  # a number for each row and time step
    "path": PATH,  # a number for each time step and path
    "request": PATH,  # a number for each path, which the caller supplies given the row, time and argument
}
# Two more: `state` is a variable at the start of a time step, and `lookup` reads the table in `Node.value`.


def look_up(table: tuple[float, ...], index: float) -> float:
    """Return the entry at the whole part of `index`, or NaN if the table has none."""
    return table[int(index)] if 0 <= index < len(table) else np.nan


def apply(operation: str, value: Any, arguments: list[float]) -> float:
    with np.errstate(all="ignore"):
        return float(
            look_up(value, *arguments) if operation == "lookup" else FUNCTIONS[operation](*arguments)
        )
