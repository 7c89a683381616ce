"""Each policy's ages and dates as whole months, and how long its lives can last."""

from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.arrays import Floats, Ints
from liabilities.inforce.mortality_bases import MortalityBases
from liabilities.inforce.records import NEVER, Tables
from liabilities.inforce.rows import DATED, Mask, Rows, otherwise

_OLDEST = 150
_TOLERANCE = 1e-9  # in months: a date that is written in years may fall just short of a whole month


class Life(NamedTuple):
    """`age` is in whole months, and `lifetime` is the months until death is certain. An absent life has 0."""

    present: Mask
    age: Ints
    sex: Ints
    lifetime: Ints


def whole_months(start: NDArray[np.datetime64], end: NDArray[np.datetime64]) -> Floats:
    """Count completed months, negative if `end` comes first. From 31 January, 28 February completes one."""
    first, last = start.astype("datetime64[M]"), end.astype("datetime64[M]")
    short = (end - last < start - first) & ((end + np.timedelta64(1, "D")).astype("datetime64[M]") == last)
    return (last - first) / np.timedelta64(1, "M") - short


def floor_months(years: Floats) -> Floats:
    return np.floor(12 * years + _TOLERANCE)


def duration_and_term(rows: Rows, today: date | None) -> tuple[Ints, Ints]:
    """Return the months from issue to valuation and to maturity. A policy without a term has NEVER."""
    given = rows.numbers("duration_months", least=0)
    rows.refuse(given % 1 > 0, "duration_months", lambda row: f"{given[row]:g} is not a whole number")
    rows.refuse(
        given > 12 * _OLDEST, "duration_months", lambda row: f"{given[row]:g} is over {_OLDEST} years"
    )
    since_issue = _months_since(rows, "issue_date", today)
    duration = _number_or_date(rows, "duration_months", given, since_issue, 1)
    rows.assume(np.isnan(duration), "duration_months", "0, which is new business")
    duration = otherwise(duration, 0)

    left = np.broadcast_to(np.nan, len(rows))
    if (dates := _dates(rows, "maturity_date", today)) is not None:
        left = -whole_months(*dates)
        left[(left < 1) & (dates[0] > dates[1])] = 1
    term = _number_or_date(rows, "term", np.rint(12 * rows.numbers("term", least=0)), duration + left, 1)
    term = otherwise(term, duration + np.rint(12 * rows.numbers("remaining_term", least=0)))
    return duration.clip(max=NEVER).astype(int), otherwise(term, NEVER).clip(max=NEVER).astype(int)


