"""A cohort is the lives of one policy who start withdrawals on one date. Most policies have just one."""

from collections.abc import Sequence

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.engine.layout import ACCUMULATION, BALANCE, INCOME, MATURITY, NEVER, Records
from liabilities.inforce.rows import Rows
from liabilities.inforce.terms import OLDEST, guarantees
from liabilities.inforce.timeline import Life
from liabilities.products.kinds import Product, riders_of

_LONGEST_YEARS = 200
_NEGLIGIBLE_AGE = 110  # too few lives reach it for a maturity then to matter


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


def fill_ends(
    cohorts: Records, rows: Rows, terms: Records, products: Sequence[Product], term: Ints, horizon: int
) -> None:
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
    term = _term_of_lifetime_benefits(cohorts, rows, terms, products, term)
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


def _term_of_lifetime_benefits(
    cohorts: Records, rows: Rows, terms: Records, products: Sequence[Product], term: Ints
) -> Ints:
    """Drop the term where withdrawals outlast it, and warn where it ends a lifetime benefit unasked."""
    product = terms["product"][cohorts["terms"]]
    riders = [riders_of(one).get("withdrawal") for one in products]
    for_life = np.array([getattr(rider, "lifetime", False) for rider in riders])[product]
    stated = [getattr(rider, "ends_at_maturity", None) for rider in riders]
    unstated = np.array([ends is None for ends in stated])[product]
    continues = np.array([ends is False for ends in stated])[product]

    early = (term - cohorts["duration"] < cohorts["lifetime"]) & (age_at(cohorts, term) < _NEGLIGIBLE_AGE)
    by_date = rows.given("maturity_date") & ~rows.given("term")
    for column, source in (("term", ~by_date), ("maturity_date", by_date)):
        rows.warn(
            for_life & unstated & early & source,
            f"the policy column {column} ends lifetime withdrawals",
            "To keep paying for life, set ends_at_maturity = false beside the product's withdrawal_rate; "
            "if they do end then, set it to true",
        )
    rows.assume((term == NEVER) & ~for_life, "term", "no maturity")
    return np.where(continues, NEVER, term)


def check_annuity_ages(cohorts: Records, rows: Rows, terms: Records, table: Floats) -> None:
    """Refuse lives that are too young at maturity for their income rider's table of annuity rates."""
    by_table = (
        guarantees(terms)[:, INCOME] & np.isnan(terms["annuity_rate"]) & np.isnan(terms["annuity_interest"])
    )
    if by_table.any():
        age = age_at(cohorts, cohorts["term"])
        unrated = by_table[cohorts["terms"]] & np.isnan(table[terms["product"][cohorts["terms"]], age])
        rows.refuse(unrated, "age", lambda row: f"is {age[row]} at maturity, below the ages of annuity_rate")


def age_at(cohorts: Records, months_from_issue: Ints) -> Ints:
    """Return the younger life's age in whole years."""
    younger = np.minimum(cohorts["age"][:, 0], cohorts["age"][:, 1]).astype(int)
    return ((younger + months_from_issue - cohorts["duration"]) // 12).clip(0, OLDEST)
