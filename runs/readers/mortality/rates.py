"""Check a table's numbers, and convert them to death rates, an improvement scale or selection factors."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from esg.core.errors import InputError, warn
from liabilities.mortality.laws import NORWAY_2018
from liabilities.mortality.life_tables import MOST_IMPROVEMENT, OLDEST, Improvement, LifeTable
from runs.readers.formats.cells import Mask
from runs.readers.mortality.candidates import Candidate, RateGrid

# Other units of death rates: the least ratio to ordinary rates that suggests each, its name and its scale.
_UNITS = ((10_000, "per 100,000", 100_000), (200, "per mille", 1000), (20, "in percent", 100))


def life_table(path: Path, table: Candidate) -> LifeTable:
    """Convert the table to probabilities of death. A central rate m becomes q = 1 − exp(−m)."""
    grid = _complete_grid(path, table.rates())
    if grid.columns:
        raise InputError(f"{path}: '{table.title}' has no single column of ultimate rates")
    if len(grid.ages) > 1 and grid.values[-1, 0] == 0 and grid.values[-2, 0] > 0.3 and not table.central:
        grid = _take_rows(grid, slice(-1))  # DAV 2004 R's Bestand columns end in a 0 that means "no rate".
    if table.central:
        grid = replace(grid, values=-np.expm1(-np.maximum(grid.values, -1)))
    _check_probabilities(path, grid)
    _check_plausible(path, table, grid)
    q = grid.values[:, 0].tolist()
    return LifeTable(name=table.title, first_age=int(grid.ages[0]), q=q, select=_select_rates(path, table))


def improvement(path: Path, table: Candidate, exponential: bool | None) -> Improvement:
    grid = _complete_grid(path, table.rates())
    if grid.columns and (np.any(np.diff(grid.columns) != 1) or not 1600 <= grid.columns[0] <= 2400):
        raise InputError(f"{path}: the columns of an improvement scale must be consecutive calendar years")
    if cell := _first_cell(abs(grid.values) > MOST_IMPROVEMENT):
        rate = grid.values[cell]
        hint = f"If it is in percent, write {rate / 100:g}"
        if _rises_with_age(grid):
            hint = "These look like death rates"
        raise InputError(f"{path}, {grid.place(*cell)}: {rate:g} is not a yearly improvement. {hint}")
    exponential = table.exponential if exponential is None else exponential
    if exponential is None:
        raise InputError(
            f"{path}: a trend g may multiply death rates by exp(−g) or by 1 − g a year. "
            "Set exponential = true for the first, or false for the second"
        )
    return Improvement(
        name=table.title,
        first_age=int(grid.ages[0]),
        first_year=grid.columns[0] if grid.columns else None,
        rates=grid.values.tolist(),
        exponential=exponential,
    )


def selection(path: Path, table: Candidate) -> list[float]:
    grid = _complete_grid(path, table.rates())
    if grid.columns or table.select or grid.ages[0] > 1 or len(grid.ages) > 50:
        raise InputError(f"{path}: selection factors must be one column, with a row for each policy year")
    return grid.values[:, 0].tolist()


def _select_rates(path: Path, table: Candidate) -> dict[int, tuple[float | None, ...]]:
    if table.select is None:
        return {}
    grid = _sorted_by_age(path, table.select())
    if np.any(np.diff(grid.columns) != 1) or len(grid.columns) > OLDEST:
        raise InputError(f"{path}: the select rates must be for consecutive policy years")
    filled = ~np.isnan(grid.values)
    within = np.maximum.accumulate(filled, axis=1) & np.maximum.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    _refuse_blanks(path, grid, within & ~filled)
    _check_probabilities(path, grid)
    select: dict[int, list[float | None]] = {}
    for row, year in np.argwhere(filled).tolist():
        issue_age = int(grid.ages[row]) - (0 if table.by_issue_age else year)
        select.setdefault(issue_age, [None] * filled.shape[1])[year] = float(grid.values[row, year])
    return {age: tuple(rates) for age, rates in sorted(select.items())}


def _complete_grid(path: Path, grid: RateGrid) -> RateGrid:
    """Sort by age, drop blank rows at either end, and require a rate in every remaining cell."""
    grid = _sorted_by_age(path, grid)
    _refuse_blanks(path, grid, np.isnan(grid.values))
    return grid


def _refuse_blanks(path: Path, grid: RateGrid, blank: Mask) -> None:
    if cell := _first_cell(blank):
        raise InputError(f"{path}, {grid.place(*cell)}: the cell has no rate; fill it in")


def _first_cell(bad: Mask) -> tuple[int, ...] | None:
    """Return the index of the first true element, if there is one."""
    return tuple(np.argwhere(bad)[0].tolist()) if bad.any() else None


def _sorted_by_age(path: Path, grid: RateGrid) -> RateGrid:
    grid = _take_rows(grid, np.argsort(grid.ages, kind="stable"))
    filled = np.flatnonzero(~np.isnan(grid.values).all(axis=1))
    if not filled.size:
        raise InputError(f"{path}: the table has no rates")
    grid = _take_rows(grid, slice(filled[0], filled[-1] + 1))
    if cell := _first_cell(~np.isin(grid.ages, np.arange(OLDEST + 1))):
        raise InputError(f"{path}, {grid.place(*cell)}: the value is not a whole age from 0 to {OLDEST}")
    if cell := _first_cell(np.diff(grid.ages) != 1):
        (row,) = cell
        before, after = grid.ages[row : row + 2]
        gap = f"follows age {before:g}, so age {before + 1:g} is missing; every year of age needs a rate"
        cause = "is given twice; delete one row" if before == after else gap
        raise InputError(f"{path}, {grid.place(row + 1)}: this age {cause}")
    return grid


def _take_rows(grid: RateGrid, keep: slice | np.ndarray) -> RateGrid:
    rows = None if grid.rows is None else grid.rows[keep]
    return replace(grid, ages=grid.ages[keep], values=grid.values[keep], rows=rows)


def _check_probabilities(path: Path, grid: RateGrid) -> None:
    if cell := _first_cell((grid.values < 0) | (grid.values > 1)):
        q = grid.values[cell]
        hint = _unit_hint(grid) if q > 1 else ""
        raise InputError(f"{path}, {grid.place(*cell)}: q = {q:g} is outside 0 to 1{hint}")


def _check_plausible(path: Path, table: Candidate, grid: RateGrid) -> None:
    """Refuse, or warn of, numbers that lie between 0 and 1 but do not look like death rates."""
    ages, q = grid.ages, grid.values[:, 0]
    if ages[-1] >= 90 and q.max() < 0.06 and q[-1] < np.interp(65, ages, q) / 2 and q[-2] < q.max() / 2:
        raise InputError(
            f"{path}: the rates fall to {q[-1]:g} at age {ages[-1]:g}, so they look like an improvement "
            "scale, not death rates; give it as `improvement`, beside a mortality table"
        )
    if np.median(q) > 0.9 and q[-1] < 0.8 * q[0]:
        raise InputError(
            f"{path}: the rates fall from {q[0]:g}, so they look like survival rates; give 1 − p"
        )
    if len(set(q)) > 5 and (hint := _unit_hint(grid)):
        warn(f"{path}: the death rates are far above any population's{hint}")
    elif q[-1] < 0.2:
        warn(f"{path}: '{table.title}' ends at age {ages[-1]:g}, so all survivors die at the next age")


def _unit_hint(grid: RateGrid) -> str:
    ratio = np.nanmedian(grid.values / NORWAY_2018["M"].by_age()[np.minimum(grid.ages, 120).astype(int)])
    if ratio > 20 and np.nanmax(grid.values) > 1 and np.all(np.diff(grid.values[:, 0]) <= 0):
        return ". These look like numbers alive: give q = 1 − l(x + 1)/l(x)"
    for least, unit, scale in _UNITS:
        if ratio > least or (scale == 1000 and ratio > 20 and np.nanmax(grid.values) > 100):
            return f". They look like rates {unit}: if so, divide them by {scale:,}"
    return ""


def _rises_with_age(grid: RateGrid) -> bool:
    return bool(grid.values.max() <= 1 and grid.values[-1, 0] > 10 * abs(np.median(grid.values[:10])))
