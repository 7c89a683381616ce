"""Recording formulas as a graph, by running them on symbols.

Python's `if` needs an answer, so a function is run once for each outcome of its conditions, and the outcomes
are merged into `if` nodes. A function marked `@step` is merged as it returns, so that its outcomes do not
multiply those of its caller.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from liabilities.compiler.graph import Builder, Node, Origin
from liabilities.compiler.mistakes import FormulaError, Unsupported, calling_line, locating
from liabilities.compiler.symbols import Symbol

_F = TypeVar("_F", bound=Callable[..., Any])
_Scope = tuple[tuple[int, bool], ...]  # the conditions that have been decided, each with its outcome
_TRACER: ContextVar["Tracer | None"] = ContextVar("tracer", default=None)
_MOST_OUTCOMES = 1024
_DEEPEST = 200


class _Outcome(NamedTuple):
    variables: dict[str, Any]
    returned: Any


class Tracer(Builder):
    """Records a graph. `variables` is all that the formulas may change."""

    def __init__(self) -> None:
        super().__init__()
        self.variables: dict[str, Any] = {}
        self.conditions: dict[int, Origin] = {}  # all that an `if` has tested
        self.step = ""
        self._scope: _Scope = ()
        self._answers: Iterator[bool] = iter(())
        self._seen: dict[tuple[Any, ...], list[tuple[_Scope, int]]] = {}

    @contextmanager
    def recording(self) -> Iterator[None]:
        token = _TRACER.set(self)
        try:
            yield
        finally:
            _TRACER.reset(token)

    def read(self, operation: str, name: Any = None) -> Symbol:
        return Symbol(self, self.input(operation, name, calling_line(self.step)))

    def request(self, name: str, argument: Any) -> Symbol:
        """Ask the kernel's caller for a random number, given an argument that is the same on every path."""
        return self.record("request", argument, value=name)

    def symbol(self, value: Any) -> Symbol:
        if isinstance(value, Symbol):
            if value.tracer is not self:
                raise Unsupported("a value was kept from another projection. Keep values in the state")
            return value
        return Symbol(self, self.constant(as_number(value)))

    def record(self, operation: str, *operands: Any, value: Any = None) -> Symbol:
        """Add an operation. An earlier one is reused unless it belongs to another branch."""
        arguments = tuple([self.symbol(operand).position for operand in operands])
        earlier = self._seen.setdefault((operation, arguments, value), [])
        for scope, position in earlier:
            if scope == self._scope[: len(scope)]:
                return Symbol(self, position)
        position = self.add(Node(operation, arguments, value, calling_line(self.step)))
        earlier.append((self._scope, position))
        return Symbol(self, position)

    def decide(self, condition: Symbol) -> bool:
        """Answer an `if` for this run of the function."""
        position = condition.position
        if (number := self.number(position)) is not None:
            return bool(number)
        if (known := dict(self._scope).get(position)) is not None:
            return known
        if len(self._scope) > _DEEPEST:
            raise Unsupported(
                "a loop must run a fixed number of times, whatever the policy and the path. Use np.where"
            )
        self.conditions.setdefault(position, calling_line(self.step))
        answer = next(self._answers, True)
        self._scope += ((position, answer),)
        return answer

    def merged(self, function: Callable[[], Any]) -> Any:
        """Run a function for each outcome of its conditions, and merge what it changes and returns."""
        before, outer, outer_answers = dict(self.variables), self._scope, self._answers
        runs = 0

        def explore(answers: tuple[bool, ...]) -> _Outcome:
            nonlocal runs
            self._restore(before)
            self._scope, self._answers = outer, iter(answers)
            returned = function()
            outcome, taken = _Outcome(dict(self.variables), returned), self._scope[len(outer) :]
            if (runs := runs + 1) > _MOST_OUTCOMES:
                raise FormulaError(
                    f"{self.conditions[taken[-1][0]]}: the step's conditions have over {_MOST_OUTCOMES} "
                    "combinations. Write some of them with np.where"
                )
            for depth in reversed(range(len(answers), len(taken))):
                other = explore((*(answer for _, answer in taken[:depth]), False))
                self._scope = outer + taken[:depth]
                outcome = self._merge(taken[depth][0], outcome, other)
            return outcome

        outcome = explore(())
        self._restore(outcome.variables)
        self._scope, self._answers = outer, outer_answers
        return outcome.returned

    def _restore(self, variables: dict[str, Any]) -> None:
        self.variables.clear()
        self.variables.update(variables)

    def _merge(self, condition: int, true: _Outcome, false: _Outcome) -> _Outcome:
        origin = self.conditions[condition]
        if lacking := true.variables.keys() ^ false.variables.keys():
            raise FormulaError(f"{origin}: {min(lacking)} is set on only one side of this condition")
        if (true.returned is None) != (false.returned is None):
            raise FormulaError(f"{origin}: a value is returned on only one side of this condition")

        def either(a: Any, b: Any) -> Any:
            return a if a is b else self.record("if", Symbol(self, condition), a, b)

        variables = {name: either(value, false.variables[name]) for name, value in true.variables.items()}
        return _Outcome(variables, either(true.returned, false.returned))


def as_number(value: Any) -> Any:
    """Return a symbol as it is and any other single number as NumPy's, which can be divided by zero."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, Symbol | np.float64):
        return value
    if isinstance(value, bool | np.bool_):
        return np.bool_(value)
    if isinstance(value, Real):
        return np.float64(float(value))
    found = "None" if value is None else f"a value of type {type(value).__name__}"
    raise Unsupported(f"expected one number, not {found}. A formula is written for one policy on one path")


def step(function: _F) -> _F:
    """Mark a function that changes nothing but the tracer's variables, and returns a number or None."""

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        tracer = _TRACER.get()
        if tracer is None:
            return function(*arguments, **options)
        return tracer.merged(lambda: function(*arguments, **options))

    return cast(_F, run)


def run_step(name: str, function: Callable[..., Any], *arguments: Any) -> None:
    """Run a step under a name, which its nodes and its mistakes then carry."""
    if tracer := _TRACER.get():
        tracer.step = name

    def without_result() -> None:
        function(*arguments)

    with locating(name, function):
        step(without_result)()
