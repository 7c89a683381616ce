"""Fit Hull-White or G2++ to swaption volatilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool, model_validator

from esg.arrays import Floats
from esg.calibration.fit import AT_BOUND, IMPRECISE, Estimate, Fit, root_mean_square, standard_errors
from esg.calibration.marquardt import Minimum
from esg.calibration.swaption_errors import SwaptionErrors
from esg.calibration.swaption_quotes import quoted_swaptions
from esg.calibration.swaption_search import FAST_VOL_RANGE, RANGES, search_g2, search_hull_white
from esg.core.errors import InputError, warn
from esg.core.spec import Spec, Years, increasing
from esg.models.curve import Curve
from esg.models.rates import G2, HullWhite, Speed
from esg.pricing.swaption_contract import PaymentsPerYear
from esg.pricing.swaptions import Swaptions

RateModel = Literal["hull_white", "g2"]
VolTimes = Sequence[float] | Literal["expiries"] | None
_POOR_FIT = 0.2  # of the mean volatility


@dataclass(frozen=True, kw_only=True)
class SwaptionFit(Fit):
    """A rate model fitted to swaptions. Its `table` includes the curve."""

    kind: Any
    rates: HullWhite | G2

    @property
    def table(self) -> dict[str, Any]:
        """The model's keys in a run file."""
        keys = self.rates.model_dump(mode="json", exclude_none=True)
        return {"model": keys.pop("model"), **keys}

    @property
    def model(self) -> Any:
        return self.rates

    @property
    def unidentified(self) -> list[str]:
        return [name for name, estimate in self.estimates.items() if estimate.doubt]


class SwaptionSettings(Spec):
    """The choices of a fit to swaptions."""

    model: RateModel
    """The model to fit."""
    vol_times: Annotated[tuple[Years, ...], increasing("vol_times"), Field(max_length=100)] | None
    """The end of each period of constant volatility, in years."""
    speed: Speed | None
    """The speed of mean reversion, if it is fixed."""
    relative: StrictBool
    """Whether errors are relative to the quotes."""
    payments_per_year: PaymentsPerYear
    """The number of fixed payments a year."""

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.model == "g2" and (self.vol_times or self.speed is not None):
            raise ValueError("a fixed speed and a volatility by time are for the model hull_white, not g2")
        return self


def fit_swaptions(
    quotes: pd.DataFrame,
    curve: Curve,
    model: RateModel = "hull_white",
    *,
    vol_times: VolTimes = None,
    speed: float | None = None,
    relative: bool = False,
    payments_per_year: int = 1,
) -> Fit:
    """Fit Hull-White or G2++ to European swaptions, by least squares in normal volatility.

    Parameters
    ----------
    quotes : DataFrame
        A row for each swaption, with its `expiry` and `tenor` in years and its normal `vol` as a decimal.
        Black's volatility goes in `lognormal_vol` instead, with any `shift`. Without a `strike`, a swaption
        is at the money.
    curve : Curve
        Today's curve, which both projects and discounts.
    model : {"hull_white", "g2"}
        The model to fit.
    vol_times : sequence of float or "expiries", optional
        Fit Hull-White's volatility by time, in periods that end at these years or at the quoted expiries.
    speed : float, optional
        Fix Hull-White's speed of mean reversion.
    relative : bool
        Whether to divide each error by its quote. At the money, that is the relative error in price.
    payments_per_year : int
        The number of fixed payments a year in the swaps.

    Returns
    -------
    Fit
        The fitted `model`, its run-file `table` and the `estimates` with standard errors. `quality` has
        `rms_error`, and each quote's miss in `by_swaption`, in normal volatility as decimals.

    Examples
    --------
    >>> quotes = pd.DataFrame({"expiry": [1, 5, 10], "tenor": 10, "vol": [0.0080, 0.0073, 0.0066]})
    >>> fit = fit_swaptions(quotes, Curve(maturities=[1], rates=[0.03]))
    >>> round(fit.model.speed, 2), fit.quality["rms_error"] < 1e-5
    (0.05, True)
    """
    settings = SwaptionSettings(
        model=model,
        vol_times=None if _at_expiries(vol_times) else vol_times,
        speed=speed,
        relative=relative,
        payments_per_year=payments_per_year,
    )
    swaptions, vols = quoted_swaptions(quotes, curve.discount, settings.payments_per_year)
    if _at_expiries(vol_times):
        settings = settings.replace(vol_times=np.unique(swaptions.expiry).tolist())
    names = _parameter_names(settings, swaptions)
    weights = 100 / vols if relative else np.full(len(vols), 1e4)  # Errors of about 1 suit the tolerances.
    errors = SwaptionErrors(swaptions, vols, weights)
    if model == "g2":
        solution = search_g2(errors)
    else:
        solution = search_hull_white(errors, (settings.vol_times or ())[:-1], speed)
    estimates = dict(zip(names, _estimates(names, solution), strict=True))
    rates = _rate_model(settings, [estimate.value for estimate in estimates.values()], curve)
    quality = _quality(swaptions, vols, swaptions.model_vols(rates.factors))
    warnings = _warnings(estimates, solution, quality["rms_error"] / vols.mean())
    for message in warnings:
        warn(message)
    return SwaptionFit(
        kind=type(rates),
        measure="risk_neutral",
        estimates=estimates,
        quality=quality,
        data={"quotes": len(vols), "payments_per_year": settings.payments_per_year},
        warnings=tuple(warnings),
        rates=rates,
    )


