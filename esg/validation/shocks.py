"""The unexpected part of each step of a scenario, summed as squares and products over windows of time."""

from itertools import pairwise

import numpy as np

from esg.arrays import Floats, Ints
from esg.models.equity import BondFund, EquityModel, StochasticVariance
from esg.models.jumps import Jumps
from esg.models.volatility import VolSurface, total_variance
from esg.paths import Paths
from esg.pricing.variance import expected_variation, jump_rates
from esg.validation.plan import BOND_TENOR, Plan

RATE_SERIES = ("rate earned by cash", "short rate", f"{BOND_TENOR:g}-year yield")
_TINY = 1e-300
_UNKNOWN = np.full((1, 1), np.nan)


def ratios(levels: Floats) -> Floats:
    """Growth from each time to the next. An asset that has fallen to nothing has no further returns."""
    before, after = levels[..., :-1, :], levels[..., 1:, :]
    if levels.min() > 1e-100:
        return after / before
    return np.where(before > 0, np.maximum(after / before, _TINY), 1.0)


def bond_returns(paths: Paths, maturity: float) -> Floats:
    """The log returns from buying a zero-coupon bond of this maturity at each step, for one step."""
    step = float(paths.times[1])
    tenor, curves = max(maturity, step), paths.curves
    return curves.log_prices(slice(1, None), tenor - step) - curves.log_prices(slice(-1), tenor)


def covariation(
    plan: Plan, paths: Paths, returns: Floats, cash: Floats, factors: Floats | None
) -> tuple[Floats, Floats]:
    """The `squares` and `products` of `Statistics`, from the log returns of the assets and of cash."""
    series = [_asset_shocks(plan, paths, asset, each, cash) for asset, each in enumerate(returns)]
    series.append(_rate_shocks(plan, cash, factors))

    def sums(i: int, j: int, edges: Ints) -> list[Floats]:
        return [_sums(x, y, edges, cash.shape) for x, y in zip(series[i], series[j], strict=True)]

    squares = [sums(i, i, plan.windows) for i in range(len(series))]
    return np.array(squares), np.array([sums(i, j, plan.periods) for i, j in plan.pairs])


def _sums(x: Floats, y: Floats, edges: Ints, shape: tuple[int, ...]) -> Floats:
    """The sum of x·y between each two edges, by scenario. Either may be the same for all scenarios."""
    x, y = (np.broadcast_to(values, (shape[0], values.shape[1])) for values in (x, y))
    sums = [np.einsum("ts,ts->s", x[start:end], y[start:end]) for start, end in pairwise(edges)]
    return np.broadcast_to(sums, (len(sums), shape[1]))


def _asset_shocks(
    plan: Plan, paths: Paths, asset: int, returns: Floats, cash: Floats
) -> tuple[Floats, Floats]:
    """Each step's shock to the log return, and its predicted size."""
    model = plan.models[asset]
    if isinstance(model, BondFund):
        return returns - cash - np.diff(np.log(plan.fund_premium(asset)))[:, None], _UNKNOWN
    step_variance = _step_variance(model, paths, asset)
    if model is None:
        duration = plan.durations.get(asset)
        if duration is None:
            return returns - cash, np.sqrt(step_variance)
        has_yield = duration <= max(paths.tenors, default=-1)
        return returns - cash, bond_returns(paths, duration) - cash if has_yield else _UNKNOWN
    over_cash, rate = plan.trend(asset)
    expected_variance = step_variance
    if isinstance(model, StochasticVariance) and paths.variance is None:
        totals = expected_variation(model, 0.0, paths.times, model.v0) - jump_rates(model)[1] * paths.times
        expected_variance = np.diff(totals)[:, None]
    shocks = returns + expected_variance / 2
    shocks -= (rate + _jump_drift(model)) * plan.step
    if over_cash:
        shocks -= cash
    return shocks, np.sqrt(step_variance)


