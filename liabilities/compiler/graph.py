"""A graph of operations, and the loop over time that it describes. Both are plain data that pickle."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from liabilities.compiler.operations import FUNCTIONS, INPUTS, PARTIAL, PATH, ROW, TIME, apply


class Origin(NamedTuple):
    """Where a formula stands in the source, and the named step that ran it."""

    file: str = ""
    line: int = 0
    step: str = ""

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" + (f", in {self.step}" if self.step else "")


class Node(NamedTuple):
    """One operation of `operations`. Its arguments are the positions of earlier nodes."""

    operation: str
    arguments: tuple[int, ...] = ()
    value: Any = None
    origin: Origin = Origin()


@dataclass(frozen=True)
class Loop:
    """Variables that start at `initial`, and become `updates` in each time step.

    All three mappings give positions in `nodes`. `results` are further values of a time step, by name.
    """

    nodes: tuple[Node, ...]
    initial: dict[str, int]
    updates: dict[str, int]
    results: dict[str, int]
    totals: tuple[str, ...] = ()  # the variables that a kernel sets back to 0 at the end of each period
    shortcuts: tuple[tuple[int, int | float], ...] = ()  # from `absorption`

    @cached_property
    def digest(self) -> str:
        """A hash of what the loop computes, whichever file it was written in."""
        content = (
            [node[:3] for node in self.nodes],
            self.initial,
            self.updates,
            self.results,
            self.totals,
            self.shortcuts,
        )
        return hashlib.sha256(repr(content).encode()).hexdigest()

    def names(self, operation: str) -> list[Any]:
        """List the distinct inputs of one kind, such as "parameter"."""
        return list(dict.fromkeys(node.value for node in self.nodes if node.operation == operation))

    def needed(self, roots: Iterable[int]) -> list[int]:
        """List, in order, the nodes on which the roots depend, in this time step or an earlier one."""
        found = set()
        waiting = list(roots)
        while waiting:
            if (position := waiting.pop()) not in found:
                found.add(position)
                node = self.nodes[position]
                waiting += node.arguments
                if node.operation == "state":
                    waiting += (self.initial[node.value], self.updates[node.value])
        return sorted(found)

    @cached_property
    def levels(self) -> list[int]:
        """What each node depends on: ROW, TIME or PATH. A variable is random if it can ever become so."""
        own = [INPUTS.get(node.operation, TIME if node.operation == "state" else ROW) for node in self.nodes]
        is_total = [node.operation == "state" and node.value in self.totals for node in self.nodes]
        return self._inherited([PATH if total else level for level, total in zip(own, is_total, strict=True)])

    @cached_property
    def may_be_nan(self) -> list[int]:
        """Whether each node depends on an operation that can turn finite numbers into NaN or infinity."""

        def is_partial(node: Node) -> bool:
            if node.operation == "divide" and self.nodes[node.arguments[1]].operation == "constant":
                return not self.nodes[node.arguments[1]].value
            return node.operation in PARTIAL or (
                node.operation == "constant" and not math.isfinite(node.value)
            )

        return self._inherited(list(map(is_partial, self.nodes)))

    def _inherited(self, own: list[int]) -> list[int]:
        """Give each node the largest of its own mark and those of all that it depends on."""
        marks = own.copy()
        while True:
            before = marks.copy()
            for position, node in enumerate(self.nodes):
                sources = (
                    (self.initial[node.value], self.updates[node.value])
                    if node.operation == "state"
                    else node.arguments
                )
                marks[position] = max([marks[position], *(marks[source] for source in sources)])
            if marks == before:
                return marks


class Builder:
    """Collects nodes, and leaves out arithmetic that changes nothing. It takes 0 times anything to be 0."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._inputs: dict[tuple[str, Any], int] = {}

    def input(self, operation: str, value: Any = None, origin: Origin = Origin()) -> int:  # noqa: B008
        if (operation, value) not in self._inputs:
            self._inputs[operation, value] = self.append(Node(operation, (), value, origin))
        return self._inputs[operation, value]

    def constant(self, number: float) -> int:
        return self.input("constant", float(number))

    def number(self, position: int) -> float | None:
        """Return a node's value if it is a constant."""
        node = self.nodes[position]
        return node.value if node.operation == "constant" else None

    def append(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def add(self, node: Node) -> int:
        numbers = [self.number(argument) for argument in node.arguments]
        if None not in numbers and (node.operation in FUNCTIONS or node.operation == "lookup"):
            result = apply(node.operation, node.value, numbers)  # type: ignore[arg-type]
            # A NaN stays an operation, so that it can be traced to its line.
            return self.constant(result) if result == result else self.append(node)
        shorter = self._shorter(node.operation, node.arguments, numbers)
        return self.append(node) if shorter is None else shorter

    def _shorter(self, operation: str, arguments: tuple[int, ...], numbers: list[float | None]) -> int | None:
        match operation, *numbers:
            case (
                ("add" | "or", 0, _) | ("multiply" | "and", 1, _) | ("multiply" | "and", _, 0) | ("or", _, 1)
            ):
                return arguments[1]
            case ("add" | "subtract" | "or", _, 0) | ("multiply" | "divide" | "power" | "and", _, 1):
                return arguments[0]
            case ("multiply" | "and", 0, _) | ("or" | "power", 1, _) | ("accumulate", _, 0, _):
                return arguments[0]
            case "accumulate", _, _, 0:
                return arguments[0]
            case "accumulate", _, _, 1:
                return self.add(Node("add", arguments[:2]))
            case "where" | "if", float(condition), _, _:
                return arguments[1 if condition else 2]
            case ("where" | "if" | "minimum" | "maximum", *_) if arguments[-1] == arguments[-2]:
                return arguments[-1]
            case ("subtract", *_) if arguments[0] == arguments[1]:
                return self.constant(0)
        return None
