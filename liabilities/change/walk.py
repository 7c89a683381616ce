"""The valuations between an opening and a closing one. Each step makes one more kind of input actual."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import date
from typing import Any

import pandas as pd

from esg.core.errors import InputError, naming, suggest, warn
from esg.core.spec import Spec
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from liabilities.accounting.treaties import check_treaties
from liabilities.change.expected import Expected, by_id, expect
from liabilities.change.markets import can_be_split, markets_after, rolled
from liabilities.change.own_assets import with_assets_of, with_assets_rolled
from liabilities.change.policies import PolicyChanges
from liabilities.change.terms import combined_funds, combined_products
from liabilities.change.valuation import Resolved, Valuation
from liabilities.inforce.columns import PolicyError
from liabilities.inputs import CUBE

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
BETWEEN = "a step in between"  # what messages call a state that is neither end
_ASSUMED = ("mortality", "solvency", "reserves", "programme", "pricing")


def ordered_steps(order: Sequence[str] | None) -> tuple[str, ...]:
    """Put the named steps straight after `time`, and those not named after them, in their usual order."""
    named = [name.strip() for name in (order.split(",") if isinstance(order, str) else order or ())]
    for name in named:
        if name not in STEPS:
            raise InputError(f"order: there is no step '{name}'; {suggest(name, STEPS)}")
        if named.count(name) > 1:
            raise InputError(f"order: names {name} twice")
    if "time" in named[1:]:
        raise InputError(
            "order: time comes first. The closing accounts, counts and curve belong to the closing date, so "
            "they can be set only against what was expected at that date"
        )
    if "other" in named[:-1]:
        raise InputError("order: other comes last, since it is whatever the other steps leave")
    return (*(name for name in dict.fromkeys(["time", *named, *STEPS]) if name != "other"), "other")


def months_between(opening: Resolved, closing: Resolved, names: tuple[str, str]) -> int:
    """The whole months between the valuation dates or, without both, by which most durations have grown."""
    start, end = opening.inputs.valuation_date, closing.inputs.valuation_date
    if start and end:
        if end < start:
            raise InputError(f"{names[1]}: the valuation date, {end}, is before the opening one, {start}")
        return round((end - start).days * 12 / 365.25)
    before, after = (
        pd.Series(one.book.cohorts["duration"][one.book.starts[:-1]], one.book.policy_ids)
        for one in (opening, closing)
    )
    shares = (after - before).dropna().value_counts(normalize=True)
    months = max(int(shares.idxmax()), 0) if len(shares) and shares.max() > 0.5 else 0
    if months:
        warn(
            f"{names[bool(start)]}: there is no valuation date, so the period is the rise in most durations: "
            f"{months} month(s)"
        )
    return months


class Walk:
    """The states from `opening` to `closing`, each with a `book` and a `source` to value any measure on.

    Accounts are expected to earn the forward rates of `forwards`, which are by default the opening set's.
    Messages call the two valuations by their `names`, and the scenarios `place`.
    """

    def __init__(
        self,
        opening: Valuation,
        closing: Valuation,
        order: Sequence[str] | None = None,
        forwards: Source | None = None,
        names: tuple[str, str] = ("opening", "closing"),
        place: str = CUBE,
    ) -> None:
        self.steps, self.names, self.place = ordered_steps(order), names, place
        opening, closing = _with_shared_measures(opening, closing, names)
        opening, closing = _with_account(opening), _with_account(closing)
        self.opening, self.closing = Resolved(opening), Resolved(closing)
        for name, state in zip(names, (self.opening, self.closing), strict=True):
            with attributed_to(name):
                check_treaties(state.book, state.inputs.reinsurance)
        if (was := self.opening.source.measure) != (now := self.closing.source.measure):
            raise InputError(
                f"{names[1]}: {place}: the opening scenarios are {was}, and the closing ones {now}"
            )
        if not can_be_split(self.opening.market, self.closing.market):
            warn(f"{place}: the two sets differ in kind or size, so their change is in the step other")
        self.months = months_between(self.opening, self.closing, names)
        if self.months and not isinstance(self.opening.market, ScenarioSet):
            warn(
                f"{names[0]}: {place}: external and Academy scenarios are not rolled to their forward rates. "
                "The time step keeps the opening scenarios, so the step rates includes the move that the "
                "opening curve implied"
            )
        today = closing.valuation_date or _months_on(opening.valuation_date, self.months)
        self.period: Expected = expect(self.opening, self.months, today, forwards or self.opening.source)
        self.expected = replace(
            with_assets_rolled(opening, self.period),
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
                    f"{self.names[1]}: the book cannot be valued after the step {step}, where closing inputs "
                    f"meet opening ones. Another order of the steps may avoid this. {error}"
                ) from None
            if not (state and previous and are_same(state.inputs, previous.inputs)):
                previous = state
            yield step, previous
        yield "other", self.closing

    def _after(self, steps: Sequence[str]) -> Resolved | None:
        policies = self.policies.after_steps(steps)
        if policies.empty:
            return None
        opening, closing = self.expected, self.closing.inputs
        terms, assumptions, volatility = (
            closing if step in steps else opening for step in ("terms", "assumptions", "volatility")
        )
        products = {**closing.products, **opening.products, **terms.products}
        inputs = replace(
            opening,
            policies=policies,
            products=combined_products(products, assumptions.products),
            funds=combined_funds({**opening.funds, **closing.funds, **terms.funds}, volatility.funds),
            reinsurance=terms.reinsurance,
            **{name: getattr(assumptions, name) for name in _ASSUMED},
        )
        inputs = with_assets_of(inputs, opening)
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


@contextmanager
def attributed_to(name: str) -> Iterator[None]:
    """Start the block's warnings and refusals with the name of the valuation that causes them."""
    try:
        with naming(name):
            yield
    except InputError as error:
        if isinstance(error, PolicyError) or str(error).startswith(f"{name}: "):
            raise
        raise InputError(f"{name}: {error}") from None


def _with_shared_measures(
    opening: Valuation, closing: Valuation, names: tuple[str, str]
) -> tuple[Valuation, Valuation]:
    """Leave out a measure that only one of the valuations asks for."""
    for key in ("solvency", "reserves", "market_risk_benefits"):
        if (lacks := getattr(opening, key) is None) != (getattr(closing, key) is None):
            warn(f"{names[lacks]}: only this valuation has {key}, so that is not rolled forward")
            opening, closing = replace(opening, **{key: None}), replace(closing, **{key: None})  # type: ignore[arg-type]
    return opening, closing


def _with_account(valuation: Valuation) -> Valuation:
    solvency = valuation.solvency and valuation.solvency.with_account(valuation.general_account)
    return replace(valuation, solvency=solvency, reinsurance=dict(valuation.reinsurance or {}))


def _months_on(day: date | None, months: int) -> date | None:
    return (pd.Timestamp(day) + pd.DateOffset(months=months)).date() if day else None


def are_same(one: Valuation, other: Valuation) -> bool:
    def same(first: Any, second: Any) -> bool:
        if isinstance(first, pd.DataFrame):
            return first is second or bool(by_id(first).equals(by_id(second)))
        return first is second or (isinstance(first, Spec | dict | float | date) and bool(first == second))

    return all(same(getattr(one, field.name), getattr(other, field.name)) for field in fields(Valuation))
