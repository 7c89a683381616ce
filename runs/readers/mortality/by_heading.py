"""Tables that are told apart by their headings: plain ones, and those of the DAV, the HMD and lifelib.

A column's name is the stack of labels above it. A label spans the blank cells to its right, up to the next
column of ages. Columns of years or sexes split the rows into tables of their own.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from esg.core.errors import InputError
from runs.readers.formats.cells import Cell, as_text, plain
from runs.readers.formats.table import Table
from runs.readers.formats.table_bounds import HEAD_ROWS, body_positions
from runs.readers.formats.table_file import TableFile, grid_table
from runs.readers.mortality.candidates import IMPROVEMENT, MORTALITY, SELECTION, Block, Found, sex_in, words

_ISSUE_AGES = ("issueage", "ageatissue", "ageatentry", "entryage", "[x]")
AGE_HEADINGS = (
    "age",
    "ages",
    "x",
    "age(x)",
    "agex",
    "age(years)",
    "alter",
    "âge",
    "attainedage",
    *_ISSUE_AGES,
)
_GROUPS = ("year", "jahr", "sex", "gender")
_Q, _CENTRAL = r"\bq[xy]?\b", r"\bm ?x\b|\bcentral\b"
_NOT_RATES = (
    r"^([ldtepa] ?x|mu ?x?|μ ?x?|force\b.*|deaths|exposures?|notes?|comments?)$|anteil|übersterb| faktor$"
)
_KINDS = {
    r"improvement|trend\b|projection scale": IMPROVEMENT,
    r"faktoren|selection factor": SELECTION,
    rf"{_Q}|{_CENTRAL}|mortality|sterblichkeit|death rate": MORTALITY,
}


@dataclass(frozen=True)
class _Column:
    heading: str  # in the Table
    ages: str  # the heading of its column of ages
    above: tuple[str, ...]  # titles, and labels that span columns
    own: tuple[str, ...]  # from the row with the age's heading down

    @property
    def labels(self) -> list[str]:
        """The nearest first."""
        return [label for label in reversed(self.above + self.own) if label]

    def says(self, pattern: str) -> bool:
        return any(re.search(pattern, " ".join(words(label))) for label in self.own)


def headed_tables(settings: TableFile, folder: Path, grid: list[list[Cell]], wanted: str) -> list[Found]:
    path, skipped = settings.path(folder), (settings.header_row or 1) - 1
    head, age_row = _head(path, [[*map(as_text, row)] for row in grid[skipped : skipped + HEAD_ROWS]], wanted)
    top, headings = skipped + len(head), _unique_headings(head[age_row:])
    table = grid_table(settings, folder, headings, grid[top:], top + 1)
    table = table.select(body_positions(table.columns))
    columns = list(_columns(table, _with_whole_titles(head, age_row), age_row))
    groups = [column for column in columns if plain(column.own[0]) in _GROUPS]
    columns = [column for column in columns if column not in groups and not column.says(_NOT_RATES)]
    if not columns:
        raise InputError(f"{path}: has no column of rates beside the ages; head it q")
    found = []
    for labels, rows in _split(table, [column.heading for column in groups]):
        for one in _across(rows, columns, wanted) or _each(rows, columns):
            name, title = " ".join([*labels, one.name]).strip(), ", ".join([one.title, *labels])
            sex = sex_in(" ".join(labels), initials=True) or one.sex
            found.append(replace(one, name=name or title, title=title, sex=sex))
    return found


def _head(path: Path, rows: list[list[str]], wanted: str) -> tuple[list[list[str]], int]:
    """The rows above the numbers, and which of them has the age's heading."""
    for age_row, row in enumerate(rows):
        if ages := [i for i, cell in enumerate(row) if plain(cell) in AGE_HEADINGS]:
            end = next((i for i in range(age_row + 1, len(rows)) if re.search(r"\d", rows[i][ages[0]])), None)
            if end is None:
                raise InputError(f"{path}: has no rows below its header")
            # A row of numbers without an age is a fault in the data, not one more row of labels.
            end = next((i for i in range(age_row + 1, end) if _has_rates(rows[i])), end)
            return rows[: 1 + max(i for i in range(end) if any(rows[i]))], age_row
    first = next((i for i, row in enumerate(rows) if row[:1] in (["0"], ["1"])), 0)
    if first and (wanted == SELECTION or _kind([cell for row in rows[:first] for cell in row]) == SELECTION):
        return [*rows[: first - 1], ["age", *rows[first - 1][1:]]], first - 1
    seen = next((", ".join(filter(None, row))[:80] for row in rows if any(row)), None)
    raise InputError(
        f"{path}: " + (f"needs the columns age and q, but begins {seen!r}" if seen else "is empty")
    )


def _has_rates(row: list[str]) -> bool:
    return any(re.fullmatch(r"\d*[.,]\d+([eE]-\d+)?%?", cell) for cell in row)


def _with_whole_titles(head: list[list[str]], age_row: int) -> list[list[str]]:
    """Delimiters in a title break it into cells, which must not pass for the labels of columns."""
    gap = max((i for i in range(age_row) if not any(head[i])), default=0)
    return [
        [" ".join(filter(None, row)), *[""] * (len(row) - 1)] if i < gap and all(row[:2]) else row
        for i, row in enumerate(head)
    ]


def _unique_headings(rows: list[list[str]]) -> list[str]:
    names = [" ".join(filter(None, cells)) for cells in zip(*rows, strict=True)]
    same = [plain(name) for name in names]
    return [name if name and same.count(same[i]) == 1 else f"{name} #{i + 1}" for i, name in enumerate(names)]


