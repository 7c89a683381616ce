"""What the opening greeks predict for the market steps."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.models.derived_rates import RateShift
from esg.models.equity import BondFund, EquityModel, StochasticVariance
from esg.models.rate_factors import decay_integral
from esg.models.volatility import VolSurface, total_variance, vol_at
from esg.paths import Source
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from esg.scenarios.stressed import Shocked
from liabilities.change.expected import equity_exposures
from liabilities.change.measures import Sample, net_cost
from liabilities.change.movements import amounts
from liabilities.change.policies import with_defaults
from liabilities.change.valuation import Resolved
from liabilities.change.walk import Walk
from liabilities.inforce.columns import ACCOUNT_IN, PolicyError
from liabilities.inforce.rows import Rows
from liabilities.products.indexed import IndexedAnnuity
from liabilities.risk.bumps import BASIS_POINT, JUMP, VOL_POINT
from liabilities.risk.greeks import compute_greeks
from liabilities.risk.settings import Greeks

MARKET_STEPS = ("fund_returns", "rates", "volatility")
GREEKS = ("delta", "gamma", "adjustment", "rho", "convexity", "vega")
_SHARE_OF_MOVE = 0.2  # the bump that gives the derivatives along the actual returns
_LONGEST_TERM = 10.0  # years: the term at which a change of volatility, or of a curve without keys, is read


def predict(
    walk: Walk, products: list[str], settings: Greeks, executor: Executor, place: str
) -> tuple[Floats, Floats]:
    """Return (market step, (prediction, standard error), line), and the predictions by (`GREEKS`, line).

    The greeks' errors are correlated, so that of a sum is bounded by the sum of theirs.
    """
    opening, expected = walk.opening, walk.policies.expected
    assert expected is not None
    # The steps count the repricing of bond funds as fund returns, so rho must leave it out.
    source = opening.source
    held = source.model.equity if source.model else {}
    bonds = [*source.bonds, *settings.bonds, *(name for name in held if isinstance(held[name], BondFund))]
    settings = settings.model_copy(update={"basis": "net_cost", "bonds": dict.fromkeys(bonds, 0.0)})
    greeks = compute_greeks(opening.book, source, settings, executor, place)
    greeks = greeks.isel(line=slice(-1)).reindex(line=products, fill_value=0)
    indices = list(greeks["index"].values)
    term = min(_LONGEST_TERM, opening.book.months / 12)
    jump = xr.DataArray(_equity_jumps(walk, expected, indices, products) / JUMP, dims="line")
    keys = greeks["key_rate"].values
    maturities = keys if len(keys) else np.array([term])
    shift = _rate_changes(expected.source, walk.closing.source, maturities)

    def times(greek: str, move: Any) -> Floats:
        parts = greeks[greek] * move, greeks[f"{greek}_std_error"] * abs(move)
        by_product = np.array([part.sum(set(part.dims) - {"line"}, skipna=False) for part in parts])
        return np.column_stack([by_product, by_product.sum(axis=1)])

    rho = times("key_rate_rho", xr.DataArray(shift, dims="key_rate")) if len(keys) else times("rho", shift[0])
    vega = times("vega", _vol_change(source, walk.closing.source, indices, term) / VOL_POINT)
    delta = times("delta", jump)
    gamma = times("gamma", jump**2 / 2) if settings.gamma else 0 * delta

    def cost(**changes: Any) -> Floats:
        inputs = replace(opening.inputs, horizon_years=opening.horizon_years, **changes)
        return net_cost(Resolved(inputs), products, executor, place).values

    convexity = 0 * rho
    if shift.any():
        moves = (
            RateShift(maturities=tuple(maturities), changes=tuple(by * BASIS_POINT * shift))
            for by in (-1, 0, 1)
        )
        down, base, up = (
            cost(scenarios=Shocked(source, shift=move, bonds=settings.bonds), control_variates=False)
            for move in moves
        )
        convexity = Sample((up - 2 * base + down) / 2, source.batch).estimate

    # An index's return cannot be moved at the start of a segment, so indexed annuities keep delta and gamma.
    indexed = [name for name in products if isinstance(opening.inputs.products.get(name), IndexedAnnuity)]
    returns = (delta + gamma) * np.append(np.isin(products, indexed), False)
    returns[:, -1] = returns.sum(axis=1)
    try:
        returns += _along_actual_returns(walk, indexed, cost)
    except PolicyError as error:
        warn(
            "fund returns are predicted by delta and gamma alone, since the opening policies cannot be moved "
            f"along the actual returns: {error.problems[0][1]}: {error.problems[0][2]}"
        )
        returns = delta + gamma
    by_greek = np.array([delta, gamma, returns - delta - gamma, rho, convexity, vega])[:, 0]
    return np.array([returns, rho + convexity, vega]), by_greek


def _along_actual_returns(walk: Walk, left_out: list[str], cost: Callable[..., Floats]) -> Floats | float:
    """The opening book's first and second derivatives along what the step moves, times the whole move.

    For funds of fixed weights this is delta and gamma. But a CPPI or target-volatility fund cuts its equity
    after delta's jump, whereas each valuation opens it afresh. Bases can move with the accounts too.
    """
    opening = walk.opening
    policies = with_defaults(opening)
    moves = _moves(walk).reindex(policies.index, fill_value=0)
    moves.loc[amounts(opening)["product"].isin(left_out).to_numpy()] = 0
    if not moves.any(axis=None):
        return 0.0
    is_spread = policies.filter(like=ACCOUNT_IN).notna().any(axis="columns").to_numpy()
    costs = []
    for share in (-_SHARE_OF_MOVE, 0, _SHARE_OF_MOVE):
        moved = {}
        for column in map(str, moves.columns):
            change, start = share * moves[column].to_numpy(), Rows(policies).numbers(column)
            moved[column] = np.where(start >= 0, (start + change).clip(min=0), start + change)
        moved["account_value"] = np.where(is_spread, np.nan, moved["account_value"])
        costs.append(cost(policies=policies.assign(**moved)))
    down, base, up = costs
    change = (up - down) / (2 * _SHARE_OF_MOVE) + (up - 2 * base + down) / (2 * _SHARE_OF_MOVE**2)
    return Sample(change, opening.source.batch).estimate


def _moves(walk: Walk) -> pd.DataFrame:
    """What the step adds to each amount. After a switch of funds, the old ones share the account's return."""
    cells = walk.policies.cells["fund_returns"]
    columns = [column for column in cells if column not in ("fund", "index_return", "interim_value")]
    was, now = (
        pd.DataFrame({column: Rows(one).numbers(column) for column in columns}, one.index).fillna(0)
        for one in walk.policies.pair
    )
    by_fund = [column for column in columns if column.startswith(ACCOUNT_IN)]
    switched = ((was[by_fund] > 0) != (now[by_fund] > 0)).any(axis="columns") & (was["account_value"] > 0)
    growth = now["account_value"] / was["account_value"]
    for column in by_fund:
        now[column] = now[column].mask(switched, was[column] * growth)
    return pd.DataFrame({column: (now[column] - was[column]).where(cells[column], 0) for column in columns})


