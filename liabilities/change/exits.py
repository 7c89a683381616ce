"""Actual against expected deaths and lapses, in numbers of policies.

Only the closing policies' column `deaths` can tell the two apart. Policies that were due to end are left out.
"""

import numpy as np
import pandas as pd

from esg.core.errors import InputError
from liabilities.change.expected import STARTED
from liabilities.change.movements import amounts
from liabilities.change.walk import Walk
from liabilities.inforce.rows import Rows


def exits(walk: Walk) -> pd.DataFrame:
    """The exits by product. Without the column `deaths`, only their actual total is known."""
    table = _by_policy(walk)
    product = amounts(walk.opening)["product"].reindex(table.index)
    return table.drop(columns="opening").groupby(product, sort=False).sum(min_count=1)


def after_deaths(policies: pd.DataFrame, walk: Walk) -> pd.DataFrame | None:
    """These policies with their actual deaths and their expected lapses, if the deaths are known."""
    if "deaths" not in walk.policies.after:
        return None
    table = _by_policy(walk)
    lapsed = table["opening"] - table["expected_lapses"]
    factor = (lapsed - table["actual_deaths"]).clip(lower=0) / (lapsed - table["expected_deaths"])
    factor = factor.reindex(_opening_ids(policies.index, walk)).fillna(1).round(12)
    return policies.assign(count=policies["count"] * factor.to_numpy())


def _check_deaths(died: pd.Series, left: pd.Series) -> None:
    bad = (died < 0) | (died > left.clip(lower=0) * (1 + 1e-9) + 1e-9)
    if bad.any():
        policy = bad.idxmax()
        raise InputError(
            f"policy {policy}, column deaths: must be from 0 to the fall in count since the opening "
            f"valuation, which is {max(left[policy], 0):g}, not {died[policy]:g}"
        )


def _opening_ids(ids: pd.Index, walk: Walk) -> pd.Index:
    """A row of lives who have started withdrawals belongs to the policy that it was split from."""
    return ids.where(ids.isin(walk.opening.book.policy_ids), ids.str.removesuffix(STARTED))


def _by_policy(walk: Walk) -> pd.DataFrame:
    before, after = walk.policies.before, walk.policies.after
    expected = before["count"].groupby(_opening_ids(before.index, walk), sort=False).sum()
    actual = pd.DataFrame({"count": after["count"], "deaths": Rows(after).numbers("deaths")})
    actual = actual.groupby(_opening_ids(after.index, walk)).sum().reindex(expected.index, fill_value=0)
    opening = amounts(walk.opening)["count"].reindex(expected.index)
    died = actual["deaths"] if "deaths" in after else np.nan
    if "deaths" in after:
        _check_deaths(actual["deaths"], opening - actual["count"])
    # Each cause takes a share of the exits in proportion to its force.
    with np.errstate(divide="ignore"):
        lapse_force = np.log(walk.period.count_without_deaths.reindex(expected.index) / opening)
        lapse_share = (lapse_force / np.log(expected / opening)).where(expected < opening, 0).clip(0, 1)
    return pd.DataFrame(
        {
            "opening": opening,
            "expected_deaths": (opening - expected) * (1 - lapse_share),
            "expected_lapses": (opening - expected) * lapse_share,
            "expected_exits": opening - expected,
            "actual_deaths": died,
            "actual_lapses": opening - actual["count"] - died,
            "actual_exits": opening - actual["count"],
        }
    )
