"""A chosen table as death rates, an improvement scale or selection factors, if its numbers can be that."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from esg.core.errors import InputError, warn
from liabilities.mortality.laws import NORWAY_2018
from liabilities.mortality.life_tables import MOST_IMPROVEMENT, OLDEST, Improvement, LifeTable
from runs.readers.mortality.candidates import Block, Found


def life_table(path: Path, found: Found) -> LifeTable:
    block = _whole(path, found.rates())
    if block.columns:
        raise InputError(f"{path}: '{found.title}' has no single column of ultimate rates")
    if len(block.ages) > 1 and block.values[-1, 0] == 0 and block.values[-2, 0] > 0.3 and not found.central:
        block = _rows(block, slice(-1))  # DAV 2004 R's Bestand columns end in a 0 that means "no rate".
    if found.central:
        block = replace(block, values=-np.expm1(-np.maximum(block.values, -1)))
    _check_probabilities(path, block)
    _check_shape(path, found, block)
    first_age, q = int(block.ages[0]), block.values[:, 0].tolist()
    return LifeTable(name=found.title, first_age=first_age, q=q, select=_select(path, found))


def improvement(path: Path, found: Found, exponential: bool | None) -> Improvement:
    block = _whole(path, found.rates())
    if block.columns and (np.any(np.diff(block.columns) != 1) or not 1600 <= block.columns[0] <= 2400):
        raise InputError(f"{path}: the columns of an improvement scale must be consecutive calendar years")
    for row, column in np.argwhere(abs(block.values) > MOST_IMPROVEMENT)[:1]:
        rate = block.values[row, column]
        meaning = (
            "These look like death rates" if _rises(block) else f"If it is in percent, write {rate / 100:g}"
        )
        raise InputError(f"{path}, {block.place(row, column)}: {rate:g} is no yearly improvement. {meaning}")
    exponential = found.exponential if exponential is None else exponential
    if exponential is None:
        raise InputError(
            f"{path}: a trend g may mean exp(−g) or 1 − g a year; say which by exponential = true or false"
        )
    return Improvement(
        name=found.title,
        first_age=int(block.ages[0]),
        first_year=block.columns[0] if block.columns else None,
        rates=block.values.tolist(),
        exponential=exponential,
    )


def selection(path: Path, found: Found) -> list[float]:
    block = _whole(path, found.rates())
    if block.columns or found.select or block.ages[0] > 1 or len(block.ages) > 50:
        raise InputError(f"{path}: selection factors must be one column, with a row for each policy year")
    return block.values[:, 0].tolist()


def _select(path: Path, found: Found) -> dict[int, tuple[float | None, ...]]:
    if found.select is None:
        return {}
    block = _in_order(path, found.select())
    if np.any(np.diff(block.columns) != 1) or len(block.columns) > OLDEST:
        raise InputError(f"{path}: the select rates must be for consecutive policy years")
    filled = ~np.isnan(block.values)
    within = np.maximum.accumulate(filled, axis=1) & np.maximum.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    for row, column in np.argwhere(within & ~filled)[:1]:
        raise InputError(f"{path}, {block.place(row, column)}: has no rate")
    _check_probabilities(path, block)
    select: dict[int, list[float | None]] = {}
    for row, year in np.argwhere(filled).tolist():
        issue_age = int(block.ages[row]) - (0 if found.by_issue_age else year)
        select.setdefault(issue_age, [None] * filled.shape[1])[year] = float(block.values[row, year])
    return {age: tuple(rates) for age, rates in sorted(select.items())}


def _whole(path: Path, block: Block) -> Block:
    """A rate at every age, once the blanks at either end are dropped."""
    block = _in_order(path, block)
    for row, column in np.argwhere(np.isnan(block.values))[:1]:
        raise InputError(f"{path}, {block.place(row, column)}: has no rate")
    return block


def _in_order(path: Path, block: Block) -> Block:
    block = _rows(block, np.argsort(block.ages, kind="stable"))
    filled = np.flatnonzero(~np.isnan(block.values).all(axis=1))
    if not filled.size:
        raise InputError(f"{path}: the table has no rates")
    block = _rows(block, slice(filled[0], filled[-1] + 1))
    for row in np.flatnonzero(~np.isin(block.ages, np.arange(OLDEST + 1)))[:1]:
        raise InputError(f"{path}, {block.place(row)}: is not a whole age from 0 to {OLDEST}")
    for row in np.flatnonzero(np.diff(block.ages) != 1)[:1]:
        before, after = block.ages[row : row + 2]
        gap = f"follows age {before:g}, so age {before + 1:g} is missing; every year of age needs a rate"
        raise InputError(f"{path}, {block.place(row + 1)}: {'is given twice' if before == after else gap}")
    return block


def _rows(block: Block, keep: slice | np.ndarray) -> Block:
    rows = None if block.rows is None else block.rows[keep]
    return replace(block, ages=block.ages[keep], values=block.values[keep], rows=rows)


def _check_probabilities(path: Path, block: Block) -> None:
    for row, column in np.argwhere((block.values < 0) | (block.values > 1))[:1]:
        q = block.values[row, column]
        hint = _likely_unit(block) if q > 1 else ""
        raise InputError(f"{path}, {block.place(row, column)}: q = {q:g} is outside 0 to 1{hint}")


def _check_shape(path: Path, found: Found, block: Block) -> None:
    """Catch what lies between 0 and 1 and yet is hardly a table of deaths."""
    ages, q = block.ages, block.values[:, 0]
    if ages[-1] >= 90 and q.max() < 0.06 and q[-1] < np.interp(65, ages, q) / 2 and q[-2] < q.max() / 2:
        raise InputError(
            f"{path}: the rates fall to {q[-1]:g} at age {ages[-1]:g}, so they look like an improvement "
            "scale, not death rates; give it as `improvement`, beside a mortality table"
        )
    if np.median(q) > 0.9 and q[-1] < 0.8 * q[0]:
        raise InputError(
            f"{path}: the rates fall from {q[0]:g}, so they look like chances of survival, not q"
        )
    if len(set(q)) > 5 and (hint := _likely_unit(block)):
        warn(f"{path}: the death rates are far above any population's{hint}")
    elif q[-1] < 0.2:
        warn(f"{path}: '{found.title}' ends at age {ages[-1]:g}, so everyone still alive dies at the next")


def _likely_unit(block: Block) -> str:
    ratio = np.nanmedian(block.values / NORWAY_2018["M"].by_age()[np.minimum(block.ages, 120).astype(int)])
    if ratio > 20 and np.nanmax(block.values) > 1 and np.all(np.diff(block.values[:, 0]) <= 0):
        return ". These look like numbers alive: give q = 1 − l(x + 1)/l(x)"
    for least, unit, scale in (
        (10_000, "per 100,000", 100_000),
        (200, "per mille", 1000),
        (20, "in percent", 100),
    ):
        if ratio > least or (scale == 1000 and ratio > 20 and np.nanmax(block.values) > 100):
            return f". They look like rates {unit}: if so, divide them by {scale:,}"
    return ""


def _rises(block: Block) -> bool:
    return bool(block.values.max() <= 1 and block.values[-1, 0] > 10 * abs(np.median(block.values[:10])))
