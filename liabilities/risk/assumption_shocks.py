"""A resolved book under other assumptions. A shock reaches products' tables and policies' own terms alike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from esg.arrays import Floats
from liabilities.inforce.book import Book


def with_mortality(book: Book, multiplier: float) -> Book:
    """Every yearly death rate is multiplied, up to 1. The table still ends where it did."""
    rates = book.tables.death_rates
    return replace(
        book, tables=book.tables._replace(death_rates=np.where(rates < 1, rates * multiplier, rates))
    )


def with_lapses(book: Book, change: Callable[[Floats], Floats]) -> Book:
    """`change` maps yearly lapse rates to new ones, up to 1. A dynamic multiplier applies afterwards."""
    terms, years = book.terms.copy(), book.tables.policy_years.copy()
    for monthly in (terms["lapse"], years["lapse"], years["lapse_withdrawing"]):
        monthly[...] = 1 - (1 - np.minimum(change(1 - (1 - monthly) ** 12), 1)) ** (1 / 12)
    return replace(book, terms=terms, tables=book.tables._replace(policy_years=years))


def with_expenses(book: Book, multiplier: float, more_inflation: float) -> Book:
    terms = book.terms.copy()
    terms["expense"] *= multiplier
    terms["expense_inflation"] += more_inflation
    return replace(book, terms=terms)


def dying_in(book: Book, month: int) -> Book:
    """Every life that is still in force dies in this month, counted from 1 to 12.

    The calendar is turned so that its second year starts then, with an improvement factor that makes q 1.
    """
    cohorts, now = book.cohorts.copy(), book.tables.improvement[..., :1]
    cohorts["months"] = np.minimum(cohorts["months"], month)
    tables = book.tables._replace(
        death_rates=np.maximum(book.tables.death_rates, 1e-30),
        improvement=np.concatenate([now, np.full_like(now, 1e31)], axis=-1),
        first_month=13 - month,
    )
    return replace(book, months=min(book.months, month), cohorts=cohorts, tables=tables)