def _equity_jumps(walk: Walk, expected: Resolved, indices: list[str], products: list[str]) -> Floats:
    """For each product, the jump in all equity that would take its expected accounts to its actual ones."""
    before, after = walk.policies.pair
    table = amounts(expected)
    table["exposure"] = table["account_value"] * equity_exposures(expected.book, expected.source, indices)
    # An indexed annuity's account stays put within a segment, and its index shows the return.
    was, now = (
        one["account_value"] * (1 + np.nan_to_num(Rows(one).numbers("index_return")))
        for one in (before, after)
    )
    table["gain"] = (now - was) * before["count"]
    sums = table.loc[before.index].groupby("product")[["gain", "exposure"]].sum()
    is_exposed = sums["exposure"].abs() > 1e-6 * sums["gain"].abs()
    return (sums["gain"] / sums["exposure"]).where(is_exposed, 0).reindex(products, fill_value=0).to_numpy()


def _rate_changes(before: Source, after: Source, maturities: Floats) -> Floats:
    """The change in the spot rate at each maturity, in basis points."""
    was, now = (np.interp(maturities, *CertaintyEquivalent(one).spot_rates()) for one in (before, after))
    return (now - was) / BASIS_POINT


def _vol_change(before: Source, after: Source, indices: list[str], term: float) -> float:
    """The mean over the indices of the change in their volatility to `term`."""
    if before.model is None or after.model is None:
        return np.nan
    was, now = before.model.risky_assets, after.model.risky_assets
    changes = [_term_vol(now[name], term) - _term_vol(was[name], term) for name in indices if name in now]
    return float(np.mean(changes or [0.0]))


def _term_vol(model: EquityModel, term: float) -> float:
    """The root of the diffusion's expected mean variance. A surface is read at the spot."""
    if isinstance(model, StochasticVariance):
        variance = model.theta + (model.v0 - model.theta) * decay_integral(model.kappa, term) / term
    elif isinstance(model.vol, VolSurface):
        vols = np.array([vol_at(model.vol, time, model.spot) for time in np.linspace(0, term, 41)])
        variance = np.square(vols).mean()
    else:
        variance = total_variance(model.vol, term) / term
    return float(np.sqrt(variance))
