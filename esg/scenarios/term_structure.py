"""Bond prices, yields, forward variance and variance swaps on each path of a cube, as labelled arrays."""

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.core.variables import Variable
from esg.models.equity import EquityModel
from esg.models.scenario_set import ScenarioSet
from esg.pricing.variance import fair_variance, swap_payoffs, variance_ahead
from esg.scenarios.cube import InMemory
from esg.yield_curves import TermStructure

_PRICE = Variable("zero_coupon_price", (), "1", "Zero-coupon price", "The price of 1 paid after the tenor.")
_YIELD = Variable("zero_coupon_yield", (), "1/year", "Zero-coupon yield", "The spot rate for the tenor.")
_FORWARD = Variable(
    "forward_variance", (), "1/year", "Forward variance", "The variance expected after the tenor, with jumps."
)
_SWAP = Variable(
    "variance_swap", (), "1", "Variance swap", "The value of realised variance less the strike, at maturity."
)


def zero_coupon_price(cube: xr.Dataset, tenor: ArrayLike) -> xr.DataArray:
    """Return the zero-coupon bond price P(t, t + tenor) on each path, from the cube's rate model or yields.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube from `generate`, or a stored one that records its model or carries `zero_yield`.
    tenor : float, list or xarray.DataArray
        Years from each of the cube's times. A list adds the dimension `tenor`. A DataArray such as `10 -
        cube.time` gives a fixed maturity date, with NaN after it.

    Returns
    -------
    xarray.DataArray
        The price of 1 paid at t + tenor, by scenario and time.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate, ScenarioSet, generate
    >>> market = {"rates": ConstantRate(rate=0.03), "equity": {"index": BlackScholes(vol=0.2)}}
    >>> cube = generate(ScenarioSet(measure="risk_neutral", count=10, years=1, **market))
    >>> round(float(zero_coupon_price(cube, 10)[0, 0]), 4)
    0.7408
    """
    structure, state = _term_structure(cube)

    def price(time: Floats, tenor: Floats, *state: Floats) -> Floats:
        exposures = (
            loading * values for loading, values in zip(structure.loadings(tenor), state, strict=True)
        )
        return np.exp(structure.intercept(time, tenor) - sum(exposures))

    return _labelled(xr.apply_ufunc(price, cube.time, _tenors(tenor), *state), _PRICE)


def zero_coupon_yield(
    cube: xr.Dataset, tenor: ArrayLike, compounding: Literal["continuous", "annual"] = "continuous"
) -> xr.DataArray:
    """Return the zero-coupon yield on each path. At a tenor of 0 it is the short rate.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube from `generate`, or a stored one that records its model or carries `zero_yield`.
    tenor : float, list or xarray.DataArray
        Years from each of the cube's times. A list adds the dimension `tenor`. A DataArray such as `10 -
        cube.time` gives a fixed maturity date, with NaN after it.
    compounding : {"continuous", "annual"}, default "continuous"
        How the yield is compounded.

    Returns
    -------
    xarray.DataArray
        The yield a year, as a decimal, by scenario and time.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate, ScenarioSet, generate
    >>> market = {"rates": ConstantRate(rate=0.03), "equity": {"index": BlackScholes(vol=0.2)}}
    >>> cube = generate(ScenarioSet(measure="risk_neutral", count=10, years=1, **market))
    >>> zero_coupon_yield(cube, [1, 10], "annual")[0, 0].values.round(4).tolist()
    [0.0305, 0.0305]
    """
    if compounding not in ("continuous", "annual"):
        raise InputError(f"no compounding '{compounding}'; {suggest(compounding, ['continuous', 'annual'])}")
    tenors = _tenors(tenor)
    growth = -xr.apply_ufunc(np.log, zero_coupon_price(cube, tenors))
    shortest = cube.short_rate if "short_rate" in cube else cube.zero_yield.isel(tenor=0, drop=True)
    yields = (growth / tenors.where(tenors > 1e-9)).where(~(tenors <= 1e-9), shortest)
    return _labelled(xr.apply_ufunc(np.expm1, yields) if compounding == "annual" else yields, _YIELD)


