"""A multi-state policy: the transitions between its states, and its payments."""

from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from esg.arrays import Floats
from esg.core.errors import suggest
from esg.core.spec import NonNegative, Number, Spec, Years
from liabilities.mortality.basis import Basis, as_basis
from liabilities.mortality.laws import GompertzMakeham

# A death rate of 1 is an infinite force. This finite one gives an expected lifetime of under a minute.
_MAX_FORCE = 1e6
EntryAge = Annotated[Number, Field(ge=0, le=130)]


def _validate_force(value: Any) -> Basis:
    return as_basis(value if isinstance(value, dict | Spec) else {"a": value, "b": 0, "c": 0})


class Transition(Spec):
    """A transition between two states of a `MarkovPolicy`.

    Examples
    --------
    >>> from liabilities import Transition
    >>> recovery = Transition(state="disabled", to="active", force=0.1)
    >>> float(recovery.force.rates.force(50))
    0.1
    """

    state: str
    """The name of the state that the life leaves."""
    to: str
    """The name of the state that the life enters."""
    force: Annotated[Basis, BeforeValidator(_validate_force)]
    """The transition intensity: a constant rate a year, a Gompertz-Makeham law, a life table or a mortality
    basis. An unadjusted law varies continuously with age. Otherwise the force is constant for as long as the
    yearly rate q is.
    """


class Payment(Spec):
    """A benefit or a premium of a `MarkovPolicy`.

    It is paid on a transition if `to` is given, at fixed times if `at` is given, and otherwise continuously,
    at a yearly rate, while the life is in `state`.

    Examples
    --------
    A death benefit of one fund unit with a guarantee of 100, and three yearly premiums of 30:

    >>> from liabilities import Payment
    >>> death_benefit = Payment(state="alive", to="dead", units=1, amount=100)
    >>> premiums = Payment(state="alive", at=(0, 1, 2), amount=-30)
    """

    state: str
    """The name of the state that the life must be in."""
    to: str | None = None
    """The name of a state. The payment is made when the life moves there from `state`."""
    at: tuple[NonNegative, ...] | None = None
    """The times of payment, in years from time 0. It cannot be combined with `to`, `start` or `end`."""
    amount: Number = 0.0
    """The amount in currency, or in currency a year if paid continuously. A premium is negative. With
    `units`, it is the guaranteed minimum.
    """
    units: NonNegative = 0.0
    """The number of fund units paid. At a unit price S, the payment is max(units·S, amount)."""
    start: NonNegative = 0.0
    """The time in years from which the payment applies."""
    end: Years | None = None
    """The time in years until which the payment applies. The default is the end of the policy's term."""

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if self.at is not None and (self.to is not None or self.start > 0 or self.end is not None):
            raise ValueError("a payment with `at` is made at those times, and takes no to, start or end")
        if self.units > 0 and self.amount < 0:
            raise ValueError("with units, amount is the guarantee and cannot be negative")
        if self.end is not None and self.end <= self.start:
            raise ValueError(f"end = {self.end:g} is not after start = {self.start:g}")
        return self


class MarkovPolicy(Spec):
    """A multi-state policy in continuous time, as in section 2.2 of Baños et al. (2020).

    The life's state is a Markov chain that is independent of the market. `reserves` values the policy.

    Examples
    --------
    >>> from liabilities import MarkovPolicy, Payment, Transition
    >>> term_insurance = MarkovPolicy(
    ...     age=40, term=10,
    ...     transitions=[Transition(state="alive", to="dead", force=0.01)],
    ...     payments=[Payment(state="alive", to="dead", amount=1000)],
    ... )
    >>> term_insurance.states
    ['alive', 'dead']
    """

    age: EntryAge
    """The life's exact age at time 0, in years."""
    term: Years
    """The policy's term, in years."""
    transitions: Annotated[tuple[Transition, ...], Field(min_length=1)]
    """The possible transitions, which also define the states."""
    payments: tuple[Payment, ...]
    """The benefits and premiums."""
    valuation_date: date | None = None
    """The calendar date of time 0. It is needed only if a basis has mortality improvement."""

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        transitions = [(transition.state, transition.to) for transition in self.transitions]
        for transition in self.transitions:
            if transition.state == transition.to:
                raise ValueError(f"a transition cannot lead from '{transition.state}' to itself")
            check_covered(transition.force, self.age, self.term, self.valuation_date)
        for payment in self.payments:
            if payment.state not in self.states:
                advice = suggest(payment.state, self.states)
                raise ValueError(f"there is no state '{payment.state}'; {advice}")
            if payment.to is not None and (payment.state, payment.to) not in transitions:
                raise ValueError(f"there is no transition from '{payment.state}' to '{payment.to}' to pay on")
            if max(payment.start, *payment.at or [0]) > self.term:
                raise ValueError(
                    f"a payment in '{payment.state}' falls after the term of {self.term:g} years"
                )
        return self

    @property
    def states(self) -> list[str]:
        """The names of the states, in the order in which `transitions` first mentions them."""
        names = [name for transition in self.transitions for name in (transition.state, transition.to)]
        return list(dict.fromkeys(names))

    def forces(self, times: Floats) -> Floats:
        """The transition intensities by time, state left and state entered, with 0 on the diagonal."""
        index = self.states.index
        forces = np.zeros((len(times), len(self.states), len(self.states)))
        for transition in self.transitions:
            force = _force_at(transition.force, self.age, times, self.valuation_date)
            forces[:, index(transition.state), index(transition.to)] += force
        return forces

    def breaks(self) -> Floats:
        """The times at which a force or a payment may jump.

        These are birthdays, policy anniversaries, the start of each calendar year, and the payments' dates.
        """
        offsets = {0.0, self.age % 1, _decimal_year(self.valuation_date) % 1}
        yearly = [np.arange(1, self.term + 2) - origin for origin in offsets]
        dates = [[payment.start, payment.end or self.term, *(payment.at or ())] for payment in self.payments]
        return np.concatenate([*yearly, *dates])


def check_covered(basis: Basis, age: float, term: float, valuation_date: date | None) -> None:
    """Refuse a life for which the basis has no rates."""
    if basis.improvement is not None and valuation_date is None:
        raise ValueError("mortality that improves by calendar year needs valuation_date")
    times = np.arange(0, term, 0.5)
    uncovered = age + times[np.isnan(_force_at(basis, age, times, valuation_date))]
    if len(uncovered):
        raise ValueError(f"age {uncovered[0]:g} is below the first age of the table '{basis.rates.name}'")


def _force_at(basis: Basis, age: float, times: Floats, valuation_date: date | None) -> Floats:
    if isinstance(basis.rates, GompertzMakeham) and basis == Basis(rates=basis.rates):
        return np.minimum(basis.rates.force(age + times), _MAX_FORCE)
    q = basis.q(age + times, times, _decimal_year(valuation_date) + times)
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-q), _MAX_FORCE)


def _decimal_year(day: date | None) -> float:
    """The date as a year and a fraction, to the nearest month."""
    return 0.0 if day is None else day.year + (day.month - 1 + (day.day > 15)) / 12
