"""Check a table's numbers, and convert them to death rates, an improvement scale or selection factors."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError, warn
from liabilities.mortality.laws import NORWAY_2018
from liabilities.mortality.life_tables import (
    MOST_IMPROVEMENT,
    OLDEST,
    Improvement,
    LifeTable,
    SelectionFactors,
)
from runs.readers.formats.cells import Mask
from runs.readers.mortality.candidates import Candidate, RateGrid, Values

# Other units of death rates: the least ratio to ordinary rates that suggests each, its name and its scale.
_UNITS = ((10_000, "per 100,000", 100_000), (200, "per mille", 1000), (20, "in percent", 100))


def life_table(path: Path, table: Candidate, values: Values | None = None, per: float = 1) -> LifeTable:
    """Convert the table to probabilities of death. A central rate m becomes q = 1 − exp(−m)."""
    values = values or table.values

    def as_probabilities(grid: RateGrid) -> RateGrid:
        rates = grid.values / per
        if values == "central_rates":
            return replace(grid, values=-np.expm1(-np.maximum(rates, -1)))
        return replace(grid, values=_without_closing_zeros(rates.T).T if not grid.columns else rates)

    grid = _complete_grid(path, table.rates())
    if grid.columns:
        raise InputError(f"{path}: '{table.title}' has no single column of ultimate rates")
    if values == "survivors" and table.select:
        raise InputError(f'{path}: select rates cannot be read from survivors; set table = "ultimate"')
    grid = _from_survivors(path, grid) if values == "survivors" else as_probabilities(grid)
    grid = _complete_grid(path, grid)
    _check_probabilities(path, grid)
    _check_plausible(path, table, grid)
    select = _select_rates(path, table, as_probabilities(table.select())) if table.select else {}
    q = grid.values[:, 0].tolist()
    return LifeTable(name=table.title, first_age=int(grid.ages[0]), q=q, select=select)


def improvement(
    path: Path, table: Candidate, exponential: bool | None, negated: bool | None = None, per: float = 1
) -> Improvement:
    grid = _complete_grid(path, table.rates())
    if grid.columns and (np.any(np.diff(grid.columns) != 1) or not 1600 <= grid.columns[0] <= 2400):
        raise InputError(f"{path}: the columns of an improvement scale must be consecutive calendar years")
    negated = table.negated if negated is None else negated
    grid = replace(grid, values=grid.values / (-per if negated else per) + 0.0)
    if cell := _first_cell(abs(grid.values) > MOST_IMPROVEMENT):
        rate = grid.values[cell]
        hint = f"If it is in percent, write {rate / 100:g}, or set per = 100"
        if _rises_with_age(grid):
            hint = "These look like death rates"
        elif np.all(abs(grid.values - 1) < MOST_IMPROVEMENT):
            hint = "These look like factors f on death rates; give 1 − f"
        raise InputError(f"{path}, {grid.place(*cell)}: {rate:g} is not a yearly improvement. {hint}")
    if negated is None and np.sum(grid.values < 0) > 2 * np.sum(grid.values > 0):
        warn(
            f"{path}: most rates are negative, so mortality gets worse every year. If the publisher writes "
            "an improvement with a minus sign, set negated = true; if not, set negated = false"
        )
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


def selection(path: Path, table: Candidate, per: float = 1) -> list[float] | SelectionFactors:
    """Read one column of factors by policy year, or a table of them by age at issue and policy year."""
    grid = _complete_grid(path, (table.select or table.rates)())
    grid = replace(grid, values=grid.values / per)
    if cell := _first_cell((grid.values < 0) | (grid.values > 20)):
        cause = f"{grid.values[cell]:g} is not a factor from 0 to 20. If it is in percent, set per = 100"
        raise InputError(f"{path}, {grid.place(*cell)}: {cause}")
    if not grid.columns and not table.select and grid.ages[0] <= 1 and len(grid.ages) <= 50:
        return grid.values[:, 0].tolist()
    by_policy_year = grid.columns and grid.columns[0] <= 1 and np.all(np.diff(grid.columns) == 1)
    if not by_policy_year or not table.by_issue_age or (table.select and np.any(table.rates().values != per)):
        raise InputError(
            f"{path}: selection factors must be one column, with a row for each policy year, or have a row "
            "for each issue age and a column for each policy year. Any ultimate factors must be 1"
        )
    return SelectionFactors(name=table.title, first_age=int(grid.ages[0]), factors=grid.values.tolist())


def _without_closing_zeros(rates: Floats) -> Floats:
    """Blank the zeros that end a row after a high rate. Publishers write them for "no rate"."""
    closing = np.maximum.accumulate(np.nan_to_num(rates)[:, ::-1] != 0, axis=1)[:, ::-1] == 0
    return np.where(closing & (np.nan_to_num(rates).max(axis=1, keepdims=True) > 0.3), np.nan, rates)


def _from_survivors(path: Path, grid: RateGrid) -> RateGrid:
    """Convert numbers alive to q(x) = 1 − l(x + 1)/l(x). All those alive at the last age die within it."""
    if cell := _first_cell(np.diff(grid.values[:, 0]) > 0):
        raise InputError(
            f"{path}, {grid.place(cell[0] + 1)}: the number alive is above that of the age before"
        )
    if cell := _first_cell(grid.values < 0):
        raise InputError(f"{path}, {grid.place(*cell)}: the number alive is negative")
    if grid.values[-1, 0] > 0.05 * grid.values[0, 0]:
        warn(f"{path}: the survivors end at age {grid.ages[-1]:g}, so all of them die at that age")
    grid = _take_rows(grid, grid.values[:, 0] > 0)
    alive = grid.values
    return replace(grid, values=1 - np.append(alive[1:], [[0]], axis=0) / alive)


def _select_rates(path: Path, table: Candidate, grid: RateGrid) -> dict[int, tuple[float | None, ...]]:
    if _is_grouped(grid):
        raise InputError(
            f"{path}: the select rates are for groups of issue ages, and every age needs its own. "
            'For the ultimate rates alone, set table = "ultimate"'
        )
    grid = _sorted_by_age(path, replace(grid, values=_without_closing_zeros(grid.values)))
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
    if _is_grouped(grid):
        raise InputError(
            f"{path}: the table is abridged to groups of ages, and every year of age needs a rate"
        )
    if cell := _first_cell(np.diff(grid.ages) != 1):
        (row,) = cell
        before, after = grid.ages[row : row + 2]
        gap = f"follows age {before:g}, so age {before + 1:g} is missing; every year of age needs a rate"
        cause = "is given twice; delete one row" if before == after else gap
        raise InputError(f"{path}, {grid.place(row + 1)}: this age {cause}")
    return grid


def _is_grouped(grid: RateGrid) -> bool:
    return bool(np.sum(np.diff(np.sort(grid.ages)) >= 5) > 1)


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
    if _like_survivors(q):
        raise InputError(f"{path}: the values only fall from 1{_unit_hint(grid)}")
    if np.median(q) > 0.9 and q[-1] < 0.8 * q[0]:
        raise InputError(
            f"{path}: the rates fall from {q[0]:g}, so they look like survival rates; give 1 − p"
        )
    if len(set(q)) > 5 and (hint := _unit_hint(grid)):
        warn(f"{path}: the death rates are far above any population's{hint}")
    elif ages[-1] >= 60 and ages[0] <= 40 and q[-1] < np.interp(40, ages, q):
        warn(f"{path}: '{table.title}' is lower at age {ages[-1]:g} than at 40, unlike death rates")
    elif q[-1] < 0.2:
        warn(f"{path}: '{table.title}' ends at age {ages[-1]:g}, so all survivors die at the next age")


def _like_survivors(values: Floats) -> bool:
    return bool(values[0] >= 1 and values[-1] < values[0] and np.all(np.diff(values) <= 0))


def _unit_hint(grid: RateGrid) -> str:
    ratio = np.nanmedian(grid.values / NORWAY_2018["M"].by_age()[np.minimum(grid.ages, 120).astype(int)])
    if ratio > 20 and _like_survivors(grid.values[:, 0]):
        return '. These look like numbers alive: if so, set values = "survivors"'
    for least, unit, scale in _UNITS:
        if ratio > least or (scale == 1000 and ratio > 20 and np.nanmax(grid.values) > 100):
            return f". They look like rates {unit}: if so, divide them by {scale:,}, or set per = {scale}"
    return ""


def _rises_with_age(grid: RateGrid) -> bool:
    return bool(grid.values.max() <= 1 and grid.values[-1, 0] > 10 * abs(np.median(grid.values[:10])))
