"""What a workbook holds, as plain data. `reports.excel.workbook.write_workbook` lays it out.

costs = Table(frame, units={"Cost": "money"})
Sheet("Costs", "Cost by year", [Note("Means."), costs, Chart("line", "Cost", "Year", ["Cost"])])
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

ERROR = "Std error"
Kind = Literal["line", "scatter", "column", "bar", "tornado", "histogram", "fan", "band"]


@dataclass(frozen=True)
class Heading:
    """The title of the blocks that follow."""

    text: str


@dataclass(frozen=True)
class Note:
    """A paragraph, wrapped to the width of the page."""

    text: str
    tone: Literal["plain", "good", "warning"] = "plain"


@dataclass(frozen=True, eq=False)
class Table:
    """A frame's columns, without its index. Columns named (group, heading) get two rows of headings.

    `units` gives a column's unit by its name, or by its heading in any group: "money", "share", "1/year",
    "years", "count", "1" (a plain number, the default), "exact" (every digit) or an Excel number format.
    Where the unit changes down the table, `row_units` serves the columns that `units` leaves out. A missing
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
    """The columns `y` against the column `x`. Charts that follow each other are set side by side.

    The data are the `rows` (by position) of `table`, which may be on any sheet and defaults to the last table
    above the chart. `names` replace the headings in the legend. A "tornado" colours its bars by sign; a
    "histogram" stacks its columns; a "fan" takes its foot, the widths of three bands and a middle line; a
    "band" draws its first column as points and the others as dashed limits.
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


Block = Heading | Note | Table | Chart


@dataclass(frozen=True)
class Sheet:
    """Blocks from top to bottom. A sheet's only table has its headings frozen, and repeated in print."""

    name: str
    title: str
    blocks: Sequence[Block]


def side_by_side(groups: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """A frame of {group: {heading: cells}}. The group "" is for columns that stand alone."""
    return pd.DataFrame(
        {(group, name): cells for group, each in groups.items() for name, cells in each.items()}
    )


def heading_of(column: Hashable) -> str:
    return str(column[-1] if isinstance(column, tuple) else column)


def group_of(column: Hashable) -> str:
    return str(column[0]) if isinstance(column, tuple) else ""