def _columns(table: Table, head: list[list[str]], age_row: int) -> Iterator[_Column]:
    is_age = [plain(cell) in AGE_HEADINGS for cell in head[age_row]]
    ages, spanning = table.headings[is_age.index(True)], [""] * len(head)
    for i, cells in enumerate(zip(*head, strict=True)):
        if is_age[i]:
            ages, spanning[age_row:] = table.headings[i], [""] * (len(head) - age_row)
        own = [""] * (len(head) - age_row) if is_age[i] else cells[age_row:]
        spanning = [cell or left for cell, left in zip([*cells[:age_row], *own], spanning, strict=True)]
        if is_age[i] or not table.columns[i].filled().any():
            continue
        if any(own):
            yield _Column(table.headings[i], ages, tuple(spanning[:age_row]), tuple(spanning[age_row:]))
        elif i > is_age.index(True):
            cause = "has a cell under no heading. If its numbers have decimal commas, separate by semicolons"
            table.refuse(table.columns[i].filled(), "", cause)


def _split(table: Table, headings: list[str]) -> Iterator[tuple[tuple[str, ...], Table]]:
    keys = [table.text(heading) for heading in headings]
    for heading, key in zip(headings, keys, strict=True):
        table.refuse(key == "", heading, "is blank")
    if np.prod([len(set(key)) for key in keys]) > 2000:
        raise InputError(f"{table.place}: {' and '.join(headings)} split it into too many tables")
    for labels in product(*map(dict.fromkeys, keys)):
        keep = np.all([np.ones(len(table), bool), *map(np.equal, keys, labels)], axis=0)
        if keep.any():
            yield labels, table.select(keep)


def _each(table: Table, columns: list[_Column]) -> list[Found]:
    """A table for each column. Beside a column that is headed q, others are not death rates."""
    if any(column.says(_Q) for column in columns):
        columns = [column for column in columns if column.says(_Q) or _kind(column.own) == IMPROVEMENT]
    stacks = [column.above + column.own for column in columns]
    differ = [len(set(labels)) > 1 for labels in zip(*stacks, strict=True)]
    found = []
    for column, stack in zip(columns, stacks, strict=True):
        name = " ".join(label for label, telling in zip(stack, differ, strict=True) if telling and label)
        found.append(_found(table, [column], name))
    return found


def _across(table: Table, columns: list[_Column], wanted: str) -> list[Found]:
    """One table whose columns are policy years, or the calendar years of an improvement scale."""
    closed = columns[-1].says(r"^ult")
    numbered = [column.own[-1] for column in columns[: len(columns) - closed]]
    if len(columns) < 2 or not all(re.fullmatch(r"[0-9]{1,4}", label) for label in numbered):
        return []
    years = tuple(map(int, numbered))
    if years[0] > 1:
        return [_found(table, columns, "", years)] if wanted == IMPROVEMENT and not closed else []
    heading = plain(columns[0].ages)
    by_issue_age = heading in _ISSUE_AGES
    if not by_issue_age and heading != "attainedage" and (years[0] or closed):
        raise InputError(f"{table.place}: has select rates, so head its ages 'issue age' or 'attained age'")

    def ultimate() -> Block:
        block = _block(table, columns[-1:])
        return replace(block, ages=block.ages + by_issue_age * (len(columns) - 1))

    select = partial(_block, table, columns[:-1], years[: len(columns) - 1])
    whole = replace(_found(table, columns, "select"), holds=MORTALITY, rates=ultimate)
    return [
        replace(whole, select=select, by_issue_age=by_issue_age),
        replace(whole, name="ultimate", implied=False),
    ]


def _found(table: Table, columns: list[_Column], name: str, years: tuple[int, ...] = ()) -> Found:
    first = columns[0]
    sexes = [sex_in(label, initials=label in first.own) for label in first.labels]
    everything = " ".join(words(" ".join(first.labels)))
    is_dav, is_trend = (bool(re.search(word, everything)) for word in (r"ordnung|bestand", r"trend\b"))
    is_hmd_mx = " ".join(map(plain, table.headings[:5])) == "year age female male total"
    return Found(
        name,
        title=", ".join(filter(None, [table.path.name, name])),
        holds=_kind(first.labels),
        sex=next(filter(None, sexes), None),
        rates=partial(_block, table, columns, years),
        central=first.says(_CENTRAL) or (is_hmd_mx and not first.says(_Q)),
        exponential=is_dav or (None if is_trend else False),
    )


def _kind(labels: list[str] | tuple[str, ...]) -> str | None:
    said = product((" ".join(words(label)) for label in labels), _KINDS)
    return next((_KINDS[pattern] for label, pattern in said if re.search(pattern, label)), None)


def _block(table: Table, columns: list[_Column], years: tuple[int, ...] = ()) -> Block:
    heading = columns[0].ages
    table = table.select(
        np.any([table.column(h).filled() for h in [heading, *(c.heading for c in columns)]], 0)
    )
    ages = [re.fullmatch(r"(?:≤|<=)? ?([0-9]{1,3})(?:[.,]0*)? ?\+?", age) for age in table.text(heading)]
    table.refuse(np.array([age is None for age in ages], bool), heading, "is not a whole age")
    values = np.column_stack([table.numbers(column.heading, missing=["."]) for column in columns])
    return Block(np.array([float(age[1]) for age in ages if age]), values, years, table.rows)
