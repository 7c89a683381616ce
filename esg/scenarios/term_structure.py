"""Bonds and variance on each path of a cube, as labelled arrays.

A `tenor` is years from each of the cube's times. It may be a number, a list (which adds the dimension
`tenor`) or a DataArray: `10 - cube.time` looks to year 10 from every date, and gives NaN once that has
passed. The array functions underneath are `bond_price` of a rate model, and those of `esg.pricing.variance`.
"""

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from esg.core.errors import InputError, suggest
from esg.core.variables import Variable
from esg.models.equity import EquityModel
from esg.models.scenario_set import ScenarioSet
from esg.pricing.variance import fair_variance, swap_values, variance_ahead
from esg.scenarios.cube import InMemory

_PRICE = Variable("zero_coupon_price", (), "1", "Zero-coupon price", "The price of 1 paid after the tenor.")
_YIELD = Variable("zero_coupon_yield", (), "1/year", "Zero-coupon yield", "The spot rate for the tenor.")
_FORWARD = Variable(
    "forward_variance", (), "1/year", "Forward variance", "The variance expected after the tenor, with jumps."
)
_SWAP = Variable(
    "variance_swap", (), "1", "Variance swap", "The value of realised variance less the strike, at maturity."
)


def zero_coupon_price(cube: xr.Dataset, tenor: ArrayLike) -> xr.DataArray:
    """P(t, t + tenor) on each path."""
    rates = _model(cube, "short_rate").rates
    prices = xr.apply_ufunc(rates.bond_price, cube.time, _tenors(tenor), cube.short_rate.astype(float))
    return _labelled(prices, _PRICE)


def zero_coupon_yield(
    cube: xr.Dataset, tenor: ArrayLike, compounding: Literal["continuous", "annual"] = "continuous"
) -> xr.DataArray:
    """The yield of `zero_coupon_price`. At a tenor of 0 it is the short rate."""
    if compounding not in ("continuous", "annual"):
        raise InputError(f"no compounding '{compounding}'; {suggest(compounding, ['continuous', 'annual'])}")
    tenors = _tenors(tenor)
    growth = -xr.apply_ufunc(np.log, zero_coupon_price(cube, tenors))
    yields = (growth / tenors.where(tenors > 1e-9)).where(~(tenors <= 1e-9), cube.short_rate)
    return _labelled(xr.apply_ufunc(np.expm1, yields) if compounding == "annual" else yields, _YIELD)


def forward_variance(cube: xr.Dataset, tenor: ArrayLike, asset: str | None = None) -> xr.DataArray:
    """The variance expected at t + tenor on each path, jumps included. `asset` may be left out if alone."""
    name, equity = _asset(_model(cube, "variance"), asset)
    tenors, variance = _tenors(tenor), cube.variance.sel(asset=name).astype(float)
    ahead = xr.apply_ufunc(partial(variance_ahead, equity), cube.time, tenors, variance)
    return _labelled(ahead.where(tenors.notnull()), _FORWARD)


def variance_swap(
    cube: xr.Dataset, maturity: float, strike: float | None = None, asset: str | None = None
) -> xr.DataArray:
    """The value on each path, up to `maturity`, of a swap from time 0 that pays realised variance − strike.

    The `strike` is a variance, by default the fair one. The result's attribute `strike` holds it.
    """
    model = _model(cube, "variance", "short_rate")
    name, equity = _asset(model, asset)
    steps = np.flatnonzero(abs(cube.time.values - maturity) < 1e-6)
    if not steps.any():
        end = float(cube.time[-1])
        raise InputError(f"the maturity {maturity:g} is not one of the cube's times after 0, up to {end:g}")
    part = cube.sel(asset=name).isel(time=slice(steps[0] + 1)).transpose("time", "scenario")
    strike = fair_variance(equity, maturity) if strike is None else strike
    levels, variance, short_rate = (
        part[key].values.astype(float) for key in ("equity", "variance", "short_rate")
    )
    values = swap_values(model.rates, equity, part.time.values, levels, variance, short_rate, strike)
    return _labelled(xr.DataArray(values, part.equity.coords, part.equity.dims), _SWAP).assign_attrs(
        strike=strike
    )


def _model(cube: xr.Dataset, *needed: str) -> ScenarioSet:
    model = InMemory(cube).model
    if model is None:
        raise InputError("this cube does not state its model, which bond prices and forward variance need")
    for name in needed:
        if name not in cube:
            raise InputError(f"this cube has no variable '{name}'")
    return model


def _asset(model: ScenarioSet, name: str | None) -> tuple[str, EquityModel]:
    assets = model.risky_assets
    if name is None and len(assets) == 1:
        name = next(iter(assets))
    if name not in assets:
        problem = "name the asset" if name is None else f"the cube has no equity '{name}'"
        raise InputError(f"{problem}; {suggest(name or '', assets)}")
    return name, assets[name]


def _tenors(tenor: ArrayLike) -> xr.DataArray:
    if isinstance(tenor, xr.DataArray):
        return tenor.where(tenor > -1e-9).clip(min=0)
    values = np.asarray(tenor, dtype=float)
    if values.ndim > 1 or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError(f"a tenor is a number of years from 0 up, or a list of them, not {tenor!r}")
    return xr.DataArray(values, coords={"tenor": values}, dims=["tenor"] * values.ndim)


def _labelled(values: xr.DataArray, variable: Variable) -> xr.DataArray:
    labelled = values.transpose("scenario", "time", ...).rename(variable.name)
    labelled.attrs = variable.attrs
    return labelled
