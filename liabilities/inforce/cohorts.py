"""A cohort is the lives of one policy who start withdrawals on one date. Most policies have just one."""

from collections.abc import Sequence

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.engine.layout import ACCUMULATION, BALANCE, INCOME, MATURITY, NEVER, WITHDRAWAL, Records
from liabilities.inforce.rows import Mask, Rows
from liabilities.inforce.terms import OLDEST, guarantees, rates_by_age
from liabilities.inforce.timeline import Life, floor_months
from liabilities.products.kinds import Product, riders_of
from liabilities.products.riders import NO_START

_LONGEST_YEARS = 200


def fill_lives(cohorts: Records, rows: Rows, terms: Records, first: Life, second: Life) -> None:
    """Set the ages and sexes. A single life also stands in the place of the second."""
    variant = cohorts["terms"]
    by_age = np.isfinite(terms["until_age"]) & guarantees(terms)[:, :BALANCE]
    needs_age = by_age.any(axis=1) | np.isnan(terms["withdrawal_rate"])
    rows.refuse(
        needs_age[variant] & ~first.present, "age", "is missing, and the product's terms depend on it"
    )
    cohorts["age"] = np.stack([first.age, np.where(second.present, second.age, first.age)], axis=1)
    cohorts["sex"] = np.stack([first.sex, second.sex], axis=1)
    cohorts["joint"] = second.present
    cohorts["lifetime"] = np.maximum(first.lifetime, second.lifetime)


def fill_ends(cohorts: Records, rows: Rows, terms: Records, term: Ints, horizon: int) -> None:
    """Set when each policy matures, when its accumulation guarantee falls due, and the months to project."""
    variant = cohorts["terms"].astype(int)
    duration = cohorts["duration"].astype(int)
    accumulates = guarantees(terms)[:, ACCUMULATION]
    by_term = accumulates & np.isnan(terms["accumulation_years"])
    needs_term = guarantees(terms)[:, MATURITY] | guarantees(terms)[:, INCOME] | by_term
    rows.refuse(needs_term[variant] & (term == NEVER), "term", "is missing, and the product matures")

    if accumulates.any():
        periods = 1 + terms["renewals"][variant]
        period = np.where(by_term[variant], term, np.rint(12 * terms["accumulation_years"])[variant])
        rows.refuse(period > term, "term", "ends before the accumulation guarantee falls due")
        term = np.where(by_term[variant], np.minimum(term * periods, NEVER), term)
        cohorts["accumulation_period"] = period
        cohorts["base"][duration >= period * periods, ACCUMULATION] = 0
    rows.refuse(
        term <= duration,
        "term",
        lambda row: (
            f"the policy is past its term: it matures {term[row]} months from issue, "
            f"and {duration[row]} have gone by"
        ),
    )
    lifetime = np.where(terms["mortality"][variant], cohorts["lifetime"], NEVER)
    months = np.minimum(np.minimum(term - duration, lifetime), horizon)
    rows.refuse(
        months > 12 * _LONGEST_YEARS,
        "term",
        lambda row: (
            ("is missing" if term[row] == NEVER else f"is over {_LONGEST_YEARS} years")
            + ", and without mortality the policy never ends; give a term or [projection] horizon_years"
        ),
    )
    cohorts["term"] = term
    cohorts["months"] = months


def check_annuity_ages(cohorts: Records, rows: Rows, terms: Records, table: Floats) -> None:
    """Refuse lives that are too young at maturity for their income rider's table of annuity rates."""
    by_table = (
        guarantees(terms)[:, INCOME] & np.isnan(terms["annuity_rate"]) & np.isnan(terms["annuity_interest"])
    )
    if by_table.any():
        age = _age_at(cohorts, cohorts["term"])
        unrated = by_table[cohorts["terms"]] & np.isnan(table[terms["product"][cohorts["terms"]], age])
        rows.refuse(unrated, "age", lambda row: f"is {age[row]} at maturity, below the ages of annuity_rate")


def split_by_start(policies: Records, rows: Rows, terms: Records, products: Sequence[Product]) -> Records:
    """Make a cohort for each date on which a policy's withdrawals may start, with its share and its rate.

    A policy with a table of deferrals is assumed not to have started, and is divided among the future dates.
    """
    withdraws = guarantees(terms)[:, WITHDRAWAL]
    deferral = np.where(withdraws, floor_months(terms["deferral_years"]), NEVER)
    policies["deferral"] = np.nan_to_num(deferral)[policies["terms"]]
    has_table = np.isnan(terms["deferral_years"])[policies["terms"]]
    cohorts = _split(policies, rows, terms, products, has_table) if has_table.any() else policies

    rate = terms["withdrawal_rate"][cohorts["terms"]]
    if (by_table := np.isnan(rate)).any():
        age = _age_at(cohorts, cohorts["deferral"])
        table = rates_by_age(products, "withdrawal", "withdrawal_rate")
        rate = np.where(by_table, table[terms["product"][cohorts["terms"]], age], rate)
        unrated = np.isnan(rate)
        too_young = dict(zip(cohorts["policy"][unrated].tolist(), age[unrated].tolist(), strict=True))
        rows.refuse(
            np.isin(np.arange(len(rows)), list(too_young)),
            "age",
            lambda row: f"is {too_young[row]} when withdrawals start, below the ages of withdrawal_rate",
        )
    cohorts["withdrawal_rate"] = rate
    return cohorts


def _split(
    policies: Records, rows: Rows, terms: Records, products: Sequence[Product], has_table: Mask
) -> Records:
    tables = [getattr(riders_of(one).get("withdrawal"), "deferral_years", None) for one in products]
    width = max(len(table) for table in tables if isinstance(table, dict))
    starts = np.zeros((len(products), width), int)
    shares = np.zeros(starts.shape)
    for place, table in enumerate(tables):
        if isinstance(table, dict):
            dated = sorted((NEVER if key == NO_START else 12 * int(key), table[key]) for key in table)
            starts[place, : len(dated)], shares[place, : len(dated)] = zip(*dated, strict=True)

    product = terms["product"][policies["terms"]]
    weights = shares[product] * (starts[product] >= policies["duration"][:, None])
    weights[~has_table] = np.arange(width) == 0
    total = weights.sum(axis=1)
    rows.refuse(total == 0, "deferral_years", "is missing, and all the product's start dates have gone by")
    row, choice = np.nonzero(weights)
    cohorts = policies[row]
    cohorts["count"] *= weights[row, choice] / total[row]
    cohorts["deferral"] = np.where(has_table[row], starts[product[row], choice], cohorts["deferral"])
    return cohorts


def _age_at(cohorts: Records, months_from_issue: Ints) -> Ints:
    """Return the younger life's age in whole years."""
    younger = np.minimum(cohorts["age"][:, 0], cohorts["age"][:, 1]).astype(int)
    return ((younger + months_from_issue - cohorts["duration"]) // 12).clip(0, OLDEST)
