"""The state of one model along the paths of another set, read from each path's past alone.

A hedger or an insurer prices with a model of its own, whatever moves the market. Index returns and the
return on cash are the path's. The model's rate factors and variances are those that best explain what the
path has shown so far.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.equity import Asset, BondFund, Heston, StochasticVariance, Svjd
from esg.models.scenario_set import ScenarioSet
from esg.models.short_rate import ShortRate
from esg.models.volatility import vol_at
from esg.paths import Paths, Source
from esg.pricing.variance import jump_rates

_MATCHED_TENORS = (2.0, 5.0, 10.0, 20.0)


def model_of_assets(pricing: ScenarioSet, source: Source, names: Collection[str]) -> ScenarioSet:
    """`pricing` for the named assets of `source`, in their order there and on its time steps.

    An asset among the source's `bonds` that `pricing` lacks becomes a bond fund of its duration.
    """
    pricing = pricing.with_brownian_correlations()
    equity: dict[str, Asset] = {}
    for name in (name for name in source.assets if name in names):
        if name not in pricing.equity and name not in source.bonds:
            raise InputError(
                f"the funds hold '{name}', but the pricing set has only {', '.join(pricing.equity)}. Give it "
                f"equity.{name}, or list '{name}' in this set's bonds"
            )
        equity[name] = pricing.equity.get(name) or BondFund(maturity=max(source.bonds[name], 1 / 12))
    risky = list(pricing.risky_assets)
    stochastic = [name for name in risky if isinstance(pricing.equity[name], StochasticVariance)]
    matrices = {}
    for key, covered in (("correlation", risky), ("variance_correlation", stochastic)):
        kept = [covered.index(name) for name in equity if name in covered]
        matrix = getattr(pricing, key)
        matrices[key] = np.array(matrix)[np.ix_(kept, kept)].tolist() if matrix and kept else None
    bonds = {
        name: years for name, years in {**(pricing.bonds or {}), **source.bonds}.items() if name in equity
    }
    steps = round(1 / source.times[1])
    return pricing.replace(equity=equity, bonds=bonds or None, steps_per_year=steps, **matrices)


def in_model(paths: Paths, model: ScenarioSet) -> Paths:
    """The paths as `model` sees them. They must have all of its assets, which start at its `spot`."""
    rows = [paths.assets.index(name) for name in model.equity]
    spots = np.reshape([asset.spot for asset in model.equity.values()], (-1, 1, 1))
    equity = paths.equity[rows] * (spots / paths.equity[rows, :1])
    variance = np.array(
        [_variance(*asset, paths, level) for asset, level in zip(model.equity.items(), equity, strict=True)]
    )
    if model.rates.is_stochastic:
        state = rate_state(paths, model.rates)
    else:  # The model knows of no other rates than its own.
        state = np.zeros((len(model.rates.factors), *paths.discount.shape))
        state[0] = model.rates.mean_rate(paths.times)[:, None]
    further = state[1:] if len(state) > 1 else None
    assets = tuple(model.equity)
    return Paths(
        paths.scenarios, paths.times, assets, equity, paths.discount, variance, state[0], model, further
    )


def with_curves(paths: Paths, model: ScenarioSet | None) -> Paths:
    """The paths with the bond prices of the model's rates, unless they have yield curves of their own."""
    if model is None or paths.has_curves:
        return paths
    state = rate_state(paths, model.rates)
    return replace(paths, model=model, short_rate=state[0], rate_factor=state[1:] if len(state) > 1 else None)


def rate_state(paths: Paths, rates: ShortRate) -> Floats:
    """The short rate and further factors (factor, time, scenario) at which `rates` best fits the paths.

    They fit the yields for 2, 5, 10 and 20 years by least squares. Paths without yields give their short
    rate, or else what cash last earned, and the further factors are at their means.
    """
    if paths.has_model_state and paths.model is not None and paths.model.rates == rates:
        return paths.curves.state
    if not paths.has_curves:
        state = np.zeros((len(rates.factors), *paths.discount.shape))
        state[0] = paths.curves.state[0] if paths.short_rate is None else paths.short_rate
        return state
    tenors = np.array(_MATCHED_TENORS)
    at_zero = -rates.intercept(paths.times, tenors[:, None]) / tenors[:, None]
    gaps = paths.curves.yields(_MATCHED_TENORS) - at_zero[..., None]
    return np.tensordot(np.linalg.pinv((rates.loadings(tenors) / tenors).T, rcond=1e-6), gaps, 1)


def _variance(name: str, asset: Asset, paths: Paths, level: Floats) -> Floats:
    if isinstance(asset, BondFund):
        return np.zeros(level.shape)
    if not isinstance(asset, StochasticVariance):
        vols = [vol_at(asset.vol, time, levels) for time, levels in zip(paths.times, level, strict=True)]
        return np.square(vols)
    if paths.variance is not None:
        return paths.variance[paths.assets.index(name)]
    return filtered_variance(asset, paths.times, level * paths.discount)


def filtered_variance(asset: Heston | Svjd, times: Floats, deflated: Floats) -> Floats:
    """The variance at each time, estimated from the earlier returns over cash by a linear (Kalman) filter.

    It starts at `v0`, and responds to each squared return and, through `rho`, to the return itself. The
    gains are those at the long-run variance.
    """
    step = float(times[1])
    returns = np.diff(np.log(np.maximum(deflated, 1e-100)), axis=0)
    jumps = jump_rates(asset)[1]
    total = max(asset.theta + jumps, 1e-12)
    leverage = asset.leverage * asset.xi * asset.theta / total
    persistence = np.exp(-asset.kappa * step)
    disturbance = (asset.xi**2 * asset.theta - leverage**2 * total) * step
    variance = np.full(deflated.shape, float(asset.v0))
    error = 0.0  # the variance of the estimate
    for k, change in enumerate(returns):
        gain = error / (error + 2 * total**2)
        seen = variance[k] + gain * (change**2 / step - jumps - variance[k])
        expected = asset.theta + persistence * (seen - asset.theta)
        variance[k + 1] = np.maximum(expected + leverage * (change + (variance[k] + jumps) * step / 2), 0)
        error = persistence**2 * error * (1 - gain) + disturbance
    return variance
