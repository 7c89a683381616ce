"""The content of a workbook, as plain data. `reports.excel.workbook.write_workbook` lays it out."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

ERROR = "Std error"
Layout = Literal["pages", "one page", "extract", "hidden"]
Kind = Literal["line", "scatter", "column", "bar", "tornado", "histogram", "fan", "band", "waterfall"]


@dataclass(frozen=True)
class Heading:
    """The title of the blocks that follow."""

    text: str


@dataclass(frozen=True)
class Note:
    """A paragraph, wrapped to the width of the page."""

    text: str
    tone: Literal["plain", "good", "warning"] = "plain"


class Link(str):
    """A cell that holds a sheet's name, and leads to that sheet."""


@dataclass(frozen=True, eq=False)
class Table:
    """A frame's columns, without its index. Columns named (group, heading) get two rows of headings.

    `units` gives a column's unit by its name, or by its heading in any group: "money", "share", "1/year",
    "years", "count", "1" (a plain number, the default), "exact" (every digit) or an Excel number format.
    Where the unit differs by row, `row_units` applies to the columns that are not in `units`. A missing
    or infinite number leaves its cell blank. The rows at the positions `totals` are bold, and a line is
    ruled wherever one of the first `ruled_by` columns changes.
    """

    frame: pd.DataFrame
    units: Mapping[Any, str] = field(default_factory=dict)
    row_units: Sequence[str] = ()
    totals: Sequence[int] = ()
    ruled_by: int = 0

    def unit(self, column: Hashable) -> str | None:
        return self.units.get(column) or self.units.get(heading_of(column))


@dataclass(frozen=True, eq=False)
class Chart:
    """A native Excel chart of a table's columns. Consecutive charts are placed side by side.

    Parameters
    ----------
    kind
        "line", "scatter", "column" or "bar", or one of five special kinds. A "tornado" is a bar chart
        coloured by sign. A "histogram" stacks its columns. A "fan" takes five columns: its lowest
        percentile, the widths of three bands, and the median. A "band" draws its first column as points and
        the others as dashed limits. A "waterfall" takes the columns of `waterfall_parts`.
    title
        The chart's title.
    x
        The name of the column for the x axis.
    y
        The names of the columns to draw.
    x_title, y_title
        The titles of the axes. By default, the headings of `x` and of the first column of `y`.
    table
        The table to draw from, on any sheet. By default, the last table above the chart. Leave it out for a
        `TableSheet`.
    rows
        The positions of the rows to draw. By default, all of them.
    names
        The legend's entries, one for each column of `y`. By default, the columns' headings.
    lines
        In a "band", how many columns after the first are solid lines and not limits.
    errors
        The name of a column of half-widths, which are drawn as error bars on the first column of `y`.

    Examples
    --------
    >>> Chart("line", "Cash flows", "Year", ["Fees", "Claims"], y_title="Mean in the year").y
    ['Fees', 'Claims']
    """

    kind: Kind
    title: str
    x: Hashable
    y: Sequence[Hashable]
    x_title: str = ""
    y_title: str = ""
    table: Table | None = None
    rows: range | None = None
    names: Sequence[str] = ()
    lines: int = 0
    errors: Hashable | None = None


Block = Heading | Note | Table | Chart


@dataclass(frozen=True)
class Sheet:
    """Blocks from top to bottom. If there is only one table, its headings are frozen and repeat in print.

    A "one page" sheet prints upright, shrunk if need be. An "extract" prints only its first page. A "hidden"
    sheet does not print, but feeds charts.
    """

    name: str
    title: str
    blocks: Sequence[Block]
    layout: Layout = "pages"


def side_by_side(groups: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Make a frame from {group: {heading: cells}}. Columns in the group "" have no group heading."""
    return pd.DataFrame(
        {(group, name): cells for group, each in groups.items() for name, cells in each.items()}
    )


def heading_of(column: Hashable) -> str:
    return str(column[-1] if isinstance(column, tuple) else column)


def group_of(column: Hashable) -> str:
    return str(column[0]) if isinstance(column, tuple) else ""
