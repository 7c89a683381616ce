"""What a book owes beyond its accounts, at each year end of a path."""

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.inforce.book import Book
from liabilities.outputs.totals import Totals

FEWEST_TO_FIT = 100
_FOLDS = 4
_KNOTS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9)


def year_ends(book: Book) -> Ints:
    """In months: 0, the whole years, and the projection's end."""
    return np.append(np.arange(0, book.months, 12), book.months)


def outgo_and_income(totals: Totals) -> tuple[Floats, Floats]:
    """Claims and expenses, and fees and charges, (period, scenario) and discounted to time 0."""
    outgo, income = totals["pv_claims"] + totals["pv_expenses"], totals["pv_fees"] + totals["pv_charges"]
    return outgo.sum(axis=0), income.sum(axis=0)


def by_year(flows: Floats, period: int) -> Floats:
    return np.add.reduceat(flows, np.arange(0, len(flows), 12 // period))


def in_force(book: Book, totals: Totals, name: str) -> Floats:
    """The book's `account_value` or `benefit_base` at its `year_ends`. By the last, all has been paid out."""
    ends = totals[name][:, year_ends(book)[1:-1] // totals.period - 1].sum(axis=0)
    row = np.ones((1, len(totals.scenarios)))
    return np.vstack([getattr(book, name).sum() * row, ends, 0 * row])


def expected(outcome: Floats, account: Floats, base: Floats, rate: Floats, variance: Floats) -> Floats:
    """The mean of each scenario's `outcome` given its state, by least squares across the scenarios.

    A scenario's value is fitted on other scenarios alone, so it knows nothing of its own future. The fit is
    piecewise linear in account over base, and sees only the book's totals: it misses what the split between
    funds or policies would tell. It is NaN where there are too few scenarios.
    """
    if len(outcome) < FEWEST_TO_FIT:
        return np.full(len(outcome), np.nan)
    terms = _terms(account, base, rate, variance)
    # Antithetic pairs and Sobol scramblings depend on each other, and each stays within one fold.
    fold, fitted = np.arange(len(outcome)) // 2 % _FOLDS, np.empty(len(outcome))
    for each in range(_FOLDS):
        known, seen = terms[fold != each], outcome[fold != each]
        weights = np.linalg.lstsq(known.T @ known, known.T @ seen, rcond=1e-10)[0]
        fitted[fold == each] = np.clip(terms[fold == each] @ weights, seen.min(), seen.max())
    return fitted


def _terms(account: Floats, base: Floats, rate: Floats, variance: Floats) -> Floats:
    """(scenario, term): a constant, and each term that varies, standardised."""
    funded = np.divide(account, base, out=np.zeros_like(account), where=base > 0)
    puts = [np.maximum(knot * base - account, 0) for knot in np.quantile(funded, _KNOTS)]
    terms = np.array(
        [account, base, *puts, *(x * y for x in (rate, variance) for y in (account, base, puts[3]))]
    )
    spread = terms.std(axis=1)
    varies = spread > 1e-9 * np.abs(terms).max(axis=1)
    scaled = (terms - terms.mean(axis=1, keepdims=True))[varies] / spread[varies, None]
    return np.vstack([np.ones(len(account)), scaled]).T
