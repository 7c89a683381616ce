"""Reverse-mode differentiation of a loop: the graph of a pass that goes back through the time steps.

The forward pass writes the random variables to a tape. The backward pass reads them, recomputes each step,
and carries back each variable's adjoint, which is the derivative of the objective by that variable. What is
the same on every path is differentiated forwards instead, along each direction that changes it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from liabilities.compiler.chain_rule import chain, maybe_infinite, smooth_arguments
from liabilities.compiler.graph import Loop, Node
from liabilities.compiler.operations import TRUTH_VALUED
from liabilities.compiler.rewriting import Copies, Rewriter, pruned
from liabilities.compiler.schedule import Block, Branch, schedule
from liabilities.compiler.switches import distance, switches

OBJECTIVE = "total.objective"  # the entry of a loop's `updates` that holds what one time step adds to it
_STORES = "total.stores"  # a dummy variable, which holds each "store" in its branch

Directions = Mapping[str, frozenset[tuple[str, Any]]]
"""The inputs, as (operation, name), that change in each direction."""


class Change(NamedTuple):
    """The name of an input that gives the change in the input `name`, along a direction."""

    direction: str
    name: Any


class Taped(NamedTuple):
    """The name of a `path` input that reads a variable at the start of a step, or with `offset` 1 its end."""

    variable: str
    offset: int


class Reversed(NamedTuple):
    """Both passes in one graph, with two more operations.

    "store" adds its second argument to the time step's sum that it names: ("input", NAME) for the derivative
    by a path, ("state", NAME) for a variable times its adjoint, or one of `by_row` for the steps to come.
    "answer_change" is the change in a request's answer along the direction with this number.
    """

    loop: Loop
    turn: int  # the first node of the backward pass
    by_row: tuple[str, ...]  # the variables that end as the objective, and as its change in each direction


def along(direction: str) -> str:
    """Name the variable that sums the objective's change along a direction."""
    return f"along.{direction}"


def reverse(loop: Loop, directions: Directions, *, by_state: bool) -> Reversed:
    """Differentiate the sum of OBJECTIVE over the time steps. The switches' `windows` become parameters."""
    return _Reverser(loop, directions).whole(by_state)


