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
from esg.core.errors import InputError
from esg.models.equity import Heston, Svjd
from esg.pricing.black import black_price, black_vega, implied_vol
from esg.pricing.characteristic import heston_cumulant, jump_cumulant
from esg.pricing.fourier import fixed_rule

_MIN_PRICE = 1e-11  # As a share of the forward. A smaller price is below the integration error.
_HESTON = {"v0": Parameter(1e-4, 4)} | VARIANCE
_PRIOR_ERROR = 0.001  # An extra residual, so that a perfect fit does not give zero standard errors.
_RATES_NOTE = "The fit assumes deterministic rates. A stochastic short rate raises long-dated volatilities."
_HESTON_STARTS = [(1.0, 0.5, -0.6), (4.0, 1.5, -0.6), (0.3, 0.3, 0.0)]  # kappa, xi, rho
_JUMP_STARTS = [(0.05, -0.5, 0.4), (0.3, -0.15, 0.15), (1.5, -0.03, 0.06)]


def fit_surface(quotes: pd.DataFrame, model: VarianceModel = "heston") -> Fit:
    """Minimise the sum of squared errors in implied volatility, with each quote weighted equally.

    `quotes` has the columns maturity, strike, forward and vol. The short rate is taken as deterministic.
    """
    kind = variance_model(model)
    parameters = _HESTON | JUMPS if kind is Svjd else _HESTON
    quotes, notes = _usable_quotes(quotes)
    if len(quotes) < len(parameters):
        raise InputError(f"{model} has {len(parameters)} parameters, but there are only {len(quotes)} quotes")
    maturities, moneyness, vols = quotes[["maturity", "moneyness", "vol"]].to_numpy().T
    pricer = QuotePricer(maturities, moneyness)
    atm_variance = quotes.loc[np.log(quotes.moneyness).abs().groupby(quotes.maturity).idxmin(), "vol"] ** 2
    levels = {"v0": atm_variance.iloc[0], "theta": atm_variance.iloc[-1]}
    problem = _SurfaceProblem(Heston, _HESTON, pricer, vols)
    best = problem.solve([levels | dict(zip(("kappa", "xi", "rho"), s, strict=True)) for s in _HESTON_STARTS])
    if kind is Svjd:
        problem = _SurfaceProblem(Svjd, parameters, pricer, vols)
        reduced = best | {name: 0.7 * best[name] for name in ("v0", "theta", "xi")}
        starts = [reduced | dict(zip(JUMPS, shape, strict=True)) for shape in _JUMP_STARTS]
        best = problem.solve([*starts, best | dict.fromkeys(JUMPS, 0.0)])
    errors = problem.errors(problem.search.point(best))
    data = {"quotes": len(quotes), "expiries": len(atm_variance)}
    notes += (_RATES_NOTE,)
    return Fit(kind, "risk_neutral", problem.estimates(best), _quality(errors, maturities), notes, data)


