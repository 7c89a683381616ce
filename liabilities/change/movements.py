"""The policies that left, arrived or changed oddly, and the totals that reconcile the two policy tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from liabilities.change.expected import SEGMENT_STEPS, STARTED
from liabilities.change.mismatches import old_arrivals
from liabilities.change.policies import PolicyChanges
from liabilities.change.valuation import Resolved
from liabilities.change.walk import Walk
from liabilities.inforce.columns import ACCOUNT_IN, COLUMNS
from liabilities.inforce.records import BASES
from liabilities.inforce.rows import Mask, Rows

AMOUNTS = ("count", "account_value", "benefit_base")
STATUSES = ("matured", "left", "arrived", "odd", "continuing")
_ODD_RETURN = 0.1  # the gap between a policy's return and its fund's that suggests a premium or a surrender
_BASE_TOLERANCE = 1e-4  # allows for a base that was rounded


def amounts(state: Resolved) -> pd.DataFrame:
    """Each policy's product and its amounts, times its count."""
    book = state.book
    product = np.array(book.products, object)[book.segment_product[book.segment]]
    columns = {"product": product} | {name: getattr(book, name) for name in AMOUNTS}
    return pd.DataFrame(columns, pd.Index(book.policy_ids, object, name="policy"))


def movements(walk: Walk) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the policies that did not simply continue, and the reconciliation by status."""
    before, after = amounts(walk.opening), amounts(walk.closing)
    table = before.add_prefix("opening_").join(after.add_prefix("closing_"), how="outer")
    table = table.reindex(before.index.union(after.index, sort=False))
    was_in, is_in = table.index.isin(before.index), table.index.isin(after.index)
    notes = _notes(walk).reindex(table.index, fill_value="")
    is_split = table.index.isin(walk.policies.before.index) & table.index.str.endswith(STARTED)
    expected = table.index.isin(walk.policies.before.index)
    is_emptied = ((table["closing_count"] == 0) & (table["opening_count"] > 0)).to_numpy()
    conditions = [~is_in & ~expected, ~is_in | is_emptied, ~was_in & ~is_split, notes != ""]
    status = np.select(conditions, STATUSES[:-1], STATUSES[-1])

    changes = pd.DataFrame({"rows": is_in.astype(int) - was_in}, table.index)
    for name in AMOUNTS:
        changes[name] = table[f"closing_{name}"].fillna(0) - table[f"opening_{name}"].fillna(0)
    by_status = changes.groupby(status).sum().reindex(list(STATUSES), fill_value=0)
    ends = [[len(one), *one[list(AMOUNTS)].sum()] for one in (before, after)]
    reconciliation = pd.DataFrame(
        [ends[0], *by_status.to_numpy(), ends[1]],
        pd.Index(["opening", *STATUSES, "closing"], name="status"),
        changes.columns,
    )
    product = table.pop("closing_product").fillna(table.pop("opening_product"))
    listed = pd.concat([pd.DataFrame({"status": status, "product": product, "note": notes}), table], axis=1)
    return listed[status != STATUSES[-1]].reset_index(), reconciliation.astype({"rows": int})


def _notes(walk: Walk) -> pd.Series:
    """Say what is odd about each policy of the closing table."""
    changes = walk.policies
    notes = pd.Series("", changes.after.index, object)
    for note, rows in _oddities(changes) if len(changes.continuing) else ():
        notes[changes.continuing[rows]] += f"; {note}"
    notes[changes.overdue] += "; was expected to have ended"
    notes[old_arrivals(walk)] += "; was issued before the opening date"
    return notes.str.removeprefix("; ")


def _oddities(changes: PolicyChanges) -> Iterator[tuple[str, Mask]]:
    """Compare the actual and the expected policies as the engine reads them, so formats do not count."""
    assert changes.expected is not None
    before, after = changes.pair
    states = (changes.expected, changes.closing)
    places = [pd.Index(one.book.policy_ids).get_indexer(changes.continuing) for one in states]
    was, now = (one.book.cohorts[one.book.starts[at]] for one, at in zip(states, places, strict=True))
    names = [
        np.array(one.book.segments, object)[one.book.segment[at]]
        for one, at in zip(states, places, strict=True)
    ]
    yield "product changed", names[0][:, 0] != names[1][:, 0]
    yield "fund changed", names[0][:, 1] != names[1][:, 1]
    yield "sex changed", (was["sex"] % 2 != now["sex"] % 2).any(axis=1) & was["mortal"] & now["mortal"]
    yield "age is not as expected", (was["age"] != now["age"]).any(axis=1)
    yield "duration is not as expected", was["duration"] != now["duration"]
    yield "term changed", was["term"] != now["term"]
    yield "annual premium changed", was["annual_premium"] != now["annual_premium"]
    yield "count rose", after["count"].to_numpy() > changes.opening_counts * (1 + 1e-9)
    yield "withdrawals stopped", Rows(before).flags("withdrawing")[0] & Rows(after).flags("withdrawing")[1]

    returns = (after["account_value"] / before["account_value"]).fillna(1)
    usual = returns.where(before["account_value"] > 0).groupby(names[1][:, 1]).transform("median").fillna(1)
    yield "account moved unlike others in its fund", ((returns - usual).abs() > _ODD_RETURN).to_numpy()

    used = changes.used_bases(was["variant"])
    for column in map(str, before.columns.difference(list(SEGMENT_STEPS), sort=False)):
        is_read = any(f"policy.{column}" in one.book.columns for one in states)
        step = next((step for step in ("assumptions", "terms") if column in changes.cells.get(step, {})), "")
        if column in BASES or step or (is_read and column not in COLUMNS and ACCOUNT_IN not in column):
            old, new = (Rows(one).numbers(column) for one in (before, after))
            differs = ~np.isclose(old, new, _BASE_TOLERANCE if column in BASES else 1e-9, 0, equal_nan=True)
            for explaining in ("decrements", "fund_returns"):
                differs &= ~np.asarray(changes.cells[explaining].get(column, False))
            yield f"{column} is not as expected", differs & used.get(column, True)
