"""A book's fitted value and greeks along any paths of the market in which they were fitted."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from assets.hedging.valuation_dates import HedgeMarket, PathGreeks
from esg.arrays import Floats
from liabilities.hedging.segment_fit import SegmentFit
from liabilities.outputs.totals import Totals


class PathValues(NamedTuple):
    """The value and greeks of some policies along some paths. Each date uses no later information."""

    value: Floats  # (month, scenario): the value of future net cost, at the start of the month
    greeks: PathGreeks
    net_cost: Floats  # (scenario,): the present value of the realised net cost
    in_force: Floats  # (2,): the sum of accounts and bases outside the fitted range, and their whole sum

    @classmethod
    def zeros(cls, market: HedgeMarket) -> Self:
        value: Floats = np.zeros(market.discount[1 :: market.per_month].shape)
        return cls(value, market.zero_greeks(), np.zeros(value.shape[1]), np.zeros(2))

    def add(self, other: "PathValues") -> None:
        """Add the values of other policies, which may run off sooner, in place."""
        self.value[: len(other.value)] += other.value
        self.net_cost[:] += other.net_cost
        self.in_force[:] += other.in_force
        for name, greek in other.greeks.items():
            self.greeks[name][:, : greek.shape[1]] += greek


@dataclass(frozen=True)
class BookFit:
    """The least-squares Monte Carlo fits of all of a book's segments."""

    fits: list[SegmentFit]
    gamma: bool = False

    def evaluate(
        self, market: HedgeMarket, product: int | None = None, totals: Totals | None = None
    ) -> PathValues:
        """Value one product, or the whole book. Pass its monthly `totals` if it is already projected."""
        total = PathValues.zeros(market)
        for fit in self.fits:
            if product in (None, fit.segment.product):
                state = fit.segment.state(market, totals)
                value, greeks = fit.evaluate(market, state, gamma=self.gamma)
                in_force = np.array([fit.extrapolated(state).sum(), state.account.sum() + state.base.sum()])
                total.add(
                    PathValues(value[:: market.per_month], greeks, state.net_cost.sum(axis=0), in_force)
                )
        return total
