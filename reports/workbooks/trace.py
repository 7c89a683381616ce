"""The workbook of one policy on one path, month by month, as formulas that can be recalculated."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from reports.excel.content import Block, Chart, Heading, Note, Sheet, Table
from reports.excel.live import LiveTable
from reports.excel.workbook import write_workbook
from reports.sheets.trace_formulas import Grids, Record

# Each chart's title, the title of its y axis, and the variables that it draws.
CHARTS = (
    ("Account and benefit base", "For one life", ("closing_account", "benefit_base")),
    ("Fees and claims", "In the month, for all lives", ("fees", "claims")),
    ("Lives in force", "At the month's end", ("closing_lives",)),
    ("Discount factor", "At the month's end", ("discount",)),
)
NOTES = {
    "Trace": "Movements of the account are for one life, and cash flows for all lives. The amounts are "
    "formulas on the Steps sheet, and follow the Inputs and Path sheets. See the Columns sheet.",
    "Steps": "The product's formulas, from left to right. A test is 1 if true. A divisor of 0 is taken as "
    "1E-100, where the engine would pass through infinity. The Columns sheet gives each formula in words.",
    "Path": "Each shaded cell is an input, and none follows from another. The fund's rule and its own fee "
    "are already in its growth.",
}
REPEATS = Note(
    "Withdrawals may start on several dates. Each has its own block of months; the charts show the first."
)
INPUTS = Note(
    "Change a shaded cell, and the months are recalculated. Nothing checks the new value. To change anything "
    "that is not live, edit the run file or the policies and trace again. A list's entries count from 1."
)
FUND = Note(
    "At the start of each of the scenario's time steps, after trading. A trailing volatility is the root of "
    "the annualised mean squared log return over the year before. These are values, and are not recalculated."
)


def write_trace(
    path: Path | str,
    trace: xr.Dataset,
    inputs: Sequence[Record],
    columns: Sequence[Record],
    funds: Mapping[str, pd.DataFrame],
) -> None:
    """Write the formulas, their inputs and each fund's history. `trace` has the engine's own values."""
    about = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in trace.attrs.items())
    titles = {"Trace": "Month by month", "Path": "The path", "Steps": "Step by step"}
    titles = {name: f"{title}: {about}" for name, title in titles.items()}
    grids = Grids(inputs, columns)
    repeats = [REPEATS] if grids.blocks > 1 else []
    notes = {name: [Note(text), *(repeats if name != "Path" else [])] for name, text in NOTES.items()}
    live = grids.sheets(titles, notes)

    given: list[Block] = [INPUTS, Heading("Totals"), _totals(grids, trace)]
    for section in ("Terms", "Policy"):
        given += [Heading(section), grids.input_table(section)]
    headings = {column["name"]: column["heading"] for column in grids.columns["Trace"]}
    table, first_block = grids.tables["Trace"], range(grids.months)
    charts = [
        Chart("line", title, "Month", [headings[name] for name in drawn], "", y_title, table, first_block)
        for title, y_title, drawn in CHARTS
    ]
    fund_sheets = []
    for name, history in funds.items():
        units = dict.fromkeys(history, "share") | {"Year": "0.000", "Unit price": "#,##0.0000"}
        table_of_fund = Table(history, units)
        charts += _fund_charts(name, table_of_fund)
        tab = "Fund" if len(funds) == 1 else f"Fund {name}"
        fund_sheets.append(Sheet(tab, f"The weight and volatility of {name}", [FUND, table_of_fund]))
    sheets = [
        live["Trace"],
        Sheet("Inputs", f"Inputs: {about}", given),
        live["Path"],
        live["Steps"],
        *fund_sheets,
        Sheet("Charts", titles["Trace"], [*repeats, *charts]),
        Sheet("Columns", "What each column means", [grids.meanings()]),
    ]
    write_workbook(path, sheets)


def _totals(grids: Grids, trace: xr.Dataset) -> LiveTable:
    """The present values that the formulas give, beside the engine's for the inputs as they were written."""
    columns = {at: one for at, one in enumerate(grids.columns["Trace"]) if one["name"].startswith("pv_")}
    frame = pd.DataFrame(
        {
            "Total": [one["heading"] for one in columns.values()],
            "These formulas": [float(sum(map(sum, one["values"]))) for one in columns.values()],
            "The engine, before any change": [float(trace[one["name"]].sum()) for one in columns.values()],
        }
    )
    sums = [f"=SUM({grids.whole_column(at)})" for at in columns]
    return LiveTable(frame, dict.fromkeys(frame.columns[1:], "#,##0.00"), formulas={1: sums})


def _fund_charts(name: str, table: Table) -> Iterator[Chart]:
    volatilities = [column for column in table.frame if "volatility" in str(column).lower()]
    yield Chart("line", f"Risky weight of {name}", "Year", ["Risky weight"], "", "Share of the fund", table)
    yield Chart("line", f"Volatility of {name}", "Year", volatilities, "", "A year", table)
