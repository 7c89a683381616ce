"""Real-world Heston and SVJD, fitted to the history of an index."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from esg.arrays import Floats
from esg.calibration.fit import (
    AT_BOUND,
    IMPRECISE,
    JUMPS,
    VARIANCE,
    Estimate,
    Fit,
    Parameter,
    VarianceModel,
    variance_model,
)
from esg.calibration.likelihood import Likelihood
from esg.calibration.time_grid import MIN_OBSERVATIONS, Sampling, averaging_note, sampling_of
from esg.calibration.variance_filter import Observed, filter_variance
from esg.core.errors import InputError
from esg.models.equity import Svjd

_DRIFT = Parameter(-0.5, 0.5, tolerance=0.03)
_MIN_LIKELIHOOD_GAIN = 3.9  # The likelihood-ratio test for three more parameters: half of χ²(3) at 95%.
_VIX = {
    "vix_floor": Parameter(-0.02, 0.2, tolerance=0.01),
    "vix_slope": Parameter(0.05, 20),
    "vix_noise": Parameter(1e-3, 1),
}


def fit_index_history(
    levels: pd.Series,
    model: VarianceModel = "heston",
    *,
    vix: pd.Series | None = None,
    dividend_yield: float = 0.0,
    averaged: bool = False,
    threads: int | None = None,
) -> Fit:
    """Fit by maximum likelihood to index `levels` by date, and to `vix` (a decimal) where it has a value.

    `dividend_yield` is added to a price index's returns to give total returns. `averaged` means that each
    level is the average over its period. The fitted `v0` is the filtered variance on the last date.
    """
    kind, sampling = variance_model(model), sampling_of(levels)
    returns = _log_returns(levels, sampling) + dividend_yield * sampling.step
    quotes = np.full_like(returns, np.nan)
    if vix is not None:
        quotes = sampling.on_grid(_align_vix(vix, sampling, averaged))
    observed = Observed(returns, quotes**2, sampling.step, averaged)
    parameters = VARIANCE | {"drift": _DRIFT} | ({} if vix is None else _VIX)
    mean, vol = _yearly_moments(observed)
    start = {"kappa": 3, "theta": vol**2, "xi": 2 * vol, "rho": -0.4, "drift": mean + vol**2 / 2}
    start |= {"vix_floor": 0.0, "vix_slope": 1.0, "vix_noise": 0.05}
    likelihood = _likelihood(observed, parameters, threads)
    optimum = likelihood.maximum(start)
    quality = {}
    if kind is Svjd:
        quality["log_likelihood_without_jumps"] = float(likelihood.terms(optimum).sum())
        observed, likelihood, optimum = _add_jumps(observed, likelihood, optimum)
    filtered = filter_variance(optimum, observed)
    estimates = {"v0": _last_variance(filtered.variance[-1], filtered.variance_std[-1])}
    estimates |= likelihood.estimates(optimum) | {"drift": _drift(optimum, observed, mean, vol)}
    quality = {"log_likelihood": float(filtered.log_likelihood.sum())} | quality
    quality |= {"vol_of_data": vol, "vol_of_model": _model_vol(optimum), "mean_log_return": mean}
    if (
        quality["log_likelihood"] - quality.get("log_likelihood_without_jumps", -np.inf)
        < _MIN_LIKELIHOOD_GAIN
    ):
        for name in JUMPS:
            estimates[name] = estimates[name]._replace(doubt="the fit is about as good without jumps")
    notes = averaging_note(returns, sampling.step, averaged) + _jump_notes(optimum, averaged)
    if not 0.75 * vol < quality["vol_of_model"] < vol / 0.75:
        notes.append("The model's long-run volatility is far from the history's. Check theta before use.")
    data = sampling.description() | {"averaged": averaged, "vix_observations": int(np.isfinite(quotes).sum())}
    fit = Fit(kind, "real_world", estimates, quality, tuple(notes), data)
    return fit.checking_feller("Consider a smaller xi")


def _log_returns(levels: pd.Series, sampling: Sampling) -> Floats:
    """The log return of each step. A return across a gap is missing."""
    if (levels <= 0).any():
        raise InputError(f"an index must be above zero, but is not on {levels.idxmin():%Y-%m-%d}")
    returns = np.diff(np.log(sampling.on_grid(levels)), prepend=np.nan)
    if np.any(extreme := abs(returns[sampling.positions]) > math.log(4)):
        date = sampling.dates[extreme.argmax()]
        raise InputError(f"the level changes more than fourfold on {date:%Y-%m-%d}; is it a typo or rebased?")
    if (unchanged := np.sum(returns == 0) / np.isfinite(returns).sum()) > 0.2:
        raise InputError(
            f"{unchanged:.0%} of the levels repeat the previous one; leave non-trading days blank"
        )
    return returns


def _align_vix(vix: pd.Series, sampling: Sampling, averaged: bool) -> pd.Series:
    """The volatility index at each step's end. A month that is dated by its first day ends on its last."""
    dates, vix = sampling.dates, vix.dropna().sort_index()
    monthly = round(1 / sampling.step) == 12 and (averaged or (dates.day == 1).all())
    ends = dates + pd.offsets.MonthEnd(0) if monthly else dates
    tolerance = pd.Timedelta(days=4 if sampling.step > 1 / 60 else 0)
    if monthly and (vix.index.day == 1).all():
        ends = dates
    aligned = vix.reindex(ends, method="ffill", tolerance=tolerance).set_axis(dates)
    if aligned.count() < MIN_OBSERVATIONS:
        raise InputError(
            f"the volatility index has a value on only {aligned.count()} of the dates from "
            f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, and needs {MIN_OBSERVATIONS}"
        )
    return aligned


