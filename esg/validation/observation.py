"""The statistics of each scenario that the validation tests need."""

from typing import NamedTuple, Self

import numpy as np

from esg.arrays import Floats
from esg.models.equity import BondFund
from esg.models.volatility import VolSurface, vol_at
from esg.paths import Paths, Source
from esg.validation.fingerprints import FINGERPRINT_SHAPE, fingerprints
from esg.validation.plan import BOND_TENOR, Plan
from esg.validation.shocks import (
    RATE_SERIES,
    bond_returns,
    centred_factors,
    covariation,
    rate_variation,
    ratios,
)


class Statistics(NamedTuple):
    """The statistics of each scenario, which is the last axis of every array. What is unknown is NaN."""

    discount: Floats  # (date): D(t)
    bond: Floats  # (key date): D(t)·P(t, t + BOND_TENOR)
    growth: Floats  # (asset, date): S(t)/S(0)
    mean_return: Floats  # (asset): the sum of each year's return beyond the trend, over the horizon
    powers: Floats  # (asset, 4): the first powers of the yearly log returns, averaged over the years
    squares: Floats  # (asset and short rate, 2, window): the sum of squared shocks, and its predicted value
    products: Floats  # (pair, 2, period): the sum of products of shocks, and of their predicted sizes
    rate_squares: Floats  # (rate series, window): the sum of squared shocks
    monthly: Floats  # (return pair, 5): the means of x, y, x², y² and x·y, for the monthly log returns
    gaps: Floats  # (asset and yields): the largest difference from what the model makes of the other values
    fingerprints: Floats  # (asset and cash, …): see `fingerprints`

    @classmethod
    def unpack(cls, plan: Plan, rows: Floats) -> Self:
        assets, dates, windows = len(plan.assets), len(plan.dates), len(plan.windows) - 1
        shapes = [
            (dates,),
            (len(plan.key_dates),),
            (assets, dates),
            (assets,),
            (assets, 4),
            (assets + 1, 2, windows),
            (len(plan.pairs), 2, len(plan.periods) - 1),
            (len(RATE_SERIES), windows),
            (len(plan.return_pairs), 5),
            (assets + 1,),
            (assets + 1, *FINGERPRINT_SHAPE),
        ]
        parts = np.split(rows, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return cls(*(part.reshape(*shape, rows.shape[-1]) for part, shape in zip(parts, shapes, strict=True)))

    def has_vanished(self, plan: Plan, asset: int, time: float) -> bool:
        """Whether the index has by then fallen below what a cube can store, so that its returns are lost."""
        return bool(self.growth[asset, np.searchsorted(plan.times, time - 1e-9)].min() < 1e-36)


def observe(source: Source, paths: Paths) -> Floats:
    """Reduce one chunk to the statistics that `judge` needs, with the scenario as the last axis."""
    plan, count = Plan(source), len(paths.scenarios)
    bond = np.full((len(plan.key_dates), count), np.nan)
    with np.errstate(all="ignore"):
        if paths.has_curves:
            bond = paths.discount[plan.key_dates] * paths.curves.prices(plan.key_dates, BOND_TENOR)
        returns = ratios(paths.equity)
        np.log(returns, out=returns)
        cash = np.log(paths.discount[:-1] / paths.discount[1:])
        factors = centred_factors(plan, paths)
        observed = Statistics(
            paths.discount[plan.dates],
            bond,
            paths.equity[:, plan.dates] / paths.equity[:, :1],
            *_yearly_returns(plan, paths),
            *covariation(plan, paths, returns, cash, factors),
            rate_variation(plan, cash, factors),
            _monthly_moments(plan, paths),
            _gaps(plan, paths, returns),
            fingerprints(paths, plan.month),
        )
    return np.concatenate([part.reshape(-1, count) for part in observed])


def _yearly_returns(plan: Plan, paths: Paths) -> tuple[Floats, Floats]:
    growth, deflators = ratios(paths.equity[:, plan.years]), ratios(paths.discount[plan.years])
    lengths = np.diff(paths.times[plan.years])[:, None]
    mean_return = np.empty((len(growth), growth.shape[-1]))
    for asset, ratio in enumerate(growth):
        over_cash, rate = plan.trend(asset)
        excess = (ratio * deflators if over_cash else ratio) * np.exp(-np.nan_to_num(rate) * lengths)
        excess /= ratios(plan.fund_premium(asset)[plan.years, None])
        mean_return[asset] = (excess - 1).sum(axis=0) / plan.horizon
    logs = np.log(growth[:, plan.whole_years])
    squares = logs * logs
    sums = [power.sum(axis=1) for power in (logs, squares, squares * logs, squares * squares)]
    return mean_return, np.stack(sums, axis=1) / logs.shape[1]


def _monthly_moments(plan: Plan, paths: Paths) -> Floats:
    if not plan.return_pairs:
        return np.empty(0)
    returns = np.log(ratios(paths.equity[:, :: plan.month]))
    means, squares = returns.mean(axis=1), np.square(returns).mean(axis=1)
    return np.array(
        [
            [means[i], means[j], squares[i], squares[j], (returns[i] * returns[j]).mean(axis=0)]
            for i, j in plan.return_pairs
        ]
    )


def _gaps(plan: Plan, paths: Paths, returns: Floats) -> Floats:
    """Bond funds and yields follow from the rates, and a local volatility from its index's level."""
    gaps = np.full((len(plan.assets) + 1, len(paths.scenarios)), np.nan)
    for asset, model in enumerate(plan.models):
        if isinstance(model, BondFund) and paths.has_model_state:
            gaps[asset] = abs(returns[asset] - bond_returns(paths, model.maturity)).max(axis=0)
        elif isinstance(vol := getattr(model, "vol", None), VolSurface) and paths.variance is not None:
            dates = plan.years[:-1]
            vols = [vol_at(vol, paths.times[date], paths.equity[asset, date]) for date in dates]
            gaps[asset] = abs(np.sqrt(paths.variance[asset, dates]) - vols).max(axis=0)
    if paths.has_model_state and paths.zero_yield is not None:
        gaps[-1] = abs(paths.zero_yield - paths.curves.yields(paths.tenors)).max(axis=(0, 1))
    return gaps
