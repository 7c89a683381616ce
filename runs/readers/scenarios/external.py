"""Read external scenarios from a NetCDF cube, a long table or fund files in the Academy's layout."""

import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError, suggest, warn
from esg.models.scenario_set import Measure
from esg.scenarios import cube
from runs.readers.formats.cells import Column, matches, normalised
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
from runs.readers.scenarios.yields import PAR_YIELD, ZERO_YIELD, by_tenor, zero_yields

EQUITY, VARIANCE = "equity.", "variance."  # followed by an asset's name

_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_CASH = ("money", "cash", "moneymarket", "cashaccount", "bankaccount", "cashtotalreturnindex", "numeraire")


def read_scenarios(settings: ScenarioFile, folder: Path) -> cube.InMemory:
    """Open the scenario set. A cube stays on disk and is read in chunks; a table is held in memory."""
    files = settings.named_files(folder)
    path = locate(files[0][1], folder)
    if len(files) == 1 and (path.suffix == ".nc" or read_bytes(path, 4) in _NETCDF):
        return _open_cube(settings, path)
    options = settings.model_dump(include=set(TableOptions.model_fields))
    expect = [*settings.columns.values(), *(name for names in HEADINGS.values() for name in names)]
    funds: dict[str, Series] = {}
    for name, file in files:
        table = read_table(TableFile(file=file, **options), folder, expect, header_optional=True)
        if settings.columns or (table.find(*SCENARIO) and table.find(*TIME)):
            if len(files) > 1:
                raise table.error("a long table must be the only file of its scenario set")
            return cube.InMemory(_long_cube(settings, table), table.place)
        if name in funds:
            raise table.error(f"two files are called '{name}'; name each, as in file = {{ NAME = …, … }}")
        funds[name] = fund_series(name, table)
    cash = {file: name for name, file in files}.get(settings.cash or "", settings.cash)
    return cube.InMemory(_fund_cube(settings.replace(cash=cash), funds), str(path))


def _open_cube(settings: ScenarioFile, path: Path) -> cube.Stored:
    read_bytes(path, 0)  # refuses a missing file in the same words as every other reader
    applicable = {"file", "measure", "bonds", "horizon_years"}
    if extra := sorted(settings.model_dump(exclude_defaults=True).keys() - applicable):
        raise InputError(f"{path}: a cube is used as it is, so {', '.join(extra)} cannot apply to it")
    source = cube.Stored(path)
    if settings.measure not in (None, source.measure):
        source.close()
        raise InputError(f"{path}: the cube's measure is {source.measure}, not {settings.measure}")
    labels = [] if source.labels is None else source.labels.tolist()
    if renumbered := [(label, number) for number, label in enumerate(labels, 1) if label != number]:
        label, number = renumbered[0]
        warn(f"{path}: scenarios are numbered by position, so its scenario {label} is {number} in results")
    return source


def _fund_cube(settings: ScenarioFile, funds: dict[str, Series]) -> xr.Dataset:
    place = next(iter(funds.values())).place
    if settings.assets:
        raise InputError(f"{place}: assets is for long tables; name funds as in file = {{ NAME = …, … }}")
    measure = _measure(settings, place, set())
    for name in settings.yields.values():
        if name not in funds:
            raise InputError(f"{place}: yields: '{name}' is not one of the files; {suggest(name, funds)}")
    yields = {tenor: funds.pop(name) for tenor, name in by_tenor(settings.yields.items()).items()}
    cash = _cash(settings, funds, place)
    steps_per_year = fund_steps_per_year(list(funds.values()), settings.steps_per_year)
    _check_kinds(settings, funds, place)
    levels = {n: index_levels(s, settings.kind_of(n), steps_per_year, n == cash) for n, s in funds.items()}
    if len({values.shape for values in levels.values()}) > 1:
        sizes = [
            f"{funds[n].place} has {len(v):,} scenarios of {v.shape[1] - 1:,} steps"
            for n, v in levels.items()
        ]
        raise InputError(f"the fund files must hold the same scenarios, but {', and '.join(sizes)}")
    discount = deflator(funds[cash], levels[cash])
    dataset = _dataset(levels, discount, steps_per_year, measure)
    return dataset.assign(_yield_variables(settings, yields, discount, steps_per_year))


