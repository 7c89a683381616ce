"""Compute the unit prices of funds on scenarios, and check that a fund can run on them."""

import numpy as np

from assets.funds import kernels
from assets.funds.formula import FormulaFund
from assets.funds.formula_prices import check_formula, run_formula
from assets.funds.rules import Cppi, FixedMix, Fund, MultiTargetVol, TargetVol, VolTargeting
from assets.funds.schedule import step_length, trading, whole_steps
from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest, warn
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths, Source
from esg.scenarios.cube import has_curves


def unit_prices(fund: Fund, paths: Paths, floored: bool = True) -> Floats:
    """The fund's unit price by time and scenario. It starts at 1, and stays at 0 if it reaches 0.

    Unless `floored`, a fund that loses more than all of its value has a negative price.
    """
    return _prices(fund, paths, floored, np.empty(0))


def risky_weights(fund: Fund, paths: Paths) -> Floats:
    """The share of the fund in its risky assets over each step of the first scenario, after trading."""
    held = np.zeros(len(paths.times) - 1)
    _prices(fund, paths, True, held)
    return held


def _prices(fund: Fund, paths: Paths, floored: bool, first_held: Floats) -> Floats:
    match fund:
        case FixedMix():
            return _basket_prices(fund, paths, np.ones(paths.discount[1:].shape), floored, first_held)
        case FormulaFund():
            price, weights = run_formula(fund, paths, opening_market(fund, paths), floored)
            first_held[:] = weights[:, : len(first_held), 0].sum(axis=0)
            return price
        case Cppi():
            return _cppi_prices(fund, paths, floored, first_held)
    exposure = target_exposure(fund, estimated_variance(fund, paths), paths.times)
    return _basket_prices(fund, paths, exposure, floored, first_held)


def estimated_variance(fund: TargetVol | MultiTargetVol, paths: Paths) -> Floats:
    """The variance of the fund's asset or basket that its rule estimates at the start of each step."""
    if fund.is_realised:
        return realised_variance(fund, squared_returns(fund, paths), paths.times)
    variance = instantaneous_variance(fund, paths)[:-1]
    if (opening := opening_market(fund, paths)) is not paths:
        variance = variance.copy()
        variance[0] = instantaneous_variance(fund, opening)[0]
    return variance


def monthly_growth(fund: Fund, paths: Paths, months: int) -> Floats:
    """The growth factor of the unit price, by month and scenario. It is 0 once the price is 0."""
    prices = unit_prices(fund, paths)[month_ends(paths, months)]
    return np.divide(prices[1:], prices[:-1], out=np.zeros(prices[1:].shape), where=prices[:-1] > 0)


def month_ends(paths: Paths, months: int) -> slice:
    """The positions among the paths' times of time 0 and of the end of each month."""
    per_month = max(1, whole_steps(1 / 12, paths.times))
    ends = slice(0, months * per_month + 1, per_month)
    times = paths.times[ends]
    if len(times) <= months or not np.allclose(times, np.arange(months + 1) / 12, rtol=0, atol=1e-4):
        raise InputError(f"the scenarios do not have a step at the end of each of {months} months")
    return ends


def opening_market(fund: Fund, paths: Paths) -> Paths:
    """The paths from which the fund takes its decision at time 0, which comes before any shock.

    A stress may add the asset that a fund holds, and then there is no earlier market to decide in.
    """
    before = paths.unshocked
    if before is None or (before.model is None and paths.model is not None):
        return paths
    return before if set(fund.asset_names or paths.assets) <= set(before.assets) else paths


def squared_returns(fund: TargetVol | MultiTargetVol, paths: Paths) -> Floats:
    """The annualised squared log return of the fund's asset or basket over each step."""
    equity = np.ascontiguousarray(paths.equity)
    return kernels.squared_returns(equity, _indices(fund, paths.assets), _weights(fund), np.diff(paths.times))


def instantaneous_variance(fund: TargetVol | MultiTargetVol, paths: Paths) -> Floats:
    """The model's variance of the fund's asset or basket at each time, excluding jumps."""
    assets, weights = _indices(fund, paths.assets), _weights(fund)
    correlation = _correlation(fund, paths.assets, paths.model)
    if paths.variance is None:
        raise InputError("the scenarios have no variance, so give window or half_life")
    if len(assets) == 1 and weights[0] == 1:
        return paths.variance[assets[0]]
    vols = weights[:, None, None] * np.sqrt(paths.variance[assets])
    return np.einsum("its,ij,jts->ts", vols, correlation, vols)


def realised_variance(fund: VolTargeting, observed: Floats, times: Floats) -> Floats:
    """The variance estimate at the start of each step: the fund's average of earlier `observed` values."""
    if fund.window is None:
        assert fund.half_life is not None
        return kernels.ewma(observed, 2 ** (-np.diff(times) / fund.half_life), fund.initial_variance)
    n = max(1, whole_steps(fund.window, times))
    weights = fund.oldest_weight ** (np.arange(n) / n)
    return kernels.window_mean(observed, weights / weights.sum(), fund.initial_variance)


def targeted_prices(fund: TargetVol | MultiTargetVol, paths: Paths, variance: Floats) -> Floats:
    """Unit prices of a target-volatility fund, given its variance estimate at the start of each step."""
    return _basket_prices(fund, paths, target_exposure(fund, variance, paths.times), True, np.empty(0))


