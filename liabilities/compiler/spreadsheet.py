"""A graph as spreadsheet formulas, with a column for some nodes and a row for each time step.

In a formula, `{now[7]}` stands for the cell of node 7 in this time step, and `{before[7]}` for the one in the
last. `{now[step]}` is the number of the time step, from 1. Only functions of Excel 2007 are used.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from liabilities.compiler.finite_copy import HUGE
from liabilities.compiler.graph import Loop, Node
from liabilities.compiler.operations import FUNCTIONS, INPUTS, ROW, TRUTH_VALUED, look_up

Values = NDArray[np.float64]
_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_OPERATORS = {
    "less": ("<", _COMPARISON),
    "less_equal": ("<=", _COMPARISON),
    "equal": ("=", _COMPARISON),
    "not_equal": ("<>", _COMPARISON),
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
    "power": ("^", _POWER),
}
_NAMES = {"minimum": "MIN", "maximum": "MAX", "floor": "INT", "log": "LN", "ndtr": "NORMSDIST", "where": "IF"}
_NAMES |= {name: name.upper() for name in ("mod", "abs", "sqrt", "exp", "and", "or", "not")}
_MOST_OPERATIONS = 6  # a part of a formula that has so many gets a column of its own
_MOST_CHOICES = 250  # Excel's CHOOSE takes 254


class _Text(NamedTuple):
    text: str
    precedence: int = _ATOM
    is_logical: bool = False  # TRUE or FALSE, which a spreadsheet does not always take for 1 or 0


class Formulas:
    """The formulas of the `needed` nodes. Those `wanted` get a column, as do shared and long ones."""

    def __init__(self, loop: Loop, needed: Sequence[int], wanted: Collection[int]) -> None:
        self._loop = loop
        self.columns: list[int] = []
        self._texts: dict[int, _Text] = {}
        self._references: dict[int, _Text] = {}
        uses = Counter(argument for position in needed for argument in loop.nodes[position].arguments)
        states = [loop.nodes[at].value for at in needed if loop.nodes[at].operation == "state"]
        wanted = {*wanted, *(loop.updates[name] for name in states)}
        sizes: dict[int, int] = {}
        for position in needed:
            node, cell = loop.nodes[position], _Text(f"{{now[{position}]}}")
            is_input = node.operation in INPUTS or node.operation == "state"
            text = self._texts[position] = self._text(node) or cell
            size = 0 if is_input else 1 + sum(sizes[argument] for argument in node.arguments)
            is_shared = uses[position] > 1 and (loop.levels[position] != ROW or size > 2)
            has_column = position in wanted or is_shared or size >= _MOST_OPERATIONS
            if node.operation == "state" or (has_column and not is_input and text.text != "{now[step]}"):
                self.columns.append(position)
                text, size = cell, 0
            self._references[position], sizes[position] = text, size

    def reference(self, position: int) -> str:
        """The formula by which another cell shows a node's value."""
        return _number(self._references[position])

    def of_column(self, position: int) -> tuple[str, str]:
        """A column's formula in the first time step, and in the others."""
        node = self._loop.nodes[position]
        if node.operation != "state":
            return (_number(self._texts[position]),) * 2
        update = self.reference(self._loop.updates[node.value])
        return self.reference(self._loop.initial[node.value]), update.replace("{now[", "{before[")

    def _text(self, node: Node) -> _Text | None:
        operation, parts = node.operation, [self._references[argument] for argument in node.arguments]
        if operation == "constant":
            return _constant(node.value)
        if operation == "index":
            return _Text("{now[step]}-1", _SUM)
        if operation in INPUTS or operation == "state":
            return None
        if operation == "add" and [part.text for part in parts] == ["{now[step]}-1", "1"]:
            return _Text("{now[step]}")
        if operation == "lookup":
            return _choice(parts[0], [_constant(entry) for entry in node.value])
        if operation == "choose":
            return _choice(parts[0], parts[1:])
        if operation in _OPERATORS:
            sign, precedence = _OPERATORS[operation]
            left = _operand(parts[0], precedence + (precedence in (_COMPARISON, _POWER)))
            left = "" if (left, sign) == ("0", "-") and parts[1].precedence == _ATOM else left
            return _Text(
                left + sign + _operand(parts[1], precedence + 1), precedence, operation in TRUTH_VALUED
            )
        conditions = len(parts) if operation in TRUTH_VALUED else operation == "where"
        texts = [part.text if at < conditions else _number(part) for at, part in enumerate(parts)]
        return _Text(f"{_NAMES[operation]}({','.join(texts)})", _ATOM, operation in TRUTH_VALUED)


def _number(part: _Text) -> str:
    return f"IF({part.text},1,0)" if part.is_logical else part.text


def _operand(part: _Text, least: int) -> str:
    return _number(part) if part.is_logical or part.precedence >= least else f"({part.text})"


def _constant(number: float) -> _Text:
    """NaN is an empty text. A number such as a twelfth is written as a fraction."""
    if math.isnan(number):
        return _Text('""')
    text = (
        repr(math.copysign(HUGE, number) if math.isinf(number) else number + 0.0).removesuffix(".0").upper()
    )
    if len(text) > 12 and 1e-3 < number < 1 and 1 / round(1 / number) == number:
        return _Text(f"1/{round(1 / number)}", _PRODUCT)
    return _Text(text, _SUM if number < 0 else _ATOM)


def _choice(index: _Text, entries: Sequence[_Text]) -> _Text:
    """The entry at an index from 0."""
    place = _operand(index, _SUM)
    place = place.removesuffix("-1") if place.endswith(("}-1", ")-1")) else f"{place}+1"
    texts = [_number(entry) for entry in entries]
    formula = ""
    for first in reversed(range(0, len(texts), _MOST_CHOICES)):
        some = f"CHOOSE({place}{-first or ''},{','.join(texts[first : first + _MOST_CHOICES])})"
        formula = f"IF({place}<{first + _MOST_CHOICES + 1},{some},{formula})" if formula else some
    return _Text(formula)


def values_of(
    loop: Loop, needed: Sequence[int], steps: int, read: Callable[[Node, list[Values]], Values | float]
) -> Mapping[int, Values]:
    """Compute each formula in every time step at once. `read` supplies the inputs and the state."""
    values: dict[int, Values] = {}
    for position in needed:
        node = loop.nodes[position]
        operands = [values[argument] for argument in node.arguments]
        if node.operation == "index":
            result = np.arange(steps, dtype=float)
        elif node.operation in INPUTS or node.operation == "state":
            given = node.value if node.operation == "constant" else read(node, operands)
            result = np.nan_to_num(given, nan=np.nan, posinf=HUGE, neginf=-HUGE)
        elif node.operation in ("lookup", "choose"):
            rows = zip(*operands, strict=True)
            result = np.array([look_up(node.value or tuple(entries), index) for index, *entries in rows])
        else:
            with np.errstate(all="ignore"):
                result = FUNCTIONS[node.operation](*operands)
        values[position] = np.broadcast_to(np.asarray(result, float), steps)
    return values
