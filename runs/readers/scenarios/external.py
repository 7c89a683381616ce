"""Scenario sets made elsewhere: a cube, a long table, or the Academy's fund files."""

from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError, suggest, warn
from esg.models.scenario_set import Measure
from esg.paths import Source
from esg.scenarios import cube
from runs.readers.formats.cells import Column, matches, plain
from runs.readers.formats.table import Table, TableOptions, read_together
from runs.readers.formats.table_file import TableFile, locate, read_table
from runs.readers.formats.text import read_bytes
from runs.readers.scenarios.layouts import SCENARIO, TIME, LongTable, fund_series, fund_steps_per_year
from runs.readers.scenarios.scenario_file import HEADINGS, ScenarioFile
from runs.readers.scenarios.series import (
    Series,
    checked_levels,
    deflator,
    discount_factors,
    index_levels,
)

EQUITY, VARIANCE = "equity.", "variance."  # followed by an asset's name

_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_CASH = ("money", "cash", "moneymarket", "cashaccount", "bankaccount", "cashtotalreturnindex", "numeraire")


def read_scenarios(settings: ScenarioFile, folder: Path) -> Source:
    files = settings.named_files(folder)
    path = locate(files[0][1], folder)
    if len(files) == 1 and (path.suffix == ".nc" or read_bytes(path, 4) in _NETCDF):
        return _stored(settings, path)
    options = settings.model_dump(include=set(TableOptions.model_fields))
    expect = [*settings.columns.values(), *(name for names in HEADINGS.values() for name in names)]
    funds: dict[str, Series] = {}
    for name, file in files:
        table = read_table(TableFile(file=file, **options), folder, expect, headless=True)
        if settings.columns or (table.find(*SCENARIO) and table.find(*TIME)):
            if len(files) > 1:
                raise InputError(f"{table.place}: a long table must be its set's only file")
            return cube.InMemory(_long_cube(settings, table), table.place)
        if name in funds:
            raise InputError(f"{table.place}: two files are called '{name}'; write file = {{ NAME = …, … }}")
        funds[name] = fund_series(name, table)
    cash = {file: name for name, file in files}.get(settings.cash or "", settings.cash)
    return cube.InMemory(_fund_cube(settings.replace(cash=cash), funds), str(path))


def _stored(settings: ScenarioFile, path: Path) -> Source:
    read_bytes(path, 0)
    if extra := sorted(settings.model_dump(exclude_defaults=True).keys() - {"file", "measure"}):
        raise InputError(f"{path}: a cube is used as it is, so {', '.join(extra)} cannot apply to it")
    source = cube.Stored(path)
    if settings.measure not in (None, source.measure):
        source.close()
        raise InputError(f"{path}: its measure is {source.measure}, not {settings.measure}")
    for number, label in enumerate([] if source.labels is None else source.labels.tolist(), 1):
        if label != number:
            warn(
                f"{path}: scenarios are numbered by position, so its scenario {label} is {number} in results"
            )
            break
    return source


def _fund_cube(settings: ScenarioFile, funds: dict[str, Series]) -> xr.Dataset:
    place = next(iter(funds.values())).place
    if settings.assets:
        raise InputError(f"{place}: assets is for long tables; name funds as in file = {{ NAME = …, … }}")
    measure, cash = _measure(settings, place, set()), _cash(settings, funds, place)
    steps_per_year = fund_steps_per_year(list(funds.values()), settings.steps_per_year)
    _check_kinds(settings, funds, place)
    levels = {n: index_levels(s, settings.kind_of(n), steps_per_year, n == cash) for n, s in funds.items()}
    if len({values.shape for values in levels.values()}) > 1:
        sizes = [f"{funds[n].place} has {len(v):,} of {v.shape[1] - 1:,} steps" for n, v in levels.items()]
        raise InputError(f"the fund files must hold the same scenarios, but {', and '.join(sizes)}")
    return _dataset(levels, deflator(funds[cash], levels[cash]), steps_per_year, measure)


def _long_cube(settings: ScenarioFile, table: Table) -> xr.Dataset:
    ours = {name: found for name, spellings in HEADINGS.items() if (found := table.find(*spellings))}
    ours |= {name: table.require(heading) for name, heading in settings.columns.items()}
    scenario, time = (ours.get(name) or table.require(name) for name in ("scenario", "time"))
    long = LongTable.of(table, scenario, time, settings.steps_per_year)
    stated = table.column(ours["measure"]).text().unique().to_pylist() if "measure" in ours else []
    measure = _measure(settings, table.place, set(stated))
    headings = _asset_headings(settings, table, ours.values())
    series = {s.name: s for s in read_together(partial(long.series, *pair) for pair in headings.items())}
    _check_kinds(settings, [*series, "discount"], table.place)
    cash = _cash(settings, series, table.place) if settings.cash or "discount" not in ours else None
    declared = {name for name, heading in headings.items() if heading.lower().startswith(EQUITY)}
    levels = {
        name: checked_levels(one)
        if name in declared and not settings.kind_of(name)
        else index_levels(one, settings.kind_of(name), long.steps_per_year, name == cash)
        for name, one in series.items()
    }
    if cash:
        discount = deflator(series[cash], levels[cash])
    else:
        kind = settings.kind_of("discount") or ("levels" if declared else None)
        discount = discount_factors(long.series("discount", ours["discount"]), kind)
    dataset = _dataset(levels, discount, long.steps_per_year, measure)
    return dataset.assign(_optional_variables(long, ours, list(levels)))


