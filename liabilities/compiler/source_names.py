"""Naming a graph's nodes after the variables that hold them in the Python source."""

import ast
import linecache
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache

from liabilities.compiler.graph import Loop, Origin
from liabilities.compiler.operations import TRUTH_VALUED

_Statement = tuple[int, str]  # its first line, and the name of what it computes


def source_names(loop: Loop) -> dict[int, str]:
    """Name each node that is the whole right-hand side of an assignment, or what a function returns."""
    sources = {file: "".join(linecache.getlines(file)) for file in {node.origin.file for node in loop.nodes}}
    ancestors: list[int] = []  # of each node, as bits
    parts: dict[tuple[str, int], int] = defaultdict(int)  # the nodes that a statement builds on
    found = {}
    for position, node in enumerate(loop.nodes):
        ancestors.append(0)
        for argument in node.arguments:
            ancestors[-1] |= ancestors[argument] | 1 << argument
        if node.arguments and (statement := _statements(sources[node.origin.file]).get(node.origin.line)):
            found[position] = (node.origin.file, statement[0]), statement[1]
            parts[found[position][0]] |= ancestors[-1]
    return {at: name for at, (line, name) in found.items() if name and not parts[line] >> at & 1}


def name_the_rest(loop: Loop, names: Mapping[int, str], needed: Sequence[int]) -> dict[int, str]:
    """Name each other node after the first that uses it. One side of a choice shares the choice's name."""
    stems, found = dict(names), {}
    for position in reversed(needed):
        node = loop.nodes[position]
        for place, argument in enumerate(node.arguments if position in stems else ()):
            if argument not in names:
                stem = stems[argument] = stems[position].partition(" after ")[0]
                if loop.nodes[argument].operation in TRUTH_VALUED:
                    found[argument] = f"test for {stem}"
                elif node.operation == "where" and place:
                    found[argument] = found.get(position, stem)
                else:
                    found[argument] = f"working for {stem}"
    return found


def source_line(origin: Origin) -> str:
    return linecache.getline(origin.file, origin.line).strip()


@lru_cache(maxsize=64)
def _statements(source: str) -> dict[int, _Statement]:
    """The statements that end in arithmetic of their own, by each of their lines."""
    try:
        functions = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)]
    except SyntaxError:  # A notebook's cell need not be plain Python.
        return {}
    found: dict[int, _Statement] = {}
    for function in functions:
        for statement in ast.walk(function):
            match statement:
                case ast.AugAssign(target=target):
                    name = _name(target)
                case ast.Assign(targets=[target], value=value) if _is_arithmetic(value):
                    name = _name(target)
                case ast.Return(value=value) if _is_arithmetic(value):
                    name = function.name.strip("_")
                case _:
                    continue
            lines = range(statement.lineno, (statement.end_lineno or statement.lineno) + 1)
            found |= dict.fromkeys(lines, (statement.lineno, name))
    return found


def _name(target: ast.expr) -> str:
    return getattr(target, "id", "") or getattr(target, "attr", "")


def _is_arithmetic(value: ast.expr | None) -> bool:
    if isinstance(value, ast.Call):
        return ast.unparse(value.func).startswith(("np.", "numpy.", "ndtr", "abs"))
    return isinstance(value, ast.BinOp | ast.UnaryOp | ast.Compare)
