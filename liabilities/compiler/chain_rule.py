"""Each operation's derivatives, written into a graph. They serve both the forward and the reverse mode."""

import math
from collections.abc import Sequence

from liabilities.compiler.graph import Loop
from liabilities.compiler.operations import TRUTH_VALUED
from liabilities.compiler.rewriting import Rewriter

_FLAT = TRUTH_VALUED | {"floor", "lookup", "request"}
_SINGULAR = ("divide", "power", "sqrt", "log", "exp")
_KEEP_INFINITY = ("add", "subtract", "multiply", "accumulate", "if")


def smooth_arguments(operation: str, count: int) -> range:
    """The arguments with which the result varies, apart from its jumps."""
    return range(0 if operation in _FLAT else count)[operation in ("where", "if") :]


def chain(
    graph: Rewriter, operation: str, arguments: Sequence[int], result: int, which: int, seed: int, total: int
) -> int:
    """Return `total` plus `seed` times the derivative of `result` by its argument number `which`."""
    apply, a, b = graph.apply, arguments[0], arguments[-1]
    match operation, which:
        case ("add", _) | ("subtract" | "accumulate" | "mod", 0):
            return apply("add", total, seed)
        case "subtract", _:
            return apply("subtract", total, seed)
        case "multiply", _:
            return graph.add_product(total, seed, arguments[1 - which])
        case "accumulate", _:
            return graph.add_product(total, seed, arguments[3 - which])
        case "divide", 0:
            return apply("add", total, apply("divide", seed, b))
        case "divide", _:
            return apply("subtract", total, apply("multiply", apply("divide", seed, b), result))
        case "where" | "if", _:
            sides = (seed, 0.0) if which == 1 else (0.0, seed)
            return apply("add", total, apply(operation, a, *sides))
        case "minimum" | "maximum", _:
            second_wins = apply("less", b, a) if operation == "minimum" else apply("less", a, b)
            return apply("add", total, apply("where", second_wins, *((seed, 0.0) if which else (0.0, seed))))
    return graph.add_product(total, seed, _slope(graph, operation, a, b, result, which))


def _slope(graph: Rewriter, operation: str, a: int, b: int, result: int, which: int) -> int:
    apply = graph.apply
    match operation, which:
        case "abs", _:
            slope = apply("where", apply("less", a, 0.0), -1.0, 1.0)
        case "mod", _:
            slope = apply("divide", apply("subtract", result, a), b)
        case "exp", _:
            slope = result
        case "log", _:
            slope = apply("divide", 1.0, a)
        case "ndtr", _:
            bell = apply("exp", apply("multiply", apply("multiply", a, -0.5), a))
            slope = apply("multiply", bell, 1 / math.sqrt(2 * math.pi))
        case _:  # A root or a power. Its slope at 0 may be infinite, and is taken as 0.
            if operation == "sqrt":
                slope = apply("divide", 0.5, result)
            elif which == 0:
                slope = apply("multiply", b, apply("divide", result, a))
            else:
                slope = apply("multiply", result, apply("log", a))
            slope = apply("where", apply("equal", a, 0.0), 0.0, slope)
    return slope


def maybe_infinite(loop: Loop) -> set[int]:
    """The nodes that may be infinite or NaN in a sound projection, since something later discards them.

    Their slopes count only where the seed is not 0. An example is moneyness once the account is empty.
    """
    suspects: set[int] = set()
    for position, (operation, arguments, _, _) in enumerate(loop.nodes):
        is_singular = operation in _SINGULAR and not _has_positive_divisor(loop, position)
        if is_singular or not suspects.isdisjoint(arguments):
            suspects.add(position)
    reaching_the_end = set(loop.updates.values())
    for position, node in reversed(list(enumerate(loop.nodes))):
        if position in reaching_the_end and node.operation in _KEEP_INFINITY:
            reaching_the_end.update(node.arguments)
    return suspects - reaching_the_end


def _has_positive_divisor(loop: Loop, position: int) -> bool:
    node = loop.nodes[position]
    divisor = loop.nodes[node.arguments[-1]]
    floors = [loop.nodes[at] for at in divisor.arguments] if divisor.operation == "maximum" else [divisor]
    return node.operation == "divide" and any(one.operation == "constant" and one.value > 0 for one in floors)