def target_exposure(fund: VolTargeting, variance: Floats, times: Floats) -> Floats:
    """The risky weight that the fund's rule asks for over each step, given its variance estimates."""
    return kernels.capped_exposure(variance, fund.target, fund.cap, whole_steps(fund.lag, times))


def check_fund(fund: Fund, source: Source, *, quiet: bool = False) -> None:
    """Refuse a fund that cannot run on these scenarios.

    Unless `quiet`, also warn if rounding to whole steps changes its window or lag by more than 10%.
    """
    _indices(fund, source.assets)
    per_year = 1 / step_length(source.times)
    too_coarse = f"but the scenarios have only {per_year:.4g} steps a year; raise steps_per_year"
    if (fund.rebalances_per_year or 0) > per_year + 1e-3:
        raise InputError(f"rebalances_per_year is {fund.rebalances_per_year}, {too_coarse}")
    if isinstance(fund, FormulaFund):
        check_formula(fund, source)
    if isinstance(fund, Cppi):
        if fund.bond_floor and not has_curves(source):
            raise InputError(
                "bond_floor needs the model of rates or yields, and the scenario set has neither"
            )
        if fund.underlying is not None:
            check_fund(fund.underlying, source, quiet=quiet)
    if isinstance(fund, MultiTargetVol) and not fund.is_realised:
        _correlation(fund, source.assets, source.model)
    if isinstance(fund, VolTargeting):
        if fund.lag and not whole_steps(fund.lag, source.times):
            raise InputError(f"lag is {fund.lag:g} years, which rounds to no step, {too_coarse}")
        for key, years in (("window", fund.window or 0), ("lag", fund.lag)):
            used = max(1, whole_steps(years, source.times)) / per_year
            if years and not quiet and abs(used / years - 1) > 0.1:
                warn(f"a fund's {key} of {years:g} years is taken as {used:.4g}, a whole number of steps")


def _basket_prices(
    fund: FixedMix | TargetVol | MultiTargetVol,
    paths: Paths,
    exposure: Floats,
    floored: bool,
    first_held: Floats,
) -> Floats:
    carry = [fund.carry.get(name, 0.0) for name in fund.weights] if isinstance(fund, MultiTargetVol) else 0.0
    weights = _weights(fund)
    after_carry = np.exp(-np.outer(np.diff(paths.times), np.broadcast_to(carry, weights.shape)))
    equity, discount = np.ascontiguousarray(paths.equity), np.ascontiguousarray(paths.discount)
    basket = kernels.Basket(_indices(fund, paths.assets), weights, after_carry)
    rule = trading(fund, paths.times, floored)
    return kernels.basket_prices(equity, discount, basket, exposure, rule, first_held)


def _cppi_prices(fund: Cppi, paths: Paths, floored: bool, first_held: Floats) -> Floats:
    if fund.underlying is None:
        risky = paths.equity[_indices(fund, paths.assets)[0]]
    else:
        risky = unit_prices(fund.underlying, paths, floored)
    times = paths.times[:, None]
    tenor = np.maximum(fund.term - times, 0)
    safe_growth = paths.discount[:-1] / paths.discount[1:]
    if fund.bond_floor:
        floor_discount = paths.curves.prices(slice(None), tenor)
        steps_to_term = np.count_nonzero(paths.times[1:] <= fund.term + 1e-9)
        safe_growth[:steps_to_term] = floor_discount[1 : steps_to_term + 1] / floor_discount[:steps_to_term]
        floor_discount[:1] = opening_market(fund, paths).curves.prices(slice(1), fund.term)
    else:
        floor_discount = np.broadcast_to(np.exp(-fund.floor_rate * tenor), risky.shape).copy()
    risky, safe_growth, floor_discount = map(np.ascontiguousarray, (risky, safe_growth, floor_discount))
    terms = fund.multiplier, fund.floor, fund.ratchet, fund.cap
    rule = trading(fund, paths.times, floored)
    return kernels.cppi_prices(risky, safe_growth, floor_discount, terms, rule, first_held)


def _weights(fund: FixedMix | TargetVol | MultiTargetVol) -> Floats:
    if isinstance(fund, TargetVol):
        return np.ones(1)
    if isinstance(fund, FixedMix) and fund.weight is not None:
        return np.array([fund.weight])
    return np.array(list((fund.weights or {}).values()))


def _indices(fund: Fund, assets: tuple[str, ...]) -> Ints:
    """The position of each of the fund's assets among the scenarios' assets."""
    if not fund.asset_names and len(assets) > 1 and not isinstance(fund, FormulaFund):
        raise InputError(f"asset is missing, and the scenarios have several: {', '.join(assets)}")
    for name in fund.asset_names:
        if name not in assets:
            raise InputError(f"the scenarios have no asset '{name}'; {suggest(name, assets)}")
    return np.array([assets.index(name) for name in fund.asset_names or assets], dtype=np.int64)


def _require_model(model: ScenarioSet | None, need: str) -> ScenarioSet:
    if model is None:
        raise InputError(f"{need}, which external scenarios do not have")
    return model


def _correlation(fund: Fund, assets: tuple[str, ...], model: ScenarioSet | None) -> Floats:
    model = _require_model(model, "without window or half_life the fund needs the model's volatilities")
    risky = list(model.risky_assets)
    names = fund.asset_names or assets
    if bonds := [name for name in names if name not in risky]:
        raise InputError(f"'{bonds[0]}' is a bond fund, so give window or half_life")
    rows = [1 + risky.index(name) for name in names]
    return model.brownian_correlation()[np.ix_(rows, rows)]
