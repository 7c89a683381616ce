"""Whether each policy's guaranteed withdrawals have started, and if not, when they will."""

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.inforce.records import NEVER, Records, age_at
from liabilities.inforce.rows import Mask, Rows
from liabilities.inforce.terms import Terms
from liabilities.inforce.timeline import floor_months
from liabilities.products.term_types import NO_START


def split_by_start(policies: Records, rows: Rows, terms: Terms) -> Records:
    """Make a cohort for each date on which a policy's withdrawals may start, with its share.

    A policy that has not started, and has a table of deferrals, is divided among the future dates.
    """
    guaranteed = terms.has("withdrawal")
    planned = floor_months(terms.number("withdrawal", "deferral_years"))  # NaN for a table
    earliest = _earliest_start(policies, rows, terms)
    planned = np.where(guaranteed, np.maximum(planned, earliest), NEVER)
    started, waiting = _read_status(rows, policies, guaranteed, planned)
    duration = policies["duration"]
    deferral = np.where(started, np.fmin(planned, duration), planned)
    deferral = np.where(waiting, np.maximum(planned, duration), deferral)
    policies["deferral"] = np.nan_to_num(deferral)

    has_table = np.isnan(deferral)
    cohorts = policies
    if has_table.any():
        cohorts = _split(policies, rows, terms, has_table, waiting, earliest)
    for key in ("withdrawal_rate", "withdrawal_rate_when_empty"):
        _check_rates(cohorts, rows, terms, key, started & (deferral != planned))
    return cohorts


def _earliest_start(policies: Records, rows: Rows, terms: Terms) -> Floats:
    """The months from issue until the younger life is eligible, or until today if withdrawals have begun."""
    eligible_age = terms.number("withdrawal", "eligible_age")
    if not (eligible_age > 0).any():
        return np.zeros(len(rows))
    age, duration = policies["age"].min(axis=1), policies["duration"]
    rows.refuse((eligible_age > 0) & (age == 0), "age", "is missing, and the product has an eligible_age")
    earliest = np.nan_to_num(duration - floor_months(-eligible_age) - age).clip(0)
    started = rows.flags("withdrawing")[0] | (policies["account"] == 0)
    return np.where(started, np.minimum(earliest, duration), earliest)


def _read_status(rows: Rows, policies: Records, guaranteed: Mask, planned: Floats) -> tuple[Mask, Mask]:
    """Return the rows that are known to have started, and those that are known not to have."""
    yes, no = rows.flags("withdrawing")
    rows.ignore(yes & ~guaranteed, "withdrawing")
    empty = guaranteed & (policies["account"] == 0)
    rows.ignore(
        empty & no & (policies["withdrawal_base"] > 0),
        "withdrawing",
        "since an empty account is always in payment",
    )
    started = empty | (guaranteed & yes)
    waiting = guaranteed & no & ~empty

    duration = policies["duration"]
    own_date = rows.given("deferral_years")
    overdue = waiting & (planned < duration)
    rows.refuse(
        own_date & (overdue | (started & ~empty & (planned > duration))),
        "withdrawing",
        lambda row: (
            f"is {'yes' if yes[row] else 'no'}, but deferral_years starts withdrawals {planned[row]:.0f} "
            f"months from issue, and {duration[row]} have gone by"
        ),
    )
    rows.warn(
        overdue,
        "withdrawing is no though the product's deferral_years has gone by",
        "Withdrawals are taken to start now. For a later start, give the row its own deferral_years",
    )
    unstated = guaranteed & ~started & ~waiting & ~own_date & (duration > 0)
    rows.assume(unstated, "withdrawing", "as the product's deferral_years implies")
    return started, waiting


def _split(
    policies: Records, rows: Rows, terms: Terms, has_table: Mask, waiting: Mask, earliest: Floats
) -> Records:
    starts, shares = (table[terms.product] for table in _start_tables(terms))
    starts = np.maximum(starts, earliest[:, None])
    passed = starts < policies["duration"][:, None]
    weights = shares * ~passed
    weights[~has_table] = np.arange(starts.shape[1]) == 0
    total = weights.sum(axis=1)

    some_passed = has_table & (shares * passed).any(axis=1)
    all_passed = some_passed & ~(weights * (starts < NEVER)).any(axis=1)
    rows.refuse(
        all_passed & ~waiting,
        "withdrawing",
        "is missing, and all the product's start dates have gone by. Say yes or no, or give the row its own "
        "deferral_years",
    )
    rows.refuse(
        waiting & (total == 0), "deferral_years", "is missing, and all the product's start dates have gone by"
    )
    rows.warn(
        all_passed & waiting,
        "withdrawing is no and all the product's start dates have gone by",
        "These policies never withdraw. To let them, add a later date to deferral_years",
    )
    rows.warn(
        some_passed & ~waiting,
        "withdrawing is not given, though some of the product's start dates have gone by,",
        "Withdrawals are taken not to have started. Say yes or no in a column withdrawing",
    )

    row, choice = np.nonzero(weights)
    cohorts = policies[row]
    cohorts["count"] *= weights[row, choice] / total[row]
    cohorts["deferral"] = np.where(has_table[row], starts[row, choice], cohorts["deferral"])
    return cohorts


def _start_tables(terms: Terms) -> tuple[Ints, Floats]:
    """(product, date): the months from issue to each start date, and the share who start then."""
    tables = terms.given("withdrawal", "deferral_years")
    width = max(len(table) for table in tables if isinstance(table, dict))
    starts = np.zeros((len(tables), width), int)
    shares = np.zeros(starts.shape)
    for place, table in enumerate(tables):
        if isinstance(table, dict):
            dated = sorted((NEVER if key == NO_START else 12 * int(key), table[key]) for key in table)
            starts[place, : len(dated)], shares[place, : len(dated)] = zip(*dated, strict=True)
    return starts, shares


def _check_rates(cohorts: Records, rows: Rows, terms: Terms, key: str, undated: Mask) -> None:
    """Check the rates that come from a table by age. `undated` rows have started, on an unknown date."""
    has_table = np.array([isinstance(rate, dict) for rate in terms.given("withdrawal", key)])[terms.product]
    has_table &= np.isnan(terms.number("withdrawal", key))
    if not has_table.any():
        return
    table = terms.by_age("withdrawal", key)
    product, by_table = terms.product[cohorts["policy"]], has_table[cohorts["policy"]]
    age = age_at(cohorts, cohorts["deferral"])
    rate = np.where(by_table, table[product, age], 0)

    def rows_of(chosen: Mask) -> Mask:
        return np.bincount(cohorts["policy"][chosen], minlength=len(rows)) > 0

    has_value = (cohorts["account"] > 0) | (cohorts["withdrawal_base"] > 0)
    unrated = np.isnan(rate) & has_value
    too_young = dict(zip(cohorts["policy"][unrated].tolist(), age[unrated].tolist(), strict=True))
    rows.refuse(
        rows_of(unrated),
        "age",
        lambda row: f"is {too_young[row]} when withdrawals start, below the ages of {key}",
    )
    at_issue = table[product, age_at(cohorts, np.zeros(len(cohorts), int))]
    rows.warn(
        undated & rows_of(by_table & has_value & (rate != at_issue)),
        "withdrawals have started at an age that is not given",
        f"The rate for today's age is taken. Give the row its own {key} or deferral_years",
    )
