"""The whole book in pictures, and the numbers behind them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from reports.excel.content import Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.excel.formats import round_step
from reports.metrics.tail import Floats
from reports.stored.results import Results

TAIL, BINS, TRIMMED = 0.05, 60, 0.001
BIN, BODY, WORST = "Net cost from", "Other scenarios", f"Worst {TAIL:.0%} of scenarios"
PERCENTILES = {"5th": 5, "25th": 25, "Median": 50, "75th": 75, "95th": 95}
BANDS = ("5th to 25th", "25th to 75th", "75th to 95th")
LEVELS, WIDTHS, FLOWS = "Percentiles of account value", "Widths of the fan's bands", "Mean in the year"
YEAR = ("", "Year")

NET_COST = Chart(
    "histogram", "Net cost", BIN, [BODY, WORST], "Present value of claims less fees", "Share of scenarios"
)
FAN = Chart(
    "fan",
    "Account value",
    YEAR,
    [(LEVELS, "5th"), *((WIDTHS, band) for band in BANDS), (LEVELS, "Median")],
    y_title="Account value in force",
    names=["5th", "5th to 95th percentile", "25th to 75th", "75th to 95th", "Median"],
)
FEES_AND_CLAIMS = Chart(
    "line",
    "Fees against claims",
    YEAR,
    [(FLOWS, "Fees"), (FLOWS, "Claims")],
    y_title="Mean in the year, undiscounted",
    names=["Fees", "Claims"],
)


def sheets(sets: list[Results]) -> list[Sheet]:
    note = Note(
        f"A bar is labelled by its lower end. The end bars also hold the {TRIMMED:.1%} of scenarios beyond."
    )
    losses, fans, flows = [], [], []
    data: list[Block] = []
    for results in sets:
        net_cost = results.total("pv_claims") - results.total("pv_fees")
        spread, years, label = histogram(net_cost), _by_year(results), results.label
        data += [Heading(f"The whole book's net cost: {label}"), spread, Heading(f"By year: {label}"), years]
        losses.append(_of(NET_COST, label, spread))
        fans.append(_of(FAN, label, years))
        flows.append(_of(FEES_AND_CLAIMS, label, years))
    return [
        Sheet("Charts", "The whole book in charts", [note, *losses, *fans, *flows]),
        Sheet("Chart data", "The numbers behind the charts", data),
    ]


def histogram(losses: Floats) -> Table:
    """The share of scenarios in bins of a round width, with the worst of them counted apart."""
    ordered = np.sort(losses)
    low, high = np.quantile(ordered, [TRIMMED, 1 - TRIMMED])
    width = round_step(max(high - low, 1e-3 * abs(high)) or 1, BINS)
    # The axis labels every fifth bar, from the first.
    first, last = 5 * int(low // width // 5), int(high // width)
    bins = np.clip(ordered // width, first, last).astype(int) - first
    columns = {BIN: width * np.arange(first, last + 1)}
    for name, part in zip((BODY, WORST), np.split(bins, [len(bins) - int(len(bins) * TAIL)]), strict=True):
        columns[name] = np.bincount(part, minlength=last - first + 1) / len(bins)
    return Table(pd.DataFrame(columns), {BIN: "money", BODY: "share", WORST: "share"})


def _of(chart: Chart, label: str, table: Table) -> Chart:
    return replace(chart, title=f"{chart.title}: {label}", table=table)


def _by_year(results: Results) -> Table:
    """From year 0, which has the opening account and no flows."""
    parts = [np.full((len(PERCENTILES), 1), results.policy_totals("policy_account_value")[-1])]
    for years in results.year_blocks():
        book = results.total("account_value", year=years)
        parts.append(np.percentile(book, list(PERCENTILES.values()), axis=-1, method="inverted_cdf"))
    levels = np.hstack(parts)
    flows = {name.title(): np.append(np.nan, results.yearly[name][-1, :, 0]) for name in ("fees", "claims")}
    columns = {
        "": {"Year": np.append(0, results.read("year"))},
        FLOWS: flows,
        LEVELS: dict(zip(PERCENTILES, levels, strict=True)),
        WIDTHS: dict(zip(BANDS, np.diff(levels[[0, 1, 3, 4]], axis=0), strict=True)),
    }
    return Table(side_by_side(columns), dict.fromkeys([*flows, *PERCENTILES, *BANDS], "money"))
