"""The simulation of a hedge along each scenario, with its profit and loss by period."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assets.hedging.trading import HedgePortfolio, Trades
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats
from esg.paths import Source
from liabilities.hedging.hedger import Hedger
from liabilities.hedging.path_values import PathValues

_PROFILED_SCENARIOS = 10_000  # the number of scenarios whose value, greeks and profit are kept by date
PERIOD_ITEMS = (
    "Unhedged",
    "Equity",
    "Rates",
    "Volatility",
    "Unexplained",
    "Hedge gain",
    "Transaction costs",
    "Hedged",
)


class HedgeOutcome(NamedTuple):
    """Present values. The first axis is the line (each product, then the book), and the last the scenario."""

    net_cost: Floats
    opening: Floats  # the fitted value at time 0
    gains: Floats
    costs: Floats
    attribution: Floats  # (line, unhedged or hedged, equity or rates or volatility, scenario)
    by_frequency: Floats  # (line, frequency, scenario): hedged net cost
    profile: Floats  # (line, value or delta or vega or rho, date, scenario), undiscounted
    by_period: Floats  # (line, each of PERIOD_ITEMS, period, scenario): profits, in single precision
    in_force: Floats  # as in `PathValues`, with a last axis of length 1


@dataclass(frozen=True)
class HedgeSimulation:
    """A hedge run on a scenario set. Each product is hedged separately, and then the book as a whole."""

    hedger: Hedger
    source: Source

    @property
    def frequencies(self) -> list[int]:
        """The programme's rebalancing frequency, and the common ones that its dates and rolls allow."""
        programme = self.hedger.programme
        allowed = {
            n for n in (1, 4, 12, 48) if programme.dates_per_year % n == 0 and n >= programme.rolls_per_year
        }
        return sorted(allowed | {programme.rebalances_per_year})

    @property
    def profile_months(self) -> range:
        """The months for which value and greeks are reported: yearly, or monthly up to three years."""
        months = self.hedger.book.months
        return range(0, months, 12 if months > 36 else 1)

    def outcome(self, scenarios: range) -> HedgeOutcome:
        """Run the hedge along these scenarios."""
        portfolio = self.hedger.portfolio(self.source.paths(scenarios))
        profiled = max(0, _PROFILED_SCENARIOS - scenarios.start)
        lines = [self._hedge(portfolio, values, profiled) for values in self._values(portfolio.market)]
        return HedgeOutcome(*map(np.array, zip(*lines, strict=True)))

    def _values(self, market: HedgeMarket) -> Iterator[PathValues]:
        """Each product's values, and then their total."""
        total = PathValues.zeros(market)
        for product in range(len(self.hedger.book.products)):
            values = self.hedger.valuation.evaluate(market, product)
            total.add(values)
            yield values
        yield total

    def _hedge(self, portfolio: HedgePortfolio, values: PathValues, profiled: int) -> HedgeOutcome:
        market = portfolio.market
        by_frequency = []
        net_cost = values.cost.sum(axis=0)
        for frequency in self.frequencies:
            trades = portfolio.trade(values.greeks, frequency)
            by_frequency.append(net_cost - (trades.gains - trades.costs).sum(axis=0))
            if frequency == portfolio.programme.rebalances_per_year:
                actual = trades
        explained = market.attribution(values.greeks)
        return HedgeOutcome(
            net_cost,
            values.value[0],
            actual.gains.sum(axis=0),
            actual.costs.sum(axis=0),
            np.array([explained.sum(axis=1), market.attribution(actual.unmatched).sum(axis=1)]),
            np.array(by_frequency),
            _profile(market, values)[:, self.profile_months, :profiled],
            self._by_period(market, values, explained, actual)[..., :profiled],
            values.in_force[:, None],
        )

    def _by_period(
        self, market: HedgeMarket, values: PathValues, explained: Floats, trades: Trades
    ) -> Floats:
        """Unhedged, a period's loss is its cost plus the rise in the fitted value, discounted to time 0."""
        starts = np.array(self.profile_months)
        opening = values.value[starts] * market.discount[starts * market.per_month]
        unhedged = -np.add.reduceat(values.cost, starts) - np.diff(opening, axis=0, append=0)
        *by_greek, gains, costs = (
            np.add.reduceat(by_step, starts * market.per_month)
            for by_step in (*-explained, trades.gains, -trades.costs)
        )
        items = unhedged, *by_greek, unhedged - sum(by_greek), gains, costs, unhedged + gains + costs
        return np.array(items, np.float32)


def _profile(market: HedgeMarket, values: PathValues) -> Floats:
    """By month: the value, and its change for 1% of equity, a volatility point and 1 bp of short rate.

    With several factors, the short rate is moved by the slowest, which is nearest to a parallel shift.
    """
    delta, vega, rho = (values.greeks[name][:, :: market.per_month] for name in ("delta", "vega", "rho"))
    per_point = 0.02 * np.sqrt(market.variance[:, : -1 : market.per_month]) * vega
    per_bp = 1e-4 * rho[market.model.rates.factors.slowest]
    return np.array([values.value, 0.01 * delta.sum(axis=0), per_point.sum(axis=0), per_bp])
