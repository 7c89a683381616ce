"""Risk-neutral Heston and SVJD, fitted to implied volatilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from esg.arrays import Floats
from esg.calibration.fit import (
    JUMPS,
    VARIANCE,
    Estimate,
    Fit,
    Parameter,
    Search,
    VarianceModel,
    root_mean_square,
    standard_errors,
    variance_model,
)
from esg.calibration.quadrature import LEAST_PRICE, Quadrature
from esg.core.errors import InputError
from esg.models.equity import Heston, Svjd
from esg.pricing.black import black_price, black_vega

_HESTON = {"v0": Parameter(1e-4, 4)} | VARIANCE
_PRIOR_ERROR = 0.001  # Counted as one more error, so that a perfect fit does not make everything certain.
_ON_RATES = "The fit takes rates as known. A stochastic short rate adds to long-dated volatilities."
_SHAPES = [(1.0, 0.5, -0.6), (4.0, 1.5, -0.6), (0.3, 0.3, 0.0)]  # kappa, xi, rho
_JUMP_SHAPES = [(0.05, -0.5, 0.4), (0.3, -0.15, 0.15), (1.5, -0.03, 0.06)]


def fit_surface(quotes: pd.DataFrame, model: VarianceModel = "heston") -> Fit:
    """Minimise the sum of squared errors in implied volatility, with each quote weighted equally.

    `quotes` has the columns maturity, strike, forward and vol. The short rate is taken as deterministic.
    """
    kind = variance_model(model)
    parameters = _HESTON | JUMPS if kind is Svjd else _HESTON
    quotes, notes = _informative(quotes)
    if len(quotes) < len(parameters):
        raise InputError(f"{model} has {len(parameters)} parameters, but there are only {len(quotes)} quotes")
    maturities, moneyness = quotes[["maturity", "moneyness"]].to_numpy().T
    quadrature = Quadrature(maturities, moneyness)
    near = quotes.loc[np.log(quotes.moneyness).abs().groupby(quotes.maturity).idxmin(), "vol"] ** 2
    levels = {"v0": near.iloc[0], "theta": near.iloc[-1]}
    problem = _Problem(Heston, _HESTON, quadrature, quotes)
    best = problem.solve([levels | dict(zip(("kappa", "xi", "rho"), s, strict=True)) for s in _SHAPES])
    if kind is Svjd:
        problem = _Problem(Svjd, parameters, quadrature, quotes)
        calmer = best | {name: 0.7 * best[name] for name in ("v0", "theta", "xi")}
        starts = [calmer | dict(zip(JUMPS, shape, strict=True)) for shape in _JUMP_SHAPES]
        best = problem.solve([*starts, best | dict.fromkeys(JUMPS, 0.0)])
    errors = problem.errors(problem.search.point(best))
    data = {"quotes": len(quotes), "expiries": len(near)}
    notes += (_ON_RATES,)
    return Fit(kind, "risk_neutral", problem.estimates(best), _quality(errors, maturities), notes, data)


def _informative(quotes: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    quotes = quotes[["maturity", "strike", "forward", "vol"]].reset_index(drop=True)
    if not (np.isfinite(quotes) & (quotes > 0)).all(axis=None):
        raise InputError("each quote needs a maturity, strike, forward and vol that are above zero")
    moneyness = quotes.strike / quotes.forward
    low, high = np.minimum(moneyness, 1), np.maximum(moneyness, 1)
    kept = black_price("call", low, high, quotes.vol**2 * quotes.maturity) > 100 * LEAST_PRICE
    note = f"{np.sum(~kept)} quotes are left out, as their options are worth under 1e-9 of the forward."
    if kept.mean() < 0.5:
        raise InputError(f"{note} Are the strikes in the same units as the forward?")
    return quotes.assign(moneyness=moneyness)[kept], () if kept.all() else (note,)


class _Problem:
    """The errors of one model at the quotes, as a function of a point of the search."""

    def __init__(
        self,
        kind: type[Heston | Svjd],
        parameters: Mapping[str, Parameter],
        quadrature: Quadrature,
        quotes: pd.DataFrame,
    ) -> None:
        self.kind, self.search, self.quadrature = kind, Search(parameters), quadrature
        self.maturities, self.moneyness, self.vols = quotes[["maturity", "moneyness", "vol"]].to_numpy().T

    def prices(self, point: Floats) -> Floats:
        values: dict[str, Any] = self.search.values(point)
        return self.quadrature.prices(self.kind.model_construct(**values))

    def errors(self, point: Floats) -> Floats:
        return self.quadrature.vols(self.prices(point)) - self.vols

    def slopes(self, point: Floats) -> Floats:
        prices = self.prices(point)
        moved = np.array([self.prices(point + step) for step in 1e-5 * np.eye(len(point))])
        vegas = black_vega(1.0, self.moneyness, self.quadrature.vols(prices), self.maturities)
        return ((moved - prices) / (1e-5 * vegas)).T

    def solve(self, starts: list[dict[str, float]]) -> dict[str, float]:
        """Go most of the way from each start, and all the way from the best."""
        best = min((self._descend(self.search.point(start), 1e-2) for start in starts), key=lambda r: r.cost)
        return self.search.values(self._descend(best.x, 1e-9).x)

    def _descend(self, start: Floats, tolerance: float) -> Any:
        bounds = (self.search.low, self.search.high)
        return least_squares(
            self.errors, start, self.slopes, bounds, ftol=tolerance, gtol=1e-12, max_nfev=150
        )

    def estimates(self, best: Mapping[str, float]) -> dict[str, Estimate]:
        """A model's errors are alike within an expiry, so each expiry counts as one observation of them."""
        point = self.search.point(best)
        free = self.search.inside(point)
        errors, slopes = self.errors(point), self.slopes(point)[:, free]
        variance = (errors @ errors + _PRIOR_ERROR**2) / (len(errors) - free.sum() + 1)
        scores = pd.DataFrame(slopes * errors[:, None]).groupby(self.maturities).sum().to_numpy()
        spread = np.full(len(point), np.inf)
        spread[free] = standard_errors(slopes.T @ slopes / variance, scores / variance)
        return self.search.estimates(point, spread)


def _quality(errors: Floats, maturities: Floats) -> dict[str, Any]:
    """Errors are the model's implied volatility less the market's."""
    by_expiry = [
        {
            "maturity": maturity,
            "quotes": len(own),
            "rms_error": root_mean_square(own),
            "mean_error": own.mean(),
        }
        for maturity, own in pd.Series(errors).groupby(maturities)
    ]
    return {"rms_error": root_mean_square(errors), "max_error": abs(errors).max(), "by_expiry": by_expiry}
