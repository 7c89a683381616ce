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

_LONGEST = 200


def fill_lives(cohorts: Records, rows: Rows, terms: Records, first: Life, second: Life) -> None:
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
    variant, duration = cohorts["terms"].astype(int), cohorts["duration"].astype(int)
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
        months > 12 * _LONGEST,
        "term",
        lambda row: (
            ("is missing" if term[row] == NEVER else f"is over {_LONGEST} years")
            + ", and without mortality the policy never ends; give a term or [projection] horizon_years"
        ),
    )
    cohorts["term"], cohorts["months"] = term, months


def check_annuity_ages(cohorts: Records, rows: Rows, terms: Records, table: Floats) -> None:
    by_table = (
        guarantees(terms)[:, INCOME] & np.isnan(terms["annuity_rate"]) & np.isnan(terms["annuity_interest"])
    )
    if by_table.any():
        age = _age_at(cohorts, cohorts["term"])
        unrated = by_table[cohorts["terms"]] & np.isnan(table[terms["product"][cohorts["terms"]], age])
        rows.refuse(unrated, "age", lambda row: f"is {age[row]} at maturity, below the ages of annuity_rate")


def split_by_start(policies: Records, rows: Rows, terms: Records, products: Sequence[Product]) -> Records:
    """One cohort for each date on which a policy's withdrawals may start, with its share and its rate.

    A policy with a spread of dates has not started yet, so the dates that are still to come share it.
    """
    withdraws = guarantees(terms)[:, WITHDRAWAL]
    policies["deferral"] = np.nan_to_num(np.where(withdraws, floor_months(terms["deferral_years"]), NEVER))[
        policies["terms"]
    ]
    spread = np.isnan(terms["deferral_years"])[policies["terms"]]
    cohorts = _spread(policies, rows, terms, products, spread) if spread.any() else policies

    rate = terms["withdrawal_rate"][cohorts["terms"]]
    if (by_table := np.isnan(rate)).any():
        age = _age_at(cohorts, cohorts["deferral"])
        table = rates_by_age(products, "withdrawal", "withdrawal_rate")
        rate = np.where(by_table, table[terms["product"][cohorts["terms"]], age], rate)
        too_young = np.full(len(rows), -1)
        too_young[cohorts["policy"][np.isnan(rate)]] = age[np.isnan(rate)]
        rows.refuse(
            too_young >= 0,
            "age",
            lambda row: f"is {too_young[row]} when withdrawals start, below the ages of withdrawal_rate",
        )
    cohorts["withdrawal_rate"] = rate
    return cohorts


def _spread(
    policies: Records, rows: Rows, terms: Records, products: Sequence[Product], spread: Mask
) -> Records:
    tables = [getattr(riders_of(one).get("withdrawal"), "deferral_years", None) for one in products]
    width = max(len(table) for table in tables if isinstance(table, dict))
    starts, shares = np.zeros((len(products), width), int), np.zeros((len(products), width))
    for place, table in enumerate(tables):
        if isinstance(table, dict):
            dated = sorted((NEVER if key == NO_START else 12 * int(key), table[key]) for key in table)
            starts[place, : len(dated)], shares[place, : len(dated)] = zip(*dated, strict=True)

    product = terms["product"][policies["terms"]]
    weights = shares[product] * (starts[product] >= policies["duration"][:, None])
    weights[~spread] = np.arange(width) == 0
    total = weights.sum(axis=1)
    rows.refuse(total == 0, "deferral_years", "is missing, and all the product's start dates have gone by")
    row, choice = np.nonzero(weights)
    cohorts = policies[row]
    cohorts["count"] *= weights[row, choice] / total[row]
    cohorts["deferral"] = np.where(spread[row], starts[product[row], choice], cohorts["deferral"])
    return cohorts


def _age_at(cohorts: Records, months_from_issue: Ints) -> Ints:
    """The younger life's whole age."""
    younger = np.minimum(cohorts["age"][:, 0], cohorts["age"][:, 1]).astype(int)
    return ((younger + months_from_issue - cohorts["duration"]) // 12).clip(0, OLDEST)
