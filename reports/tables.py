"""A workbook of plain tables, one to a sheet, with their charts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from reports.excel.content import Block, Chart, Note, Sheet, Table
from reports.excel.workbook import write_workbook

__all__ = ["Chart", "TableSheet", "write_tables"]

SHORT_TABLE = 25


@dataclass(frozen=True, eq=False)
class TableSheet:
    """One sheet for `write_tables`: a table, with an optional note and charts.

    Parameters
    ----------
    name
        The sheet's name. It is shortened or altered where Excel would refuse it.
    table
        The data. Its index is shown only if it has a name. Missing and infinite numbers are left blank.
    note
        A paragraph to show above the table.
    units
        The unit of each column, by its name, which sets its number format: "money", "share" or "1/year"
        (both shown as percentages), "years", "count", "1" (a plain number, the default), "exact" (every
        digit), or an Excel number format such as "0.000".
    charts
        Charts of the table's columns.

    Examples
    --------
    >>> costs = pd.DataFrame({"Year": [1, 2], "Cost": [120.0, 95.5]})
    >>> TableSheet("Costs", costs, "Mean claims.", units={"Cost": "money"}).name
    'Costs'
    """

    name: str
    table: pd.DataFrame
    note: str = ""
    units: Mapping[Any, str] = field(default_factory=dict)
    charts: Sequence[Chart] = ()


def write_tables(path: Path | str, title: str, sheets: Sequence[TableSheet]) -> None:
    """Write DataFrames to an Excel workbook, in the style of the run's report and with native charts.

    Charts go below a table of up to 25 rows, and on a sheet of their own after a longer one. Text is always
    written as text, never as a formula.

    Parameters
    ----------
    path
        The file to write, in a folder that exists. An existing file is replaced.
    title
        The start of each sheet's title.
    sheets
        The sheets, in order.

    Examples
    --------
    >>> import tempfile
    >>> costs = pd.DataFrame({"Year": [1, 2], "Cost": [120.0, 95.5]})
    >>> sheet = TableSheet("Costs", costs, charts=[Chart("line", "Cost by year", "Year", ["Cost"])])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_tables(Path(folder, "study.xlsx"), "A study", [sheet])
    ...     [file.name for file in Path(folder).iterdir()]
    ['study.xlsx']
    """
    write_workbook(path, [part for sheet in sheets for part in _sheets(title, sheet)])


def _sheets(title: str, sheet: TableSheet) -> list[Sheet]:
    table = Table(sheet.table.reset_index() if any(sheet.table.index.names) else sheet.table, sheet.units)
    notes: list[Block] = [Note(sheet.note)] if sheet.note else []
    title = f"{title}: {sheet.name}"
    if len(table.frame) <= SHORT_TABLE or not sheet.charts:
        return [Sheet(sheet.name, title, [*notes, table, *sheet.charts])]
    charts = [replace(chart, table=table) for chart in sheet.charts]
    return [
        Sheet(sheet.name, title, [*notes, table]),
        Sheet(f"{sheet.name[:24]} charts", title, [*notes, *charts]),
    ]
