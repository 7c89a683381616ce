"""Warnings that the closing policies or date do not follow from the opening ones."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from esg.core.errors import warn
from liabilities.change.expected import by_id
from liabilities.change.policies import MARKET_VALUES, with_defaults
from liabilities.change.walk import Walk
from liabilities.inforce.rows import Mask, Rows

_MOST = 0.5
_MISSING_SHARE = 0.2  # of the rows, beyond the share of lives that was expected to leave
_FEWEST_MISSING = 3  # fewer can leave a small book by chance
_MONTHS_APART = 0.9  # just under February, the shortest whole month


def warn_of_mismatches(walk: Walk, table: str = "the policy table") -> None:
    """Warn of each likely mistake in the closing valuation, whose policies are called `table`."""
    before, after = with_defaults(walk.opening), walk.policies.after
    matched = before.index.intersection(walk.policies.continuing, sort=False)
    was, now = before.loc[matched], after.loc[matched]
    timing = [*_stale_accounts(walk, was, now, table), *_wrong_period(walk, was, now, table)]
    for message in (*timing[:1], *_unmatched_ids(walk, before, table)):
        warn(f"{walk.names[1]}: {message}")


def old_arrivals(walk: Walk) -> pd.Index:
    """The policies that the opening book lacks, although they were issued before its date."""
    rows = Rows(by_id(walk.closing.inputs.policies))
    book = walk.closing.book
    is_old = book.cohorts["duration"][book.starts[:-1]] > walk.months
    if "issue_date" in rows and (opened := walk.opening.inputs.valuation_date):
        is_old = np.where(rows.given("issue_date"), rows.dates("issue_date") < np.datetime64(opened), is_old)
    return rows.frame.index[is_old].intersection(walk.policies.arrived, sort=False)


def _same_accounts(one: pd.DataFrame, other: pd.DataFrame) -> Mask:
    first, second = ([Rows(table).numbers(name) for name in MARKET_VALUES] for table in (one, other))
    return np.asarray(np.isclose(first, second, 1e-9, 0, equal_nan=True).all(axis=0))


def _stale_accounts(walk: Walk, was: pd.DataFrame, now: pd.DataFrame, table: str) -> Iterator[str]:
    due = ~_same_accounts(was, walk.policies.before.loc[was.index])
    stale = due & _same_accounts(was, now)
    if walk.months and stale.sum() > _MOST * due.sum():
        yield (
            f"{walk.months} month(s) pass, but {stale.sum():,} of the {len(was):,} continuing policies have "
            f"exactly their opening account values in {table}. It may be the opening date's data"
        )


def _wrong_period(walk: Walk, was: pd.DataFrame, now: pd.DataFrame, table: str) -> Iterator[str]:
    """Yield the signs of another period than the dates give, the surest first."""
    start, end = walk.opening.inputs.valuation_date, walk.closing.inputs.valuation_date
    months = (end - start).days * 12 / 365.25 if start and end else walk.months
    period = f"the period is {walk.months} month(s)"
    if start and end:
        period = f"the valuation date is still {end}" if start == end else f"{period}, from {start} to {end}"
    advice = "Check valuation_date, and that the policies are those of that date"

    def rise(column: str) -> np.ndarray:
        rises = Rows(now).numbers(column) - Rows(was).numbers(column)
        return rises[~np.isnan(rises)]

    durations, ages = rise("duration_months"), rise("age")
    if (off := abs(durations - months) > _MONTHS_APART).sum() > _MOST * len(durations):
        usual = np.median(durations[off])
        moved = f"has moved by {usual:g}" if usual else "has not moved"
        yield f"{period}, but duration_months {moved} for most policies in {table}. {advice}"
    if walk.months:
        return
    if (ages > 0).sum() > _MOST * len(ages):
        yield f"{period}, but most ages have risen in {table}. {advice}"
    # Ages and durations that are given as dates follow the valuation date, and so cannot contradict it.
    remaining = walk.policies.after["count"].reindex(walk.opening.book.policy_ids).sum()
    has_exits = remaining < walk.opening.book.count.sum() * (1 - 1e-9)
    if has_exits and (~_same_accounts(was, now)).sum() > _MOST * len(was):
        yield f"{period}, but lives have left and most accounts have moved in {table}. {advice}"


def _unmatched_ids(walk: Walk, before: pd.DataFrame, table: str) -> Iterator[str]:
    changes = walk.policies
    due = before.index.intersection(changes.before.index, sort=False)
    missing = due.difference(changes.after.index, sort=False)
    opening_ids = dict(zip(_plain(missing), missing, strict=True))
    renamed = {
        new: opening_ids[plain]
        for new, plain in zip(changes.arrived, _plain(changes.arrived), strict=True)
        if plain in opening_ids
    }
    if renamed:
        new, old = next(iter(renamed.items()))
        yield (
            f"{len(renamed):,} of the ids in {table} are written differently from the opening ones, such as "
            f"'{new}' for '{old}', so these policies count as exits and new business. A spreadsheet may have "
            "reformatted policy_id: keep it as text"
        )

    lost, lives = len(missing) - len(renamed), before["count"][due].sum()
    expected_share = 1 - changes.before["count"].sum() / lives if lives else 0
    is_many = lost >= min(_FEWEST_MISSING, len(due)) and lost > (expected_share + _MISSING_SHARE) * len(due)
    is_replaced = len(changes.arrived) - len(renamed) > _MOST * lost
    if is_many:
        cause = (
            "The ids may have changed, or it may be another book" if is_replaced else "It may be incomplete"
        )
        yield (
            f"{lost:,} of the {len(due):,} policies that were expected to continue are not in {table}, and "
            f"count as deaths and lapses. {cause}"
        )
    if walk.months and len(early := old_arrivals(walk).difference(list(renamed), sort=False)):
        yield (
            f"{len(early):,} of the new policies in {table} were issued before the opening date, yet count "
            f"as new business; the first is policy {early[0]}. Their ids may have changed, or the opening "
            "policies may be incomplete"
        )


def _plain(ids: pd.Index) -> list[str]:
    """The ids without what a spreadsheet changes: leading zeros, a decimal point, spaces and case."""
    return [name.strip().casefold().removesuffix(".0").lstrip("0") for name in ids]
