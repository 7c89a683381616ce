"""A book's value and greeks on any paths of the market that it was fitted in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assets.hedging.valuation_dates import HedgeMarket, PathGreeks
from esg.arrays import Floats
from liabilities.hedging.fit import Fitted
from liabilities.outputs.totals import Totals


class Valued(NamedTuple):
    """Some policies on some paths. A date's figures depend on nothing that comes after it."""

    value: Floats  # (month, scenario): of the net cost still to come, at the month's start
    greeks: PathGreeks
    net_cost: Floats  # (scenario,): the present value of what the path turned out to cost
    in_force: Floats  # (2,): accounts and bases summed over dates and paths; beyond the fit, and in all


@dataclass(frozen=True)
class Valuation:
    fits: list[Fitted]  # by segment
    gamma: bool = False

    def along(self, market: HedgeMarket, product: int | None = None, totals: Totals | None = None) -> Valued:
        """One product or the whole book. `totals` are the book's by month, if it has been projected."""
        whole = nothing(market)
        for fit in self.fits:
            if product in (None, fit.segment.product):
                state = fit.segment.state(market, totals)
                value, greeks = fit.along(market, state, gamma=self.gamma)
                in_force = np.array([fit.beyond(state).sum(), state.account.sum() + state.base.sum()])
                add(whole, Valued(value[:: market.per_month], greeks, state.net_cost.sum(axis=0), in_force))
        return whole


def nothing(market: HedgeMarket) -> Valued:
    value: Floats = np.zeros(market.rate[1 :: market.per_month].shape)
    return Valued(value, market.zero_greeks(), np.zeros(value.shape[1]), np.zeros(2))


def add(whole: Valued, part: Valued) -> None:
    """The part may end sooner."""
    whole.value[: len(part.value)] += part.value
    whole.net_cost[:] += part.net_cost
    whole.in_force[:] += part.in_force
    for name, greek in part.greeks.items():
        whole.greeks[name][:, : greek.shape[1]] += greek
