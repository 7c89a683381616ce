"""Placing each node of a time step in the innermost branch that needs it, so that other steps skip it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from liabilities.compiler.graph import Loop
from liabilities.compiler.mistakes import FormulaError
from liabilities.compiler.operations import PATH, ROW
from liabilities.compiler.simplify import RANDOM_CONDITION

_Place = tuple[tuple[int, bool], ...]  # the enclosing branches, each as its first `if` node and its side
_CLOSING: _Place = ((-1, True),)


class Branch(NamedTuple):
    """The `if` nodes that share one test, and what each side must compute for them."""

    condition: int
    merges: list[int]
    sides: tuple["Block", "Block"]


Block = list[int | Branch]


def schedule(loop: Loop) -> tuple[Block, Block]:
    """Order the nodes that vary with time: those of every step, and those that only the results need."""
    groups = _groups(loop)
    places: dict[int, _Place] = {}

    def use(positions: Iterable[int], place: _Place) -> None:
        for position in positions:
            places[position] = _shared(places.get(position, place), place)

    use(loop.results.values(), _CLOSING)
    use(loop.updates.values(), ())
    blocks: dict[_Place, Block] = defaultdict(list)
    for group in reversed(groups):
        first, node = group[0], loop.nodes[group[0]]
        for member in group:
            use([first], places.get(member, ()))
        place = places[first]
        if node.operation != "if":
            use(node.arguments, place)
            blocks[place].append(first)
            continue
        condition = node.arguments[0]
        if loop.levels[condition] == PATH:
            raise FormulaError(f"{loop.nodes[condition].origin}: {RANDOM_CONDITION}")
        use([condition], place)
        true, false = (*place, (first, True)), (*place, (first, False))
        use([loop.nodes[member].arguments[1] for member in group], true)
        use([loop.nodes[member].arguments[2] for member in group], false)
        blocks[place].append(Branch(condition, group, (blocks[true], blocks[false])))
    for block in blocks.values():
        block.reverse()
    return blocks[()], blocks[_CLOSING]


def _groups(loop: Loop) -> list[list[int]]:
    """Give each node a group of its own, but join consecutive, independent `if` nodes with the same test."""
    groups: list[list[int]] = []
    condition = None
    for position, node in enumerate(loop.nodes):
        if loop.levels[position] == ROW:
            continue
        tested = node.arguments[0] if node.operation == "if" else None
        if tested is not None and tested == condition and not set(node.arguments) & set(groups[-1]):
            groups[-1].append(position)
        else:
            groups.append([position])
        condition = tested
    return groups


def _shared(a: _Place, b: _Place) -> _Place:
    while a != b[: len(a)]:
        a = a[:-1]
    return a
