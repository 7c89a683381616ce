"""Shocks to a resolved book's assumptions. They apply to products' terms and to policies' overrides."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from esg.arrays import Floats
from liabilities.inforce.book import Book


def with_mortality(book: Book, multiplier: float) -> Book:
    """Multiply every yearly death rate. The engine caps rates at 1, and the table's last age is unchanged."""
    rates = book.tables.death_rates
    return replace(
        book, tables=book.tables._replace(death_rates=np.where(rates < 1, rates * multiplier, rates))
    )


def with_lapses(book: Book, change: Callable[[Floats], Floats]) -> Book:
    """Apply `change` to the yearly rates of lapse and of partial surrender, capped at 1.

    Any dynamic multiplier applies afterwards.
    """
    terms = book.terms.copy()
    terms["excess_withdrawal"] = np.minimum(change(terms["excess_withdrawal"]), 1)
    years = book.tables.policy_years.copy()
    for monthly in (terms["lapse"], years["lapse"], years["lapse_withdrawing"]):
        monthly[...] = 1 - (1 - np.minimum(change(1 - (1 - monthly) ** 12), 1)) ** (1 / 12)
    return replace(book, terms=terms, tables=book.tables._replace(policy_years=years))


def with_expenses(book: Book, multiplier: float, more_inflation: float) -> Book:
    """Multiply expenses, and add to their yearly rate of inflation."""
    terms = book.terms.copy()
    terms["expense"] *= multiplier
    terms["expense_inflation"] += more_inflation
    return replace(book, terms=terms)


def dying_in(book: Book, month: int) -> Book:
    """Make every life that is still in force die in this month, counted from 1 to 12.

    The next calendar year is made to start in that month, with an improvement factor that raises q to 1.
    """
    cohorts = book.cohorts.copy()
    current = book.tables.improvement[..., :1]
    cohorts["months"] = np.minimum(cohorts["months"], month)
    tables = book.tables._replace(
        death_rates=np.maximum(book.tables.death_rates, 1e-30),
        improvement=np.concatenate([current, np.full_like(current, 1e31)], axis=-1),
        first_month=13 - month,
    )
    return replace(book, months=min(book.months, month), cohorts=cohorts, tables=tables)