def _usable_quotes(quotes: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    quotes = quotes[["maturity", "strike", "forward", "vol"]].reset_index(drop=True)
    if not (np.isfinite(quotes) & (quotes > 0)).all(axis=None):
        raise InputError("each quote needs a maturity, strike, forward and vol that are above zero")
    moneyness = quotes.strike / quotes.forward
    low, high = np.minimum(moneyness, 1), np.maximum(moneyness, 1)
    kept = black_price("call", low, high, quotes.vol**2 * quotes.maturity) > 100 * _MIN_PRICE
    note = f"{np.sum(~kept)} quotes are left out, as their options are worth under 1e-9 of the forward."
    if kept.mean() < 0.5:
        raise InputError(f"{note} Are the strikes in the same units as the forward?")
    return quotes.assign(moneyness=moneyness)[kept], () if kept.all() else (note,)


class QuotePricer:
    """Prices a fixed list of options under any model. `moneyness` is strike over forward."""

    def __init__(self, maturities: Floats, moneyness: Floats) -> None:
        self.maturities, self.moneyness = maturities, moneyness
        self._low, self._high = np.minimum(moneyness, 1), np.maximum(moneyness, 1)
        expiries = np.unique(maturities)
        self._expiries: Any = expiries[:, None]
        self._z, weights = fixed_rule(np.log(moneyness), 4000 / min(expiries[0], 1))
        self._rows = [np.flatnonzero(maturities == expiry) for expiry in expiries]
        # Viewed as pairs of reals, the dot product of conj(w) and φ is Re(w·φ).
        self._weights = [weights[rows].conj().view(float) for rows in self._rows]

    def prices(self, model: Heston | Svjd) -> Floats:
        """Each out-of-the-money option's price, as a share of the forward."""
        z, expiries = self._z, self._expiries
        transforms = np.exp(heston_cumulant(z, expiries, model) + jump_cumulant(z, expiries, model))
        prices = self._low.copy()
        for rows, weights, transform in zip(self._rows, self._weights, transforms, strict=True):
            prices[rows] -= weights @ transform.view(float)
        return np.clip(prices, _MIN_PRICE, self._low * (1 - 1e-9))

    def vols(self, prices: Floats) -> Floats:
        return implied_vol("call", prices, self._low, self._high, self.maturities)


class _SurfaceProblem:
    """One model's errors in implied volatility, as a function of the optimiser's coordinates."""

    def __init__(
        self,
        kind: type[Heston | Svjd],
        parameters: Mapping[str, Parameter],
        pricer: QuotePricer,
        vols: Floats,
    ) -> None:
        self.kind, self.search, self.pricer = kind, Search(parameters), pricer
        self.vols = vols

    def prices(self, point: Floats) -> Floats:
        values: dict[str, Any] = self.search.values(point)
        return self.pricer.prices(self.kind.model_construct(**values))

    def errors(self, point: Floats) -> Floats:
        return self.pricer.vols(self.prices(point)) - self.vols

    def jacobian(self, point: Floats) -> Floats:
        prices = self.prices(point)
        bumped = np.array([self.prices(point + step) for step in 1e-5 * np.eye(len(point))])
        vegas = black_vega(1.0, self.pricer.moneyness, self.pricer.vols(prices), self.pricer.maturities)
        return ((bumped - prices) / (1e-5 * vegas)).T

    def solve(self, starts: list[dict[str, float]]) -> dict[str, float]:
        """Minimise roughly from each starting point, and then precisely from the best result."""
        best = min((self._minimise(self.search.point(start), 1e-2) for start in starts), key=lambda r: r.cost)
        return self.search.values(self._minimise(best.x, 1e-9).x)

    def _minimise(self, start: Floats, tolerance: float) -> Any:
        bounds = (self.search.low, self.search.high)
        return least_squares(
            self.errors, start, self.jacobian, bounds, ftol=tolerance, gtol=1e-12, max_nfev=150
        )

    def estimates(self, best: Mapping[str, float]) -> dict[str, Estimate]:
        """Standard errors are clustered by expiry, because a model's errors are correlated within one."""
        point = self.search.point(best)
        free = self.search.inside(point)
        errors, jacobian = self.errors(point), self.jacobian(point)[:, free]
        variance = (errors @ errors + _PRIOR_ERROR**2) / (len(errors) - free.sum() + 1)
        scores = pd.DataFrame(jacobian * errors[:, None]).groupby(self.pricer.maturities).sum().to_numpy()
        std_errors = np.full(len(point), np.inf)
        std_errors[free] = standard_errors(jacobian.T @ jacobian / variance, scores / variance)
        return self.search.estimates(point, std_errors)


def _quality(errors: Floats, maturities: Floats) -> dict[str, Any]:
    """Errors are the model's implied volatility less the market's."""
    by_expiry = [
        {
            "maturity": maturity,
            "quotes": len(expiry_errors),
            "rms_error": root_mean_square(expiry_errors),
            "mean_error": expiry_errors.mean(),
        }
        for maturity, expiry_errors in pd.Series(errors).groupby(maturities)
    ]
    return {"rms_error": root_mean_square(errors), "max_error": abs(errors).max(), "by_expiry": by_expiry}
