"""What a kernel computes, and where each of its inputs and outputs lies in its arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from liabilities.compiler.graph import Loop
from liabilities.compiler.operations import PATH, ROW, TIME


class Outputs(NamedTuple):
    """The results that are added up at the end of each period, which is a number of time steps."""

    by_period: tuple[str, ...]  # summed over the rows
    by_row: tuple[str, ...]  # summed over the periods


@dataclass(frozen=True)
class Layout:
    """A kernel has two passes. The first runs once for a row, and plans all that is the same on every path.

    A row's plan is its `header`, and then the `slots` of each time step. Both list nodes. A request's slot
    holds its argument after the first pass, and must hold the position of its answer before the second.
    """

    parameters: list[str]
    series: list[str]
    paths: list[Any]
    header: list[int]
    slots: list[int]
    requests: list[tuple[str, int]]  # each request's name and slot
    outputs: Outputs  # without the results that are always 0

    @classmethod
    def of(cls, loop: Loop, outputs: Outputs) -> Self:
        nodes, levels = loop.nodes, loop.levels
        read = set(loop.results.values())
        requests = []
        for position, node in enumerate(nodes):
            if node.operation == "request":
                requests.append(position)
            elif levels[position] == PATH and node.operation == "state":
                read |= {loop.initial[node.value], loop.updates[node.value]}
            elif levels[position] == PATH:
                read.update(node.arguments)
            elif node.operation == "if":
                read.add(node.arguments[0])
        planned = [position for position in sorted(read) if nodes[position].operation != "constant"]

        def not_zero(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in names if nodes[loop.results[name]][:3] != ("constant", (), 0))

        return cls(
            loop.names("parameter"),
            loop.names("series"),
            loop.names("path"),
            [position for position in planned if levels[position] == ROW],
            requests + [position for position in planned if levels[position] == TIME],
            [(nodes[position].value, slot) for slot, position in enumerate(requests)],
            Outputs(not_zero(outputs.by_period), not_zero(outputs.by_row)),
        )
