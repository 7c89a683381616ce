"""What a time step comes to once a variable has fallen to 0, if it is then certain to stay there.

A kernel uses this to finish a block of paths in a shorter loop. That changes no result.
"""

from collections.abc import Collection
from dataclasses import replace

from liabilities.compiler.graph import Builder, Loop, Node
from liabilities.compiler.operations import PATH, TRUTH_VALUED


def with_shortcuts(loop: Loop, variable: str, non_negative: Collection[str]) -> Loop:
    """Note the earlier node or the constant that some nodes equal when the variable is 0.

    That is only done if it provably stays 0, given the parameters that are never negative.
    """
    if variable not in loop.updates or loop.levels[loop.updates[variable]] != PATH:
        return loop
    builder = Builder()
    builder.nodes = list(loop.nodes)
    zero, signs = builder.constant(0), _non_negative_nodes(loop, non_negative)
    same = list(range(len(loop.nodes)))
    for position, node in enumerate(loop.nodes):
        if node.operation == "state" and node.value == variable:
            same[position] = zero
        elif loop.levels[position] == PATH and node.arguments and node.operation != "request":
            node = builder.nodes[position] = node._replace(arguments=tuple(same[at] for at in node.arguments))
            found = zero if _is_zero(builder, node, signs) else builder.add(node)
            if found < len(loop.nodes) or builder.number(found) is not None:
                same[position] = found
    if builder.number(same[loop.updates[variable]]) != 0:
        return loop
    numbers = {position: builder.number(found) for position, found in enumerate(same) if found != position}
    return replace(loop, shortcuts=tuple((at, same[at] if x is None else x) for at, x in numbers.items()))


def _is_zero(builder: Builder, node: Node, signs: set[int]) -> bool:
    """The minimum of 0 and what is never negative is 0, and so is the maximum of 0 and its opposite."""
    others = [at for at in node.arguments if builder.number(at) != 0]
    if node.operation not in ("minimum", "maximum") or len(others) > 1:
        return False
    if not others or node.operation == "minimum":
        return set(others) <= signs
    operation, arguments, *_ = builder.nodes[others[0]]
    return operation == "subtract" and builder.number(arguments[0]) == 0 and arguments[1] in signs


def _non_negative_nodes(loop: Loop, parameters: Collection[str]) -> set[int]:
    """Suppose that no node is ever negative, and withdraw that for each node until the rest follow."""
    signs = set(range(len(loop.nodes)))

    def holds(node: Node) -> bool:
        known = [argument in signs for argument in node.arguments]
        match node.operation:
            case "constant":
                return bool(node.value >= 0)
            case "parameter":
                return node.value in parameters
            case "state":
                return {loop.initial[node.value], loop.updates[node.value]} <= signs
            case "add" | "multiply" | "divide" | "minimum" | "accumulate" | "floor":
                return all(known)
            case "maximum":
                return any(known)
            case "where" | "if":
                return all(known[1:])
            case "subtract":
                taken = loop.nodes[node.arguments[1]]
                return taken.operation == "minimum" and node.arguments[0] in taken.arguments
            case "lookup":
                return min(node.value, default=0) >= 0
        return node.operation in ("index", "abs", "exp", "sqrt", "ndtr", *TRUTH_VALUED)

    while failing := {position for position in signs if not holds(loop.nodes[position])}:
        signs -= failing
    return signs
