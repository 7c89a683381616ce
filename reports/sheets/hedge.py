"""What a hedging programme does to net cost, and where the risk that is left comes from."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table
from reports.excel.formats import round_step
from reports.metrics.tail import Floats
from reports.sheets.estimates import Columns, labels, money_table, settings_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

BINS, TRIMMED = 60, 0.005
BIN, FREQUENCY, DEVIATION = "Net cost", "Rebalances a year", "Standard deviation"
NOTE = Note(
    "Present values of net cost, which is claims less fees; a positive figure is a loss. Hedged net cost is "
    "that less the hedge's gains plus its transaction costs. Each product is hedged on its own and the whole "
    "book as one, so trades offset. Effectiveness is the share of variance removed. The mean gain is zero "
    "under the risk-neutral measure; in the real world a short position pays the risk premium. The "
    "hedge is only as good as its fitted greeks: see the sheet Path value check."
)
PARTS = Note(
    "The opening value is the fitted value today; the fit's error is not in its standard error. Equity, "
    "rates and volatility are the sums of each step's delta, rho and vega times its move: the guarantee's "
    "greeks, less the hedge's if hedged. The rest is what those miss: gamma between rebalancing dates, "
    "jumps, and error in the fit. The means add up to mean net cost, and the shares to 100%."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "hedge")):
        return []
    blocks: list[Block] = [NOTE]
    parts: list[Block] = [PARTS]
    data: list[Block] = []
    for results, found in stored:
        spread = _spread(found["net_cost"].values[-1])
        data += [Heading(f"The whole book's net cost: {results.label}"), spread]
        blocks += _blocks(results, found, spread)
        parts += _attribution(results, found)
    differ = len({found.attrs["settings"] for _, found in stored}) > 1
    for results, found in stored if differ else stored[:1]:
        blocks += [Heading("The programme" + f" on {results.name}" * differ), settings_table(found)]
    return [
        Sheet("Hedge", "Net cost without the hedge and with it", blocks),
        Sheet("Hedge attribution", "Where net cost comes from, without the hedge and with it", parts),
        Sheet("Hedge chart data", "The share of scenarios in each bin of net cost, by its middle", data),
    ]


def _blocks(results: Results, found: xr.Dataset, spread: Table) -> Iterator[Block]:
    lines, frequencies = results.lines, found["frequency"].values
    yield Heading(results.label)
    yield from (Note(f"Warning: {text}", "warning") for text in json.loads(found.attrs.get("warnings", "[]")))
    groups = {
        "Unhedged": with_errors(found, "unhedged_std", DEVIATION),
        "Hedged": with_errors(found, "hedged_std", DEVIATION),
        "Effectiveness": with_errors(found, "effectiveness", "Share"),
        "Hedge gain": with_errors(found, "mean_gain", "Mean"),
        "Transaction costs": with_errors(found, "mean_cost", "Mean"),
    }
    shares = {("Effectiveness", heading): "0.00%" for heading in ("Share", ERROR)}
    yield money_table({"Product": lines}, groups, units=shares, totals=[len(lines) - 1])
    hedged = {"Hedged": with_errors(found, "frequency_std", DEVIATION)}
    by_frequency = money_table(labels(Product=lines, **{FREQUENCY: frequencies}), hedged, ruled_by=1)
    book = range(len(by_frequency.frame) - len(frequencies), len(by_frequency.frame))
    title = f"The whole book's net cost: {results.name}"
    yield Chart("line", title, BIN, ["Unhedged", "Hedged"], y_title="Share of scenarios", table=spread)
    chart = Chart("line", f"Hedged, by frequency: {results.name}", ("", FREQUENCY), [("Hedged", DEVIATION)])
    yield replace(chart, table=by_frequency, rows=book)
    yield Heading(f"{results.name}: conditional tail expectation")
    tails = {name: with_errors(found.sel(hedging=name), "cte", "CTE") for name in found["hedging"].values}
    yield money_table(
        labels(Product=lines, Level=found["level"].values), tails, units={"Level": "0.0%"}, ruled_by=1
    )
    yield Heading(f"{results.name}: the same programme at other frequencies")
    yield by_frequency


def _attribution(results: Results, found: xr.Dataset) -> Iterator[Block]:
    groups: dict[str, Columns] = {}
    units: dict[tuple[str, str], str] = {}
    for name in found["hedging"].values:
        groups[f"{name}: mean"] = with_errors(found.sel(hedging=name), "part_mean", "Mean")
        groups[f"{name}: variance"] = with_errors(found.sel(hedging=name), "part_share", "Share")
        units |= {(f"{name}: variance", heading): "0.0%" for heading in ("Share", ERROR)}
    table = money_table(
        labels(Product=results.lines, Part=found["part"].values), groups, units=units, ruled_by=1
    )
    book = range(len(table.frame) - found.sizes["part"] + 1, len(table.frame))
    yield Heading(results.label)
    yield table
    shares = [(f"{name}: variance", "Share") for name in found["hedging"].values]
    title = f"The whole book's variance: {results.name}"
    yield Chart("column", title, ("", "Part"), shares, rows=book, names=list(found["hedging"].values))


def _spread(net_cost: Floats) -> Table:
    """The rows of `net_cost` in the same bins. The scenarios furthest out are not shown."""
    low, high = np.quantile(net_cost, [TRIMMED, 1 - TRIMMED])
    width = round_step(max(high - low, 1e-3 * abs(high)) or 1, BINS)
    edges = width * np.arange(low // width, high // width + 2)
    unhedged, hedged = (np.histogram(row, edges)[0] / len(row) for row in net_cost)
    frame = pd.DataFrame({BIN: edges[:-1] + width / 2, "Unhedged": unhedged, "Hedged": hedged})
    return Table(frame, {BIN: "money", "Unhedged": "share", "Hedged": "share"})
