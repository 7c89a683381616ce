"""A book's fitted value and greeks along any paths."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from assets.hedging.valuation_dates import HedgeMarket, PathGreeks
from esg.arrays import Floats
from liabilities.hedging.cell_fit import CellFit


class PathValues(NamedTuple):
    """The value and greeks of some policies along some paths. Each date uses no later information."""

    value: Floats  # (month, scenario): the value of the future cost, at the start of the month
    greeks: PathGreeks
    cost: Floats  # (month, scenario): the realised cost, discounted to time 0
    in_force: Floats  # (2,): the sum of accounts and bases outside the fitted range, and their whole sum

    @classmethod
    def zeros(cls, market: HedgeMarket) -> Self:
        value: Floats = np.zeros(market.discount[1 :: market.per_month].shape)
        return cls(value, market.zero_greeks(), value.copy(), np.zeros(2))

    def add(self, other: "PathValues") -> None:
        """Add the values of other policies, which may run off sooner, in place."""
        self.value[: len(other.value)] += other.value
        self.cost[: len(other.cost)] += other.cost
        self.in_force[:] += other.in_force
        for name, greek in other.greeks.items():
            self.greeks[name][:, : greek.shape[1]] += greek


@dataclass(frozen=True)
class BookFit:
    """The least-squares Monte Carlo fits of all of a book's cells."""

    fits: list[CellFit]
    gamma: bool = False

    def evaluate(self, market: HedgeMarket, product: int | None = None) -> PathValues:
        """Value one product, or the whole book."""
        total = PathValues.zeros(market)
        for fit in self.fits:
            if product in (None, fit.reader.cell.product):
                state = fit.reader.read(market)
                value, greeks = fit.evaluate(market, state, gamma=self.gamma)
                total.add(PathValues(value[:: market.per_month], greeks, state.cost, fit.extrapolated(state)))
        return total
