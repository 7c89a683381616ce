"""Copying a loop into the form that a spreadsheet can calculate, which has no infinity."""

from collections.abc import Collection, Mapping
from typing import Any

from liabilities.compiler.graph import Loop, Node, Origin
from liabilities.compiler.operations import INPUTS
from liabilities.compiler.tracing import Tracer

HUGE = 1e100  # stands for infinity, and its inverse for a divisor of 0
_LARGEST_EXPONENT = 700
_SMALLEST_LOGARITHM = 1e-300


class FiniteCopy(Tracer):
    """A copy of a loop, to which more formulas can be added. No operation appears in it twice.

    The `known` parameters become constants, and the running totals start each time step at 0. `moved` gives
    each node's position in the copy.
    """

    def __init__(self, loop: Loop, known: Mapping[str, float], nonzero: Collection[str]) -> None:
        super().__init__()
        self._added: dict[tuple[Any, ...], int] = {}
        self._nonzero = nonzero
        self.moved: list[int] = []
        for node in loop.nodes:
            node = node._replace(arguments=tuple(self.moved[argument] for argument in node.arguments))
            if node.operation == "parameter" and node.value in known:
                position = self.constant(known[node.value])
            elif node.operation == "state" and node.value in loop.totals:
                position = self.constant(0)
            elif node.arguments:
                position = self.add(self._guarded(node))
            else:
                position = self.input(node.operation, node.value, node.origin)
            self.moved.append(position)

    def add(self, node: Node) -> int:
        if node.operation == "if":  # It merges the two sides, and stands on no line of its own.
            node = node._replace(operation="where", origin=Origin(step=node.origin.step))
        if node.operation == "divide" and self.number(node.arguments[0]) == 0:
            return node.arguments[0]
        if node.operation == "accumulate":
            total, *factors = node.arguments
            product = self.add(Node("multiply", tuple(factors), None, node.origin))
            node = Node("add", (total, product), None, node.origin)
        last = self.nodes[node.arguments[-1]]
        if last.operation == "subtract" and node.operation not in INPUTS:
            first, (minuend, subtrahend) = node.arguments[0], last.arguments
            if node.operation == "maximum" and first == minuend and (self.number(subtrahend) or 0) > 0:
                return first
            if node.operation == "subtract" and self.number(first) == 0:
                node = node._replace(arguments=(subtrahend, minuend))
        if node[:3] not in self._added:
            self._added[node[:3]] = super().add(node)
        return self._added[node[:3]]

    def _guarded(self, node: Node) -> Node:
        """Where floats would pass through an infinity to a finite result, a spreadsheet gives an error."""

        def new(operation: str, *arguments: int) -> int:
            return self.add(Node(operation, arguments, None, node.origin))

        last = node.arguments[-1]
        match node.operation:
            case "divide" if self._may_be_zero(last):
                is_zero = new("equal", last, self.constant(0))
                arguments = [node.arguments[0], new("where", is_zero, self.constant(1 / HUGE), last)]
            case "exp":
                arguments = [new("minimum", last, self.constant(_LARGEST_EXPONENT))]
            case "log":
                arguments = [new("maximum", last, self.constant(_SMALLEST_LOGARITHM))]
            case _:
                return node
        return node._replace(arguments=tuple(arguments))

    def _may_be_zero(self, position: int) -> bool:
        operation, arguments, value, _ = self.nodes[position]
        if operation == "maximum":
            return not any((self.number(argument) or 0) > 0 for argument in arguments)
        return operation != "constant" and not (operation == "parameter" and value in self._nonzero)
