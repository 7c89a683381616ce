"""Risk-neutral Heston and SVJD, fitted to implied volatilities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from esg.calibration.quote_pricer import MIN_PRICE, QuotePricer
from esg.calibration.surface_settings import SurfaceSettings, Weights
from esg.core.errors import InputError
from esg.models.equity import Heston, Svjd
from esg.models.rates import ConstantRate, Rates
from esg.pricing.black import black_price, black_vega
from esg.pricing.transform import model_vols

_HESTON = {"v0": Parameter(1e-4, 4)} | VARIANCE
_PRIOR_ERROR = 0.001  # An extra residual, so that a perfect fit does not give zero standard errors.
_HESTON_STARTS = [(1.0, 0.5, -0.6), (4.0, 1.5, -0.6), (0.3, 0.3, 0.0)]  # kappa, xi, rho
_JUMP_STARTS = [(0.05, -0.5, 0.4), (0.3, -0.15, 0.15), (1.5, -0.03, 0.06)]
_ADVICE = "For long guarantees, fit again with --weights long_term, or bound the ratio with --feller"


def fit_surface(
    quotes: pd.DataFrame,
    model: VarianceModel = "heston",
    *,
    weights: Weights = "equal",
    long_run_vol: float | None = None,
    feller: float | None = None,
    rates: Rates | None = None,
) -> Fit:
    """Fit a risk-neutral Heston or SVJD model, by least squares in implied volatility.

    A fit that violates the Feller condition badly gives a `TailcubeWarning`.

    Parameters
    ----------
    quotes : pandas.DataFrame
        The columns `maturity` in years, `strike`, `forward` and `vol`, as a decimal.
    model : {"heston", "svjd"}
        The model to fit.
    weights : {"equal", "vega", "long_term"}
        The weight of each squared error. "vega" weights it by the square of its vega, which fits prices.
        "long_term" weights each expiry by its maturity, and shares that among its quotes as "vega" does.
    long_run_vol : float, optional
        Fix the index's long-run volatility: the square root of `theta` plus the jumps' variance.
    feller : float, optional
        The least value of 2·kappa·theta/xi². At 1 the Feller condition holds.
    rates : short-rate model, optional
        The stochastic rates with which the model will be simulated. The index is taken to be uncorrelated
        with them. By default rates are deterministic.

    Returns
    -------
    Fit
        The fitted `model`, its run-file `table`, the `estimates` with standard errors, and notes on the fit.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = [(t, k, 100, 0.3 - k / 1000) for t in (1, 2, 5) for k in (80, 100, 120)]
    >>> quotes = pd.DataFrame(rows, columns=["maturity", "strike", "forward", "vol"])
    >>> fit = fit_surface(quotes, weights="long_term", long_run_vol=0.22, feller=3)
    >>> fit.model.theta, round(fit.quality["feller_ratio"], 3)
    (0.0484, 3.0)
    """
    kind = variance_model(model)
    settings = SurfaceSettings(weights=weights, long_run_vol=long_run_vol, feller=feller, rates=rates)
    quotes, notes = _usable_quotes(quotes)
    if len(quotes) < (count := len(_HESTON | JUMPS if kind is Svjd else _HESTON)):
        raise InputError(f"{model} has {count} parameters, but there are only {len(quotes)} quotes")
    maturities, moneyness, vols = quotes[["maturity", "moneyness", "vol"]].to_numpy().T
    central = quotes.loc[np.log(quotes.moneyness).abs().groupby(quotes.maturity).idxmin()]
    atm_variance = settings.without_rates(central.maturity.to_numpy(), central.vol.to_numpy())
    pricer = QuotePricer(maturities, moneyness, settings.rates)
    heston = _SurfaceProblem(Heston, pricer, vols, settings.scales(maturities, moneyness, vols), settings)
    levels = {"v0": atm_variance[0], "theta": atm_variance[-1]}
    starts = [levels | dict(zip(("kappa", "xi", "rho"), s, strict=True)) for s in _HESTON_STARTS]
    problem, best = heston.solve(starts)
    if kind is Svjd:
        reduced = best | {name: 0.7 * best[name] for name in ("v0", "theta", "xi")}
        starts = [reduced | dict(zip(JUMPS, shape, strict=True)) for shape in _JUMP_STARTS]
        problem, best = replace(heston, kind=Svjd).solve([*starts, best | dict.fromkeys(JUMPS, 0.0)])
    errors = problem.errors(problem.search.point(best))
    quality = _quality(errors, maturities)
    if weights != "equal":
        quality["weighted_rms_error"] = root_mean_square(errors * problem.scales)
    data = {"quotes": len(quotes), "expiries": len(atm_variance)} | settings.record()
    notes += settings.notes(problem.at_feller_bound)
    fit = Fit(kind, "risk_neutral", problem.estimates(best), quality, notes, data)
    return replace(fit, quality=quality | _long_vols(fit, settings.rates)).checking_feller(_ADVICE)


def _usable_quotes(quotes: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    quotes = quotes[["maturity", "strike", "forward", "vol"]].reset_index(drop=True)
    if not (np.isfinite(quotes) & (quotes > 0)).all(axis=None):
        raise InputError("each quote needs a maturity, strike, forward and vol that are above zero")
    moneyness = quotes.strike / quotes.forward
    low, high = np.minimum(moneyness, 1), np.maximum(moneyness, 1)
    kept = black_price("call", low, high, quotes.vol**2 * quotes.maturity) > 100 * MIN_PRICE
    note = f"{np.sum(~kept)} quotes are left out, as their options are worth under 1e-9 of the forward."
    if kept.mean() < 0.5:
        raise InputError(f"{note} Are the strikes in the same units as the forward?")
    return quotes.assign(moneyness=moneyness)[kept], () if kept.all() else (note,)


@dataclass
class _SurfaceProblem:
    """One model's errors in implied volatility, as a function of the optimiser's coordinates.

    A long-run volatility determines theta, and the Feller bound, where it binds, determines xi.
    """

    kind: type[Heston | Svjd]
    pricer: QuotePricer
    vols: Floats
    scales: Floats  # The square root of each quote's weight.
    settings: SurfaceSettings
    at_feller_bound: bool = False

    def __post_init__(self) -> None:
        self.parameters = _HESTON | JUMPS if self.kind is Svjd else _HESTON
        implied = {"theta": self.settings.long_run_vol is not None, "xi": self.at_feller_bound}
        self.search = Search({name: each for name, each in self.parameters.items() if not implied.get(name)})

    def values(self, point: Floats) -> dict[str, Any]:
        return self.settings.constrained(self.search.values(point), self.at_feller_bound)

    def prices(self, point: Floats) -> Floats:
        return self.pricer.prices(self.kind.model_construct(**self.values(point)))

    def errors(self, point: Floats) -> Floats:
        return self.pricer.vols(self.prices(point)) - self.vols

    def residuals(self, point: Floats) -> Floats:
        return self.scales * self.errors(point)

    def jacobian(self, point: Floats) -> Floats:
        prices = self.prices(point)
        bumped = np.array([self.prices(point + step) for step in 1e-5 * np.eye(len(point))])
        vegas = black_vega(1.0, self.pricer.moneyness, self.pricer.vols(prices), self.pricer.maturities)
        return (self.scales * (bumped - prices) / (1e-5 * vegas)).T

    def solve(self, starts: list[dict[str, float]]) -> tuple["_SurfaceProblem", dict[str, float]]:
        """Minimise roughly from each starting point, and then precisely from the best result.

        If that breaks the Feller bound, solve again on the bound. Return the last problem and its solution.
        """
        rough = min((self._minimise(self.search.point(s), 1e-2) for s in starts), key=lambda r: r.cost)
        best = self.values(self._minimise(rough.x, 1e-9).x)
        if not self.at_feller_bound and best["xi"] > self.settings.largest_xi(best):
            return replace(self, at_feller_bound=True).solve([*starts, best])
        return self, best

    def _minimise(self, start: Floats, tolerance: float) -> Any:
        bounds = (self.search.low, self.search.high)
        return least_squares(
            self.residuals, start, self.jacobian, bounds, ftol=tolerance, gtol=1e-12, max_nfev=150
        )

    def estimates(self, best: Mapping[str, float]) -> dict[str, Estimate]:
        """Standard errors are clustered by expiry, because a model's errors are correlated within one."""
        point = self.search.point(best)
        free = self.search.inside(point)
        errors, jacobian = self.residuals(point), self.jacobian(point)[:, free]
        variance = (errors @ errors + _PRIOR_ERROR**2) / (len(errors) - free.sum() + 1)
        scores = pd.DataFrame(jacobian * errors[:, None]).groupby(self.pricer.maturities).sum().to_numpy()
        std_errors = np.full(len(point), np.inf)
        std_errors[free] = standard_errors(jacobian.T @ jacobian / variance, scores / variance)
        searched = self.search.estimates(point, std_errors)
        unsearched = Estimate(0.0, None)
        return {name: searched.get(name, unsearched)._replace(value=best[name]) for name in self.parameters}


def _long_vols(fit: Fit, rates: Rates | None) -> dict[str, float]:
    """The at-the-money forward implied volatilities that the fit extrapolates to 10 and 30 years."""
    model, rates = fit.model, rates or ConstantRate(rate=0)
    assert isinstance(model, Heston | Svjd)
    return {f"vol_{t}_years": float(model_vols(1 / rates.discount(t), t, rates, model)) for t in (10, 30)}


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
