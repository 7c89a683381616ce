"""A fund's asset weights at the start of each step, which convert a fund delta into index deltas."""

from typing import NamedTuple

import numpy as np

from assets.funds.formula import FormulaFund
from assets.funds.formula_prices import run_formula
from assets.funds.kernels import capped_exposure
from assets.funds.prices import instantaneous_variance, realised_variance, squared_returns, unit_prices
from assets.funds.rules import Cppi, FixedMix, Fund, TargetVol
from assets.funds.schedule import trading, whole_steps
from esg.arrays import Floats, ratio
from esg.paths import Paths


class Holdings(NamedTuple):
    """A fund's unit price and composition along some paths."""

    price: Floats  # (time, scenario)
    weights: Floats  # (asset, step, scenario), as shares of the fund
    floor: Floats  # (step, scenario): a CPPI fund's floor over its price, up to 1; 0 for other funds


def holdings(fund: Fund, paths: Paths) -> Holdings:
    """The fund's holdings, using only what is known at the start of each step."""
    if isinstance(fund, FormulaFund):
        price, weights = run_formula(fund, paths, paths)
        return Holdings(price, weights, np.zeros(price[1:].shape))
    price = unit_prices(fund, paths)
    if isinstance(fund, Cppi):
        return _cppi_holdings(fund, paths, price)
    exposure = np.ones(price[1:].shape)
    if not isinstance(fund, FixedMix):
        if fund.is_realised:
            variance = realised_variance(fund, squared_returns(fund, paths), paths.times)
        else:
            variance = instantaneous_variance(fund, paths)[:-1]
        exposure = capped_exposure(variance, fund.target, fund.cap, whole_steps(fund.lag, paths.times))
    targets = basket(fund, paths.assets)[:, None, None] * exposure
    weights = _drifted_weights(fund, targets, paths.equity, price, paths.times)
    return Holdings(price, weights, np.zeros(exposure.shape))


def basket(fund: Fund, assets: tuple[str, ...]) -> Floats:
    """The weight of each asset before the fund's rule scales it."""
    if isinstance(fund, Cppi) and fund.underlying is not None:
        return basket(fund.underlying, assets)
    if isinstance(fund, FormulaFund):
        weights = dict.fromkeys(fund.asset_names or assets, 1.0)
    elif isinstance(fund, Cppi | TargetVol):
        weights = {fund.asset or assets[0]: 1.0}
    elif isinstance(fund, FixedMix) and fund.weight is not None:
        weights = {fund.asset or assets[0]: fund.weight}
    else:
        weights = fund.weights or {}
    return np.array([weights.get(name, 0.0) for name in assets])


def through_rule(fund: Fund, held: Holdings, paths: Paths, by_growth: Floats) -> Floats | None:
    """Add to derivatives by each month's log growth what that growth does to the fund's later weights.

    The result is None for a rule that has no such formula. A fixed mix needs nothing. A small return changes
    realised variance only to second order on average, so a target-volatility fund is taken to need nothing.
    """
    if not isinstance(fund, Cppi | FormulaFund):
        return by_growth
    if isinstance(fund, FormulaFund) or fund.ratchet or fund.bond_floor or fund.underlying:
        return None
    if fund.band or not trading(fund, paths.times).due.all():
        return None
    per_month = whole_steps(1 / 12, paths.times)
    steps = len(by_growth) * per_month
    price, floor, discount = held.price[: steps + 1], held.floor[:steps], paths.discount[: steps + 1]
    in_cash = price[:-1] * discount[:-1] / discount[1:] * np.exp(-fund.fee * paths.times[1])
    is_free = (floor < 1) & (fund.multiplier * (1 - floor) < fund.cap) & (price[1:] > 0)
    feedback = is_free * ratio(floor, 1 - floor) * (1 - ratio(in_cash, price[1:]))
    total, later = by_growth.repeat(per_month, axis=0), np.zeros(by_growth.shape[1])
    for step in reversed(range(steps)):
        total[step] += later
        later += feedback[step] * total[step]
    return total[::per_month]


def _cppi_holdings(fund: Cppi, paths: Paths, price: Floats) -> Holdings:
    risky = holdings(fund.underlying or FixedMix(asset=fund.asset, weight=1), paths)
    times = paths.times[:-1, None]
    tenor = np.maximum(fund.term - times, 0)
    floor_discount = np.exp(-fund.floor_rate * tenor)
    if fund.bond_floor:
        floor_discount = paths.curves.prices(slice(-1), tenor)
    peak = np.maximum.accumulate(price[:-1] * trading(fund, paths.times).due[:, None])
    floor = np.maximum(fund.floor, fund.ratchet * peak) * floor_discount
    cushion = ratio(np.maximum(price[:-1] - floor, 0), price[:-1])
    targets = np.minimum(fund.cap, fund.multiplier * cushion)[None]
    held = _drifted_weights(fund, targets, risky.price[None], price, paths.times)
    return Holdings(price, held * risky.weights, 1 - cushion)


def _drifted_weights(fund: Fund, targets: Floats, levels: Floats, price: Floats, times: Floats) -> Floats:
    """The weights held, which drift between rebalancing dates. The effect of carry and costs is ignored."""
    rule = trading(fund, times)
    if rule.band == 0 and rule.due.all():
        return targets
    drift = ratio(levels[:, 1:], levels[:, :-1]) * ratio(price[:-1], price[1:]) * rule.after_fee[:, None]
    held = targets.copy()
    for k in range(1, len(rule.due)):
        drifted = held[:, k - 1] * drift[:, k - 1]
        trades = rule.due[k] & (abs(targets[:, k] - drifted).sum(axis=0) > rule.band)
        held[:, k] = np.where(trades, targets[:, k], drifted)
    return held
