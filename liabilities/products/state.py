"""What a formula calls `s` and `policy`: the state of one policy on one path, and the policy's row."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, Protocol

import numpy as np

from esg.core.errors import suggest
from liabilities.compiler.mistakes import Unsupported
from liabilities.compiler.tracing import as_number

SERVES_FORMULAS = True  # What is read here is credited to the line of the formula that reads it.
Value = Any
"""A number in a formula: a float, or a symbol that stands for one while the formula is being compiled."""


class Inputs(Protocol):
    """Where formulas get their numbers, and keep their variables. The names are those of the compiler."""

    variables: dict[str, Value]

    def read(self, operation: str, name: Any = None) -> Value: ...
    def request(self, name: str, argument: Value) -> Value: ...


class Policy:
    """A policy's row. `policy.COLUMN` is the number in that column, or the column's default."""

    __slots__ = ("_inputs",)

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    def __getattr__(self, column: str) -> Value:
        if column.startswith("__"):
            raise AttributeError(column)
        return self._inputs.read("parameter", f"policy.{column}")


class State:
    """The variables of one policy on one path. Only `start` can add to them.

    `account` and the bases are for one life. `benefit_base` is the largest of `bases`.
    """

    __slots__ = ("_bases", "_starting", "_variables")

    def __init__(self, variables: dict[str, Value], bases: Sequence[str], *, starting: bool = False) -> None:
        for name, value in (("_variables", variables), ("_bases", bases), ("_starting", starting)):
            object.__setattr__(self, name, value)

    def __dir__(self) -> list[str]:
        return [name for name in {"benefit_base": 0} | self._variables if name.isidentifier()]

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={getattr(self, name)}' for name in dir(self))})"

    def __getattr__(self, name: str) -> Value:
        if name in self._variables:
            return self._variables[name]
        if name in self._bases:
            raise UnknownName(f"s.{name} is not set. `start` must first call super().start(s, policy)")
        if name == "benefit_base":
            return reduce(np.maximum, [getattr(self, base) for base in self._bases] or [0.0])
        raise UnknownName(f"the state has no '{name}'; {suggest(name, dir(self))}")

    def __setattr__(self, name: str, value: Value) -> None:
        if name == "benefit_base":
            if len(self._bases) != 1:
                own = " or ".join(f"s.{base}" for base in self._bases) or "a variable of your own"
                raise Unsupported(f"benefit_base is the largest of the riders' bases, so set {own}")
            (name,) = self._bases
        if name not in self._variables and not self._starting:
            raise Unsupported(
                f"the state has no '{name}', and only `start` adds to it; {suggest(name, dir(self))}"
            )
        self._variables[name] = as_number(value)


class UnknownName(Unsupported, AttributeError):
    """A misspelt attribute of the state or the month."""


class RiderState:
    """A rider's own variables. For the death rider, `own.base` is `s.death_base`."""

    __slots__ = ("_prefix", "_state")

    def __init__(self, state: State, rider: str) -> None:
        object.__setattr__(self, "_state", state)
        object.__setattr__(self, "_prefix", f"{rider}_")

    def __getattr__(self, name: str) -> Value:
        return getattr(self._state, self._prefix + name)

    def __setattr__(self, name: str, value: Value) -> None:
        setattr(self._state, self._prefix + name, value)
