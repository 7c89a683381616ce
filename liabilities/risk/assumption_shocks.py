"""Shocks to a resolved book's assumptions. They apply to every product's formulas, including a user's."""

from dataclasses import replace

import numpy as np

from liabilities.inforce.book import Book


def with_mortality(book: Book, multiplier: float) -> Book:
    """Multiply every yearly death rate. The engine caps rates at 1, and the table's last age is unchanged."""
    rates = book.tables.death_rates
    return replace(
        book, tables=book.tables._replace(death_rates=np.where(rates < 1, rates * multiplier, rates))
    )


def with_lapses(book: Book, multiplier: float, largest_fall: float = 1.0) -> Book:
    """Multiply the yearly rates of lapse and partial surrender, up to 1 and down by `largest_fall` at most.

    Any dynamic multiplier applies afterwards. A user's own `lapse_rate` is shocked as a yearly rate.
    """
    book = book.with_values("shock.lapse", lambda variant: variant.values["shock.lapse"] * multiplier)
    return book.with_values("shock.largest_lapse_fall", lambda _: largest_fall)


def with_expenses(book: Book, multiplier: float, more_inflation: float) -> Book:
    """Multiply all that is paid as expenses, and add to its yearly rate of inflation."""
    book = book.with_values("shock.expense", lambda variant: variant.values["shock.expense"] * multiplier)
    return book.with_values("shock.inflation", lambda one: one.values["shock.inflation"] + more_inflation)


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
