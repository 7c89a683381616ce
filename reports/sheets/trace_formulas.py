"""The sheets of a trace that recalculate: its inputs, its path, its steps and its months.

Inputs and columns arrive as dicts, whose `values` have an entry for each block of months. In a formula,
`{now[KEY]}` is the cell of that input or column in the same month, and `{before[KEY]}` in the month before.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from reports.errors import ReportError
from reports.excel.content import Note, Sheet, Table
from reports.excel.live import LiveTable, cell_name
from reports.excel.workbook import first_row
from reports.metrics.tail import Floats

Record = Mapping[str, Any]
_FORMATS = {"money": "#,##0.00", "count": "#,##0.000000"}  # enough digits to check by hand
_LONGEST_FORMULA = 8192


class Grids:
    """The sheets Trace, Path and Steps, which have a row for each month, and the inputs that they read."""

    def __init__(self, inputs: Sequence[Record], columns: Sequence[Record]) -> None:
        self.blocks, self.months = np.shape(columns[0]["values"])
        self.inputs: list[Record] = []
        for row in (part for given in inputs for part in _by_block(given)):
            self.inputs.append({**row, "cell": cell_name(row["label"], {one["cell"] for one in self.inputs})})
        month = {**columns[0], "key": "step"}
        path = [part for column in columns if column["sheet"] == "Path" for part in _by_block(column)]
        path = [{**one, "heading": one["label"]} for one in path]
        self.columns = {
            "Trace": [month, *(column for column in columns[1:] if column["sheet"] == "Trace")],
            "Path": _numbered([{**month, "values": month["values"][:1]}, *path]),
            "Steps": _numbered([month, *(column for column in columns if column["sheet"] == "Steps")]),
        }
        self.tables = {name: self._table(name) for name in self.columns}
        self.first_rows: dict[str, int] = {}

    def _table(self, sheet: str) -> LiveTable:
        columns = self.columns[sheet]
        names = [(one["group"], one["heading"]) if sheet == "Steps" else one["heading"] for one in columns]
        cells = [np.concatenate(column["values"]) for column in columns]
        frame = pd.DataFrame(dict(enumerate(cells))).set_axis(pd.Index(names, tupleize_cols=False), axis=1)
        units = [_unit(column["unit"], values) for column, values in zip(columns, cells, strict=True)]
        given = range(1, len(columns)) if sheet == "Path" else ()
        inputs = {(row, column) for row in range(self.months) for column in given}
        return LiveTable(frame, dict(zip(names, units, strict=True)), inputs=inputs)

    def sheets(self, titles: Mapping[str, str], notes: Mapping[str, Sequence[Note]]) -> dict[str, Sheet]:
        """Lay the three sheets out, and then write their formulas, which depend on where the rows fall."""

        def sheet(name: str) -> Sheet:
            return Sheet(name, titles[name], [*notes[name], self.tables[name]])

        self.first_rows = {name: first_row(sheet(name)) for name in self.tables}
        for name in ("Trace", "Steps"):
            self.tables[name] = replace(self.tables[name], formulas=self._formulas(name))
        return {name: sheet(name) for name in self.tables}

    def _formulas(self, sheet: str) -> dict[int, list[str]]:
        formulas: dict[int, list[str]] = {
            at: [] for at, one in enumerate(self.columns[sheet]) if one["formulas"]
        }
        for block in range(self.blocks):
            cells = [self._cells(sheet, block, month) for month in range(self.months)]
            for at, column in formulas.items():
                first, later = self.columns[sheet][at]["formulas"]
                column.append("=" + first.format(now=cells[0]))
                pairs = zip(cells[1:], cells, strict=False)
                column += ["=" + later.format(now=now, before=before) for now, before in pairs]
                if len(column[-1]) > _LONGEST_FORMULA:
                    raise ReportError("a list in the product's formulas is too long for a cell of Excel")
        return formulas

    def _cells(self, sheet: str, block: int, month: int) -> dict[Any, str]:
        """The reference to each key, from a row of this sheet."""
        cells = {row["key"]: row["cell"] for row in self.inputs if row["block"] in (None, block)}
        for name in sorted(self.columns, key=lambda name: name == sheet):
            row = self.first_rows[name] + month + (0 if name == "Path" else block * self.months)
            prefix = "" if name == sheet else f"{name}!"
            for at, column in enumerate(self.columns[name]):
                if column.get("block") in (None, block):
                    cells[column["key"]] = f"{prefix}{xl_col_to_name(at)}{row}"
        return cells

    def whole_column(self, position: int) -> str:
        """The range of one of the Trace sheet's columns."""
        letter, first = xl_col_to_name(position), self.first_rows["Trace"]
        return f"Trace!{letter}{first}:{letter}{first + self.blocks * self.months - 1}"

    def input_table(self, section: str) -> LiveTable:
        """The inputs that can be changed come first."""
        rows = sorted((row for row in self.inputs if row["section"] == section), key=lambda row: row["fixed"])
        frame = pd.DataFrame(
            {
                "Name": [row["label"] if row["key"] is None else row["cell"] for row in rows],
                "Value": pd.Series([row["values"][0] for row in rows], dtype=object),
                "Live": [f"No: {row['fixed']}" if row["fixed"] else "Yes" for row in rows],
                "Meaning": [row["meaning"] for row in rows],
            }
        )
        inputs = {(at, 1) for at, row in enumerate(rows) if not row["fixed"]}
        names = {row["cell"]: (at, 1) for at, row in enumerate(rows) if row["key"] is not None}
        return LiveTable(frame, {"Value": "exact"}, inputs=inputs, names=names)

    def meanings(self) -> Table:
        """Each column's place and meaning, and its formula with headings in place of references."""
        words = {row["key"]: cell_name(row["name"], ()) for row in self.inputs}
        words |= {row["key"]: row["cell"] for row in self.inputs if row["block"] is None}
        for sheet, columns in self.columns.items():
            prefix = "Trace: " if sheet == "Trace" else ""
            words |= {one["key"]: f"[{prefix}{one['heading']}]" for one in columns}
        earlier = {key: f"last month's {word}" for key, word in words.items()}
        rows = []
        for sheet, columns in self.columns.items():
            for at, one in enumerate(columns):
                texts = dict.fromkeys(text.format(now=words, before=earlier) for text in one["formulas"])
                place = f"{sheet}!{xl_col_to_name(at)}"
                rows.append((place, one["group"], one["heading"], one["meaning"], ", then ".join(texts)))
        return Table(pd.DataFrame(rows, columns=["Place", "Step", "Column", "Meaning", "Formula"]))


