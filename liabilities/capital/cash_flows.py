"""A book's cash flows and balances by year, from its projected totals."""

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.inforce.book import Book
from liabilities.outputs.totals import PROVISION, Totals

NEEDED = (*PROVISION, "account_value", "benefit_base")  # the sums that this module reads


def year_ends(book: Book) -> Ints:
    """The months of time 0, each year end, and the end of the projection."""
    return np.append(np.arange(0, book.months, 12), book.months)


def outgo_and_income(totals: Totals) -> tuple[Floats, Floats]:
    """Claims plus expenses, and fees plus charges, by period and scenario, discounted to time 0."""
    outgo = totals["pv_claims"] + totals["pv_expenses"]
    income = totals["pv_fees"] + totals["pv_charges"]
    return outgo.sum(axis=0), income.sum(axis=0)


def by_year(flows: Floats, period: int) -> Floats:
    """Sum cash flows from periods of `period` months into years."""
    return np.add.reduceat(flows, np.arange(0, len(flows), 12 // period))


def in_force(book: Book, totals: Totals, name: str) -> Floats:
    """The book's `account_value` or `benefit_base` at its `year_ends`. It is 0 when the projection ends."""
    ends = totals[name][:, year_ends(book)[1:-1] // totals.period - 1].sum(axis=0)
    row = np.ones((1, len(totals.scenarios)))
    return np.vstack([getattr(book, name).sum() * row, ends, 0 * row])
