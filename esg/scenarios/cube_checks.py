"""What a cube must satisfy before anything is projected over it."""

import json
from collections.abc import Collection

import numpy as np
import xarray as xr
from pydantic import TypeAdapter, ValidationError

from esg.academy.academy_set import AcademySet
from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.models.scenario_set import Durations, ScenarioSet
from esg.paths import Paths

_DIMENSIONS = {
    "equity": {"scenario", "time", "asset"},
    "discount": {"scenario", "time"},
    "variance": {"scenario", "time", "asset"},
    "short_rate": {"scenario", "time"},
    "rate_factor": {"scenario", "time", "factor"},
    "zero_yield": {"scenario", "time", "tenor"},
    "par_yield": {"scenario", "time", "tenor"},
}


def check_layout(cube: xr.Dataset, name: str) -> tuple[Floats, tuple[str, ...]]:
    """Refuse a Dataset that is not laid out as a cube; return its times and its assets' names."""
    for variable, dims in _DIMENSIONS.items():
        if variable not in cube:
            if variable in ("equity", "discount"):
                raise InputError(f"{name}: has no variable '{variable}'; a cube needs equity and discount")
        elif set(cube[variable].dims) != dims or cube[variable].dtype.kind not in "fiu":
            raise InputError(
                f"{name}: '{variable}' must hold numbers over the dimensions {', '.join(sorted(dims))}, "
                f"not {cube[variable].dtype} over {', '.join(map(str, cube[variable].dims))}"
            )
    if str(measure := cube.attrs.get("measure")) not in ("risk_neutral", "real_world"):
        found = "is missing" if measure is None else f"is '{measure}'"
        raise InputError(f"{name}: the attribute 'measure' {found}; it must be risk_neutral or real_world")
    if "asset" not in cube.coords and cube.sizes["asset"] == 1:
        cube = cube.assign_coords(asset=["equity"])
    for coordinate in ("time", "asset"):
        if coordinate not in cube.coords:
            raise InputError(f"{name}: has no coordinate '{coordinate}'")
    assets = tuple(a.decode() if isinstance(a, bytes) else str(a) for a in cube["asset"].values)
    if not cube["equity"].size or len(set(assets)) < len(assets):
        raise InputError(f"{name}: needs at least one scenario and one asset, and no asset's name twice")
    return _even_times(cube["time"].values, name), assets


def _even_times(stored: np.ndarray, name: str) -> Floats:
    if stored.dtype.kind not in "fiu" or len(stored) < 2 or stored[0] != 0 or not 0 < stored[-1] < np.inf:
        raise InputError(f"{name}: 'time' must be years from 0, with at least one step")
    step = float(stored[-1]) / (len(stored) - 1)
    if not np.allclose(stored, np.arange(len(stored)) * step, rtol=0, atol=0.01 * step):
        raise InputError(f"{name}: 'time' must be evenly spaced")
    steps_per_year = round(1 / step)
    if steps_per_year == 0 or steps_per_year % 12 or abs(step * steps_per_year - 1) > 1e-3:
        raise InputError(
            f"{name}: 'time' has steps of {step:.6g} years; it must be in years, "
            "with a multiple of 12 steps to the year"
        )
    return np.arange(len(stored)) / steps_per_year


def stated_tenors(cube: xr.Dataset, name: str) -> tuple[float, ...]:
    """The tenors of the cube's yields, if it has any."""
    if "zero_yield" not in cube:
        return ()
    tenors = cube["tenor"].values
    is_numeric = "tenor" in cube.coords and tenors.dtype.kind in "fiu" and len(tenors) > 0
    if not (is_numeric and np.all(np.diff(tenors, prepend=0.0) > 0) and tenors[-1] <= 200):
        raise InputError(
            f"{name}: zero_yield needs the coordinate 'tenor', in years rising from above 0 to 200"
        )
    return tuple(map(float, tenors))


def stored_model(cube: xr.Dataset) -> ScenarioSet | None:
    """The model that generated the cube, or None if it is external or its assets or steps were changed."""
    try:
        model = ScenarioSet.model_validate_json(str(cube.attrs.get("parameters")))
    except ValidationError:
        return None
    same_step = np.isclose(cube["time"].values[1], 1 / model.steps_per_year)
    same_assets = list(model.equity) == list(cube["asset"].values)
    return model if same_step and same_assets and model.measure == cube.attrs["measure"] else None


def stored_academy_set(cube: xr.Dataset) -> AcademySet | None:
    """The set from which the Academy's generator made the cube, if it did."""
    try:
        return AcademySet.model_validate_json(str(cube.attrs.get("parameters")))
    except ValidationError:
        return None


def stated_bonds(given: object, assets: Collection[str], name: str) -> dict[str, float]:
    """Read the durations of a cube's bond funds from a mapping, or from the JSON that a file holds."""
    try:
        bonds = TypeAdapter(Durations).validate_python(json.loads(given) if isinstance(given, str) else given)
    except ValueError:
        raise InputError(f'{name}: bonds must give durations in years, as in {{"gilts": 8}}') from None
    for asset in bonds:
        if asset not in assets:
            raise InputError(f"{name}: bonds: the set has no asset '{asset}'; {suggest(asset, assets)}")
    return bonds


def check_rate_factors(cube: xr.Dataset, model: ScenarioSet | None, name: str) -> None:
    """Refuse a cube that holds only part of its rate model's state."""
    if model and "short_rate" in cube and cube.sizes.get("factor", 0) < len(model.rates.factors) - 1:
        raise InputError(
            f"{name}: has no variable 'rate_factor', which its rate model needs. To use it as external "
            "scenarios, remove its attribute 'parameters'"
        )


def check_values(paths: Paths, name: str) -> None:
    """Refuse NaN, infinity and impossible values, naming the first."""
    tiny = np.finfo(float).tiny
    minimums = {"equity": 0, "discount": tiny, "variance": 0}
    for variable in _DIMENSIONS:
        minimum = minimums.get(variable, -1e30)
        values = getattr(paths, variable)
        # The upper bound also catches NetCDF's fill value for values that were never written.
        if values is not None and not (values.min() >= minimum and values.max() < 1e36):
            _refuse(paths, name, variable, ~((values >= minimum) & (values < 1e36)), "which is impossible")
    if paths.zero_yield is not None and np.any(too_high := abs(paths.zero_yield[:, :1]) > 0.5):
        _refuse(paths, name, "zero_yield", too_high, "but a yield is a decimal: for 3% write 0.03")
    if np.any(not_positive := paths.equity[:, :1] <= 0):
        _refuse(paths, name, "equity", not_positive, "but an index must start above 0")
    if np.any(not_one := abs(paths.discount[:1] - 1) > 1e-6):
        _refuse(paths, name, "discount", not_one, "but it must start at 1")


def _refuse(paths: Paths, name: str, variable: str, bad: np.ndarray, cause: str) -> None:
    scenario, step, *asset = np.argwhere(bad.T)[0]
    value = getattr(paths, variable)[(*asset, step, scenario)]
    of = f" of {paths.assets[asset[0]]}" if "asset" in _DIMENSIONS[variable] else ""
    if variable == "zero_yield":
        of = f" at the tenor {paths.tenors[asset[0]]:g}"
    raise InputError(
        f"{name}: {variable}{of} is {value:g} in scenario {paths.scenarios[scenario] + 1} "
        f"at time {paths.times[step]:.4g}, {cause}"
    )