def read_life(
    rows: Rows,
    prefix: str,
    mortal: Mask,
    duration: Ints,
    bases: MortalityBases,
    today: date | None,
) -> Life:
    """Read the first life, or with the prefix "joint_" the second, which only some rows have."""
    column = f"{prefix}age"
    years = rows.numbers(column, least=0)
    months = _number_or_date(rows, column, floor_months(years), _months_since(rows, DATED[column], today), 12)
    months = otherwise(months, floor_months(rows.numbers(f"{prefix}issue_age", least=0)) + duration)
    rows.refuse(months > 12 * _OLDEST, column, lambda row: f"{months[row] / 12:g} years is not an age")
    present = months <= 12 * _OLDEST
    if prefix:
        rows.ignore(present & ~mortal, column)
        rows.ignore(mortal & ~present & rows.given("joint_sex"), "joint_sex", "which have no joint_age")
        mortal = present = mortal & present
    else:
        _check_born_before_issue(rows, np.where(mortal, months, np.nan), duration)
    rows.refuse(mortal & ~present, column, "is missing, and the product has mortality")
    sex = rows.sexes(f"{prefix}sex", mortal, "and the product has mortality")
    age = np.where(present, months, 0).astype(int)
    known = mortal & present & (sex >= 0)
    sex, tables = 2 * bases.place + sex.clip(0), bases.tables

    for code, cause in enumerate(bases.missing):
        if cause:
            rows.refuse(known & (sex == code), f"{prefix}sex", cause)
        else:
            _check_rated(rows, column, known & (sex == code), age, duration, tables.death_rates[code])
    index = np.minimum(age // 12, tables.death_rates.shape[1] - 1)
    lifetime = np.maximum(12 * _closing_ages(tables)[sex, index] - age, 0) + 1
    return Life(present, age, sex, np.where(mortal, lifetime, 0))


def _check_born_before_issue(rows: Rows, age: Floats, duration: Ints) -> None:
    if "birth_date" in rows and "issue_date" in rows:
        born, issued = rows.dates("birth_date"), rows.dates("issue_date")
        rows.refuse(
            issued < born,
            "issue_date",
            lambda row: f"{issued[row]} is before the date of birth, {born[row]}",
            fatal=True,
        )
    rows.refuse(
        duration > age + 12,  # An age may have been rounded down to whole years.
        "duration_months",
        lambda row: (
            f"puts the issue {duration[row] / 12:.4g} years ago, before the birth of a life aged "
            f"{age[row] / 12:.4g}"
        ),
    )


def _check_rated(rows: Rows, column: str, lives: Mask, age: Ints, duration: Ints, rates: Floats) -> None:
    """Refuse lives for whom the mortality table lacks a rate.

    A select table can have a rate for a young life now and none later, so each future month is checked.
    """
    gaps = np.flatnonzero(np.isnan(rates).any(axis=1))
    first = gaps[-1] + 1 if len(gaps) else 0
    young = np.flatnonzero(lives & (age < 12 * first))
    unrated = np.zeros(len(rows), bool)
    for month in range(12 * first if len(young) else 0):
        year = np.minimum((duration[young] + month) // 12, rates.shape[1] - 1)
        unrated[young] |= np.isnan(rates[np.minimum((age[young] + month) // 12, first), year])
    rows.refuse(
        unrated, column, lambda row: f"{age[row] // 12} is below the mortality table, which starts at {first}"
    )


def _closing_ages(tables: Tables) -> Ints:
    """Return, by sex and age, the first age from then on at which death is certain in every year."""
    certain = tables.death_rates.min(axis=2) * tables.improvement.min(axis=2) >= 1
    ages = np.arange(certain.shape[1])
    return np.minimum.accumulate(np.where(certain, ages, ages[-1])[:, ::-1], axis=1)[:, ::-1]


def _dates(rows: Rows, column: str, today: date | None) -> tuple[NDArray[np.datetime64], ...] | None:
    """Return a column's dates and the valuation date, or None if either is absent."""
    if column not in rows:
        return None
    dates = rows.dates(column)
    if today is not None:
        return dates, np.array(today, "datetime64[D]")
    number = next(number for number, dated in DATED.items() if dated == column)
    alone = ~np.isnat(dates) & np.isnan(rows.numbers(number))
    rows.refuse(alone, column, "a date needs [projection] valuation_date", fatal=True)
    return None


def _months_since(rows: Rows, column: str, today: date | None) -> Floats:
    if (dates := _dates(rows, column, today)) is None:
        return np.broadcast_to(np.nan, len(rows))
    late = dates[0] > dates[1]
    rows.refuse(late, column, lambda row: f"{dates[0][row]} is after the valuation date, {today}", fatal=True)
    return np.where(late, np.nan, whole_months(*dates))


def _number_or_date(rows: Rows, column: str, given: Floats, dated: Floats, tolerance: int) -> Floats:
    """Take the months from a number, or else from its date. If a row has both, they must agree."""
    unit = 1 if column == "duration_months" else 12
    rows.refuse(
        abs(given - dated) > tolerance,
        column,
        lambda row: f"is {given[row] / unit:g}, but {DATED[column]} makes it {dated[row] / unit:.4g}",
    )
    return otherwise(given, dated)