def _asset_headings(settings: ScenarioFile, table: Table, ours: Collection[str]) -> dict[str, str]:
    """Those that `assets` names, or else every column of numbers that is not something else."""
    if settings.assets:
        named = {name: table.require(heading) for name, heading in settings.assets.items()}
        if settings.cash and (cash := table.find(settings.cash)) and cash not in named.values():
            named[settings.cash] = cash
        return named
    other = {plain(heading) for heading in (*ours, *SCENARIO, *TIME, "variance", "")}
    headings = [h for h in table.headings if plain(h) not in other and not h.lower().startswith(VARIANCE)]
    headings = [heading for heading in headings if _holds_numbers(table.column(heading))]
    if not headings:
        raise InputError(f"{table.place}: has no column for an asset")
    return {h[len(EQUITY) :] if h.lower().startswith(EQUITY) else h: table.require(h) for h in headings}


def _holds_numbers(column: Column) -> bool:
    return column.stored is not None or bool(matches(column.typed[:10_000], r"^[^\pL]*\d|^#").any())


def _optional_variables(
    long: LongTable, ours: Mapping[str, str], assets: list[str]
) -> dict[str, xr.Variable]:
    table = long.table
    variables: dict[str, xr.Variable] = {}
    lone = ["variance"] * (len(assets) == 1)
    variances = [heading for name in assets if (heading := table.find(VARIANCE + name, *lone))]
    if long.from_zero and len(variances) == len(assets):
        values = [long.series(heading, heading).complete(least=0).T for heading in variances]
        variables |= _variable("variance", np.array(values))
    if long.from_zero and "short_rate" in ours:
        rate = long.series("short_rate", ours["short_rate"])
        if np.median(abs(rate.complete())) > 0.5:
            rate.refuse(abs(rate.values) > 0.5, "{:g} is not a yearly decimal; is it a percentage?")
        variables |= _variable("short_rate", rate.values.T)
    if "batch" in ours:
        batch = long.series("batch", ours["batch"])
        batch.refuse(batch.complete() != batch.values[:, :1], "differs within its scenario")
        variables |= cube.BATCH.of(np.unique(batch.values[:, 0], return_inverse=True)[1])
    return variables


def _measure(settings: ScenarioFile, place: str, in_file: set[str]) -> str:
    known = {plain(measure): measure for measure in get_args(Measure)}
    stated = {known.get(plain(text), text) for text in (*in_file, settings.measure) if text}
    if len(stated) != 1 or not stated <= set(known.values()):
        found = f"is given as {' and '.join(sorted(stated)[:5])}" if stated else "is not given"
        raise InputError(f'{place}: the measure {found}. Set measure = "risk_neutral" or "real_world"')
    return stated.pop()


def _cash(settings: ScenarioFile, names: Collection[str], place: str) -> str:
    wanted = [plain(settings.cash)] if settings.cash else _CASH
    same = [name for name in names if name == settings.cash] or [n for n in names if plain(n) in wanted]
    if len(same) == 1:
        return same[0]
    if settings.cash:
        raise InputError(
            f"{place}: cash = '{settings.cash}' is none of the series; {suggest(settings.cash, names)}"
        )
    raise InputError(
        f'{place}: needs cash to discount with. Set cash = "…" to the series or the file of the money-market '
        f"fund, or give a long table the column discount. The series are {', '.join(names)}"
    )


def _check_kinds(settings: ScenarioFile, names: Collection[str], place: str) -> None:
    for key in settings.values if isinstance(settings.values, dict) else ():
        if plain(key) not in map(plain, names):
            raise InputError(f"{place}: values.{key} is none of the series; {suggest(key, names)}")


def _variable(name: str, values: Floats) -> dict[str, xr.Variable]:
    return next(series for series in cube.SERIES if series.name == name).of(values)


def _dataset(levels: dict[str, Floats], discount: Floats, steps_per_year: int, measure: str) -> xr.Dataset:
    count, times = discount.shape
    variables = _variable("equity", np.array([one.T for one in levels.values()])) | _variable(
        "discount", discount.T
    )
    coordinates = (
        cube.SCENARIO.of(np.arange(1, count + 1))
        | cube.TIME.of(np.arange(times) / steps_per_year)
        | cube.ASSET.of(list(levels))
    )
    return xr.Dataset(variables, coordinates, {"measure": measure})