def _likelihood(observed: Observed, parameters: Mapping[str, Parameter], threads: int | None) -> Likelihood:
    return Likelihood(lambda values: filter_variance(values, observed).log_likelihood, parameters, threads)


def _add_jumps(
    observed: Observed, diffusion: Likelihood, optimum: dict[str, float]
) -> tuple[Observed, Likelihood, dict[str, float]]:
    """Maximise the SVJD likelihood, starting from Heston's optimum with the best of a grid of jump
    parameters.
    """
    intensity = JUMPS["jump_intensity"]
    intensity = intensity._replace(high=min(intensity.high, 1 / observed.step))
    max_jumps = next(n for n in range(99) if pdtrc(n, intensity.high * observed.step) < 2e-5)
    observed = observed._replace(max_jumps=max_jumps)
    parameters = {**VARIANCE, **JUMPS, "jump_intensity": intensity, **diffusion.parameters}
    likelihood = _likelihood(observed, parameters, diffusion.threads)
    step_vol = math.sqrt(optimum["theta"] * observed.step)
    starts = [
        optimum | {"jump_intensity": rate, "jump_mean": sign * size * step_vol, "jump_vol": size * step_vol}
        for rate in np.geomspace(0.02, intensity.high / 5, 5).tolist()
        for size in (1, 2, 4, 8)
        for sign in (-1, 0)
    ]
    return observed, likelihood, likelihood.maximum(max(starts, key=lambda s: likelihood.terms(s).sum()))


def _jump_notes(optimum: Mapping[str, float], averaged: bool) -> list[str]:
    notes = []
    if "jump_intensity" in optimum and averaged:
        notes.append(
            "Averaging biases the jump estimates: the true jumps are more frequent, smaller and more varied."
        )
    if optimum.get("jump_intensity", 0) >= 11:
        notes.append("These jumps are frequent and small. They model fat tails over one step, not crashes.")
    return notes


def _last_variance(mean: float, std: float) -> Estimate:
    """The filtered variance, which counts as identified if the volatility's error is within about a third."""
    doubt = IMPRECISE if std > 0.7 * mean else None
    return Estimate(min(float(mean), VARIANCE["theta"].high), float(std), doubt)


def _drift(values: Mapping[str, float], observed: Observed, mean: float, vol: float) -> Estimate:
    """The drift at which the model has the history's mean log return.

    The maximum likelihood drift is slightly more precise if the model is exactly right, but is not robust.
    On daily closes of the S&P 500 from 2016 to 2026, which grew by 13% a year, it is negative.
    """
    intensity, jump_size, jump_vol = (values.get(name, 0.0) for name in JUMPS)
    drift = mean + values["theta"] / 2 + intensity * (math.expm1(jump_size + jump_vol**2 / 2) - jump_size)
    error = vol / math.sqrt(np.isfinite(observed.returns).sum() * observed.step)
    if not _DRIFT.low <= drift <= _DRIFT.high:
        return Estimate(min(max(drift, _DRIFT.low), _DRIFT.high), None, AT_BOUND)
    return Estimate(drift, error, IMPRECISE if error > _DRIFT.tolerance else None)


def _yearly_moments(observed: Observed) -> tuple[float, float]:
    """The mean and the volatility. Changes in averages have 2/3 of the variance of changes in closes."""
    variance = np.nanvar(observed.returns) / observed.step * (1.5 if observed.averaged else 1)
    return float(np.nanmean(observed.returns)) / observed.step, math.sqrt(variance)


def _model_vol(values: Mapping[str, float]) -> float:
    intensity, jump_size, jump_vol = (values.get(name, 0.0) for name in JUMPS)
    return math.sqrt(values["theta"] + intensity * (jump_size**2 + jump_vol**2))
