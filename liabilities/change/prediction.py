"""What the opening greeks predict for the market steps."""

from typing import Any

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.parallel import Executor
from esg.models.equity import EquityModel, StochasticVariance
from esg.models.rate_factors import decay_integral
from esg.models.volatility import VolSurface, total_variance, vol_at
from esg.paths import Source
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from liabilities.change.expected import equity_exposures
from liabilities.change.movements import amounts
from liabilities.change.valuation import Resolved
from liabilities.change.walk import Walk
from liabilities.inforce.rows import Rows
from liabilities.risk.bumps import BASIS_POINT, JUMP, VOL_POINT
from liabilities.risk.greeks import compute_greeks
from liabilities.risk.settings import Greeks

MARKET_STEPS = ("fund_returns", "rates", "volatility")
_LONGEST_TERM = 10.0  # years: the term at which a change of volatility, or of a curve without keys, is read


def predict(walk: Walk, products: list[str], settings: Greeks, executor: Executor, place: str) -> Floats:
    """Return (market step, (prediction, standard error), line).

    The greeks' errors are correlated, so that of a sum is bounded by the sum of theirs.
    """
    opening, expected = walk.opening, walk.policies.expected
    assert expected is not None
    greeks = compute_greeks(opening.book, opening.source, settings.replace(basis="net_cost"), executor, place)
    greeks = greeks.isel(line=slice(-1)).reindex(line=products, fill_value=0)
    indices = list(greeks["index"].values)
    term = min(_LONGEST_TERM, opening.book.months / 12)
    jump = xr.DataArray(_equity_jumps(walk, expected, indices, products) / JUMP, dims="line")
    keys = greeks["key_rate"].values
    shift = _rate_changes(expected.source, walk.closing.source, keys if len(keys) else np.array([term]))
    moves: tuple[dict[str, Any], ...] = (
        {"delta": jump, "gamma": jump**2 / 2},
        {"key_rate_rho": xr.DataArray(shift, dims="key_rate")} if len(keys) else {"rho": shift[0]},
        {"vega": _vol_change(opening.source, walk.closing.source, indices, term) / VOL_POINT},
    )
    predicted = np.zeros((len(MARKET_STEPS), 2, len(products) + 1))
    for step, by_greek in zip(predicted, moves, strict=True):
        for greek, move in by_greek.items():
            if greek == "gamma" and not settings.gamma:
                continue
            parts = greeks[greek] * move, greeks[f"{greek}_std_error"] * abs(move)
            step[:, :-1] += [part.sum(set(part.dims) - {"line"}, skipna=False) for part in parts]
    predicted[..., -1] = predicted.sum(axis=-1)
    return predicted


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
