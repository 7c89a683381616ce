"""A product's cost as a graph to differentiate, its compiled backward pass, and where that may be biased."""

import threading
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from liabilities.compiler.graph import Builder, Loop, Node
from liabilities.compiler.reverse import OBJECTIVE, Directions, reverse
from liabilities.compiler.reverse_kernel import ReverseKernel
from liabilities.compiler.simplify import simplified
from liabilities.compiler.switches import (
    pilot_loop,
    staircases,
    switches,
    tests_running_extreme,
    variables_switched,
)
from liabilities.inforce.variants import Variant

SIGNS = {
    "net_cost": {"pv_claims": 1, "pv_fees": -1},
    "total": {"pv_claims": 1, "pv_fees": -1, "pv_charges": -1, "pv_expenses": 1},
}
LAPSE_SHOCK = "shock.lapse"
_OWN_CODE = Path(__file__).parents[1]
_LOCK = threading.Lock()
_OBJECTIVES: dict[Hashable, "Objective"] = {}
_OBJECTIVES_KEPT = 512


@dataclass(frozen=True)
class Objective:
    """`loop` has no ledger. In its place, the update OBJECTIVE is the present value of one month's cost."""

    loop: Loop
    _kernels: dict[Any, ReverseKernel] = field(default_factory=dict)

    @cached_property
    def switches(self) -> list[int]:
        return switches(self.loop)

    @cached_property
    def pilot(self) -> Loop:
        return pilot_loop(self.loop)

    @cached_property
    def own_switches(self) -> list[int]:
        """The switches that a user's formula makes or reads."""
        nodes = self.loop.nodes
        read = {argument for node in nodes if _is_users(node) for argument in node.arguments}
        return [switch for switch in self.switches if switch in read or _is_users(nodes[switch])]

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Where the derivatives may be biased.

        A ramp takes later cost to be linear in what a switch changes. That holds for the number of lives,
        and nearly so for the small changes that the built-in switches make to other variables.
        """
        found = [f"{node.origin} rounds or looks up a random value" for node in staircases(self.loop)]
        for switch in self.own_switches:
            if kept := [
                name for name in variables_switched(self.loop, switch) if name not in ("lives", OBJECTIVE)
            ]:
                origin = self.loop.nodes[switch].origin
                found.append(f"{origin} compares random values, and the outcome makes s.{kept[0]} jump")
            elif tests_running_extreme(self.loop, switch):
                found.append(f"{self.loop.nodes[switch].origin} compares a running maximum or minimum")
        return tuple(dict.fromkeys(found))

    def kernel(self, directions: Directions, by_state: bool) -> ReverseKernel:
        key = (*directions.items(), by_state)
        with _LOCK:
            if key not in self._kernels:
                self._kernels[key] = ReverseKernel(reverse(self.loop, directions, by_state=by_state))
            return self._kernels[key]


def objective_of(variant: Variant, basis: str, *, shocks_lapses: bool = False) -> Objective:
    """With `shocks_lapses` the multiplier of lapse rates stays in the graph, even where it is 1."""
    known = {name: x for name, x in variant.known.items() if not (shocks_lapses and name == LAPSE_SHOCK)}
    loop = variant.program.loop
    # A hash of the graph ignores its lines, which the doubts name.
    files = None if variant.program.is_built_in else tuple(node.origin for node in loop.nodes)
    key = (loop.digest, files, tuple(known.items()), basis, shocks_lapses)
    with _LOCK:
        if key not in _OBJECTIVES:
            if len(_OBJECTIVES) >= _OBJECTIVES_KEPT:
                del _OBJECTIVES[next(iter(_OBJECTIVES))]
            _OBJECTIVES[key] = Objective(_monthly_cost(loop, SIGNS[basis], known, shocks_lapses))
        return _OBJECTIVES[key]


def _monthly_cost(loop: Loop, signs: dict[str, int], known: dict[str, float], shocks_lapses: bool) -> Loop:
    graph = Builder()
    graph.nodes = [_as_shocked(node, loop) for node in loop.nodes] if shocks_lapses else list(loop.nodes)
    cost = graph.constant(0)
    for name, sign in signs.items():
        cost = graph.add(Node("add" if sign > 0 else "subtract", (cost, loop.results[name])))
    # A variable that never changes stays at its initial 0, so the ledger holds only this month's flows.
    ledger = {
        node.value: position
        for position, node in enumerate(loop.nodes)
        if node.operation == "state" and node.value in loop.totals
    }
    loop = Loop(tuple(graph.nodes), loop.initial, loop.updates | ledger, {OBJECTIVE: cost})
    loop = simplified(loop, [OBJECTIVE], known)
    return replace(loop, updates=loop.updates | loop.results, results={})


def _as_shocked(node: Node, loop: Loop) -> Node:
    """Make `Month.lapses_are_shocked` true."""
    is_test = node.operation == "not_equal" and loop.nodes[node.arguments[0]].value == LAPSE_SHOCK
    return Node("constant", (), 1.0) if is_test else node


def _is_users(node: Node) -> bool:
    return bool(node.origin.file) and not Path(node.origin.file).is_relative_to(_OWN_CODE)
