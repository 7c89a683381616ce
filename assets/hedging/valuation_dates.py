"""The market on the dates when a hedge is valued, and the moves that greeks are measured against."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from esg.arrays import Floats
from esg.models.equity import StochasticVariance
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths

Greeks = dict[str, Floats]
"""Arrays (index, date, scenario), in money of that date. With S an index, v its variance and r the short
rate, "delta" is S·∂/∂S, "gamma" is S²·∂²/∂S², "vega" is ∂/∂v, and "rho", which has one row, is ∂/∂r."""


@dataclass(frozen=True)
class Market:
    """Paths on `per_year` dates a year. The indices are the model's risky assets."""

    paths: Paths
    model: ScenarioSet
    per_year: int
    steps: slice  # the dates' places among the paths' times
    rows: list[int]  # the indices' places among the paths' assets
    times: Floats  # (date, 1)
    level: Floats  # (index, date, scenario)
    variance: Floats  # (index, date, scenario)
    rate: Floats  # (date, scenario)
    discount: Floats  # (date, scenario)

    @classmethod
    def of(cls, paths: Paths, months: int, per_year: int = 12) -> Self:
        model = paths.model
        assert model is not None and paths.variance is not None and paths.short_rate is not None
        stride, dates = round(1 / paths.times[1]) // per_year, months * per_year // 12
        steps = slice(0, dates * stride + 1, stride)
        rows = [paths.assets.index(name) for name in model.risky_assets]
        times = np.arange(dates + 1)[:, None] / per_year
        series = paths.equity[rows, steps], paths.variance[rows, steps], paths.short_rate[steps]
        return cls(paths, model, per_year, steps, rows, times, *series, paths.discount[steps])

    @property
    def per_month(self) -> int:
        return self.per_year // 12

    @cached_property
    def moves(self) -> dict[str, Floats]:
        """What each first-order greek is multiplied by over a step. Under risk_neutral each has mean zero."""
        worth = self.level * self.discount
        returns = np.divide(
            worth[:, 1:], worth[:, :-1], out=np.ones(worth[:, 1:].shape), where=worth[:, :-1] > 0
        )
        variances = np.zeros(returns.shape)
        for row, equity in enumerate(self.model.risky_assets.values()):
            if isinstance(equity, StochasticVariance) and equity.xi > 0:
                variances[row] = self._surprise(self.variance[row] - equity.theta, equity.kappa)
        rates = self.model.rates
        factor = (self.rate - rates.mean_rate(self.times)) * (rates.vol > 0)
        return {"delta": returns - 1, "rho": self._surprise(factor, rates.speed)[None], "vega": variances}

    def explained(self, greeks: Greeks) -> Floats:
        """The discounted change in value that delta, rho and vega each account for, (3, scenario)."""
        parts = [
            np.einsum("ids,ids,ds->s", greeks[name], move, self.discount[:-1])
            for name, move in self.moves.items()
        ]
        return np.array(parts)

    def no_greeks(self) -> Greeks:
        shape = self.level[:, 1:].shape
        return {name: np.zeros(shape) for name in ("delta", "gamma", "vega")} | {
            "rho": np.zeros((1, *shape[1:]))
        }

    def _surprise(self, deviation: Floats, speed: float) -> Floats:
        return deviation[1:] - np.exp(-speed / self.per_year) * deviation[:-1]
