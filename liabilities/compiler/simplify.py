"""Reducing a loop to what some of its results need, given the parameters whose values are known."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from liabilities.compiler.graph import Builder, Loop, Origin
from liabilities.compiler.mistakes import FormulaError
from liabilities.compiler.operations import PATH

RANDOM_CONDITION = (
    "the condition is random, so it differs between paths. In place of if, and, or, not, min and max, use "
    "np.where(condition, a, b), &, |, ~, np.minimum and np.maximum"
)


def simplified(loop: Loop, results: Iterable[str], known: Mapping[str, float]) -> Loop:
    """Keep the given results. A variable that never changes is replaced by its initial value."""
    loop = replace(loop, results={name: loop.results[name] for name in results})
    while True:
        shorter = _rewritten(loop, known)
        if len(shorter.nodes) == len(loop.nodes):
            return shorter
        loop = shorter


def _rewritten(loop: Loop, known: Mapping[str, float]) -> Loop:
    builder = Builder()
    moved: dict[int, int] = {}
    variables = []
    for position in loop.needed(loop.results.values()):
        node = loop.nodes[position]
        if node.operation == "parameter" and node.value in known:
            moved[position] = builder.constant(known[node.value])
        elif node.operation == "state" and loop.updates[node.value] == position:
            moved[position] = moved[loop.initial[node.value]]
        elif node.arguments:
            arguments = tuple([moved[argument] for argument in node.arguments])
            moved[position] = builder.add(node._replace(arguments=arguments))
        else:
            moved[position] = builder.input(node.operation, node.value, node.origin)
            if node.operation == "state":
                variables.append(node.value)
    return Loop(
        tuple(builder.nodes),
        {name: moved[loop.initial[name]] for name in variables},
        {name: moved[loop.updates[name]] for name in variables},
        {name: moved[position] for name, position in loop.results.items()},
        tuple(name for name in variables if name in loop.totals),
    )


def refuse_random_choices(loop: Loop, conditions: Mapping[int, Origin], known: Mapping[str, float]) -> None:
    """Refuse an `if`, or the argument of a request, that differs between paths."""
    messages = {position: f"{origin}: {RANDOM_CONDITION}" for position, origin in conditions.items()}
    for node in loop.nodes:
        if node.operation == "request":
            messages[node.arguments[0]] = (
                f"{node.origin}: {node.value} needs an argument that is the same on every path"
            )
    results = {str(position): position for position in messages}
    tested = simplified(replace(loop, results=results), results, known)
    for name, position in tested.results.items():
        if tested.levels[position] == PATH:
            raise FormulaError(messages[int(name)])
