"""How badly a stochastic variance violates the Feller condition, and what that does to its simulation."""

import functools
import math
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.models.equity import EquityModel, Heston, StochasticVariance, Svjd
from esg.models.rates import ConstantRate, decay_integral
from esg.paths import Paths
from esg.pricing.black import black_vega, implied_vol
from esg.pricing.transform import model_vols
from esg.simulation.monte_carlo import MonteCarlo, estimate

LONG_TERM = 30
"""The years over which a model is judged where no horizon is given."""
MAX_PILOT_STEPS_PER_YEAR = 480
_NEAR_ZERO = 0.01  # A volatility below this counts as near zero.
_BAD_SHARE = 0.15  # A violation is bad if the volatility is near zero for more of the time than this.
_PILOT_STEPS = 500_000  # The paths times the steps of each pilot simulation.
_CASH = ConstantRate(rate=0)


class StepBias(NamedTuple):
    """The simulated less the exact implied volatility of a one-year at-the-money put."""

    value: float
    std_error: float


def share_near_zero(model: StochasticVariance, years: float = LONG_TERM) -> float:
    """The exact share of month ends at which the volatility is below 1%.

    The variance at each is a multiple of a non-central chi-squared variable (Andersen, 2008).
    """
    from scipy.special import chndtr

    times = np.arange(1, math.ceil(12 * years) + 1) / 12
    scale = max(model.xi, 1e-3) ** 2 * decay_integral(model.kappa, times) / 4
    freedom = max(4 * model.kappa * model.theta / max(model.xi, 1e-3) ** 2, 1e-9)
    centrality = model.v0 * np.exp(-model.kappa * times) / scale
    return float(np.mean(chndtr(_NEAR_ZERO**2 / scale, freedom, centrality)))


def simulated_share_near_zero(model: Heston | Svjd, steps_per_year: int, years: float) -> float:
    """The same share in a pilot simulation. The QE scheme raises it, by setting small variances to zero."""

    def share(paths: Paths) -> Floats:
        assert paths.variance is not None
        return np.asarray(np.mean(paths.variance[0, 1:] < _NEAR_ZERO**2, axis=0))

    pilot = MonteCarlo(count=_pilot_count(steps_per_year * years), steps_per_year=steps_per_year)
    return float(estimate(pilot.source(_CASH, model, pilot.grid(years)), share, 1)[0])


def step_bias(model: Heston | Svjd, steps_per_year: int) -> StepBias:
    """Measure the bias by a pilot simulation, against the Fourier price."""

    def put(paths: Paths) -> Floats:
        level = paths.equity[0, -1] / model.spot
        return np.asarray(np.maximum(1 - level, 0) + (level - 1) / 2)  # Half a forward is a control variate.

    pilot = MonteCarlo(count=_pilot_count(steps_per_year), steps_per_year=steps_per_year)
    price, error = estimate(pilot.source(_CASH, model, pilot.grid(1)), put, 1)
    exact = model_vols(model.spot, 1, _CASH, model)
    simulated = implied_vol("put", price, 1.0, 1.0, 1.0)
    return StepBias(float(simulated - exact), float(error / black_vega(1.0, 1.0, exact, 1.0)))


def _pilot_count(steps: float) -> int:
    return max(round(_PILOT_STEPS / max(steps, 12)), 256)


@functools.lru_cache(maxsize=256)
def feller_warning(model: EquityModel, steps_per_year: int = 12, years: float = LONG_TERM) -> str | None:
    """Describe a bad violation of the Feller condition, or return None if there is none."""
    if not isinstance(model, StochasticVariance) or model.feller_ratio >= 1:
        return None
    if model.v0 == 0 and model.kappa * model.theta == 0:
        return "the variance starts at 0 and has no drift, so it stays at 0. Give v0, kappa and theta above 0"
    if not (exact := share_near_zero(model, years)) > _BAD_SHARE:
        return None
    steps = min(steps_per_year, MAX_PILOT_STEPS_PER_YEAR)
    simulated, bias = simulated_share_near_zero(model, steps, years), step_bias(model, steps)
    step_effect = ""
    if math.isfinite(bias.value + bias.std_error):  # A put that is worth next to nothing implies none.
        step_effect = (
            "The step bias in the one-year at-the-money implied volatility is "
            f"{100 * bias.value:+.2f} ± {100 * bias.std_error:.2f} points. "
        )
    return (
        f"the Feller condition is badly violated: 2·kappa·theta/xi² is {model.feller_ratio:.2f}, not 1 or "
        f"more. Over {years:g} years the volatility is under {_NEAR_ZERO:.0%} for {exact:.0%} of the time, "
        f"and for {simulated:.0%} as simulated at {steps} steps a year. {step_effect}"
        "Guarantees on target-volatility and CPPI funds are sensitive to such calm spells and the bursts "
        "between them"
    )