def _by_block(record: Record) -> Iterator[Record]:
    """Yield an input once, or once for each block of months if they differ."""
    label, values = record.get("heading") or record["name"], record["values"]
    if all(np.array_equal(each, values[0], equal_nan=True) for each in values[1:]):
        yield {**record, "label": label, "block": None, "values": values[:1]}
        return
    for block, each in enumerate(values):
        yield {**record, "label": f"{label} {block + 1}", "block": block, "values": [each]}


def _numbered(columns: Sequence[Record]) -> list[Record]:
    """Number the headings that repeat."""
    counts, seen = Counter(column["heading"] for column in columns), Counter[str]()
    numbered: list[Record] = []
    for column in columns:
        heading = column["heading"]
        seen[heading] += 1
        numbered.append(
            {**column, "heading": f"{heading} ({seen[heading]})"} if counts[heading] > 1 else column
        )
    return numbered


def _unit(unit: str, values: Floats) -> str:
    """A working column has no known unit, and an input may change its size."""
    if unit:
        return _FORMATS.get(unit, unit)
    sizes = np.abs(np.nan_to_num(values))
    if sizes.max() >= 1e12:
        return "0.0000E+00"
    if not np.any(sizes % 1):
        return "exact"
    return _FORMATS["money" if sizes.max() >= 100 else "count"]
