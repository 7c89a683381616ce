"""Read mortality tables that are identified by their headings: plain ones, the DAV's, the HMD's and
lifelib's.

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
from runs.readers.formats.cells import Cell, as_text, normalised, words
from runs.readers.formats.table import Table
from runs.readers.formats.table_bounds import HEAD_ROWS, data_rows
from runs.readers.formats.table_file import TableFile, grid_table
from runs.readers.mortality.candidates import IMPROVEMENT, MORTALITY, SELECTION, Candidate, RateGrid, sex_in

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
    heading: str  # its unique heading in the Table
    ages: str  # the heading of its column of ages
    above: tuple[str, ...]  # titles, and labels that span columns
    own: tuple[str, ...]  # from the row with the age's heading down

    @property
    def labels(self) -> list[str]:
        """The labels above the column, the nearest first."""
        return [label for label in reversed(self.above + self.own) if label]

    def has_label(self, pattern: str) -> bool:
        return any(re.search(pattern, " ".join(words(label))) for label in self.own)


def headed_tables(settings: TableFile, folder: Path, grid: list[list[Cell]], wanted: str) -> list[Candidate]:
    """List the tables that the grid's headings describe."""
    path = settings.path(folder)
    skipped = (settings.header_row or 1) - 1
    first_rows = [[*map(as_text, row)] for row in grid[skipped : skipped + HEAD_ROWS]]
    head, age_row = _header_rows(path, first_rows, wanted)
    top = skipped + len(head)
    headings = _unique_headings(head[age_row:])
    table = grid_table(settings, folder, headings, grid[top:], top + 1)
    table = table.select(data_rows(table.columns))
    columns = list(_labelled_columns(table, _rejoin_titles(head, age_row), age_row))
    groups = [column for column in columns if normalised(column.own[0]) in _GROUPS]
    columns = [column for column in columns if column not in groups and not column.has_label(_NOT_RATES)]
    if not columns:
        raise table.error("the table has no column of rates beside the ages; give that column the heading q")
    found = []
    for labels, rows in _split_by_group(table, [column.heading for column in groups]):
        for one in _table_across_columns(rows, columns, wanted) or _one_table_per_column(rows, columns):
            name = " ".join([*labels, one.name]).strip()
            title = ", ".join([one.title, *labels])
            sex = sex_in(" ".join(labels), initials=True) or one.sex
            found.append(replace(one, name=name or title, title=title, sex=sex))
    return found


def _header_rows(path: Path, rows: list[list[str]], wanted: str) -> tuple[list[list[str]], int]:
    """Return the rows above the numbers, and the index of the one with the heading of the ages."""
    for age_row, row in enumerate(rows):
        if ages := [i for i, cell in enumerate(row) if normalised(cell) in AGE_HEADINGS]:
            end = next((i for i in range(age_row + 1, len(rows)) if re.search(r"\d", rows[i][ages[0]])), None)
            if end is None:
                raise InputError(f"{path}: the table has no rows below its header")
            # A row of numbers without an age is a fault in the data, not one more row of labels.
            end = next((i for i in range(age_row + 1, end) if _has_rates(rows[i])), end)
            return rows[: 1 + max(i for i in range(end) if any(rows[i]))], age_row
    first = next((i for i, row in enumerate(rows) if row[:1] in (["0"], ["1"])), 0)
    if first and (wanted == SELECTION or _kind([cell for row in rows[:first] for cell in row]) == SELECTION):
        return [*rows[: first - 1], ["age", *rows[first - 1][1:]]], first - 1
    seen = next((", ".join(filter(None, row))[:80] for row in rows if any(row)), None)
    cause = f"needs the columns age and q, but begins {seen!r}" if seen else "is empty"
    raise InputError(f"{path}: the file {cause}")


def _has_rates(row: list[str]) -> bool:
    return any(re.fullmatch(r"\d*[.,]\d+([eE]-\d+)?%?", cell) for cell in row)


def _rejoin_titles(head: list[list[str]], age_row: int) -> list[list[str]]:
    """Rejoin titles that a delimiter split into cells, so that they are not taken for column labels."""
    gap = max((i for i in range(age_row) if not any(head[i])), default=0)
    return [
        [" ".join(filter(None, row)), *[""] * (len(row) - 1)] if i < gap and all(row[:2]) else row
        for i, row in enumerate(head)
    ]


def _unique_headings(rows: list[list[str]]) -> list[str]:
    names = [" ".join(filter(None, cells)) for cells in zip(*rows, strict=True)]
    same = [normalised(name) for name in names]
    return [name if name and same.count(same[i]) == 1 else f"{name} #{i + 1}" for i, name in enumerate(names)]


