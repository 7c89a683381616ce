"""The sheets of a hedging programme's effect on net cost, and of its profit and loss attribution."""

import json
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table
from reports.metrics.distributions import shared_histograms
from reports.metrics.tail import Floats
from reports.sheets.estimates import Columns, labels, money_table, settings_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

OUTLIERS = 0.005
BIN = "Net cost"
FREQUENCY = "Rebalances a year"
DEVIATION = "Standard deviation"
FROM_YEAR = "From year"
CHARTED = ("Unhedged", "Hedged", "Unexplained")
NOTE = Note(
    "Figures are present values of net cost (claims less fees), and a positive figure is a loss. Hedged net "
    "cost deducts the hedge's gains and adds its transaction costs. Each product's row hedges that product "
    "alone; the whole book's row nets their trades. Effectiveness is the share of the variance that the "
    "hedge removes. The mean hedge gain is zero under the risk-neutral measure, while in the real world a "
    "short position pays the risk premium. The hedge relies on fitted greeks: see the Path value check sheet."
)
ATTRIBUTION_NOTE = Note(
    "The opening value is today's fitted value; its standard error excludes the error of the fit. The "
    "equity, rates and volatility components are the sums over the time steps of delta, rho and vega times "
    "the market's move. With the hedge, these greeks are net of the hedge's. The rest is unexplained by "
    "them: gamma between rebalancing dates, jumps and error in the fit. The means add up to the mean net "
    "cost, and the shares of variance add up to 100%."
)
PERIOD_NOTE = Note(
    "Figures are present values, and here a positive figure is a profit. A period's unhedged profit is the "
    "fall in the fitted value less the period's net cost. It is the sum of what delta, rho and vega explain "
    "and of what they leave unexplained: gamma, jumps, the ways in which the paths differ from the hedger's "
    "model, and error in the fit. Hedged profit adds the hedge's gain and its transaction costs. Periods are "
    "years, or months for a book of up to three years. At most the first 10,000 paths are used."
)
TOTAL_NOTE = Note('With basis = "total", net cost here also adds expenses and takes off charges.')


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "hedge")):
        return []
    blocks: list[Block] = [NOTE]
    attribution: list[Block] = [ATTRIBUTION_NOTE]
    periods: list[Block] = []
    data: list[Block] = []
    if any(json.loads(analysis.attrs["settings"]).get("basis") == "total" for _, analysis in stored):
        blocks.append(TOTAL_NOTE)
    for results, analysis in stored:
        histogram = _histogram(analysis["net_cost"].values[-1])
        data += [Heading(f"The whole book's net cost: {results.label}"), histogram]
        blocks += _blocks(results, analysis, histogram)
        attribution += _attribution(results, analysis)
        if "period_mean" in analysis:
            periods += _periods(results, analysis)
    differ = len({analysis.attrs["settings"] for _, analysis in stored}) > 1
    for results, analysis in stored if differ else stored[:1]:
        blocks += [Heading(f"Settings: {results.name}" if differ else "Settings"), settings_table(analysis)]
    return [
        Sheet("Hedge", "Net cost, unhedged and hedged", blocks),
        Sheet("Hedge attribution", "Attribution of net cost, unhedged and hedged", attribution),
        *(
            [Sheet("Hedge by period", "Profit and loss by period", [PERIOD_NOTE, *periods])]
            if periods
            else []
        ),
        Sheet(
            "Hedge chart data",
            "Share of scenarios in each bin of net cost, by the bin's midpoint",
            data,
            "hidden",
        ),
    ]


