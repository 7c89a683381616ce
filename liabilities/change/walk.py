"""The valuations between an opening and a closing one. Each step makes one more kind of input actual."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from datetime import date
from typing import Any

import pandas as pd

from esg.core.errors import InputError, suggest, warn
from esg.core.spec import Spec
from esg.paths import Source
from liabilities.change.expected import Expected, by_id, expect
from liabilities.change.markets import can_be_split, markets_after, rolled
from liabilities.change.policies import PolicyChanges
from liabilities.change.terms import combined_products
from liabilities.change.valuation import Resolved, Valuation
from liabilities.inforce.columns import PolicyError

STEPS = {
    "time": "Time and expected cash flows",
    "decrements": "Deaths and lapses against expected",
    "new_business": "New business",
    "fund_returns": "Fund returns against expected",
    "rates": "Interest rates",
    "volatility": "Volatility",
    "assumptions": "Assumptions",
    "terms": "Terms",
    "other": "Other",
}
_ASSUMED = ("mortality", "solvency", "reserves", "programme", "pricing")


def ordered_steps(order: Sequence[str] | None) -> tuple[str, ...]:
    """Put the named steps straight after `time`, and those not named after them, in their usual order."""
    named = [name.strip() for name in (order.split(",") if isinstance(order, str) else order or ())]
    for name in named:
        if name not in STEPS:
            raise InputError(f"order: there is no step '{name}'; {suggest(name, STEPS)}")
        if named.count(name) > 1:
            raise InputError(f"order: names {name} twice")
    if "time" in named[1:] or "other" in named[:-1]:
        raise InputError("order: time comes first, since the others are measured against it, and other last")
    return (*(name for name in dict.fromkeys(["time", *named, *STEPS]) if name != "other"), "other")


def months_between(opening: Resolved, closing: Resolved) -> int:
    """The whole months between the valuation dates or, without both, by which most durations have grown."""
    start, end = opening.inputs.valuation_date, closing.inputs.valuation_date
    if start and end:
        if end < start:
            raise InputError(f"the closing valuation date, {end}, is before the opening one, {start}")
        return round((end - start).days * 12 / 365.25)
    before, after = (
        pd.Series(one.book.cohorts["duration"][one.book.starts[:-1]], one.book.policy_ids)
        for one in (opening, closing)
    )
    shares = (after - before).dropna().value_counts(normalize=True)
    months = max(int(shares.idxmax()), 0) if len(shares) and shares.max() > 0.5 else 0
    if months:
        warn(f"a valuation date is missing, so the period is the rise in most durations: {months} month(s)")
    return months


class Walk:
    """The states from `opening` to `closing`, each with a `book` and a `source` to value any measure on.

    Accounts are expected to earn the forward rates of `forwards`, which are by default the opening set's.
    """

    def __init__(
        self,
        opening: Valuation,
        closing: Valuation,
        order: Sequence[str] | None = None,
        forwards: Source | None = None,
    ) -> None:
        self.steps = ordered_steps(order)
        self.opening, self.closing = Resolved(opening), Resolved(closing)
        if (was := self.opening.source.measure) != (now := self.closing.source.measure):
            raise InputError(f"the opening scenarios are {was}, and the closing ones {now}")
        if not can_be_split(self.opening.market, self.closing.market):
            warn("the scenario sets differ in kind or size, so the change of scenarios is in the step other")
        self.months = months_between(self.opening, self.closing)
        today = closing.valuation_date or _months_on(opening.valuation_date, self.months)
        self.period: Expected = expect(self.opening, self.months, today, forwards or self.opening.source)
        self.expected = replace(
            opening,
            policies=self.period.policies,
            scenarios=rolled(self.opening.market, self.months / 12),
            horizon_years=self.opening.horizon_years,
            valuation_date=today,
        )
        remaining = Resolved(self.expected) if len(self.period.policies) else None
        self.policies = PolicyChanges(self.period, self.opening, remaining, self.closing)

    def states(self) -> Iterator[tuple[str, Resolved | None]]:
        """Yield each step and the state after it, which is None while no policy is in force.

        If a step changes no input, its state is the same object as the one before.
        """
        previous: Resolved | None = self.opening
        for count, step in enumerate(self.steps[:-1], 1):
            try:
                state = self._after(self.steps[:count])
            except InputError as error:
                raise InputError(
                    f"the book cannot be valued after the step {step}, where closing inputs meet opening "
                    f"ones. Another order of the steps may avoid this. {error}"
                ) from None
            if not (state and previous and _are_same(state.inputs, previous.inputs)):
                previous = state
            yield step, previous
        yield "other", self.closing

    def _after(self, steps: Sequence[str]) -> Resolved | None:
        policies = self.policies.after_steps(steps)
        if policies.empty:
            return None
        opening, closing = self.expected, self.closing.inputs
        terms, assumptions = (closing if step in steps else opening for step in ("terms", "assumptions"))
        products = {**closing.products, **opening.products, **terms.products}
        inputs = replace(
            opening,
            policies=policies,
            products=combined_products(products, assumptions.products),
            funds={**opening.funds, **closing.funds, **terms.funds},
            **{name: getattr(assumptions, name) for name in _ASSUMED},
        )
        refusals = []
        for market in markets_after(Resolved(opening).market, self.closing.market, steps):
            state = Resolved(replace(inputs, scenarios=market))
            try:
                _ = state.book
            except PolicyError as error:
                state = self.policies.with_actual_rows(state, [row for row, _, _ in error.problems])
            try:
                _ = state.source
            except InputError as error:
                refusals.append(error)
            else:
                return state
        raise refusals[0]


def _months_on(day: date | None, months: int) -> date | None:
    return (pd.Timestamp(day) + pd.DateOffset(months=months)).date() if day else None


def _are_same(one: Valuation, other: Valuation) -> bool:
    def same(first: Any, second: Any) -> bool:
        if isinstance(first, pd.DataFrame):
            return bool(by_id(first).equals(by_id(second)))
        return first is second or (isinstance(first, Spec | dict | float | date) and bool(first == second))

    return all(same(getattr(one, field.name), getattr(other, field.name)) for field in fields(Valuation))