class _Reverser(Rewriter):
    def __init__(self, loop: Loop, directions: Directions) -> None:
        super().__init__(loop)
        self.directions = directions
        self.block = schedule(loop)[0]
        self.switches = switches(loop)
        self.guarded = maybe_infinite(loop)
        self.initial: dict[str, int] = dict(loop.initial)
        self.updates: dict[str, int] = {name: loop.updates[name] for name in loop.initial}
        self.tangents = {direction: self._tangents(direction) for direction in directions}
        self.random = [name for name in loop.initial if self.is_random(loop.updates[name])]
        self.seeds: list[tuple[int, int]] = []  # each result of a time step, and its adjoint

    def whole(self, by_state: bool) -> Reversed:
        loop = self.loop
        by_row = (OBJECTIVE, *map(along, self.directions))
        carried = [*(f"adjoint.{name}" for name in self.random), *by_row, _STORES]
        state = {name: self.input("state", name) for name in carried}
        self.seeds = [(loop.updates[name], state[f"adjoint.{name}"]) for name in self.random]
        self.seeds.append((loop.updates[OBJECTIVE], self.constant(1)))
        copies = self._recomputed()
        adjoints: dict[Any, int] = {name: state[name] for name in (*by_row, _STORES)}
        adjoints[OBJECTIVE] = self.apply("add", state[OBJECTIVE], copies[loop.updates[OBJECTIVE]])
        for position, seed in self.seeds:
            self._add(adjoints, position, seed)
        self._reverse(self.block, copies, adjoints, {})
        for position in [key for key in adjoints if isinstance(key, int)]:
            self._follow_tangents(position, adjoints)
        if by_state:
            for name in by_row:
                self._store(adjoints, name, adjoints[name])
            for name in self.random:
                opening = self.append(Node("path", (), Taped(name, 0)))
                scaled = self.apply("multiply", opening, adjoints.get(f"adjoint.{name}", self.zero))
                self._store(adjoints, ("state", name), scaled)
        graph = Loop(
            tuple(self.nodes),
            self.initial | dict.fromkeys(carried, self.zero),
            self.updates | {name: adjoints.get(name, self.zero) for name in carried},
            {},
            tuple(carried),
        )
        roots = [state[name] for name in (*by_row, _STORES)]
        read = [graph.nodes[position].value for position in graph.needed(roots)]
        taped = {name.variable for name in read if isinstance(name, Taped)}
        roots += [
            at for at, node in enumerate(loop.nodes) if node.operation == "state" and node.value in taped
        ]
        graph, moved = pruned(graph, roots)
        return Reversed(graph, min(moved[at] for at in state.values() if at in moved), by_row)

    def _tangents(self, direction: str) -> dict[int, int]:
        """Differentiate forwards the nodes that are not random. Return those that change."""
        loop, inputs = self.loop, self.directions[direction]
        uniform = [(at, node) for at, node in enumerate(loop.nodes) if not self.is_random(at)]
        variables: list[str] = []
        while True:
            tangents: dict[int, int] = {}
            for position, (operation, arguments, name, _) in uniform:
                total = self.zero
                if (operation, name) in inputs:
                    total = self.input(operation, Change(direction, name))
                elif operation == "state" and name in variables:
                    total = self.input("state", f"{direction}.{name}")
                for which in smooth_arguments(operation, len(arguments)):
                    if arguments[which] in tangents:
                        total = self._chain(position, Copies(), which, tangents[arguments[which]], total)
                if total != self.zero:
                    tangents[position] = total
            changing = [name for name in loop.initial if loop.updates[name] in tangents]
            if changing == variables:
                break
            variables = changing
        for name in variables:
            self.initial[f"{direction}.{name}"] = self.zero
            self.updates[f"{direction}.{name}"] = tangents[loop.updates[name]]
        return tangents

    def _recomputed(self) -> Copies:
        """Copy the time step. Whatever the tape holds is read from there."""
        copies = Copies()
        closing = {self.loop.updates[name]: name for name in self.random}
        for item in self.block:
            self.replay([item], copies)
            for position in item.merges if isinstance(item, Branch) else [item]:
                if position in closing and self.loop.nodes[position].operation != "state":
                    copies[position] = self.append(Node("path", (), Taped(closing[position], 1)))
        return copies

    def copy(self, position: int, copies: Copies) -> int:
        node = self.loop.nodes[position]
        if node.operation == "state":
            return self.append(Node("path", (), Taped(node.value, 0)))
        return super().copy(position, copies)

    def _reverse(self, block: Block, copies: Copies, adjoints: dict[Any, int], taken: dict[int, int]) -> None:
        """Move the adjoints of a block's nodes to their arguments. `taken` has enclosing branches' sides."""
        for item in reversed(block):
            if isinstance(item, Branch):
                self._reverse_branch(item, copies, adjoints, taken)
            elif item in self.switches:
                self._reverse_switch(item, copies, adjoints, taken)
            elif item in adjoints and self.is_random(item):
                self._reverse_node(item, copies, adjoints)
            elif item in adjoints:
                self._follow_tangents(item, adjoints)

    def _reverse_node(self, position: int, copies: Copies, adjoints: dict[Any, int]) -> None:
        seed = adjoints.pop(position)
        operation, arguments, name, _ = self.loop.nodes[position]
        if operation == "state":
            adjoints[f"adjoint.{name}"] = seed
        elif operation == "path":
            self._store(adjoints, ("input", name), seed)
        for number, (direction, inputs) in enumerate(self.directions.items()):
            if operation in ("path", "request") and (operation, name) in inputs:
                change = self.append(
                    Node("path", (), Change(direction, name))
                    if operation == "path"
                    else Node("answer_change", (copies[position],), number)
                )
                self._add_along(adjoints, direction, seed, change)
        for which in smooth_arguments(operation, len(arguments)):
            if self._varies(argument := arguments[which]):
                adjoints[argument] = self._chain(
                    position, copies, which, seed, adjoints.get(argument, self.zero)
                )

    def _reverse_branch(
        self, branch: Branch, copies: Copies, adjoints: dict[Any, int], taken: dict[int, int]
    ) -> None:
        for merge in branch.merges:
            if merge in adjoints and not self.is_random(merge):
                self._follow_tangents(merge, adjoints)
        seeds = {merge: adjoints.pop(merge) for merge in branch.merges if merge in adjoints}
        sides = []
        for side, block in enumerate(branch.sides):
            self.replay(block, inner := Copies(copies))
            sides.append(dict(adjoints))
            for merge, seed in seeds.items():
                self._add(sides[-1], self.loop.nodes[merge].arguments[1 + side], seed)
            self._reverse(block, inner, sides[-1], taken | {branch.merges[0]: side})
        adjoints.update(self.merged(branch.condition, *sides))

    def _reverse_switch(
        self, switch: int, copies: Copies, adjoints: dict[Any, int], taken: dict[int, int]
    ) -> None:
        """The jump is exact for the rest of the time step, and linear in the variables that it leaves."""
        apply, (operation, (a, b), _, _) = self.apply, self.loop.nodes[switch]
        flipped = Copies(copies)
        flipped[switch] = apply("not", copies[switch])
        self._replay_changes(self.block, flipped, changed := {switch}, taken)
        jump = self.zero
        for position, seed in self.seeds:
            if position in changed:
                jump = self.add_product(jump, seed, apply("subtract", copies[position], flipped[position]))
        x = distance(self, operation, copies[a], copies[b])
        low, high, height = (self.input("parameter", (name, switch)) for name in ("low", "high", "height"))
        is_near = apply("and", apply("less", low, x), apply("less", x, high))
        is_b_above = apply("less" if operation == "less" else "less_equal", copies[a], copies[b])
        slope = apply("where", is_b_above, height, apply("subtract", 0.0, height))
        seed = apply("where", is_near, apply("multiply", jump, slope), 0.0)
        self._add(adjoints, b, seed)
        if self._varies(a):
            adjoints[a] = apply("subtract", adjoints.get(a, self.zero), seed)

    def _replay_changes(self, block: Block, copies: Copies, changed: set[int], taken: dict[int, int]) -> None:
        """Copy what depends on the changed nodes, and add it to them."""
        nodes = self.loop.nodes
        for item in block:
            if not isinstance(item, Branch):
                if not changed.isdisjoint(nodes[item].arguments):
                    copies[item] = self.copy(item, copies)
                    changed.add(item)
            elif (side := taken.get(item.merges[0])) is not None:
                self._replay_changes(item.sides[side], copies, changed, taken)
                for merge in item.merges:
                    if (chosen := nodes[merge].arguments[1 + side]) in changed:
                        copies[merge] = copies[chosen]
                        changed.add(merge)
            else:
                for position in _positions([item]):
                    if not changed.isdisjoint(nodes[position].arguments):
                        changed.add(position)
                if merges := [merge for merge in item.merges if merge in changed]:
                    self.replay_branch(item._replace(merges=merges), copies)

    def _chain(self, position: int, copies: Copies, which: int, seed: int, total: int) -> int:
        operation, arguments, _, _ = self.loop.nodes[position]
        step = (operation, [copies[argument] for argument in arguments], copies[position], which, seed)
        if position not in self.guarded or operation in (
            "add",
            "subtract",
            "where",
            "if",
            "minimum",
            "maximum",
        ):
            return chain(self, *step, total)
        return self.apply("where", self.apply("not_equal", seed, 0.0), chain(self, *step, total), total)

    def _varies(self, position: int) -> bool:
        if self.is_random(position):
            return self.loop.nodes[position].operation not in TRUTH_VALUED
        return any(position in tangents for tangents in self.tangents.values())

    def _add(self, adjoints: dict[Any, int], position: int, seed: int) -> None:
        if self._varies(position):
            adjoints[position] = self.apply("add", adjoints.get(position, self.zero), seed)

    def _follow_tangents(self, position: int, adjoints: dict[Any, int]) -> None:
        seed = adjoints.pop(position)
        for direction, tangents in self.tangents.items():
            if position in tangents:
                self._add_along(adjoints, direction, seed, tangents[position])

    def _add_along(self, adjoints: dict[Any, int], direction: str, seed: int, change: int) -> None:
        adjoints[along(direction)] = self.add_product(adjoints[along(direction)], seed, change)

    def _store(self, adjoints: dict[Any, int], name: Any, value: int) -> None:
        adjoints[_STORES] = self.apply("store", adjoints[_STORES], value, value=name)


def _positions(block: Block) -> list[int]:
    """A block's nodes in order, with those in its branches."""
    return [
        position
        for item in block
        for position in (
            [*_positions(item.sides[0] + item.sides[1]), *item.merges] if isinstance(item, Branch) else [item]
        )
    ]
