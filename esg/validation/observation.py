"""The statistics of each scenario that the validation tests need."""

from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from esg.arrays import Floats, Ints
from esg.models.equity import BondFund, EquityModel, StochasticVariance
from esg.models.jumps import Jumps
from esg.models.volatility import VolSurface, total_variance
from esg.paths import Paths, Source
from esg.pricing.variance import jump_rates

BOND_TENOR = 10.0
_TESTED_YEARS = (1, 2, 3, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 150)
_SHOCK_STEPS = 60
_NEIGHBOURS = 12
_TINY = 1e-300


class Plan:
    """The dates and pairs of assets to test. They are the same for every chunk of a set."""

    def __init__(self, source: Source) -> None:
        times, self.assets, self.measure = source.times, source.assets, source.measure
        self.model = source.model
        self.models = [self.model.equity[name] if self.model else None for name in source.assets]
        self._all_times = times
        self.horizon, self.step = float(times[-1]), float(times[1])
        self.dates = _nearest(times, np.array([*_TESTED_YEARS, self.horizon]))
        self.times = times[self.dates]
        self.years = np.append(0, _nearest(times, np.append(np.arange(1, self.horizon), self.horizon)))
        self.whole_years = abs(np.diff(times[self.years]) - 1) < 0.01
        self.shock_times = times[: _SHOCK_STEPS + 1]
        self.risky = [i for i, model in enumerate(self.models) if not isinstance(model, BondFund)]
        self.pairs = [
            (self.risky[i], self.risky[j])
            for i, j in combinations(range(len(self.risky)), 2)
            if j - i <= _NEIGHBOURS
        ]
        if self.model and self.model.rates.is_stochastic:
            self.pairs += [(i, len(self.assets)) for i in self.risky]  # The short rate is the last series.

    def rate_offsets(self, times: Floats) -> tuple[Floats, Floats]:
        """The rate factors' means under the set's measure, and the integral of their sum."""
        assert self.model is not None
        offsets, integral = self.model.rates.real_world_offsets(times)
        return (offsets, integral) if self.measure == "real_world" else (0 * offsets, 0 * integral)

    def bond_premium(self, times: Floats, tenor: float) -> Floats:
        """What a real-world premium in the rates adds to ln D(t)·P(t, t + tenor) on every path."""
        assert self.model is not None
        offsets, integral = self.rate_offsets(times)
        return np.asarray(-integral - self.model.rates.factors.durations(tenor) @ offsets)

    def fund_premium(self, asset: int) -> Floats:
        """At each of the set's times, the factor by which that premium raises a bond fund over cash."""
        fund, times = self.models[asset], self._all_times
        if not isinstance(fund, BondFund):
            return np.ones(len(times))
        tenor = max(fund.maturity, self.step)
        gains = self.bond_premium(times[1:], tenor - self.step) - self.bond_premium(times[:-1], tenor)
        return np.exp(np.cumsum([0, *gains]))

    def trend(self, asset: int) -> tuple[bool, float]:
        """Whether the asset's growth is stated over cash, and its rate; NaN if none is stated."""
        model = self.models[asset]
        if self.measure == "risk_neutral" or isinstance(model, BondFund):
            return True, 0.0
        if model is None:
            return True, np.nan
        return (True, model.risk_premium or 0.0) if model.drift is None else (False, model.drift)


def _nearest(times: Floats, wanted: Floats) -> Ints:
    """The indices, from 1, of the times nearest to those wanted."""
    indices = np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(np.int64)
    return np.unique(np.maximum(indices, 1))


