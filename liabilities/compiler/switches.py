"""Comparisons of random values, and the ramps that stand in for their jumps in a derivative.

A switch adds to the derivative of a mean: the jump that it causes, times the rate at which paths cross its
boundary. That rate is estimated from the paths within a window at the boundary. The window's width is set
for each row from a few pilot paths, so it needs no knowledge of the formula's units.

Many paths may rest exactly on the boundary, as an empty account does on `account > 0`. The window then lies
only on the open side, where the comparison is strict, and is no wider than the last step before the boundary.
"""

from collections.abc import Mapping

import numpy as np

from esg.arrays import Floats
from liabilities.compiler.graph import Loop, Node
from liabilities.compiler.operations import PATH
from liabilities.compiler.rewriting import Copies, Rewriter
from liabilities.compiler.schedule import schedule

_COMPARISONS = ("less", "less_equal", "equal", "not_equal")
_STATISTICS = ("weight", "scaled", "size", "closed", "ties", "arrivals", "last_step")

# The widths of windows, in standard deviations of one time step.
_EACH_SIDE = 0.3
_ONE_SIDE = 0.2
_NEVER_REACHED = 0.1
_LEAST_SPREAD = 0.02  # for one side, as a share of the mean distance. It limits the noise of calm paths.


def switches(loop: Loop) -> list[int]:
    nodes = enumerate(loop.nodes)
    return [at for at, node in nodes if node.operation in _COMPARISONS and loop.levels[at] == PATH]


def distance(graph: Rewriter, operation: str, a: int, b: int) -> int:
    """The distance from the boundary, which is positive on the open side."""
    if operation == "less":
        return graph.apply("subtract", b, a)
    difference = graph.apply("subtract", a, b)
    return difference if operation == "less_equal" else graph.apply("abs", difference)


def staircases(loop: Loop) -> list[Node]:
    """The random nodes with many jumps, which get no ramps."""
    return [
        node
        for node, level in zip(loop.nodes, loop.levels, strict=True)
        if level == PATH and node.operation in ("floor", "mod", "lookup")
    ]


def variables_switched(loop: Loop, switch: int) -> list[str]:
    """The variables that a switch changes within its time step."""
    reached = {switch}
    for position, node in enumerate(loop.nodes):
        if not reached.isdisjoint(node.arguments):
            reached.add(position)
    return [name for name, position in loop.updates.items() if position in reached]


def tests_running_extreme(loop: Loop, switch: int) -> bool:
    """Whether a switch compares a highest or lowest value so far. A path can then stay in its window."""
    extremes = set()
    for position, node in enumerate(loop.nodes):
        if node.operation == "state":
            update = loop.nodes[loop.updates[node.value]]
            if update.operation in ("minimum", "maximum") and position in update.arguments:
                extremes |= {position, loop.updates[node.value]}
    return not extremes.isdisjoint(loop.nodes[switch].arguments)


def pilot_loop(loop: Loop) -> Loop:
    """The loop with, as its results, the sums from which `windows` are set."""
    graph = _Pilot(loop)
    copies = Copies({name: graph.input("state", name) for name in graph.totals + graph.previous})
    graph.replay(schedule(loop)[0], copies)
    added = {name: copies[name] for name in graph.totals + graph.previous}
    return Loop(
        tuple(graph.nodes),
        loop.initial | dict.fromkeys(added, graph.zero),
        {name: copies[loop.updates[name]] for name in loop.initial} | added,
        {name: added[name] for name in graph.totals},
        tuple(graph.totals),
    )


class _Pilot(Rewriter):
    def __init__(self, loop: Loop) -> None:
        super().__init__(loop)
        self.switches = switches(loop)
        self.totals = [f"{switch}.{name}" for switch in self.switches for name in _STATISTICS]
        self.previous = [f"{switch}.previous" for switch in self.switches]

    def copy(self, position: int, copies: Copies) -> int:
        if position in self.switches:
            self._observe(position, copies)
        return super().copy(position, copies)

    def _observe(self, switch: int, copies: Copies) -> None:
        """A distance over the root of the time has about one step's spread. Early steps weigh the most."""
        apply, node = self.apply, self.loop.nodes[switch]
        a, b = (copies[argument] for argument in node.arguments)
        x = distance(self, node.operation, a, b)
        is_finite, is_tie = apply("less", apply("abs", x), np.inf), apply("equal", x, 0.0)
        x, previous = apply("where", is_finite, x, 0.0), copies[f"{switch}.previous"]
        weight = apply("divide", 1.0, apply("add", self.input("index"), 1.0))
        arrives = apply("and", is_tie, apply("less", 0.0, previous))
        amounts = {
            "weight": apply("multiply", is_finite, weight),
            "scaled": apply("multiply", x, apply("multiply", weight, apply("sqrt", weight))),
            "size": apply("multiply", apply("abs", x), weight),
            "closed": apply("less", x, 0.0),
            "ties": apply("and", is_tie, apply("not_equal", a, 0.0)),
            "arrivals": arrives,
            "last_step": apply("where", arrives, previous, 0.0),
        }
        for name, amount in amounts.items():
            copies[f"{switch}.{name}"] = apply("add", copies[f"{switch}.{name}"], amount)
        copies[f"{switch}.previous"] = x


def windows(switch: int, pilot: Mapping[str, Floats]) -> dict[tuple[str, int], Floats]:
    """Return a window's "low" and "high" ends and its "height", by row. `pilot` has sums (row, path)."""
    nothing = np.zeros_like(next(iter(pilot.values())))
    weight, scaled, size, *counts = (pilot.get(f"{switch}.{name}", nothing) for name in _STATISTICS)
    closed, ties, arrivals, last_step = (values.sum(axis=1) for values in counts)
    weight = np.maximum(weight, 1e-300)
    spread = np.subtract(*np.quantile(scaled / weight, [0.9, 0.1], axis=1)) / 2.56  # as for a normal law
    size = np.median(size / weight, axis=1)
    is_two_sided = (closed > 0) & (ties == 0)
    floored = np.maximum(spread, _LEAST_SPREAD * size)
    last_step = np.minimum(last_step / np.maximum(arrivals, 1), _ONE_SIDE * floored)
    one_side = np.where(arrivals > 0, last_step, _NEVER_REACHED * floored)
    high = np.where(is_two_sided, _EACH_SIDE * np.maximum(spread, 1e-3 * size), one_side)
    low = np.where(is_two_sided, -high, 0.0)
    height = np.divide(1, high - low, out=np.zeros(len(high)), where=high > 0)
    return {("low", switch): low, ("high", switch): high, ("height", switch): height}