def forward_variance(cube: xr.Dataset, tenor: ArrayLike, asset: str | None = None) -> xr.DataArray:
    """Return the instantaneous variance expected at t + tenor on each path, including that of jumps.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube from `generate`, or a stored one that records its model.
    tenor : float, list or xarray.DataArray
        Years from each of the cube's times. A list adds the dimension `tenor`. A DataArray such as `10 -
        cube.time` gives a fixed maturity date, with NaN after it.
    asset : str, optional
        The index's name. It may be omitted if the cube has only one equity index.

    Returns
    -------
    xarray.DataArray
        The variance a year, by scenario and time.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate, ScenarioSet, generate
    >>> market = {"rates": ConstantRate(rate=0.03), "equity": {"index": BlackScholes(vol=0.2)}}
    >>> cube = generate(ScenarioSet(measure="risk_neutral", count=10, years=1, **market))
    >>> round(float(forward_variance(cube, 5)[0, 0]), 4)
    0.04
    """
    name, equity = _select_asset(_cube_model(cube, "variance"), asset)
    tenors, variance = _tenors(tenor), cube.variance.sel(asset=name).astype(float)
    ahead = xr.apply_ufunc(partial(variance_ahead, equity), cube.time, tenors, variance)
    return _labelled(ahead.where(tenors.notnull()), _FORWARD)


def variance_swap(
    cube: xr.Dataset, maturity: float, strike: float | None = None, asset: str | None = None
) -> xr.DataArray:
    """Value a variance swap on each path. It starts at time 0 and pays realised variance less the strike.

    Past variance is realised over the cube's time steps. Future variance is valued as if monitored
    continuously, which leaves a bias of the order of the time step.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube from `generate`, or a stored one that records its model.
    maturity : float
        The swap's maturity in years, which must be one of the cube's times.
    strike : float, optional
        The strike as an annual variance (0.04 is a volatility of 20%). By default it is the fair strike.
    asset : str, optional
        The index's name. It may be omitted if the cube has only one equity index.

    Returns
    -------
    xarray.DataArray
        The value for a variance notional of 1, by scenario and time up to `maturity`. Its attribute
        `strike` holds the strike.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate, ScenarioSet, generate
    >>> market = {"rates": ConstantRate(rate=0.03), "equity": {"index": BlackScholes(vol=0.2)}}
    >>> cube = generate(ScenarioSet(measure="risk_neutral", count=10, years=1, **market))
    >>> round(variance_swap(cube, maturity=1).attrs["strike"], 4)
    0.04
    """
    model = _cube_model(cube, "variance", "short_rate")
    name, equity = _select_asset(model, asset)
    steps = np.flatnonzero(abs(cube.time.values - maturity) < 1e-6)
    if not steps.any():
        end = float(cube.time[-1])
        raise InputError(f"the maturity {maturity:g} is not one of the cube's times after 0, up to {end:g}")
    part = cube.sel(asset=name).isel(time=slice(steps[0] + 1)).transpose("time", "scenario")
    strike = fair_variance(equity, maturity) if strike is None else strike
    levels, variance = (part[key].values.astype(float) for key in ("equity", "variance"))
    bonds = zero_coupon_price(cube.isel(time=slice(steps[0] + 1)), part.time[-1].item() - part.time).values.T
    values = bonds * swap_payoffs(equity, part.time.values, levels, variance, strike)
    swap = xr.DataArray(values, part.equity.coords, part.equity.dims)
    return _labelled(swap, _SWAP).assign_attrs(strike=strike)


def _term_structure(cube: xr.Dataset) -> tuple[TermStructure, list[xr.DataArray]]:
    """The cube's `Paths.curves`, with each variable of their state labelled."""
    first = InMemory(cube).paths(range(1))
    if not first.has_curves:
        if first.model is not None:
            _cube_model(cube, "short_rate")
        raise InputError(
            "this cube does not state its model and has no zero_yield, one of which bond prices need"
        )
    if first.has_model_state:
        further = range(len(first.curves.state) - 1)
        state = [cube.short_rate, *(cube.rate_factor.isel(factor=i, drop=True) for i in further)]
    else:
        state = [cube.zero_yield.isel(tenor=i, drop=True) for i in range(len(first.tenors))]
    return first.curves.structure, [values.astype(float) for values in state]


def _cube_model(cube: xr.Dataset, *needed: str) -> ScenarioSet:
    model = InMemory(cube).model
    if model is None:
        raise InputError("this cube does not state its model, which forward variance needs")
    for name in needed:
        if name not in cube:
            raise InputError(f"this cube has no variable '{name}'")
    return model


def _select_asset(model: ScenarioSet, name: str | None) -> tuple[str, EquityModel]:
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