def _labelled_columns(table: Table, head: list[list[str]], age_row: int) -> Iterator[_Column]:
    is_age = [normalised(cell) in AGE_HEADINGS for cell in head[age_row]]
    ages = table.headings[is_age.index(True)]
    spanning = [""] * len(head)
    for i, cells in enumerate(zip(*head, strict=True)):
        if is_age[i]:
            ages = table.headings[i]
            spanning[age_row:] = [""] * (len(head) - age_row)
        own = [""] * (len(head) - age_row) if is_age[i] else cells[age_row:]
        spanning = [cell or left for cell, left in zip([*cells[:age_row], *own], spanning, strict=True)]
        if is_age[i] or not table.columns[i].filled().any():
            continue
        if any(own):
            yield _Column(table.headings[i], ages, tuple(spanning[:age_row]), tuple(spanning[age_row:]))
        elif i > is_age.index(True):
            cause = "a cell is under no heading. If the numbers have decimal commas, separate by semicolons"
            table.refuse(table.columns[i].filled(), "", cause)


def _split_by_group(table: Table, headings: list[str]) -> Iterator[tuple[tuple[str, ...], Table]]:
    keys = [table.text(heading) for heading in headings]
    for heading, key in zip(headings, keys, strict=True):
        table.refuse(key == "", heading, "the cell is blank")
    if np.prod([len(set(key)) for key in keys]) > 2000:
        raise table.error(f"the columns {' and '.join(headings)} split the file into too many tables")
    for labels in product(*map(dict.fromkeys, keys)):
        keep = np.all([np.ones(len(table), bool), *map(np.equal, keys, labels)], axis=0)
        if keep.any():
            yield labels, table.select(keep)


def _one_table_per_column(table: Table, columns: list[_Column]) -> list[Candidate]:
    """Make a table of each column. If some column is headed q, keep only those and improvement scales."""
    if any(column.has_label(_Q) for column in columns):
        columns = [column for column in columns if column.has_label(_Q) or _kind(column.own) == IMPROVEMENT]
    stacks = [column.above + column.own for column in columns]
    differ = [len(set(labels)) > 1 for labels in zip(*stacks, strict=True)]
    found = []
    for column, stack in zip(columns, stacks, strict=True):
        name = " ".join(label for label, differs in zip(stack, differ, strict=True) if differs and label)
        found.append(_candidate(table, [column], name))
    return found


def _table_across_columns(table: Table, columns: list[_Column], wanted: str) -> list[Candidate]:
    """Make one table if the columns are policy years, or the calendar years of an improvement scale."""
    has_ultimate = columns[-1].has_label(r"^ult")
    numbered = [column.own[-1] for column in columns[: len(columns) - has_ultimate]]
    if len(columns) < 2 or not all(re.fullmatch(r"[0-9]{1,4}", label) for label in numbered):
        return []
    years = tuple(map(int, numbered))
    if years[0] > 1:
        return [_candidate(table, columns, "", years)] if wanted == IMPROVEMENT and not has_ultimate else []
    heading = normalised(columns[0].ages)
    by_issue_age = heading in _ISSUE_AGES
    if not by_issue_age and heading != "attainedage" and (years[0] or has_ultimate):
        raise table.error("the ages of select rates need the heading 'issue age' or 'attained age'")

    def ultimate() -> RateGrid:
        block = _rate_grid(table, columns[-1:])
        return replace(block, ages=block.ages + by_issue_age * (len(columns) - 1))

    select = partial(_rate_grid, table, columns[:-1], years[: len(columns) - 1])
    whole = replace(_candidate(table, columns, "select"), holds=MORTALITY, rates=ultimate)
    return [
        replace(whole, select=select, by_issue_age=by_issue_age),
        replace(whole, name="ultimate", by_default=False),
    ]


def _candidate(table: Table, columns: list[_Column], name: str, years: tuple[int, ...] = ()) -> Candidate:
    first = columns[0]
    sexes = [sex_in(label, initials=label in first.own) for label in first.labels]
    everything = " ".join(words(" ".join(first.labels)))
    is_dav, is_trend = (bool(re.search(word, everything)) for word in (r"ordnung|bestand", r"trend\b"))
    is_hmd_mx = " ".join(map(normalised, table.headings[:5])) == "year age female male total"
    return Candidate(
        name,
        title=", ".join(filter(None, [table.path.name, name])),
        holds=_kind(first.labels),
        sex=next(filter(None, sexes), None),
        rates=partial(_rate_grid, table, columns, years),
        central=first.has_label(_CENTRAL) or (is_hmd_mx and not first.has_label(_Q)),
        exponential=is_dav or (None if is_trend else False),
    )


def _kind(labels: list[str] | tuple[str, ...]) -> str | None:
    pairs = product((" ".join(words(label)) for label in labels), _KINDS)
    return next((_KINDS[pattern] for label, pattern in pairs if re.search(pattern, label)), None)


def _rate_grid(table: Table, columns: list[_Column], years: tuple[int, ...] = ()) -> RateGrid:
    heading = columns[0].ages
    used = [heading, *(column.heading for column in columns)]
    table = table.select(np.any([table.column(name).filled() for name in used], axis=0))
    ages = [re.fullmatch(r"(?:≤|<=)? ?([0-9]{1,3})(?:[.,]0*)? ?\+?", age) for age in table.text(heading)]
    table.refuse(np.array([age is None for age in ages], bool), heading, "the value is not a whole age")
    values = np.column_stack([table.numbers(column.heading, missing=["."]) for column in columns])
    return RateGrid(np.array([float(age[1]) for age in ages if age]), values, years, table.rows)
