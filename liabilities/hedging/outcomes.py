"""What a hedge does on each scenario, and the brute-force values that its greeks are checked against."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assets.hedging.trading import HedgePortfolio
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats
from esg.paths import Source
from liabilities.engine.layout import LANES
from liabilities.hedging.fit import pricing_model
from liabilities.hedging.hedger import Hedger
from liabilities.hedging.nested import nested_values
from liabilities.hedging.valuation import Valued, add, nothing

PROFILED = 10_000  # the scenarios whose value and greeks are kept by date
_CHECKED_AT = (0.15, 0.4, 0.7)  # of the median policy's remaining term
_CHECKED_PATHS = 8


class Outcome(NamedTuple):
    """Present values on some scenarios. The first axis is the line, and the last the scenario."""

    net_cost: Floats
    opening: Floats  # the fitted value at time 0
    gains: Floats
    costs: Floats
    explained: Floats  # (line, unhedged and hedged, equity and rates and volatility, scenario)
    by_frequency: Floats  # (line, frequency, scenario): hedged net cost
    profile: Floats  # (line, value and delta and vega and rho, date, scenario), undiscounted
    in_force: Floats  # as in `Valued`, with a last axis of length 1


class Point(NamedTuple):
    month: int
    scenario: int
    futures: range


@dataclass(frozen=True)
class Trial:
    """A hedger on a scenario set. Each product is hedged on its own, and then the whole book as one."""

    hedger: Hedger
    source: Source

    @property
    def frequencies(self) -> list[int]:
        """The programme's, and those of the usual ones that its dates and its rolls allow."""
        programme = self.hedger.programme
        dates, rolls = programme.dates_per_year, programme.rolls_per_year
        usual = {each for each in (1, 4, 12, 48) if dates % each == 0 and each >= rolls}
        return sorted(usual | {programme.rebalances_per_year})

    @property
    def profile_months(self) -> range:
        months = self.hedger.book.months
        return range(0, months, 12 if months > 36 else 1)

    @property
    def points(self) -> list[Point]:
        """Where to check. A long or large book gets fewer futures for each, and then fewer paths."""
        book = self.hedger.book
        terms = book.cohorts["months"]
        months = sorted({round(share * float(np.median(terms))) for share in _CHECKED_AT} - {0, book.months})
        affordable = min(4e7 / terms.sum(), 6e6 / (book.months * round(1 / self.source.times[1])))
        futures = LANES * int(np.clip(affordable // LANES, 1, 32))
        paths = min(self.source.count, _CHECKED_PATHS if 4e7 / terms.sum() >= LANES else 2)
        places = [(month, scenario) for month in months for scenario in range(paths)]
        return [Point(*place, range(i * futures, (i + 1) * futures)) for i, place in enumerate(places)]

    def outcome(self, scenarios: range) -> Outcome:
        desk = self.hedger.desk(self.source.paths(scenarios))
        kept = max(0, PROFILED - scenarios.start)
        lines = [self._line(desk, valued, kept) for valued in self._valued(desk.market)]
        return Outcome(*map(np.array, zip(*lines, strict=True)))

    def check(self, point: Point) -> Floats:
        """(value and delta per 1%, fitted and nested and its standard error, line)."""
        book, outer = self.hedger.book, self.source.paths(range(point.scenario, point.scenario + 1))
        assert self.source.model is not None
        nested = nested_values(book, pricing_model(self.source.model, 2), outer, point.month, point.futures)
        market = HedgeMarket.of(outer, book.months)
        fitted = np.array([_profile(market, valued)[:2, point.month, 0] for valued in self._valued(market)])
        value = fitted[:, 0], nested.value, nested.value_error
        return np.array([value, (fitted[:, 1], 0.01 * nested.delta, 0.01 * nested.delta_error)])

    def _valued(self, market: HedgeMarket) -> Iterator[Valued]:
        whole = nothing(market)
        for product in range(len(self.hedger.book.products)):
            valued = self.hedger.valuation.along(market, product)
            add(whole, valued)
            yield valued
        yield whole

    def _line(self, desk: HedgePortfolio, valued: Valued, kept: int) -> Outcome:
        market, trades = desk.market, desk.trade(valued.greeks)
        by_frequency = []
        for frequency in self.frequencies:
            each = (
                trades
                if frequency == desk.programme.rebalances_per_year
                else desk.trade(valued.greeks, frequency)
            )
            by_frequency.append(valued.net_cost - (each.gains - each.costs).sum(axis=0))
        return Outcome(
            valued.net_cost,
            valued.value[0],
            trades.gains.sum(axis=0),
            trades.costs.sum(axis=0),
            np.array([market.attribution(valued.greeks), market.attribution(trades.unmatched)]),
            np.array(by_frequency),
            _profile(market, valued)[:, self.profile_months, :kept],
            valued.in_force[:, None],
        )


def _profile(market: HedgeMarket, valued: Valued) -> Floats:
    """By month: the value, and its change for 1% of equity, a point of volatility and 1 bp of the rate."""
    months = slice(0, -1, market.per_month)
    delta, vega, rho = (valued.greeks[name][:, :: market.per_month] for name in ("delta", "vega", "rho"))
    per_point = 0.02 * np.sqrt(market.variance[:, months]) * vega
    return np.array([valued.value, 0.01 * delta.sum(axis=0), per_point.sum(axis=0), 1e-4 * rho[0]])