def _long_cube(settings: ScenarioFile, table: Table) -> xr.Dataset:
    roles = {name: found for name, spellings in HEADINGS.items() if (found := table.find(*spellings))}
    roles |= {name: table.require(heading) for name, heading in settings.columns.items()}
    scenario, time = (roles.get(name) or table.require(name) for name in ("scenario", "time"))
    long = LongTable.of(table, scenario, time, settings.steps_per_year)
    stated = table.column(roles["measure"]).text().unique().to_pylist() if "measure" in roles else []
    measure = _measure(settings, table.place, set(stated))
    tenors = _yield_headings(settings, table)
    headings = _asset_headings(settings, table, [*roles.values(), *tenors.values()])
    series = {s.name: s for s in read_together(partial(long.total, *pair) for pair in headings.items())}
    _warn_of_price_returns(table, headings)
    _check_kinds(settings, [*series, "discount"], table.place)
    cash = _cash(settings, series, table.place) if settings.cash or "discount" not in roles else None
    declared = {name for name, parts in headings.items() if parts[0].lower().startswith(EQUITY)}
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
        discount = discount_factors(long.series("discount", roles["discount"]), kind)
    dataset = _dataset(levels, discount, long.steps_per_year, measure)
    yields = dict(
        zip(tenors, read_together(partial(long.series, h, h) for h in tenors.values()), strict=True)
    )
    curves = _yield_variables(settings, yields, discount, long.steps_per_year)
    return dataset.assign(_optional_variables(long, roles, list(levels)) | curves)


def _yield_headings(settings: ScenarioFile, table: Table) -> dict[float, str]:
    own = [(h[len(ZERO_YIELD) :], h) for h in table.headings if h.lower().startswith(ZERO_YIELD)]
    named = [(tenor, table.require(heading)) for tenor, heading in settings.yields.items()]
    try:
        return by_tenor(named or own)
    except InputError as error:
        raise table.error(str(error)) from None


def _yield_variables(
    settings: ScenarioFile, yields: Mapping[float, Series], discount: Floats, steps_per_year: int
) -> dict[str, xr.Variable]:
    if not yields:
        return {}
    values = zero_yields(yields, settings.compounding or "continuous", discount, steps_per_year)
    return _variable("zero_yield", values) | cube.TENOR.of(list(yields))


def _asset_headings(settings: ScenarioFile, table: Table, roles: Collection[str]) -> dict[str, list[str]]:
    """Return each asset's headings, from `assets` or else for each numeric column with no other role."""
    if settings.assets:
        named = {name: _summed_headings(settings, table, name) for name in settings.assets}
        cash = settings.cash and settings.cash not in named and table.find(settings.cash)
        if settings.cash and cash and [cash] not in named.values():
            named[settings.cash] = [cash]
        return named
    other = {normalised(heading) for heading in (*roles, *SCENARIO, *TIME, "variance", "")}
    headings = [h for h in table.headings if normalised(h) not in other]
    headings = [
        h
        for h in headings
        if not h.lower().startswith((VARIANCE, ZERO_YIELD, PAR_YIELD)) and _holds_numbers(table.column(h))
    ]
    if not headings:
        raise table.error("the table has no column for an asset; add a column of levels or returns")
    return {h[len(EQUITY) :] if h.lower().startswith(EQUITY) else h: [table.require(h)] for h in headings}


def _summed_headings(settings: ScenarioFile, table: Table, name: str) -> list[str]:
    given = settings.assets[name]
    headings = [table.require(heading) for heading in ([given] if isinstance(given, str) else given)]
    if len(set(headings)) < len(headings):
        raise table.error(f"assets.{name} lists a column twice")
    if len(headings) > 1 and settings.kind_of(name) not in ("returns", "log_returns"):
        raise table.error(
            f"assets.{name} sums {len(headings)} columns, and only returns can be summed. "
            'If they are returns, set values = "returns" or "log_returns"'
        )
    return headings


