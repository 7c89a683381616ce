"""Evaluating a graph on plain floats, to find where a number first goes wrong."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from liabilities.compiler.graph import Loop, Node
from liabilities.compiler.operations import INPUTS, apply

Reader = Callable[[str, Any, int, list[float]], float]
"""Gives an input's value from its operation, its name, the time step and its arguments."""


def evaluate(loop: Loop, read: Reader, steps: int) -> Iterator[list[float]]:
    """Yield the value of every node, in each time step."""
    earlier: list[float] = []
    for index in range(steps):
        values: list[float] = []
        for operation, arguments, name, _ in loop.nodes:
            operands = [values[argument] for argument in arguments]
            if operation == "constant":
                values.append(name)
            elif operation == "state":
                values.append(earlier[loop.updates[name]] if index else values[loop.initial[name]])
            elif operation in INPUTS:
                values.append(index if operation == "index" else read(operation, name, index, operands))
            else:
                values.append(apply(operation, name, operands))
        yield values
        earlier = values


def first_not_finite(loop: Loop, history: list[list[float]], position: int) -> tuple[int, Node, list[float]]:
    """Follow a NaN or infinity in the last time step back to its cause: the step, node and operands."""
    index = len(history) - 1
    while True:
        node, values = loop.nodes[position], history[index]
        arguments = node.arguments
        if node.operation in ("where", "if"):
            arguments = (arguments[1 if values[arguments[0]] else 2],)
        causes = [argument for argument in arguments if not math.isfinite(values[argument])]
        causes = [argument for argument in causes if loop.nodes[argument].operation != "constant"]
        if node.operation == "state":
            position = loop.updates[node.value] if index else loop.initial[node.value]
            index = max(index - 1, 0)
        elif causes:
            position = max(causes, key=lambda argument: math.isnan(values[argument]))
        else:
            return index, node, [values[argument] for argument in node.arguments]
