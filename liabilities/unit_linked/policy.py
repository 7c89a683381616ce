"""A multi-state policy: how a life moves between states, and what is paid in them and between them."""

from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from esg.arrays import Floats
from esg.core.errors import suggest
from esg.core.spec import NonNegative, Number, Spec, Years
from liabilities.mortality.basis import Basis, as_basis
from liabilities.mortality.laws import GompertzMakeham

# The force that stands for q = 1: death comes within a minute.
_CERTAIN = 1e6
EntryAge = Annotated[Number, Field(ge=0, le=130)]


def _force(value: Any) -> Basis:
    return as_basis(value if isinstance(value, dict | Spec) else {"a": value, "b": 0, "c": 0})


class Transition(Spec):
    """A move from `state` to `to`, at a `force` that is a number, a law, a table or a mortality basis.

    A law is exact in continuous time. Anything else has a constant force while its q stays the same.
    """

    state: str
    to: str
    force: Annotated[Basis, BeforeValidator(_force)]


class Payment(Spec):
    """A payment to a life in `state`: `amount`, or with `units` of the fund max(units·S, amount).

    With `to` it is paid on moving there. With `at` it is paid at each of those times. With neither it is a
    yearly rate, paid continuously. A premium is a negative amount. It runs from `start` to `end`.
    """

    state: str
    to: str | None = None
    at: tuple[NonNegative, ...] | None = None
    amount: Number = 0.0
    units: NonNegative = 0.0
    start: NonNegative = 0.0
    end: Years | None = None

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if self.at is not None and (self.to is not None or self.start > 0 or self.end is not None):
            raise ValueError("a payment with `at` is made at those times, and takes no to, start or end")
        if self.units > 0 and self.amount < 0:
            raise ValueError("with units, amount is the guarantee and cannot be negative")
        if self.end is not None and self.end <= self.start:
            raise ValueError(f"end = {self.end:g} is not after start = {self.start:g}")
        return self


class MarkovPolicy(Spec):
    """A policy of `term` years on a life aged `age` at time 0, which is `valuation_date` if that matters.

    The state is a Markov chain, independent of the market, as in section 2.2 of Baños et al. (2020).
    """

    age: EntryAge
    term: Years
    transitions: Annotated[tuple[Transition, ...], Field(min_length=1)]
    payments: tuple[Payment, ...]
    valuation_date: date | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        moves = [(move.state, move.to) for move in self.transitions]
        for move in self.transitions:
            if move.state == move.to:
                raise ValueError(f"a transition cannot lead from '{move.state}' to itself")
            check_covered(move.force, self.age, self.term, self.valuation_date)
        for payment in self.payments:
            if payment.state not in self.states:
                raise ValueError(
                    f"there is no state '{payment.state}'; {suggest(payment.state, self.states)}"
                )
            if payment.to is not None and (payment.state, payment.to) not in moves:
                raise ValueError(f"there is no transition from '{payment.state}' to '{payment.to}' to pay on")
            if max(payment.start, *payment.at or [0]) > self.term:
                raise ValueError(
                    f"a payment in '{payment.state}' falls after the term of {self.term:g} years"
                )
        return self

    @property
    def states(self) -> list[str]:
        return list(dict.fromkeys(name for move in self.transitions for name in (move.state, move.to)))

    def forces(self, times: Floats) -> Floats:
        """μ[time, from, to], with 0 on the diagonal."""
        index = self.states.index
        forces = np.zeros((len(times), len(self.states), len(self.states)))
        for move in self.transitions:
            force = _force_at(move.force, self.age, times, self.valuation_date)
            forces[:, index(move.state), index(move.to)] += force
        return forces

    def breaks(self) -> Floats:
        """The times at which a force or a payment may jump: birthdays, anniversaries and new years."""
        origins = {0.0, self.age % 1, _calendar(self.valuation_date) % 1}
        yearly = [np.arange(1, self.term + 2) - origin for origin in origins]
        dates = [[pay.start, pay.end or self.term, *(pay.at or ())] for pay in self.payments]
        return np.concatenate([*yearly, *dates])


def check_covered(basis: Basis, age: float, term: float, valuation_date: date | None) -> None:
    """Refuse a life for which the basis has no rates."""
    if basis.improvement is not None and valuation_date is None:
        raise ValueError("mortality that improves by calendar year needs valuation_date")
    times = np.arange(0, term, 0.5)
    for time in times[np.isnan(_force_at(basis, age, times, valuation_date))][:1]:
        raise ValueError(f"age {age + time:g} is below the first age of the table '{basis.rates.name}'")


def _force_at(basis: Basis, age: float, times: Floats, valuation_date: date | None) -> Floats:
    if isinstance(basis.rates, GompertzMakeham) and basis == Basis(rates=basis.rates):
        return np.minimum(basis.rates.force(age + times), _CERTAIN)
    q = basis.q(age + times, times, _calendar(valuation_date) + times)
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-q), _CERTAIN)


def _calendar(day: date | None) -> float:
    """The year and its fraction, to the nearest month."""
    return 0.0 if day is None else day.year + (day.month - 1 + (day.day > 15)) / 12
