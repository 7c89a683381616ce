"""The market on a hedge's valuation dates, and the risk factors' increments between those dates."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from assets.funds.rules import Fund
from assets.hedging.holdings import Holdings, holdings
from esg.arrays import Floats, ratio
from esg.models.equity import EquityModel, StochasticVariance
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths
from esg.pricing.variance import jump_rates, third_cumulant_rate
from esg.scenarios.model_state import in_model, with_curves
from esg.yield_curves import YieldCurves

PathGreeks = dict[str, Floats]
"""Arrays (index, date, scenario), in money of that date. With S an index and v its variance, "delta" is
S·∂/∂S, "gamma" is S²·∂²/∂S² and "vega" is ∂/∂v. "rho" has a row for each factor x of the short rate: ∂/∂x."""


@dataclass(frozen=True)
class HedgeMarket:
    """Scenario paths sampled on `per_year` valuation dates a year, with the hedger's model's state."""

    paths: Paths
    model: ScenarioSet
    indices: dict[str, EquityModel]  # the model's risky assets, without those that hold bonds
    per_year: int
    steps: slice  # selects the valuation dates from the paths' times
    rows: list[int]  # the positions of the indices among the paths' assets
    times: Floats  # (date, 1)
    level: Floats  # (index, date, scenario)
    variance: Floats  # (index, date, scenario)
    rate_state: Floats  # (factor, date, scenario): the short rate, then any further factors
    discount: Floats  # (date, scenario)
    _holdings: dict[int, Holdings] = field(default_factory=dict)

    @classmethod
    def of(cls, paths: Paths, months: int, per_year: int = 12, model: ScenarioSet | None = None) -> Self:
        """The hedger's `model` is by default the paths' own."""
        seen = paths if model is None else in_model(paths, model)
        model = seen.model
        assert model is not None and seen.variance is not None and seen.has_model_state
        stride = round(1 / paths.times[1]) // per_year
        dates = months * per_year // 12
        steps = slice(0, dates * stride + 1, stride)
        indices = {name: one for name, one in model.risky_assets.items() if name not in (model.bonds or ())}
        rows, own = ([each.assets.index(name) for name in indices] for each in (paths, seen))
        times = np.arange(dates + 1)[:, None] / per_year
        series = seen.equity[own, steps], seen.variance[own, steps], seen.curves.state[:, steps]
        return cls(paths, model, indices, per_year, steps, rows, times, *series, paths.discount[steps])

    def holdings(self, fund: Fund) -> Holdings:
        if id(fund) not in self._holdings:
            self._holdings[id(fund)] = holdings(fund, self.paths)
        return self._holdings[id(fund)]

    @cached_property
    def curves(self) -> YieldCurves:
        """The prices at which bonds are traded: the paths' own if they have any, and else the model's."""
        return with_curves(self.paths, self.model).curves

    @property
    def per_month(self) -> int:
        return self.per_year // 12

    @cached_property
    def increments(self) -> dict[str, Floats]:
        """The risk factor's increment over each step, by first-order greek. Its risk-neutral mean is 0."""
        deflated = self.level * self.discount
        start, end = deflated[:, :-1], deflated[:, 1:]
        returns = np.divide(end, start, out=np.ones(start.shape), where=start > 0)
        variances = np.zeros(returns.shape)
        for row, equity in enumerate(self.indices.values()):
            if isinstance(equity, StochasticVariance) and equity.xi > 0:
                variances[row] = self._innovation(self.variance[row] - equity.theta, equity.kappa)
        rates = self.model.rates
        factors = zip(rates.factor_values(self.times, *self.rate_state), rates.factors.speeds, strict=True)
        shocks = np.array(
            [self._innovation(values * rates.is_stochastic, speed) for values, speed in factors]
        )
        return {"delta": returns - 1, "rho": shocks, "vega": variances}

    @cached_property
    def rate_covariance(self) -> Floats:
        """The covariances (factor, factor, step) of the rate factors' increments, scaled to a trace of 1."""
        covariance = self.model.rates.factors.covariance(self.times[:-1, 0], 1 / self.per_year)
        covariance = covariance + 1e-30 * np.eye(len(covariance))[..., None]
        return np.asarray(covariance / np.trace(covariance))

    def variance_slope(self, index: int) -> Floats:
        """The regression slope of an index's variance on its return: ρ·ξ·v / (v + the jumps' variance)."""
        equity, variance = list(self.indices.values())[index], self.variance[index, :-1]
        if not isinstance(equity, StochasticVariance):
            return np.zeros(variance.shape)
        return equity.rho * equity.xi * ratio(variance, variance + jump_rates(equity)[1])

    def square_slope(self, index: int) -> Floats:
        """The regression slope of an index's squared return on its return, which is 0 without skew."""
        equity, variance = list(self.indices.values())[index], self.variance[index, :-1]
        third = third_cumulant_rate(equity, 1 / self.per_year, variance)
        return ratio(third, variance + jump_rates(equity)[1])

    def attribution(self, greeks: PathGreeks) -> Floats:
        """The discounted profit and loss attributed to delta, rho and vega, as (3, step, scenario)."""
        parts = [
            np.einsum("ids,ids,ds->ds", greeks[name], increment, self.discount[:-1])
            for name, increment in self.increments.items()
        ]
        return np.array(parts)

    def zero_greeks(self) -> PathGreeks:
        rows = {
            "delta": len(self.rows),
            "gamma": len(self.rows),
            "vega": len(self.rows),
            "rho": len(self.rate_state),
        }
        return {name: np.zeros((count, *self.discount[1:].shape)) for name, count in rows.items()}

    def _innovation(self, deviation: Floats, speed: float) -> Floats:
        """The change in a mean-reverting factor over each step, less its expected change."""
        return deviation[1:] - np.exp(-speed / self.per_year) * deviation[:-1]
