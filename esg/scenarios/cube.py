"""The scenario cube: its variables, and how it is made, stored and read."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from esg.academy.academy_set import AcademySet
from esg.academy.funds import EQUITY_FUNDS, FUNDS, mixes_among
from esg.academy.source import AcademyScenarios
from esg.arrays import Floats, Ints
from esg.core import netcdf
from esg.core.arguments import checking_types
from esg.core.errors import InputError, warn
from esg.core.parallel import Mapper, ordered_map, spans, threaded
from esg.core.variables import Variable
from esg.models.rate_drift import implausible_drift
from esg.models.scenario_set import Measure, ScenarioSet
from esg.paths import Paths, Source, chunk_size
from esg.scenarios.cube_checks import (
    check_layout,
    check_rate_factors,
    check_values,
    stated_bonds,
    stated_tenors,
    stored_academy_set,
    stored_model,
)
from esg.scenarios.generators import Definition, Generator
from esg.simulation.model_warnings import model_warnings
from esg.simulation.simulate import Simulated

SCENARIO = Variable("scenario", ("scenario",), "1", "Scenario", "The scenario's number, from 1")
BATCH = Variable("batch", ("scenario",), "1", "Batch", "Scenarios of different batches are independent")
ACADEMY_NUMBER = Variable(
    "academy_number", ("scenario",), "1", "Academy's number", "The scenario's number in the Academy's 10,000"
)
TIME = Variable("time", ("time",), "years", "Time", "Years from the valuation date")
TENOR = Variable("tenor", ("tenor",), "years", "Tenor", "Years from each time to the bond's maturity")
ASSET = Variable("asset", ("asset",), "text", "Asset", "The asset's name")

_BY_TIME, _BY_ASSET = ("time", "scenario"), ("asset", "time", "scenario")
SERIES = (
    Variable("equity", _BY_ASSET, "1", "Index level", "The asset's total-return index"),
    Variable(
        "variance", _BY_ASSET, "1/year", "Variance", "The asset's instantaneous variance, without jumps"
    ),
    Variable("short_rate", _BY_TIME, "1/year", "Short rate", "The continuously compounded short rate"),
    Variable("discount", _BY_TIME, "1", "Discount factor", "exp(−∫r) along the path from time 0"),
    Variable(
        "rate_factor",
        ("factor", *_BY_TIME),
        "1/year",
        "Rate factor",
        "The rate model's factors after the first",
    ),
    Variable(
        "zero_yield", ("tenor", *_BY_TIME), "1/year", "Yield", "The continuously compounded zero-coupon yield"
    ),
    Variable("par_yield", ("tenor", *_BY_TIME), "1/year", "Par yield", "The bond-equivalent par yield"),
)


@checking_types
def generate(scenario_set: ScenarioSet | AcademySet, threads: int | None = None) -> xr.Dataset:
    """Simulate a scenario set in memory.

    Parameters
    ----------
    scenario_set : ScenarioSet or AcademySet
        The market models and simulation settings. It must give `years`.
    threads : int, optional
        The maximum number of threads. By default all cores are used. It does not affect the result.

    Returns
    -------
    xarray.Dataset
        The scenario cube: `equity` and `variance` by scenario, time and asset, and `short_rate` and
        `discount` by scenario and time. With deterministic rates, the last two are read-only views of a
        single path. `G2` adds its second factor as `rate_factor`, and `tenors` add `zero_yield`.
        An `AcademySet` has `par_yield`, `zero_yield` and each scenario's `academy_number`, and no `variance`.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate, ScenarioSet
    >>> market = {"rates": ConstantRate(rate=0.03), "equity": {"index": BlackScholes(vol=0.2)}}
    >>> generate(ScenarioSet(measure="risk_neutral", count=100, years=2, **market)).equity.shape
    (100, 25, 1)
    """
    source: Generator
    if isinstance(scenario_set, AcademySet):
        source = AcademyScenarios(scenario_set)
    else:
        source = Simulated(scenario_set, rate_views=True)
        for message in model_warnings(scenario_set):
            warn(message)
        if drift := implausible_drift(scenario_set):
            warn(drift)
    first = _stored_paths(source, range(1))
    arrays = {}
    varying = []
    for series in SERIES:
        if getattr(first, series.name) is None:
            continue
        path = getattr(first, series.name).astype(scenario_set.precision)
        arrays[series] = np.broadcast_to(path, (*path.shape[:-1], source.count))
        if "asset" in series.dims or source.model is None or source.model.rates.is_stochastic:
            arrays[series] = np.empty(arrays[series].shape, path.dtype)
            varying.append(series)

    def fill(scenarios: range) -> None:
        paths = _stored_paths(source, scenarios)
        for series in varying:
            arrays[series][..., scenarios.start : scenarios.stop] = getattr(paths, series.name)

    list(ordered_map(fill, spans(source.count, chunk_size(source)), threads))
    variables = {series.name: series.of(values)[series.name] for series, values in arrays.items()}
    cube = xr.Dataset(variables | _coordinates(source, first), attrs=_attrs(source))
    return cube.transpose("scenario", "time", ...)


def write_cube(
    source: Source,
    path: Path,
    attrs: Mapping[str, Any] | None = None,
    mapper: Mapper | None = None,
    advance: Callable[[int], None] = lambda scenarios: None,
) -> None:
    """Write a scenario set to NetCDF in chunks. `advance` is called with the size of each finished chunk."""
    definition = _definition(source)
    precision = definition.precision if definition else "float64"
    with netcdf.create(path, source.count) as file:
        file.write(_coordinates(source, _stored_paths(source, range(1))))
        chunks = spans(source.count, chunk_size(source))
        for paths in (mapper or threaded(None))(partial(_stored_paths, source), chunks):
            for series in SERIES:
                if (values := getattr(paths, series.name)) is not None:
                    file.write(series.of(values.astype(precision, copy=False)), paths.scenarios)
            advance(len(paths.scenarios))
        file.set_attrs(_attrs(source) | dict(attrs or {}))


def has_curves(source: Source) -> bool:
    """Whether the set can price bonds, from its rate model or its yields."""
    return isinstance(source, Simulated) or source.paths(range(1)).has_curves


def scenario_labels(source: Source) -> dict[str, xr.Variable]:
    numbers, batch = SCENARIO.of(np.arange(1, source.count + 1)), source.batch
    return numbers if batch is None else numbers | BATCH.of(batch)


def _stored_paths(source: Source, scenarios: range) -> Paths:
    return source.paths(scenarios).with_yields(source.model.tenors if source.model else None)


def _coordinates(source: Source, paths: Paths) -> dict[str, xr.Variable]:
    tenors = TENOR.of(np.array(paths.tenors, dtype=float)) if paths.tenors else {}
    numbers = ACADEMY_NUMBER.of(source.numbers) if isinstance(source, AcademyScenarios) else {}
    return scenario_labels(source) | numbers | TIME.of(source.times) | ASSET.of(source.assets) | tenors


def _definition(source: Source) -> Definition | None:
    return source.definition if isinstance(source, Generator) else source.model


def _attrs(source: Source) -> dict[str, Any]:
    definition = _definition(source)
    parameters = {"parameters": definition.model_dump_json(exclude_none=True)} if definition else {}
    bonds = {"bonds": json.dumps(dict(source.bonds))} if source.bonds else {}
    return netcdf.stamp() | {"measure": source.measure} | parameters | bonds


class InMemory:
    """A cube Dataset as a `Source`. It needs only `equity`, `discount` and the attribute `measure`.

    `name` identifies the cube in error messages. Values are checked as they are read. The optional
    attributes `bonds` and `horizon_years` mean what a `ScenarioSet`'s terms do.
    """

    def __init__(self, dataset: xr.Dataset, name: str = "the cube") -> None:
        self.name = name
        self.times, self.assets = check_layout(dataset, name)
        self.measure: Measure = dataset.attrs["measure"]
        self.tenors = stated_tenors(dataset, name)
        self.count = dataset.sizes["scenario"]
        self.labels = dataset["scenario"].values if "scenario" in dataset.coords else None
        self.model = stored_model(dataset)
        academy = stored_academy_set(dataset)
        self.definition: Definition | None = self.model or academy
        # The Academy's cube keeps its attributes when some of its funds are selected.
        known = (*self.assets, *FUNDS) if academy else self.assets
        bonds = stated_bonds(dataset.attrs.get("bonds", {}), known, name)
        self.bonds = {asset: years for asset, years in bonds.items() if asset in self.assets}
        self.mixes = mixes_among(self.assets) if academy else {}
        self._own_drift = tuple(EQUITY_FUNDS) if academy else ()
        horizon_years = self.definition.horizon_years if self.definition else None
        self.horizon_years = dataset.attrs.get("horizon_years", horizon_years)
        check_rate_factors(dataset, self.model, name)
        self.attrs = dataset.attrs
        self.batch: Ints | None = dataset["batch"].values if "batch" in dataset else None
        self._dataset = dataset

    def paths(self, scenarios: range) -> Paths:
        stored = [each for each in SERIES if each.name in self._dataset]
        arrays: dict[str, Any] = {each.name: self._read(each, scenarios) for each in stored}
        paths = Paths(scenarios, self.times, self.assets, model=self.model, tenors=self.tenors, **arrays)
        check_values(paths, self.name)
        return replace(paths, mixes=self.mixes, own_drift=self._own_drift)

    def _read(self, series: Variable, scenarios: range) -> Floats:
        part = self._load(self._dataset.variables[series.name], scenarios)
        return np.require(part.transpose(*series.dims).values, float, ["C", "W"])

    def _load(self, variable: xr.Variable, scenarios: range) -> xr.Variable:
        return variable.isel(scenario=slice(scenarios.start, scenarios.stop))


class Stored(InMemory):
    """A cube file as a `Source`. Close it, or use it in a `with` block, before the file is replaced."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        dataset = netcdf.open_stored(self.path)
        try:
            with netcdf.reading(self.path):
                super().__init__(dataset, str(self.path))
        except InputError:
            dataset.close()
            raise

    def _load(self, variable: xr.Variable, scenarios: range) -> xr.Variable:
        with netcdf.reading(self.path):
            return super()._load(variable, scenarios).load()

    def close(self) -> None:
        with netcdf.LOCK:
            self._dataset.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[type[Self], tuple[Path]]:
        return type(self), (self.path.resolve(),)