def _step_variance(model: EquityModel | None, paths: Paths, asset: int) -> Floats:
    step = paths.times[1]
    if not (model is None or isinstance(model, StochasticVariance) or isinstance(model.vol, VolSurface)):
        return np.maximum(np.diff(total_variance(model.vol, paths.times)), 0)[:, None]
    if paths.variance is None:
        return _UNKNOWN
    variance = paths.variance[asset]
    if model is None or isinstance(model, StochasticVariance):
        return np.asarray((variance[:-1] + variance[1:]) * (step / 2))
    return np.asarray(variance[:-1] * step)


def _jump_drift(model: EquityModel) -> float:
    """What compensated jumps add to the mean log return of a year."""
    if not isinstance(model, Jumps):
        return 0.0
    return jump_rates(model)[0] - model.jump_intensity * (float(model.jump_moment(1.0)) - 1)


def centred_factors(plan: Plan, paths: Paths) -> Floats | None:
    """The rate model's factors less their means under the set's measure, if they move and are known."""
    if not (plan.model and plan.model.rates.is_stochastic and paths.has_model_state):
        return None
    values = plan.model.rates.factor_values(paths.times[:, None], *paths.curves.state)
    return np.asarray(values - plan.rate_offsets(paths.times)[0][..., None])


def _unexpected_cash(plan: Plan, cash: Floats) -> Floats:
    assert plan.model is not None
    expected = plan.model.rates.mean_integral(plan.all_times) + plan.rate_offsets(plan.all_times)[1]
    return cash - np.diff(expected)[:, None]


def _innovations(plan: Plan, values: Floats) -> Floats:
    assert plan.model is not None
    return values[:, 1:] - plan.model.rates.factors.persistence(plan.step)[:, None, None] * values[:, :-1]


def _rate_shocks(plan: Plan, cash: Floats, values: Floats | None) -> tuple[Floats, Floats]:
    """Each step's shock to the rate with which equities are correlated, and its covariance with ΔW/√Δt."""
    if plan.model is None or values is None:
        return _UNKNOWN, _UNKNOWN
    factors, times = plan.model.rates.factors, plan.all_times[:-1]
    sizes = factors.covariance_with_motion(times, plan.step)
    if len(factors) == 1:  # ∫vol·dW = Δx + speed·∫x, and the discount factor gives the integral.
        shocks = np.diff(values[0], axis=0) + factors.speeds[0] * _unexpected_cash(plan, cash)
        size = sizes[0] + factors.speeds[0] * factors.integral_covariance_with_motion(times, plan.step)
    else:
        shocks = np.einsum("f,fts->ts", factors.correlated_yield, _innovations(plan, values))
        size = factors.correlated_yield @ sizes
    return shocks, size[:, None] / np.sqrt(plan.step)


def rate_variation(plan: Plan, cash: Floats, factors: Floats | None) -> Floats:
    """The sum of squared shocks to each of `RATE_SERIES` in each window.

    The first needs only the discount factors: its shock is the change from one step's rate to the next.
    With one factor, the yield would repeat the short rate's test.
    """
    sums = np.full((len(RATE_SERIES), len(plan.windows) - 1, cash.shape[1]), np.nan)
    if plan.model and not plan.model.rates.is_stochastic:
        return sums
    earned = _unexpected_cash(plan, cash) if plan.model else cash
    shocks = [np.diff(earned, axis=0, prepend=earned[:1]) / plan.step]
    if factors is not None:
        innovations = _innovations(plan, factors)
        shocks += [np.einsum("f,fts->ts", weights, innovations) for weights in factor_weights(plan)]
    for row, values in zip(sums, shocks, strict=False):
        row[:] = _sums(values, values, plan.windows, cash.shape)
    return sums


def factor_weights(plan: Plan) -> list[Floats]:
    """The weights of the rate model's factors in the short rate and, if it has several, in the yield."""
    assert plan.model is not None
    factors = plan.model.rates.factors
    return [np.ones(len(factors)), factors.durations(BOND_TENOR) / BOND_TENOR][: len(factors)]