def _warn_of_price_returns(table: Table, assets: Mapping[str, list[str]]) -> None:
    """Warn of an asset that is read from a price column alone, beside a column of the same fund's income."""
    for name, (heading, *others) in assets.items():
        siblings = [re.sub("(?i)price", word, heading) for word in ("income", "dividend")]
        if not others and heading not in siblings and (income := table.find(*siblings)):
            warn(
                f"{table.place}: '{name}' leaves out the income in '{income}', but an asset is a total "
                f'return. To add it, set assets = {{ NAME = ["{heading}", "{income}"] }}'
            )


def _holds_numbers(column: Column) -> bool:
    return column.stored is not None or bool(matches(column.typed[:10_000], r"^[^\pL]*\d|^#").any())


def _optional_variables(
    long: LongTable, roles: Mapping[str, str], assets: list[str]
) -> dict[str, xr.Variable]:
    table = long.table
    variables: dict[str, xr.Variable] = {}
    unnamed = ["variance"] * (len(assets) == 1)
    variances = [heading for name in assets if (heading := table.find(VARIANCE + name, *unnamed))]
    if long.starts_at_zero and len(variances) == len(assets):
        values = [long.series(heading, heading).complete(least=0).T for heading in variances]
        variables |= _variable("variance", np.array(values))
    if long.starts_at_zero and "short_rate" in roles:
        rate = long.series("short_rate", roles["short_rate"])
        if np.median(abs(rate.complete())) > 0.5:
            rate.refuse(abs(rate.values) > 0.5, "{:g} is not a yearly decimal; is it a percentage?")
        variables |= _variable("short_rate", rate.values.T)
    if "batch" in roles:
        batch = long.series("batch", roles["batch"])
        batch.refuse(batch.complete() != batch.values[:, :1], "the batch differs within its scenario")
        variables |= cube.BATCH.of(np.unique(batch.values[:, 0], return_inverse=True)[1])
    return variables


def _measure(settings: ScenarioFile, place: str, in_file: set[str]) -> str:
    known = {normalised(measure): measure for measure in get_args(Measure)}
    stated = {known.get(normalised(text), text) for text in (*in_file, settings.measure) if text}
    if len(stated) != 1 or not stated <= set(known.values()):
        found = f"is given as {' and '.join(sorted(stated)[:5])}" if stated else "is not given"
        raise InputError(f'{place}: the measure {found}. Set measure = "risk_neutral" or "real_world"')
    return stated.pop()


def _cash(settings: ScenarioFile, names: Collection[str], place: str) -> str:
    wanted = [normalised(settings.cash)] if settings.cash else _CASH
    same = [name for name in names if name == settings.cash] or [n for n in names if normalised(n) in wanted]
    if len(same) == 1:
        return same[0]
    if settings.cash:
        hint = suggest(settings.cash, names)
        raise InputError(f"{place}: cash = '{settings.cash}' is not one of the series; {hint}")
    raise InputError(
        f'{place}: the set needs cash to discount with. Set cash = "…" to the money-market series or file, '
        f"or give a long table the column discount. The series are {', '.join(names)}"
    )


def _check_kinds(settings: ScenarioFile, names: Collection[str], place: str) -> None:
    for key in settings.values if isinstance(settings.values, dict) else ():
        if normalised(key) not in map(normalised, names):
            raise InputError(f"{place}: values.{key} is not one of the series; {suggest(key, names)}")


def _variable(name: str, values: Floats) -> dict[str, xr.Variable]:
    return next(series for series in cube.SERIES if series.name == name).of(values)


def _dataset(levels: dict[str, Floats], discount: Floats, steps_per_year: int, measure: str) -> xr.Dataset:
    count, times = discount.shape
    variables = _variable("equity", np.array([one.T for one in levels.values()]))
    variables |= _variable("discount", discount.T)
    coordinates = (
        cube.SCENARIO.of(np.arange(1, count + 1))
        | cube.TIME.of(np.arange(times) / steps_per_year)
        | cube.ASSET.of(list(levels))
    )
    return xr.Dataset(variables, coordinates, {"measure": measure})
