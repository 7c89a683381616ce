"""Dividing a book into cells of like policies, each of which has a fit of its own.

The state of a cell is a sum over its policies, which says less the more they differ. A small book has a cell
for each policy.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from esg.arrays import Floats, Ints, ratio
from liabilities.inforce.book import Book

_CELLS = 32  # or two for each segment, if that is more


@dataclass(frozen=True)
class Cell:
    """Some policies of one product in one fund, or spread over funds, as a book of their own."""

    book: Book
    product: int
    funds: tuple[int, ...]  # those that it holds, among the book's
    scale: float = 1.0  # the multiple applied to the opening accounts

    @classmethod
    def of(cls, whole: Book, policies: Ints) -> Self:
        book, segment = whole.select(policies), whole.segment[policies[0]]
        book.cohorts["segment"] = 0
        months = max(1, int(book.cohorts["months"].max()))
        book = replace(book, months=months, segments=(whole.segments[segment],))
        fund = int(book.cohorts["fund"][0])
        funds = tuple(np.flatnonzero(book.shares.any(axis=0)).tolist()) if fund < 0 else (fund,)
        return cls(book, int(whole.segment_product[segment]), funds)

    def scaled(self, factor: float) -> Self:
        """A copy with every opening account multiplied by `factor`, and the benefit bases unchanged."""
        cohorts = self.book.cohorts.copy()
        cohorts["account"] *= factor
        return replace(self, book=replace(self.book, cohorts=cohorts), scale=factor)


def divide(book: Book) -> list[Cell]:
    """Start from the segments, and keep halving the cell in which the most money differs the most."""
    traits, sizes = _traits(book), book.account_value + book.benefit_base + book.count
    segment = book.segment
    cells = [np.flatnonzero(segment == each) for each in np.unique(segment)]

    def halves(policies: Ints) -> tuple[float, Ints, Ints]:
        weights = sizes[policies] + 1e-300
        deviations = traits[:, policies] - np.average(traits[:, policies], 1, weights, keepdims=True)
        squares = deviations**2 @ weights
        is_above = deviations[squares.argmax()] > 0
        can_split = 0 < is_above.sum() < len(policies)
        return float(squares.sum()) * can_split, policies[~is_above], policies[is_above]

    splits = [halves(policies) for policies in cells]
    for _ in range(max(_CELLS - len(cells), len(cells))):
        worst = max(range(len(cells)), key=lambda place: splits[place][0])
        spread, *parts = splits[worst]
        if spread == 0:
            break
        cells[worst : worst + 1] = parts
        splits[worst : worst + 1] = map(halves, parts)
    return [Cell.of(book, policies) for policies in cells]


def _traits(book: Book) -> Floats:
    """What sets policies apart, as (trait, policy). A difference of 1 in any trait is a large one."""
    first = book.cohorts[book.starts[:-1]]
    account, base = book.account_value, book.benefit_base
    months = first["months"]
    premiums = first["annual_premium"] * book.count * months / 12
    waiting = np.clip(first["deferral"] - first["duration"], 0, months)
    shares = book.shares.T * (first["fund"] < 0)
    terms = [np.log(months + 12), waiting / 120, first["duration"] % 12 / 120]
    return np.array(
        [8 * ratio(account, account + base), ratio(premiums, premiums + account), *terms, *shares]
    )
