"""Find the header of a mortality table, which may take several rows, and its columns of ages."""

import re
from dataclasses import dataclass
from pathlib import Path

from esg.core.errors import InputError, suggest
from runs.readers.formats.cells import Cell, as_text, normalised
from runs.readers.formats.table_bounds import HEAD_ROWS
from runs.readers.formats.table_file import TableFile

ISSUE_AGES = ("issueage", "ageatissue", "ageatentry", "entryage", "[x]")
AGE_HEADINGS = ("age", "ages", "x", "age(x)", "agex", "alter", "âge", "attainedage", *ISSUE_AGES)
AGE = re.compile(r"(?i)(?:≤|<=)? ?([0-9]{1,3})(?:[.,]0*)?\s?(?:\+|jahre?|years?|ans?)?")


@dataclass(frozen=True)
class Header:
    """The rows of labels above a table. Rows and columns are counted from 0."""

    rows: list[list[str]]
    age_row: int  # the row with the heading of the ages; those above it hold titles and spanning labels
    ages: list[int]  # the columns of ages
    named: dict[str, int]  # the columns that the user named
    top: int  # the first row of data in the file
    end: int | None  # the row of a line that rules off the notes below the table

    def headings(self) -> list[str]:
        """Join each column's labels into a heading that no other column has."""
        stacks = zip(*self.rows[self.age_row :], strict=True)
        names = [" ".join(dict.fromkeys(filter(None, labels))) for labels in stacks]
        same = [normalised(name) for name in names]
        return [
            name if name and same.count(same[i]) == 1 else f"{name} #{i + 1}".strip()
            for i, name in enumerate(names)
        ]


def find_header(
    settings: TableFile, folder: Path, grid: list[list[Cell]], named: dict[str, str], by_policy_year: bool
) -> Header:
    """Find the ages by their heading, or else in the first column, under a blank corner."""
    path = settings.path(folder)
    skipped = -1 if settings.header_row == 0 else (settings.header_row or 1) - 1
    rows = [[*map(as_text, row)] for row in grid[max(skipped, 0) : max(skipped, 0) + HEAD_ROWS]]
    if not any(map(any, rows)):
        raise InputError(f"{path}: the file is empty")
    columns = {key: _position(path, rows, name) for key, name in named.items()}
    if settings.header_row == 0:
        rows.insert(0, [""] * len(rows[0]))
        age_row, ages = 0, [columns.get("age", 0)]
    else:
        age_row, ages = _find_ages(path, rows, named.get("age"), columns.get("age"), by_policy_year)
    first = next((i for i in range(age_row + 1, len(rows)) if _is_data(rows[i], ages[0])), None)
    if first is None:
        raise InputError(f"{path}: the table has no rows below its header")
    head = [row for row in rows[age_row + 1 : first] if any(row[ages[0] + 1 :])]
    head = _rejoin_titles(rows[: age_row + 1] + head, age_row)
    top = skipped + first
    end = next((i for i in range(top, len(grid)) if re.fullmatch("_{5,}", as_text(grid[i][0]))), None)
    return Header(head, age_row, ages, columns, top, end)


def _position(path: Path, rows: list[list[str]], name: str) -> int:
    """Find the column of a heading, or of a position such as #3."""
    if re.fullmatch(r"#[1-9][0-9]*", name):
        if int(name[1:]) > len(rows[0]):
            raise InputError(f"{path}: there is no column {name[1:]}, as the file has {len(rows[0])}")
        return int(name[1:]) - 1
    for row in rows:
        found = [i for i, cell in enumerate(row) if normalised(cell) == normalised(name)]
        if len(found) > 1:
            positions = " or ".join(str(i + 1) for i in found)
            raise InputError(
                f"{path}: several columns have the heading '{name}'; give a position: {positions}"
            )
        if found:
            return found[0]
    labels = [cell for row in rows[:20] for cell in row if re.search(r"[^\W\d]", cell)]
    raise InputError(f"{path}: the table has no column '{name}'; {suggest(name, labels)}")


def _find_ages(
    path: Path, rows: list[list[str]], name: str | None, column: int | None, by_policy_year: bool
) -> tuple[int, list[int]]:
    """Return the row with the heading of the ages, and the columns of ages."""
    for i, row in enumerate(rows):
        if name is None:
            ages = [j for j, cell in enumerate(row) if _is_age_heading(cell)]
        else:
            ages = [j for j, cell in enumerate(row) if j == column and normalised(cell) == normalised(name)]
        if ages:
            return i, ages
    corner = column or 0
    first = next((i for i, row in enumerate(rows) if _is_data(row, corner)), 0)
    labelled = [i for i in range(first) if any(rows[i][corner + 1 :])]
    if labelled:
        # The header begins below the titles, which are in the first column.
        top = labelled[-1]
        while top - 1 in labelled and not rows[top][corner] and not rows[top - 1][corner]:
            top -= 1
        is_selection = by_policy_year or re.search("(?i)faktoren|selection factor", str(rows[:first]))
        # Bare numbers under a blank corner may be the row numbers that pandas writes, unless years head
        # the other columns.
        by_year = all(re.fullmatch(r"(\d{4}\+?)?", cell) for cell in rows[top])
        are_ages = not rows[top][corner] and (by_year or re.search(r"[^\d.,]", rows[first][corner]))
        if column is not None or is_selection or are_ages:
            return top, [corner]
    seen = next(", ".join(filter(None, row))[:80] for row in rows if any(row))
    advice = "" if labelled else "set header_row = 0 if it has no header, and "
    raise InputError(
        f"{path}: the file needs the columns age and q, but begins {seen!r}; {advice}name the columns by "
        "heading or position, as in columns = { age = 1, rate = 2 }"
    )


def _is_age_heading(cell: str) -> bool:
    """Whether the cell heads ages, perhaps with their definition, as in "age (ANB)"."""
    heading = re.sub(
        r"(?<=.)[(\[].*[)\]]$|(?<=age)(anb|alb|(nearest|last)(birthday)?)$", "", normalised(cell)
    )
    return heading in AGE_HEADINGS


def _is_data(row: list[str], ages: int) -> bool:
    """A row of numbers without a proper age is a fault in the data, not one more row of labels."""
    has_rates = any(re.fullmatch(r"\d*[.,]\d+([eE]-\d+)?%?", cell) for cell in row)
    is_age_group = re.fullmatch(r"\d\d? ?[-–] ?\d\d?", row[ages])
    return bool(has_rates or is_age_group or AGE.fullmatch(row[ages]))


def _rejoin_titles(head: list[list[str]], age_row: int) -> list[list[str]]:
    """Rejoin titles that a delimiter split into cells, so that they are not taken for column labels."""
    gap = max((i for i in range(age_row) if not any(head[i])), default=0)
    return [
        [" ".join(filter(None, row)), *[""] * (len(row) - 1)] if i < gap and all(row[:2]) else row
        for i, row in enumerate(head)
    ]