def _at_expiries(vol_times: VolTimes) -> bool:
    return isinstance(vol_times, str) and vol_times == "expiries"


def _parameter_names(settings: SwaptionSettings, swaptions: Swaptions) -> list[str]:
    """Name the fitted parameters, and refuse a fit that the quotes cannot determine."""
    times = settings.vol_times or ()
    if settings.model == "g2":
        names = ["speeds[1]", "speeds[2]", "vols[1]", "vols[2]", "rho"]
    else:
        names = ["speed"] if settings.speed is None else []
        names += [f"vol.vols[{i + 1}]" for i in range(len(times))] or ["vol"]
    expiries = np.unique(swaptions.expiry)
    periods = np.searchsorted(times[:-1], expiries - 1e-9)
    if empty := sorted(set(range(len(times))) - set(periods)):
        start = (0, *times)[empty[0]]
        raise InputError(
            f"no swaption expires after {start:g} and by {times[empty[0]]:g} years, so the volatility of "
            "that period cannot be fitted; choose other times"
        )
    if len(swaptions) < len(names):
        advice = "; fix the speed, or add quotes" if "speed" in names else ""
        raise InputError(f"{len(swaptions)} quote(s) cannot determine {len(names)} parameters{advice}")
    return names


def _estimates(names: list[str], solution: Minimum) -> list[Estimate]:
    """Round each parameter, and say whether the quotes identify it. Errors hold those at a bound fixed."""
    ranges = [FAST_VOL_RANGE if name == "vols[1]" else RANGES[_kind(name)] for name in names]
    nearest = np.where(solution.point < np.mean(ranges, axis=1), *np.transpose(ranges))
    at_bound = abs(solution.point - nearest) < 1e-11
    errors = np.full(len(names), np.nan)
    if spare := len(solution.errors) - len(names):
        jacobian, variance = solution.jacobian[:, ~at_bound], max(solution.cost / spare, 1e-12)
        if jacobian.size:
            scores = jacobian * solution.errors[:, None] / variance
            errors[~at_bound] = standard_errors(jacobian.T @ jacobian / variance, scores)
    estimates = []
    for i, name in enumerate(names):
        value = float(f"{solution.point[i]:.8g}")
        tolerance = 0.2 if name == "rho" else max(value / 2, 0.01 if "speed" in name else 0)
        if at_bound[i]:
            estimates.append(Estimate(float(nearest[i]), None, AT_BOUND))
        else:
            error = float(errors[i]) if np.isfinite(errors[i]) else None
            estimates.append(Estimate(value, error, IMPRECISE if errors[i] > tolerance else None))
    return estimates


def _kind(name: str) -> str:
    return next(kind for kind in RANGES if name.startswith(kind))


def _rate_model(settings: SwaptionSettings, values: list[float], curve: Curve) -> HullWhite | G2:
    if settings.model == "g2":
        return G2(speeds=tuple(values[:2]), vols=tuple(values[2:4]), rho=values[4], curve=curve)
    speed, *vols = values if settings.speed is None else [settings.speed, *values]
    vol: Any = {"times": settings.vol_times, "vols": vols} if settings.vol_times else vols[0]
    return HullWhite(speed=speed, vol=vol, curve=curve)


def _quality(swaptions: Swaptions, market: Floats, model: Floats) -> dict[str, Any]:
    errors = model - market
    columns = {"expiry": swaptions.expiry, "tenor": swaptions.tenor, "strike": swaptions.strike}
    columns |= {"market_vol": market, "model_vol": model, "error": errors}
    rows = np.column_stack(list(columns.values())).tolist()
    return {
        "rms_error": root_mean_square(errors),
        "max_error": float(abs(errors).max()),
        "worst": swaptions.label(abs(errors).argmax()),
        "by_swaption": [dict(zip(columns, row, strict=True)) for row in rows],
    }


def _warnings(estimates: dict[str, Estimate], solution: Minimum, relative_error: float) -> list[str]:
    messages = []
    if bounded := [f"{name} = {one.value:g}" for name, one in estimates.items() if one.doubt == AT_BOUND]:
        messages.append(
            f"the fit ends at a bound, {' and '.join(bounded)}: the quotes ask for a shape beyond the model"
        )
    if "rho" in estimates and estimates["rho"].value < -0.9 and estimates["vols[2]"].value > 0.05:
        messages.append(
            "the two factors are large and nearly cancel, so their parameters will not be stable from one "
            "date to the next; keep all their digits"
        )
    if not solution.converged:
        messages.append("the search stopped before it converged, so a slightly closer fit may exist")
    if relative_error > _POOR_FIT:
        messages.append(
            f"the model misses the quotes by {relative_error:.0%} of their mean; check their type, their "
            "units and the curve"
        )
    return messages
