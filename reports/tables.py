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
    """A table, with `units` as in `reports.excel.content.Table`. An index is shown only if it has a name."""

    name: str
    table: pd.DataFrame
    note: str = ""
    units: Mapping[Any, str] = field(default_factory=dict)
    charts: Sequence[Chart] = ()


def write_tables(path: Path | str, title: str, sheets: Sequence[TableSheet]) -> None:
    """Write each table to a sheet. Charts go below a short table, and on the sheet after a long one."""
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
