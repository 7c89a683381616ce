"""Read mortality tables that are identified by their headings: plain ones, the DAV's, Destatis's, the
HMD's and lifelib's.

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

from runs.readers.formats.cells import Cell, matches, normalised, words
from runs.readers.formats.table import Table
from runs.readers.formats.table_bounds import data_rows
from runs.readers.formats.table_file import TableFile, grid_table
from runs.readers.mortality.candidates import (
    IMPROVEMENT,
    MORTALITY,
    SELECTION,
    Candidate,
    RateGrid,
    Values,
    sex_in,
)
from runs.readers.mortality.header import AGE, ISSUE_AGES, Header, find_header

_GROUPS = ("year", "jahr", "sex", "gender")
_Q, _CENTRAL, _SURVIVORS = r"\bq[xy]?\b", r"\bm ?x\b|\bcentral\b", r"^(l ?x|survivors)$"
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


def headed_tables(
    settings: TableFile, folder: Path, grid: list[list[Cell]], wanted: str, named: dict[str, str]
) -> list[Candidate]:
    """List the tables that the grid's headings describe. `named` gives the columns that the user chose."""
    header = find_header(settings, folder, grid, named, by_policy_year=wanted == SELECTION)
    table = grid_table(settings, folder, header.headings(), grid[header.top : header.end], header.top + 1)
    table = table.select(data_rows(table.columns))
    chosen = {key: table.headings[index] for key, index in header.named.items()}
    columns = list(_labelled_columns(table, header))
    groups = [c for c in columns if normalised(c.own[0]) in _GROUPS and c.heading != chosen.get("rate")]
    groups += [c for c in columns if c.heading in map(chosen.get, ("sex", "year")) and c not in groups]
    if "rate" in chosen:
        columns = [column for column in columns if column.heading == chosen["rate"]]
    else:
        columns = [column for column in columns if column not in groups and not _holds_flags(table, column)]
        survivors = [column for column in columns if column.has_label(_SURVIVORS) and wanted == MORTALITY]
        columns = [column for column in columns if not column.has_label(_NOT_RATES)] or survivors
    if not columns:
        raise table.error(
            "the table has no column of rates beside the ages; name one by heading or position, "
            "as in columns.rate = 2"
        )
    found = []
    for labels, rows in _split_by_group(table, [column.heading for column in groups]):
        for one in _table_across_columns(rows, columns, wanted) or _one_table_per_column(rows, columns):
            name = " ".join([*labels, one.name]).strip()
            title = ", ".join([one.title, *labels])
            sex = sex_in(" ".join(labels), initials=True) or one.sex
            found.append(replace(one, name=name or title, title=title, sex=sex))
    return found


def _labelled_columns(table: Table, header: Header) -> Iterator[_Column]:
    age_row, depth = header.age_row, len(header.rows)
    ages = table.headings[header.ages[0]]
    spanning = [""] * depth
    for i, cells in enumerate(zip(*header.rows, strict=True)):
        own = [""] * (depth - age_row) if i in header.ages else cells[age_row:]
        # A column may have its only label in the row above the ages' heading, which ends other spans.
        labelled_above = not any(own) and age_row > 0 and cells[age_row - 1] != "" and i > header.ages[0]
        if i in header.ages or labelled_above:
            spanning[age_row:] = own
        spanning = [cell or left for cell, left in zip([*cells[:age_row], *own], spanning, strict=True)]
        if i in header.ages:
            ages = table.headings[i]
        elif not table.columns[i].filled().any():
            continue
        elif any(own) or labelled_above or i in header.named.values():
            yield _Column(table.headings[i], ages, tuple(spanning[:age_row]), tuple(spanning[age_row:]))
        elif i > header.ages[0] and not header.named.keys() >= {"rate"}:
            cause = (
                "a cell is under no heading. If the numbers have decimal commas, separate by semicolons. "
                f"If these are the rates, set columns.rate = {i + 1}"
            )
            table.refuse(matches(table.columns[i].text(), r"\d"), "", cause)


def _holds_flags(table: Table, column: _Column) -> bool:
    """Whether the column has only one-letter marks of quality, as Destatis puts beside each number."""
    return bool(matches(table.column(column.heading).text(), r"^[a-z]?$").all())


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
        columns = [
            column for column in columns if column.has_label(_Q) or _kind(column.labels) == IMPROVEMENT
        ]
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
    numbered = [column.own[-1].removesuffix("+") for column in columns[: len(columns) - has_ultimate]]
    if len(columns) < 2 or not all(re.fullmatch(r"[0-9]{1,4}", label) for label in numbered):
        return []
    years = tuple(map(int, numbered))
    if years[0] > 1:
        return [_candidate(table, columns, "", years)] if wanted == IMPROVEMENT and not has_ultimate else []
    if wanted == SELECTION and not has_ultimate:
        by_issue_age = normalised(columns[0].ages) != "attainedage"
        return [replace(_candidate(table, columns, "", years), by_issue_age=by_issue_age)]
    heading = normalised(columns[0].ages)
    by_issue_age = heading in ISSUE_AGES or bool(re.search("issue|entry", heading))
    if not by_issue_age and "attained" not in heading and (years[0] or has_ultimate):
        raise table.error("the ages of select rates need the heading 'issue age' or 'attained age'")

    def ultimate() -> RateGrid:
        block = _rate_grid(table, columns[-1:])
        return replace(block, ages=block.ages + by_issue_age * (len(columns) - 1))

    select = partial(_rate_grid, table, columns[:-1], years[: len(columns) - 1])
    whole = replace(
        _candidate(table, columns, "select"), holds=None if wanted == SELECTION else MORTALITY, rates=ultimate
    )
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
    values: Values = "survivors" if first.has_label(_SURVIVORS) else "probabilities"
    if first.has_label(_CENTRAL) or (is_hmd_mx and not first.has_label(_Q)):
        values = "central_rates"
    return Candidate(
        name,
        title=", ".join(filter(None, [table.path.name, name])),
        holds=_kind(first.labels),
        sex=next(filter(None, sexes), None),
        rates=partial(_rate_grid, table, columns, years),
        values=values,
        exponential=is_dav or (None if is_trend else False),
    )


def _kind(labels: list[str] | tuple[str, ...]) -> str | None:
    pairs = product((" ".join(words(label)) for label in labels), _KINDS)
    return next((_KINDS[pattern] for label, pattern in pairs if re.search(pattern, label)), None)


def _rate_grid(table: Table, columns: list[_Column], years: tuple[int, ...] = ()) -> RateGrid:
    heading = columns[0].ages
    used = [heading, *(column.heading for column in columns)]
    table = table.select(np.any([table.column(name).filled() for name in used], axis=0))
    ages = [AGE.fullmatch(age) for age in table.text(heading)]
    table.refuse(np.array([age is None for age in ages], bool), heading, "the value is not a whole age")
    values = np.column_stack([table.numbers(column.heading, missing=["."]) for column in columns])
    return RateGrid(np.array([float(age[1]) for age in ages if age]), values, years, table.rows)
