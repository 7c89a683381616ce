"""The market on a hedge's valuation dates, and the risk factors' increments between those dates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from esg.arrays import Floats
from esg.models.equity import StochasticVariance
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths

PathGreeks = dict[str, Floats]
"""Arrays (index, date, scenario), in money of that date. With S an index and v its variance, "delta" is
S·∂/∂S, "gamma" is S²·∂²/∂S² and "vega" is ∂/∂v. "rho" has a row for each factor x of the short rate: ∂/∂x."""


@dataclass(frozen=True)
class HedgeMarket:
    """Scenario paths sampled on `per_year` valuation dates a year. The indices are the risky assets."""

    paths: Paths
    model: ScenarioSet
    per_year: int
    steps: slice  # selects the valuation dates from the paths' times
    rows: list[int]  # the positions of the indices among the paths' assets
    times: Floats  # (date, 1)
    level: Floats  # (index, date, scenario)
    variance: Floats  # (index, date, scenario)
    rate_state: Floats  # (factor, date, scenario): the short rate, then any further factors
    discount: Floats  # (date, scenario)

    @classmethod
    def of(cls, paths: Paths, months: int, per_year: int = 12) -> Self:
        model = paths.model
        assert model is not None and paths.variance is not None and paths.has_model_state
        stride = round(1 / paths.times[1]) // per_year
        dates = months * per_year // 12
        steps = slice(0, dates * stride + 1, stride)
        rows = [paths.assets.index(name) for name in model.risky_assets]
        times = np.arange(dates + 1)[:, None] / per_year
        series = paths.equity[rows, steps], paths.variance[rows, steps], paths.curves.state[:, steps]
        return cls(paths, model, per_year, steps, rows, times, *series, paths.discount[steps])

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
        for row, equity in enumerate(self.model.risky_assets.values()):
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

    def attribution(self, greeks: PathGreeks) -> Floats:
        """The discounted profit and loss attributed to delta, rho and vega, with shape (3, scenario)."""
        parts = [
            np.einsum("ids,ids,ds->s", greeks[name], increment, self.discount[:-1])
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
