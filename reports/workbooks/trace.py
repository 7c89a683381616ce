"""The workbook of one policy on one path, month by month."""

from pathlib import Path

import pandas as pd
import xarray as xr

from reports.excel.content import Chart, Note, Sheet, Table
from reports.excel.workbook import write_workbook

# Each chart's title, the title of its y axis, and the variables that it draws if the trace has them.
CHARTS = (
    ("Account and benefit base", "For one life", ("closing_account", "benefit_base")),
    ("Fees and claims", "In the month, for all lives", ("fees", "claims")),
    ("Lives in force", "At the month's end", ("closing_lives",)),
    ("Discount factor", "At the month's end", ("discount",)),
)
FORMATS = {"money": "#,##0.00", "count": "#,##0.000000"}  # enough digits to check by hand
NOTE = Note("Movements of the account are for one life, and cash flows for all lives. See the Columns sheet.")
REPEATS = Note(
    "Withdrawals may start on several dates. Each has its own block of months; the charts show the first."
)


def write_trace(trace: xr.Dataset, path: Path | str) -> None:
    """Write each variable of the trace as a column, with charts and a sheet of the columns' meanings."""
    columns = {name: trace[name] for name in ("month", *map(str, trace.data_vars))}
    headings = {name: column.attrs.get("long_name", name.capitalize()) for name, column in columns.items()}
    units = {headings[name]: column.attrs.get("units", "1") for name, column in columns.items()}
    frame = pd.DataFrame({name: column.values for name, column in columns.items()}).rename(columns=headings)
    table = Table(frame, {heading: FORMATS.get(unit, unit) for heading, unit in units.items()})

    first_block = range(trace["month"].to_series().nunique())
    charts = [
        Chart("line", title, headings["month"], drawn, "", y_title, table, first_block)
        for title, y_title, wanted in CHARTS
        if (drawn := [headings[name] for name in wanted if name in headings])
    ]
    notes = [REPEATS] if len(first_block) < len(frame) else []
    meanings = [(headings[name], column.attrs.get("description", "")) for name, column in columns.items()]
    title = "Month by month: " + ", ".join(
        f"{key.replace('_', ' ')} {value}" for key, value in trace.attrs.items()
    )
    sheets = [
        Sheet("Trace", title, [NOTE, *notes, table]),
        Sheet("Charts", title, [*notes, *charts]),
        Sheet(
            "Columns",
            "What each column means",
            [Table(pd.DataFrame(meanings, columns=["Column", "Meaning"]))],
        ),
    ]
    write_workbook(path, sheets)
