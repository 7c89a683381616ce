"""Adding to a loop's graph: new arithmetic, and fresh copies of a time step's random nodes."""

from collections.abc import Iterable, Mapping
from typing import Any

from liabilities.compiler.graph import Builder, Loop, Node
from liabilities.compiler.operations import PATH
from liabilities.compiler.schedule import Block, Branch

Operand = int | float  # a node's position, or a constant


class Copies(dict[Any, int]):
    """Each node's latest copy, which is at first the node itself. Other keys name further running values."""

    def __missing__(self, position: int) -> int:
        return position


class Rewriter(Builder):
    """Starts with a loop's nodes. Each use of a value gets its own copy, which then stays in its branch."""

    def __init__(self, loop: Loop) -> None:
        super().__init__()
        self.loop = loop
        self.nodes = list(loop.nodes)
        self._inputs = {
            (node.operation, node.value): at for at, node in enumerate(self.nodes) if not node.arguments
        }
        self.zero = self.constant(0)

    def apply(self, operation: str, *operands: Operand, value: Any = None) -> int:
        arguments = tuple([self.constant(one) if isinstance(one, float) else one for one in operands])
        return self.add(Node(operation, arguments, value))

    def add_product(self, total: int, a: int, b: int) -> int:
        if self.number(total) == 0 or 1 in (self.number(a), self.number(b)):
            return self.apply("add", total, self.apply("multiply", a, b))
        return self.apply("accumulate", total, a, b)

    def is_random(self, position: int) -> bool:
        return self.loop.levels[position] == PATH

    def copy(self, position: int, copies: Copies) -> int:
        node = self.loop.nodes[position]
        if node.operation == "state":
            return position
        return self.add(node._replace(arguments=tuple([copies[argument] for argument in node.arguments])))

    def replay(self, block: Block, copies: Copies) -> None:
        """Copy a block's random nodes."""
        for item in block:
            if isinstance(item, Branch):
                self.replay_branch(item, copies)
            elif self.is_random(item):
                copies[item] = self.copy(item, copies)

    def replay_branch(self, branch: Branch, copies: Copies) -> None:
        sides = []
        for side, block in enumerate(branch.sides):
            self.replay(block, inner := Copies(copies))
            sides.append(
                {key: value for key, value in inner.items() if not isinstance(key, int)}
                | {
                    merge: inner[self.loop.nodes[merge].arguments[1 + side]]
                    for merge in filter(self.is_random, branch.merges)
                }
            )
        copies.update(self.merged(branch.condition, *sides))

    def merged(self, condition: int, true: Mapping[Any, int], false: Mapping[Any, int]) -> dict[Any, int]:
        """Join the values of a branch's two sides. One that a side lacks is 0 there."""
        return {
            key: self.apply("if", condition, true.get(key, self.zero), false.get(key, self.zero))
            for key in {**true, **false}
        }


def pruned(loop: Loop, roots: Iterable[int]) -> tuple[Loop, dict[int, int]]:
    """Keep what the roots need, with the random nodes last. Also return where each node has moved to."""
    kept = sorted(loop.needed(roots), key=lambda position: loop.levels[position] == PATH)
    moved = {old: new for new, old in enumerate(kept)}
    nodes = [loop.nodes[old] for old in kept]
    variables = [node.value for node in nodes if node.operation == "state"]
    shorter = Loop(
        tuple(node._replace(arguments=tuple([moved[old] for old in node.arguments])) for node in nodes),
        {name: moved[loop.initial[name]] for name in variables},
        {name: moved[loop.updates[name]] for name in variables},
        {},
        tuple(name for name in variables if name in loop.totals),
    )
    return shorter, moved
