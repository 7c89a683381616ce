"""Vasicek, fitted to the history of a rate."""

import math

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.calibration.fit import Estimate, Fit, Parameter
from esg.calibration.likelihood import Likelihood
from esg.calibration.time_grid import averaging_note, sampling_of
from esg.core.errors import InputError
from esg.core.jit import kernel
from esg.models.rates import Vasicek, decay_integral, decay_moments

_DICKEY_FULLER = 2.86  # The t-ratio that rejects a random walk at 5%.
_PARAMETERS = {
    "mean": Parameter(-0.5, 0.5, tolerance=0.015, needs="speed"),
    "speed": Parameter(1e-4, 100, tolerance=1 / _DICKEY_FULLER),
    "vol": Parameter(1e-6, 0.25),
}


def fit_rate_history(rates: pd.Series, *, averaged: bool = False) -> Fit:
    """Fit to continuously compounded `rates` by date, by the exact likelihood of the stationary process.

    `averaged` says that each rate is the average over its period. `initial` is the last rate. Over T years
    the estimate of `speed` is too high by up to about 4/T (Tang and Chen, 2009), and is not corrected.
    """
    if (rates.abs() > 0.5).any():
        raise InputError(f"rates are decimals from -0.5 to 0.5, but not on {rates.abs().idxmax():%Y-%m-%d}")
    sampling = sampling_of(rates)
    values, step = sampling.on_grid(rates), sampling.step
    changes, years = np.diff(values), step * (len(values) - 1)
    likelihood = Likelihood(
        lambda trial: _log_densities(trial, values, step, averaged), _PARAMETERS, threads=1
    )
    variance = np.nanmean(changes**2) / step
    start = {"mean": np.nanmean(values), "speed": variance / (2 * np.nanvar(values)), "vol": variance**0.5}
    peak = likelihood.maximum(start)
    estimates = {"initial": Estimate(float(values[-1]), 0.0)} | likelihood.estimates(peak)
    notes = averaging_note(changes, step, averaged)
    if estimates["speed"].doubt and peak["speed"] * step < 1:
        notes.append(f"These {years:.3g} years cannot tell mean reversion from a random walk.")
    if 4 / years > peak["speed"] / 10:
        notes.append(
            f"From {years:.3g} years, speed is overestimated by up to about {4 / years:.2g} on average."
        )
    quality = {
        "log_likelihood": float(likelihood.terms(peak).sum()),
        "std_of_data": float(np.nanstd(values)),
        "std_of_model": peak["vol"] / math.sqrt(2 * peak["speed"]),
        "half_life": math.log(2) / peak["speed"],
    }
    data = sampling.description() | {"averaged": averaged}
    return Fit(Vasicek, "real_world", estimates, quality, tuple(notes), data)


def _log_densities(trial: dict[str, float], rates: Floats, step: float, averaged: bool) -> Floats:
    speed, variance = trial["speed"], trial["vol"] ** 2
    decay, innovation = math.exp(-speed * step), variance * float(decay_integral(2 * speed, step))
    observed = (decay, innovation, innovation)
    if averaged:
        loading = float(decay_integral(speed, step)) / step
        noise = variance * float(decay_moments(speed, step)[1]) / step**2
        observed = (loading, noise, variance * loading**2 * step / 2)
    return _kalman(rates - trial["mean"], decay, innovation, *observed, variance / (2 * speed))


@kernel
def _kalman(
    observed: Floats,
    decay: float,
    innovation: float,
    loading: float,
    noise: float,
    cross: float,
    x_variance: float,
) -> Floats:
    """The Kalman filter's log densities, for a state x′ = decay·x + e and an observation loading·x + u.

    x starts with mean 0 and variance `x_variance`. The variance of e is `innovation`, that of u is
    `noise`, and their covariance is `cross`. NaN is a missing observation.
    """
    terms, x = np.zeros(len(observed)), 0.0
    for t in range(len(observed)):
        error, variance = observed[t] - loading * x, loading**2 * x_variance + noise
        covariance = decay * loading * x_variance + cross
        x, x_variance = decay * x, decay**2 * x_variance + innovation
        if not math.isnan(error):
            terms[t] = -(math.log(math.tau * variance) + error**2 / variance) / 2
            x, x_variance = x + covariance / variance * error, x_variance - covariance**2 / variance
    return terms
