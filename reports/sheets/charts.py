"""The charts of the whole book, and the sheet of their data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from reports.excel.content import Block, Chart, Heading, Note, Sheet, Table
from reports.metrics.distributions import FAN_PERCENTILES, tail_histogram, yearly_fan, yearly_means
from reports.sheets.estimates import YEAR, money_table
from reports.stored.results import Results, computed_once

TAIL = 0.05
OUTLIERS = 0.001
BIN = "Net cost from"
BODY = "Other scenarios"
WORST = f"Worst {TAIL:.0%} of scenarios"
BANDS = ("5th to 25th", "25th to 75th", "75th to 95th")
PERCENTILES = "Percentiles of account value"
WIDTHS = "Widths of the fan's bands"
FLOWS = "Mean in the year"
NOTE = Note(
    "Each bar of a histogram is labelled by its lower edge. The first and last bars also include the most "
    f"extreme {OUTLIERS:.1%} of scenarios on their side."
)

NET_COST = Chart(
    "histogram", "Net cost", BIN, [BODY, WORST], "Present value of claims less fees", "Share of scenarios"
)
FAN = Chart(
    "fan",
    "Account value",
    YEAR,
    [(PERCENTILES, "5th"), *((WIDTHS, band) for band in BANDS), (PERCENTILES, "Median")],
    y_title="Account value in force",
    names=["5th", "5th to 95th percentile", "25th to 75th", "75th to 95th", "Median"],
)
FEES_AND_CLAIMS = Chart(
    "line",
    "Fees and claims",
    YEAR,
    [(FLOWS, "Fees"), (FLOWS, "Claims")],
    y_title="Mean in the year, undiscounted",
    names=["Fees", "Claims"],
)


def sheets(sets: list[Results]) -> list[Sheet]:
    histograms = {results.label: _histogram(results) for results in sets}
    years = {results.label: by_year(results) for results in sets}
    charts = [
        replace(chart, title=f"{chart.title}: {label}", table=table)
        for chart, tables in ((NET_COST, histograms), (FAN, years), (FEES_AND_CLAIMS, years))
        for label, table in tables.items()
    ]
    data: list[Block] = []
    for label, histogram in histograms.items():
        data += [Heading(f"The whole book's net cost: {label}"), histogram]
        data += [Heading(f"By year: {label}"), years[label]]
    return [
        Sheet("Charts", "Charts of the whole book", [NOTE, *charts]),
        Sheet("Chart data", "The data of the charts", data, "hidden"),
    ]


def _histogram(results: Results) -> Table:
    edges, body, worst = tail_histogram(results.net_cost(), TAIL, OUTLIERS)
    frame = pd.DataFrame({BIN: edges, BODY: body, WORST: worst})
    return Table(frame, {BIN: "money", BODY: "share", WORST: "share"})


@computed_once
def by_year(results: Results) -> Table:
    """The table starts at year 0, which has the opening account and no cash flows."""
    years, percentiles = yearly_fan(results, "account_value")
    means = yearly_means(results)
    groups = {
        FLOWS: {name.title(): np.append(np.nan, means[name][-1, :, 0]) for name in ("fees", "claims")},
        PERCENTILES: dict(zip(FAN_PERCENTILES, percentiles, strict=True)),
        WIDTHS: dict(zip(BANDS, np.diff(percentiles[[0, 1, 3, 4]], axis=0), strict=True)),
    }
    return money_table({"Year": years}, groups)