class Statistics(NamedTuple):
    """The statistics of each scenario, which is the last axis of every array."""

    discount: Floats  # (date): D(t)
    bond: Floats  # (date): D(t)·P(t, t + BOND_TENOR); NaN without a model or yields
    growth: Floats  # (asset, date): S(t)/S(0)
    mean_return: Floats  # (asset): the sum of each year's return beyond the trend, over the horizon
    powers: Floats  # (asset, 4): the first powers of the yearly log returns, averaged over the years
    squares: Floats  # (asset and short rate, 2): the sum of squared shocks, and its predicted value
    products: Floats  # (pair, 2): the sum of products of shocks, and of their predicted sizes

    @classmethod
    def unpack(cls, plan: Plan, rows: Floats) -> Self:
        assets, dates = len(plan.assets), len(plan.dates)
        pairs = len(plan.pairs)
        shapes = [(dates,), (dates,), (assets, dates), (assets,), (assets, 4), (assets + 1, 2), (pairs, 2)]
        parts = np.split(rows, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return cls(*(part.reshape(*shape, rows.shape[-1]) for part, shape in zip(parts, shapes, strict=True)))


def observe(source: Source, paths: Paths) -> Floats:
    """Reduce one chunk to the statistics that `judge` needs, with the scenario as the last axis."""
    plan, count = Plan(source), len(paths.scenarios)
    discount = paths.discount[plan.dates]
    bond = np.full_like(discount, np.nan)
    with np.errstate(all="ignore"):
        if paths.has_curves:
            bond = discount * paths.curves.prices(plan.dates, BOND_TENOR)
        growth = paths.equity[:, plan.dates] / paths.equity[:, :1]
        observed = Statistics(
            discount, bond, growth, *_yearly_returns(plan, paths), *_covariation(plan, paths)
        )
    return np.concatenate([part.reshape(-1, count) for part in observed])


def _ratios(levels: Floats) -> Floats:
    """Growth from each time to the next. An asset that has fallen to nothing has no further returns."""
    before, after = levels[..., :-1, :], levels[..., 1:, :]
    return np.where(before > 0, np.maximum(after / before, _TINY), 1.0)


def _yearly_returns(plan: Plan, paths: Paths) -> tuple[Floats, Floats]:
    ratios, deflators = _ratios(paths.equity[:, plan.years]), _ratios(paths.discount[plan.years])
    lengths = np.diff(paths.times[plan.years])[:, None]
    mean_return = np.empty((len(ratios), ratios.shape[-1]))
    for asset, ratio in enumerate(ratios):
        over_cash, rate = plan.trend(asset)
        excess = (ratio * deflators if over_cash else ratio) * np.exp(-np.nan_to_num(rate) * lengths)
        excess /= _ratios(plan.fund_premium(asset)[plan.years, None])
        mean_return[asset] = (excess - 1).sum(axis=0) / plan.horizon
    logs = np.log(ratios[:, plan.whole_years])
    squares = logs * logs
    sums = [power.sum(axis=1) for power in (logs, squares, squares * logs, squares * squares)]
    return mean_return, np.stack(sums, axis=1) / logs.shape[1]


def _covariation(plan: Plan, paths: Paths) -> tuple[Floats, Floats]:
    first = slice(len(plan.shock_times))
    missing = np.full((first.stop, 1), np.nan)
    log_deflators = np.log(_ratios(paths.discount[first]))
    shocks = np.zeros((len(plan.assets) + 1, 2, *log_deflators.shape))  # Each shock, then its predicted size.
    for asset in plan.risky:
        over_cash, rate = plan.trend(asset)
        returns = np.log(_ratios(paths.equity[asset, first])) + over_cash * log_deflators
        model = plan.models[asset]
        if model is None or isinstance(model, BondFund):
            shocks[asset, 0], shocks[asset, 1] = returns, np.nan
            continue
        variance = missing if paths.variance is None else paths.variance[asset, first]
        step_variance = _step_variance(model, plan.shock_times, variance)
        shocks[asset, 0] = returns + step_variance / 2 - (rate + _jump_drift(model)) * plan.step
        shocks[asset, 1] = np.sqrt(step_variance)
    if plan.model:
        shocks[-1, 0], shocks[-1, 1] = _rate_shocks(plan, paths, log_deflators)
    products = [np.einsum("kts,kts->ks", shocks[i], shocks[j]) for i, j in plan.pairs]
    return np.einsum("akts,akts->aks", shocks, shocks), np.array(products)


def _step_variance(model: EquityModel, times: Floats, variance: Floats) -> Floats:
    dt = np.diff(times)[:, None]
    if isinstance(model, StochasticVariance):
        return (variance[:-1] + variance[1:]) * (dt / 2)
    if isinstance(model.vol, VolSurface):
        return variance[:-1] * dt
    return np.maximum(np.diff(total_variance(model.vol, times)), 0)[:, None]


def _jump_drift(model: EquityModel) -> float:
    """What compensated jumps add to the mean log return of a year."""
    if not isinstance(model, Jumps):
        return 0.0
    return jump_rates(model)[0] - model.jump_intensity * (float(model.jump_moment(1.0)) - 1)


def _rate_shocks(plan: Plan, paths: Paths, log_deflators: Floats) -> tuple[Floats, Floats]:
    """Each step's shock to the rate with which equities are correlated, and its covariance with ΔW/√Δt."""
    assert plan.model is not None
    rates, factors, times = plan.model.rates, plan.model.rates.factors, plan.shock_times
    if not paths.has_model_state:
        return np.full((1, 1), np.nan), np.full((1, 1), np.nan)
    offsets, integral = plan.rate_offsets(times)
    values = rates.factor_values(times[:, None], *paths.curves.state[:, : len(times)]) - offsets[..., None]
    sizes = factors.covariance_with_motion(times[:-1], plan.step)
    if len(factors) == 1:  # ∫vol·dW = Δx + speed·∫x, and the discount factor gives the integral.
        factor_integral = -log_deflators - np.diff(rates.mean_integral(times) + integral)[:, None]
        shocks = np.diff(values[0], axis=0) + factors.speeds[0] * factor_integral
        size = sizes[0] + factors.speeds[0] * factors.integral_covariance_with_motion(times[:-1], plan.step)
    else:
        innovations = values[:, 1:] - factors.persistence(plan.step)[:, None, None] * values[:, :-1]
        shocks = np.tensordot(factors.correlated_yield, innovations, 1)
        size = factors.correlated_yield @ sizes
    return shocks, size[:, None] / np.sqrt(plan.step)
