"""The state of a policy in force that only some products have: roll-ups kept apart, and open segments."""

import numpy as np

from esg.arrays import Floats
from liabilities.inforce.columns import SEGMENT_COLUMNS
from liabilities.inforce.records import Records
from liabilities.inforce.rows import Mask, Rows, otherwise
from liabilities.inforce.terms import Terms
from liabilities.products.indexed import HIGHEST_CAP, IndexedAnnuity
from liabilities.products.month import RIDERS
from liabilities.products.numeric_terms import with_terms
from liabilities.products.segments import NO_CAP

_RANGES = {
    "index_return": (-1, 20),
    "segment_cap": (0, HIGHEST_CAP),
    "segment_rate": (-0.5, 0.5),
    "option_cost": (-1, 1),
}


def read_rollup_bases(cohorts: Records, rows: Rows, terms: Terms) -> dict[str, Floats]:
    """Read the roll-ups of `greater_of` bases, and raise each base to its roll-up."""
    states, any_rider = {}, np.zeros(len(rows), bool)
    for rider in ("benefit", *RIDERS):
        column, base = f"{rider}_rollup_base", cohorts[f"{rider}_base"]
        apart = np.array(terms.given(rider, "greater_of", False))[terms.product]
        any_rider |= apart
        if column in rows:
            rows.ignore(~apart & (rows.numbers(column) > 0), column)
        if not apart.any():
            continue
        given = otherwise(rows.numbers(column, least=0), rows.numbers("rollup_base", least=0))
        blank = apart & np.isnan(given)
        may_have_stepped_up = cohorts["duration"] >= 12 / terms.number(rider, "step_ups_per_year")
        rows.refuse(
            blank & may_have_stepped_up & (base > 0),
            column if column in rows else "rollup_base",
            "is missing, and a base with greater_of needs it once it can have stepped up",
        )
        rows.assume(blank, "rollup_base", f"the {rider} base")
        states[column] = np.where(apart, otherwise(given, base), 0)
        cohorts[f"{rider}_base"] = np.maximum(base, states[column])
    if "rollup_base" in rows:
        rows.ignore(~any_rider & (rows.numbers("rollup_base") > 0), "rollup_base")
    return states


def read_segments(cohorts: Records, rows: Rows, terms: Terms) -> dict[str, Floats]:
    """Read indexed annuities' current segments, and put their surrender values on their interim values."""
    indexed = terms.each(lambda product: isinstance(product, IndexedAnnuity))
    for column in filter(rows.__contains__, SEGMENT_COLUMNS):
        rows.ignore(~indexed & (abs(rows.numbers(column)) > 0), column)
    if not indexed.any():
        return {}
    given = {column: _within(rows, indexed, column, *limits) for column, limits in _RANGES.items()}
    ratio, is_open = _interim_ratios(cohorts, terms, given)
    account = cohorts["account"]
    ratio = otherwise(rows.numbers("interim_value", least=0) / np.where(account > 0, account, np.nan), ratio)
    deduction = cohorts["surrender_charge"]
    cohorts["surrender_charge"] = np.where(is_open, 1 - ratio * (1 - deduction), deduction)

    rows.refuse(
        indexed & ~is_open & (abs(given["index_return"]) > 0),
        "index_return",
        lambda row: f"is not 0, though a segment starts today, {cohorts['duration'][row]} months from issue",
    )
    for column, taken in (("index_return", "0"), ("segment_rate", "today's rate")):
        blank = is_open & (account > 0) & np.isnan(given[column])
        rows.assume(blank, column, taken)
        rows.warn(blank, f"a policy in mid-segment has no {column}", f"It is taken as {taken}")
    states = {column: np.nan_to_num(values) for column, values in given.items()}
    return states | {f"has_{column}": 1.0 - np.isnan(values) for column, values in given.items()}


def _within(rows: Rows, used: Mask, column: str, low: float, high: float) -> Floats:
    values = rows.numbers(column)
    outside = used & ((values < low) | (values > high))
    rows.refuse(
        outside, column, lambda row: f"{values[row]:g} is outside {low:g} to {high:g}. It is a decimal"
    )
    return np.where(used & ~outside, values, np.nan)


def _interim_ratios(cohorts: Records, terms: Terms, given: dict[str, Floats]) -> tuple[Floats, Mask]:
    """Return today's interim values over the accounts, with rates unmoved, and the rows in mid-segment."""
    ratio, is_open = np.ones(len(cohorts)), np.zeros(len(cohorts), bool)
    for place, product in enumerate(terms.products):
        if not isinstance(product, IndexedAnnuity):
            continue
        mine = terms.product == place
        values = {"cap": NO_CAP, "floor": 1.0} | product.model_dump(exclude_none=True)
        own = {
            name: otherwise(terms.overrides[name][mine], values[name])
            for name in terms.overrides.keys() & values.keys() & terms.numeric[place].keys()
            if isinstance(values[name], float)
        }
        product = with_terms(product, {"cap": values["cap"]} | own)
        segment = product.segment(otherwise(given["segment_cap"][mine], product.cap))  # type: ignore[arg-type]
        months_left = -cohorts["duration"][mine] % product.segment_months()
        index, rate = (
            1 + np.nan_to_num(given["index_return"][mine]),
            np.nan_to_num(given["segment_rate"][mine]),
        )
        cost = otherwise(given["option_cost"][mine], segment.option_cost(rate))
        ratio[mine] = segment.interim_value(index, np.maximum(months_left, 1) / 12, rate, rate, cost)
        is_open[mine] = months_left > 0
    return ratio, is_open
