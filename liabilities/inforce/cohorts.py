"""A cohort is the lives of one policy who start withdrawals on one date. Most policies have just one."""

import numpy as np

from esg.arrays import Ints
from liabilities.inforce.records import NEVER, Records, age_at
from liabilities.inforce.rows import Rows
from liabilities.inforce.terms import Terms
from liabilities.inforce.timeline import Life

_LONGEST_YEARS = 200
_NEGLIGIBLE_AGE = 110  # too few lives reach it for a maturity then to matter


def fill_lives(cohorts: Records, first: Life, second: Life) -> None:
    """Set the ages and sexes. A single life also stands in the place of the second."""
    cohorts["age"] = np.stack([first.age, np.where(second.present, second.age, first.age)], axis=1)
    cohorts["sex"] = np.stack([first.sex, second.sex], axis=1)
    cohorts["joint"] = second.present
    cohorts["lifetime"] = np.maximum(first.lifetime, second.lifetime)


def fill_ends(cohorts: Records, rows: Rows, terms: Terms, term: Ints, horizon: int) -> None:
    """Set when each policy matures, when its accumulation guarantee falls due, and the months to project."""
    duration = cohorts["duration"].astype(int)
    accumulates, years = terms.has("accumulation"), terms.number("accumulation", "years")
    by_term = accumulates & np.isnan(years)
    needs_term = by_term | terms.each(lambda product: any(rider.needs_term for rider in product.riders()))
    rows.refuse(needs_term & (term == NEVER), "term", "is missing, and the product matures")

    if accumulates.any():
        periods = 1 + np.nan_to_num(terms.number("accumulation", "renewals")).astype(int)
        period = np.where(by_term, term, np.rint(12 * np.nan_to_num(years)))
        rows.refuse(period > term, "term", "ends before the accumulation guarantee falls due")
        term = np.where(by_term, np.minimum(term * periods, NEVER), term)
        cohorts["accumulation_period"] = period
        cohorts["accumulation_base"][duration >= period * periods] = 0
    term = _term_of_lifetime_benefits(cohorts, rows, terms, term)
    rows.refuse(
        term <= duration,
        "term",
        lambda row: (
            f"the policy is past its term: it matures {term[row]} months from issue, "
            f"and {duration[row]} have gone by"
        ),
    )
    lifetime = np.where(cohorts["mortal"], cohorts["lifetime"], NEVER)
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


def _term_of_lifetime_benefits(cohorts: Records, rows: Rows, terms: Terms, term: Ints) -> Ints:
    """Drop the term where withdrawals outlast it, and warn where it ends a lifetime benefit unasked."""
    product = terms.product
    for_life = np.array(terms.given("withdrawal", "lifetime", False))[product]
    stated = terms.given("withdrawal", "ends_at_maturity")
    unstated = np.array([ends is None for ends in stated])[product]
    continues = np.array([ends is False for ends in stated])[product]

    early = (term - cohorts["duration"] < cohorts["lifetime"]) & (age_at(cohorts, term) < _NEGLIGIBLE_AGE)
    by_date = rows.given("maturity_date") & ~rows.given("term")
    by_rest = rows.given("remaining_term") & ~rows.given("term") & ~by_date
    sources = {"term": ~by_date & ~by_rest, "maturity_date": by_date, "remaining_term": by_rest}
    for column, source in sources.items():
        rows.warn(
            for_life & unstated & early & source,
            f"the policy column {column} ends lifetime withdrawals",
            "To keep paying for life, set ends_at_maturity = false beside the product's withdrawal_rate; "
            "if they do end then, set it to true",
        )
    rows.assume((term == NEVER) & ~for_life, "term", "no maturity")
    return np.where(continues, NEVER, term)


def check_annuity_ages(cohorts: Records, rows: Rows, terms: Terms) -> None:
    """Refuse lives that are too young at maturity for their income rider's table of annuity rates."""
    has_table = np.array([isinstance(rate, dict) for rate in terms.given("income", "annuity_rate")])
    if has_table.any():
        by_table = has_table[terms.product] & np.isnan(terms.number("income", "annuity_rate"))
        age = age_at(cohorts, cohorts["term"])
        unrated = by_table & np.isnan(terms.by_age("income", "annuity_rate")[terms.product, age])
        rows.refuse(unrated, "age", lambda row: f"is {age[row]} at maturity, below the ages of annuity_rate")
