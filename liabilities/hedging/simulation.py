"""The simulation of a hedge along each scenario, and the check of its greeks by nested simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assets.hedging.trading import HedgePortfolio
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats
from esg.paths import Source
from liabilities.engine.projection import LANES
from liabilities.hedging.hedger import Hedger
from liabilities.hedging.nested import nested_values
from liabilities.hedging.path_values import PathValues
from liabilities.hedging.segment_fit import pricing_model

_PROFILED_SCENARIOS = 10_000  # the number of scenarios whose value and greeks are kept by date
_CHECK_TIMES = (0.15, 0.4, 0.7)  # as shares of the median policy's remaining term
_CHECKED_PATHS = 8
_CHECK_POLICY_MONTHS = 4e7  # the budget of one nested check, in policy-months projected
_CHECK_STEPS = 6e6  # and in time steps simulated


class HedgeOutcome(NamedTuple):
    """Present values. The first axis is the line (each product, then the book), and the last the scenario."""

    net_cost: Floats
    opening: Floats  # the fitted value at time 0
    gains: Floats
    costs: Floats
    attribution: Floats  # (line, unhedged or hedged, equity or rates or volatility, scenario)
    by_frequency: Floats  # (line, frequency, scenario): hedged net cost
    profile: Floats  # (line, value or delta or vega or rho, date, scenario), undiscounted
    in_force: Floats  # as in `PathValues`, with a last axis of length 1


class CheckPoint(NamedTuple):
    """A date on one outer scenario at which fitted values are compared with nested simulation."""

    month: int
    scenario: int
    inner_scenarios: range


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

    @property
    def check_points(self) -> list[CheckPoint]:
        """A long or large book gets fewer inner scenarios, and then fewer outer ones."""
        book = self.hedger.book
        terms = book.cohorts["months"]
        months = sorted({round(share * float(np.median(terms))) for share in _CHECK_TIMES} - {0, book.months})
        by_policies = _CHECK_POLICY_MONTHS / terms.sum()
        by_steps = _CHECK_STEPS / (book.months * round(1 / self.source.times[1]))
        inner = LANES * int(np.clip(min(by_policies, by_steps) // LANES, 1, 32))
        outer = min(self.source.count, _CHECKED_PATHS if by_policies >= LANES else 2)
        points = [(month, scenario) for month in months for scenario in range(outer)]
        return [CheckPoint(*point, range(i * inner, (i + 1) * inner)) for i, point in enumerate(points)]

    def outcome(self, scenarios: range) -> HedgeOutcome:
        """Run the hedge along these scenarios."""
        portfolio = self.hedger.portfolio(self.source.paths(scenarios))
        profiled = max(0, _PROFILED_SCENARIOS - scenarios.start)
        lines = [self._hedge(portfolio, values, profiled) for values in self._values(portfolio.market)]
        return HedgeOutcome(*map(np.array, zip(*lines, strict=True)))

    def check(self, point: CheckPoint) -> Floats:
        """An array with axes (value or delta per 1%; fitted, nested or its standard error; line)."""
        assert self.source.model is not None
        book = self.hedger.book
        outer = self.source.paths(range(point.scenario, point.scenario + 1))
        model = pricing_model(self.source.model, 2)
        nested = nested_values(book, model, outer, point.month, point.inner_scenarios)
        market = HedgeMarket.of(outer, book.months)
        fitted = np.array([_profile(market, values)[:2, point.month, 0] for values in self._values(market)])
        value = fitted[:, 0], nested.value, nested.value_error
        return np.array([value, (fitted[:, 1], 0.01 * nested.delta, 0.01 * nested.delta_error)])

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
        for frequency in self.frequencies:
            trades = portfolio.trade(values.greeks, frequency)
            by_frequency.append(values.net_cost - (trades.gains - trades.costs).sum(axis=0))
            if frequency == portfolio.programme.rebalances_per_year:
                actual = trades
        return HedgeOutcome(
            values.net_cost,
            values.value[0],
            actual.gains.sum(axis=0),
            actual.costs.sum(axis=0),
            np.array([market.attribution(values.greeks), market.attribution(actual.unmatched)]),
            np.array(by_frequency),
            _profile(market, values)[:, self.profile_months, :profiled],
            values.in_force[:, None],
        )


def _profile(market: HedgeMarket, values: PathValues) -> Floats:
    """By month: the value, and its change for 1% of equity, a volatility point and 1 bp of short rate.

    With several factors, the short rate is moved by the slowest, which is nearest to a parallel shift.
    """
    delta, vega, rho = (values.greeks[name][:, :: market.per_month] for name in ("delta", "vega", "rho"))
    per_point = 0.02 * np.sqrt(market.variance[:, : -1 : market.per_month]) * vega
    per_bp = 1e-4 * rho[market.model.rates.factors.slowest]
    return np.array([values.value, 0.01 * delta.sum(axis=0), per_point.sum(axis=0), per_bp])
