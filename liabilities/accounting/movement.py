"""The roll-forward of market risk benefits in FASB's lines, on the walk of the analysis of change."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.parallel import Mapper
from esg.core.variables import Variable
from liabilities.accounting.benefits import RATIO, Benefits, line_names, products_of
from liabilities.accounting.policy_values import policy_values
from liabilities.change.expected import STARTED, by_id
from liabilities.change.measures import Sample
from liabilities.change.valuation import Resolved
from liabilities.change.walk import Walk, attributed_to
from liabilities.risk.revaluation import estimated, require_risk_neutral

ITEMS = {
    "opening": "Opening balance",
    "opening_before_own_credit": "Opening balance, before changes in own credit",
    "issuances": "Issuances",
    "interest": "Interest accrual",
    "fees": "Attributed fees collected",
    "claims": "Benefit payments",
    "time": "Time value released",
    "rates": "Changes in interest rates",
    "fund_returns": "Changes in equity markets",
    "volatility": "Changes in volatility",
    "decrements": "Actual behaviour different from expected",
    "behaviour": "Changes in future expected behaviour",
    "assumptions": "Changes in other future assumptions",
    "terms": "Changes in terms",
    "other": "Other",
    "closing_before_own_credit": "Closing balance, before changes in own credit",
    "own_credit": "Changes in own credit since issue",
    "closing": "Closing balance",
}
_LABELS = (
    Variable("item", ("item",), "text", "Item", "A line of the roll-forward"),
    Variable("item_name", ("item",), "text", "Item", "Its name in the disclosure"),
    Variable("line", ("line",), "text", "Product", "Each product, followed by the whole book"),
)
_AMOUNT = Variable("amount", ("item", "line"), "money", "Amount", "A liability, or a rise in it, is positive")


def roll_benefits(walk: Walk, mapper: Mapper) -> xr.Dataset:
    """Roll the value at the spreads at issue. New policies stay out of every step but their own."""
    require_risk_neutral(walk.opening.source, "market_risk_benefits")
    with attributed_to(walk.names[0]):
        opening = _read(walk.opening, None, mapper)
    with attributed_to(walk.names[1]):
        closing = _read(walk.closing, opening.fixed, mapper)
    products = list(dict.fromkeys([*opening.products, *closing.products]))

    def value(
        benefits: Benefits, state: Resolved, scale: Floats | float = 1.0, today: bool = False
    ) -> Sample:
        book, source = benefits.book, state.source
        spreads = benefits.settings.own_credit_spread if today else benefits.issue_spreads
        values = policy_values(book, source, [benefits.weights(scale)], spreads, mapper).by_product[0]
        by_name = dict(zip(book.products, values, strict=True))
        lines = [by_name.get(name, np.zeros(source.count)) for name in products]
        return Sample(np.vstack([*lines, np.sum(lines, axis=0)]), source.batch)

    first = last = value(opening, walk.opening)
    growth = walk.period.accumulation * np.exp(opening.issue_spreads * walk.months / 12)
    interest = value(opening, walk.opening, growth - 1)
    fees, claims = _expected_flows(walk, opening, products)
    items = {"fees": np.array([fees, 0 * fees]), "claims": np.array([0 - claims, 0 * claims])}
    previous: Resolved | None = walk.opening
    for step, state in _states(walk):
        earlier = last
        if state is None:
            last = Sample(0 * first.values, first.batch)
        elif state is not previous and step != "new_business":
            last = value(_continuing(opening, state), state)
        if step == "time":
            earlier = Sample(first.values + interest.values + (fees - claims)[:, None], first.batch)
        items[step] = last.less(earlier)
        previous = state

    end, fair = value(closing, walk.closing), value(closing, walk.closing, today=True)
    issued = value(closing, walk.closing, 1.0 * closing.fixed.index.isin(walk.policies.arrived))
    items |= {
        "opening": value(opening, walk.opening, today=True).estimate,
        "opening_before_own_credit": first.estimate,
        "issuances": issued.estimate,
        "interest": interest.estimate,
        "other": Sample(end.values - issued.values, end.batch).less(last),
        "closing_before_own_credit": end.estimate,
        "own_credit": fair.less(end),
        "closing": fair.estimate,
    }
    labels = (list(ITEMS), list(ITEMS.values()), line_names(products))
    variables = {one.name: one.of(values)[one.name] for one, values in zip(_LABELS, labels, strict=True)}
    return xr.Dataset(variables | estimated(_AMOUNT, [items[name] for name in ITEMS]))


def _read(state: Resolved, known: pd.DataFrame | None, mapper: Mapper) -> Benefits:
    settings = state.inputs.market_risk_benefits
    assert settings is not None
    if known is not None:
        known = _with_started(known)
    try:
        benefits = Benefits.read(
            state.book, by_id(state.inputs.policies), state.inputs.products, settings, known
        )
    except InputError as error:
        end = "opening" if known is None else "closing"
        raise InputError(f"in the {end} valuation, whose rows are named here by policy_id: {error}") from None
    return benefits.solved(state.source, mapper)


def _with_started(fixed: pd.DataFrame) -> pd.DataFrame:
    """Add the rows that the walk makes for the lives who start withdrawals."""
    both = pd.concat([fixed, fixed.set_axis(fixed.index + STARTED)])
    return both[~both.index.duplicated()]


def _continuing(opening: Benefits, state: Resolved) -> Benefits:
    """The state's policies that the opening book had, with their opening ratios and spreads."""
    fixed = _with_started(opening.fixed).reindex(state.book.policy_ids)
    kept = np.flatnonzero(fixed[RATIO].notna())
    return Benefits(state.book.select(kept), fixed.iloc[kept], opening.settings)


def _states(walk: Walk) -> Iterator[tuple[str, Resolved | None]]:
    """The walk's states but the last, with behaviour changed before mortality."""
    previous = None
    for step, state in walk.states():
        if step == "assumptions":
            between = state
            if state and previous and state is not previous:
                was = previous.inputs
                products = {
                    name: one.model_copy(update={"mortality": earlier})
                    for name, one in state.inputs.products.items()
                    if (earlier := was.products.get(name, one).mortality) != one.mortality
                }
                products = {**state.inputs.products, **products}
                between = Resolved(replace(state.inputs, mortality=was.mortality, products=products))
            yield "behaviour", between
        if step != "other":
            yield step, state
        previous = state


def _expected_flows(walk: Walk, opening: Benefits, products: list[str]) -> tuple[Floats, Floats]:
    """The period's attributed fees and its claims, by line."""
    flows = walk.period.flows.loc[opening.fixed.index]
    attributed = opening.fixed[RATIO] * flows[list(opening.settings.fee_flows)].sum(axis="columns")
    fees, claims = (
        one.groupby(products_of(opening.book)).sum().reindex(products, fill_value=0.0).to_numpy()
        for one in (attributed, flows["claims"])
    )
    return np.append(fees, fees.sum()), np.append(claims, claims.sum())