def _blocks(results: Results, analysis: xr.Dataset, histogram: Table) -> Iterator[Block]:
    lines = results.lines
    frequencies = analysis["frequency"].values
    yield Heading(results.label)
    for text in json.loads(analysis.attrs.get("warnings", "[]")):
        yield Note(f"Warning: {text}", "warning")
    groups = {
        "Unhedged": with_errors(analysis, "unhedged_std", DEVIATION),
        "Hedged": with_errors(analysis, "hedged_std", DEVIATION),
        "Effectiveness": with_errors(analysis, "effectiveness", "Share"),
        "Hedge gain": with_errors(analysis, "mean_gain", "Mean"),
        "Transaction costs": with_errors(analysis, "mean_cost", "Mean"),
    }
    shares = {("Effectiveness", heading): "0.00%" for heading in ("Share", ERROR)}
    yield money_table({"Product": lines}, groups, units=shares, totals=[len(lines) - 1])
    hedged = {"Hedged": with_errors(analysis, "frequency_std", DEVIATION)}
    by_frequency = money_table(labels(Product=lines, **{FREQUENCY: frequencies}), hedged, ruled_by=1)
    book = range(len(by_frequency.frame) - len(frequencies), len(by_frequency.frame))
    title = f"The whole book's net cost: {results.name}"
    yield Chart("line", title, BIN, ["Unhedged", "Hedged"], y_title="Share of scenarios", table=histogram)
    title = f"Hedged risk by rebalancing frequency: {results.name}"
    yield Chart("line", title, ("", FREQUENCY), [("Hedged", DEVIATION)], table=by_frequency, rows=book)
    yield Heading(f"{results.name}: conditional tail expectation")
    bases = analysis["hedging"].values
    tails = {basis: with_errors(analysis.sel(hedging=basis), "cte", "CTE") for basis in bases}
    rows = labels(Product=lines, Level=analysis["level"].values)
    yield money_table(rows, tails, units={"Level": "0.0%"}, ruled_by=1)
    yield Heading(f"{results.name}: the same programme at other rebalancing frequencies")
    yield by_frequency


def _attribution(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    groups: dict[str, Columns] = {}
    units: dict[tuple[str, str], str] = {}
    for name in analysis["hedging"].values:
        groups[f"{name}: mean"] = with_errors(analysis.sel(hedging=name), "part_mean", "Mean")
        groups[f"{name}: variance"] = with_errors(analysis.sel(hedging=name), "part_share", "Share")
        units |= {(f"{name}: variance", heading): "0.0%" for heading in ("Share", ERROR)}
    rows = labels(Product=results.lines, Component=analysis["part"].values)
    table = money_table(rows, groups, units=units, ruled_by=1)
    book = range(len(table.frame) - analysis.sizes["part"] + 1, len(table.frame))
    yield Heading(results.label)
    yield table
    shares = [(f"{name}: variance", "Share") for name in analysis["hedging"].values]
    title = f"The whole book's variance: {results.name}"
    yield Chart("column", title, ("", "Component"), shares, rows=book, names=list(analysis["hedging"].values))


def _periods(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    rows = labels(Product=results.lines, **{FROM_YEAR: analysis["time"].values})
    is_in_force = analysis["period_std"].any("item") | analysis["period_mean"].any("item")
    is_in_force[-1] = True
    periods = analysis.sizes["time"]
    yield Heading(results.label)
    for name, heading in (("period_std", "Std dev"), ("period_mean", "Mean")):
        groups = {
            item: with_errors(analysis.sel(item=item), name, heading)
            for item in analysis["item"].values
            if analysis["period_mean"].sel(item=item).any() or item in CHARTED
        }
        table = money_table(rows, groups, units={FROM_YEAR: "years"}, ruled_by=1)
        table = replace(table, frame=table.frame[is_in_force.values.ravel()])
        if name == "period_std":
            book = range(len(table.frame) - periods, len(table.frame))
            title = f"The whole book's profit by period: {results.name}"
            columns = [(item, heading) for item in CHARTED]
            x = ("", FROM_YEAR)
            yield Chart("line", title, x, columns, y_title=DEVIATION, table=table, rows=book, names=CHARTED)
        yield Heading(f"{results.name}: {'standard deviation of' if name == 'period_std' else 'mean'} profit")
        yield table


def _histogram(net_cost: Floats) -> Table:
    """Tabulate the unhedged and the hedged net cost, which are the two rows of `net_cost`."""
    midpoints, (unhedged, hedged) = shared_histograms(net_cost, OUTLIERS)
    frame = pd.DataFrame({BIN: midpoints, "Unhedged": unhedged, "Hedged": hedged})
    return Table(frame, {BIN: "money", "Unhedged": "share", "Hedged": "share"})
