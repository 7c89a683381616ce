"""Warnings about a scenario set whose scenarios are unlike what its terms suggest."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from esg.core.errors import InputError
from esg.models.equity import MAX_RISK_PREMIUM, BlackScholes, EquityModel, StochasticVariance
from esg.models.scenario_set import ScenarioSet
from esg.simulation.feller import LONG_TERM, feller_warning
from esg.simulation.return_correlation import QUICK_PILOT, measure_correlations

_MUCH_DILUTED = 0.1  # The loss of correlation, between Brownian motions and returns, that is warned of.


def model_warnings(model: ScenarioSet) -> Iterator[str]:
    """Each warning starts with the key that it concerns."""
    with suppress(InputError):  # A set that cannot be simulated is refused when it is simulated.
        for name, asset in model.risky_assets.items():
            if isinstance(asset, StochasticVariance) and asset.kappa > model.steps_per_year:
                yield (
                    f"equity.{name}: with kappa = {asset.kappa:g} the variance reverts to its mean within "
                    "one time step, which biases the paths. "
                    f"Raise steps_per_year to {12 * math.ceil(asset.kappa / 6)}"
                )
            if problem := feller_warning(asset, model.steps_per_year, model.years or LONG_TERM):
                yield f"equity.{name}: {problem}"
            if model.measure == "real_world" and (premium := _premium(model, asset)) > MAX_RISK_PREMIUM:
                yield (
                    f"equity.{name}: the expected return over cash is {premium:.0%} a year, which is "
                    "implausible. drift and risk_premium are yearly decimals: 7% is 0.07"
                )
        yield from _dilution(model)


def _premium(model: ScenarioSet, asset: EquityModel) -> float:
    """The real-world expected return over today's one-year rate."""
    if asset.drift is None:
        return asset.risk_premium or 0.0
    return asset.drift + math.log(model.rates.discount(1.0))


def _dilution(model: ScenarioSet) -> Iterator[str]:
    assets = model.risky_assets
    lognormal = all(
        isinstance(each, BlackScholes) and isinstance(each.vol, float) for each in assets.values()
    )
    if model.correlation is None or len(assets) < 2 or lognormal:
        return
    stated = np.array(model.correlation)
    shown = measure_correlations(model.model_copy(update={"equity": assets}), QUICK_PILOT, 1).values
    losses = np.nan_to_num(np.triu(np.sign(stated) * (stated - shown), 1))
    if diluted := np.count_nonzero(losses > _MUCH_DILUTED):
        (i, j), names = np.unravel_index(losses.argmax(), losses.shape), list(assets)
        others = f", and {diluted - 1} more pair(s) lose over {_MUCH_DILUTED}" if diluted > 1 else ""
        yield (
            f"correlation: {stated[i, j]:g} between the Brownian motions of {names[i]} and {names[j]} "
            f"shows as about {shown[i, j]:.2f} in their monthly returns{others}. If you mean the "
            "correlation of returns, give return_correlation in its place"
        )
