"""Run a user's fund formula step by step, and check it."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from assets.funds.formula import FormulaFund
from assets.funds.formula_step import FundStep
from assets.funds.schedule import trading
from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.core.user_code import place_of, reporting_mistakes
from esg.paths import Paths, Source

_MAX_WEIGHT = 10
_CHECKED_SCENARIOS = 8


class FormulaPath(NamedTuple):
    """A formula fund along some paths."""

    price: Floats  # (time, scenario)
    weights: Floats  # (asset of the scenarios, step, scenario): the shares held after trading


def run_formula(fund: FormulaFund, paths: Paths, opening: Paths, floored: bool = True) -> FormulaPath:
    """Ask the rule for its weights at each step, and trade to them. `opening` is the market at time 0."""
    names = fund.asset_names or paths.assets
    rows = [paths.assets.index(name) for name in names]
    rule = trading(fund, paths.times, floored)
    price = np.ones(paths.discount.shape)
    weights = np.zeros(paths.equity[:, 1:].shape)
    held = np.zeros((len(names), len(paths.scenarios)))
    state = SimpleNamespace()
    with reporting_mistakes(fund.start.__code__.co_filename):
        fund.start(state)
    # np.where computes both of its branches, so only a weight that is not finite is a mistake.
    with reporting_mistakes(fund.allocate.__code__.co_filename), np.errstate(all="ignore"):
        for k, (time, length) in enumerate(zip(paths.times, np.diff(paths.times), strict=False)):
            by_name = dict(zip(names, held, strict=True))
            step = FundStep(k, time, length, price[k].copy(), by_name, paths, paths if k else opening)
            target = _target(fund, fund.allocate(state, step), names, step, paths.scenarios)
            turnover = abs(target - held).sum(axis=0)
            trades = rule.due[k] & (turnover > rule.band)
            after_cost = np.maximum(1 - rule.cost * turnover * trades, 0) if k else 1
            weights[rows, k] = held = np.where(trades, target, held) if k else target

            cash = paths.discount[k] / paths.discount[k + 1]
            before = paths.equity[rows, k]
            grown = held * np.where(before > 0, paths.equity[rows, k + 1] / before, cash)
            growth = grown.sum(axis=0) + (1 - held.sum(axis=0)) * cash
            price[k + 1] = price[k] * after_cost * np.maximum(growth, rule.least_growth) * rule.after_fee[k]
            held = np.where(growth > 0, grown / growth, 0)
    return FormulaPath(price, weights)


def _target(fund: FormulaFund, given: Any, names: tuple[str, ...], step: FundStep, paths: range) -> Floats:
    """Check what `allocate` returned, and arrange it by asset and scenario within the fund's limits."""

    def mistake(cause: str) -> InputError:
        return InputError(f"{place_of(fund.allocate)}: {type(fund).__name__}.allocate {cause}")

    if given is None:
        raise mistake(f"returns nothing at time {step.time:.4g}")
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise mistake(f"must return a dict of weights by asset, since it may hold {', '.join(names)}")
        given = {names[0]: given}
    target = np.zeros((len(names), len(paths)))
    for name, weight in given.items():
        if name not in names:
            raise mistake(f"returns a weight for {name!r}, which it cannot hold; {suggest(str(name), names)}")
        if np.asarray(weight).dtype.kind not in "biuf" or np.shape(weight) not in ((), (len(paths),)):
            raise mistake(f"must return one number for each scenario as the weight of {name}")
        target[names.index(name)] = weight
    target[:, step.price <= 0] = 0  # A rule may divide by the price of a fund that is already empty.
    if fund.long_only:
        target = np.maximum(target, 0)
    if fund.max_exposure is not None:
        exposure = abs(target).sum(axis=0)
        target *= np.where(exposure > fund.max_exposure, fund.max_exposure / exposure, 1)
    if not (plausible := abs(target) <= _MAX_WEIGHT).all():
        asset, scenario = np.argwhere(~plausible)[0]
        raise mistake(
            f"gives {names[asset]} a weight of {target[asset, scenario]:g} in scenario {paths[scenario] + 1} "
            f"at time {step.time:.4g}. A weight is a decimal between -{_MAX_WEIGHT} and {_MAX_WEIGHT}"
        )
    return target


def check_formula(fund: FormulaFund, source: Source) -> None:
    """Run the rule on a few scenarios, and refuse it if one of them gives other prices when it runs alone."""
    if fund.allocate.__code__.co_argcount != 3 or fund.start.__code__.co_argcount != 2:
        raise InputError(
            f"{place_of(fund.allocate)}: write allocate(self, s, m), and start(self, s) if needed"
        )
    count = min(source.count, _CHECKED_SCENARIOS)
    chunks = source.paths(range(count)), source.paths(range(count - 1, count))
    together, alone = (run_formula(fund, paths, paths).price[:, -1] for paths in chunks)
    if not np.allclose(together, alone, rtol=1e-6, equal_nan=True):
        raise InputError(
            f"{place_of(fund.allocate)}: {type(fund).__name__} gives a scenario other weights when it runs "
            "alone. It must not mix scenarios (give sum, mean and std axis=0), draw random numbers, or keep "
            "state outside s"
        )
