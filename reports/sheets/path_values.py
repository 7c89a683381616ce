"""The guarantee's value and greeks at future dates, and their check against nested simulation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet
from reports.metrics.distributions import root_mean_square
from reports.sheets.estimates import YEAR, Columns, labels, money_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

FIGURES = {
    "Value": "Value",
    "Delta": "Delta (1%)",
    "Vega": "Spot vega (1 point)",
    "Rho": "Short-rate rho (1 bp)",
}
PERCENTILES = ("5th", "Median", "95th")
VALUES = Note(
    "The value is the risk-neutral value of future claims less fees, in money of each date, on at most the "
    "first 10,000 paths of a set. It is fitted by least-squares Monte Carlo on separate paths, and has no "
    "look-ahead bias. Vega is for a shock to that date's volatility, and rho for a shock to its short rate. "
    "Each shock decays as the model implies, so these differ from the greeks on the Greeks sheet. 5th and "
    "95th are percentiles. Standard errors include sampling error, but not the error of the fit. Years in "
    "which all of a product's figures are zero are left out."
)
CHECK = Note(
    "At each point checked, every policy is projected from the path's history over new risk-neutral inner "
    "scenarios. The points lie where there is delta to hedge. Neither the path nor the inner scenarios were "
    "used in the fit. A difference well above the nested standard error is error in the fit. The first delta "
    "is for a move of 1% in all indices at once. RMS is the root mean square over the points checked."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "hedge")):
        return []
    values: list[Block] = [VALUES]
    checks: list[Block] = [CHECK]
    for results, analysis in stored:
        values += _values(results, analysis)
        if analysis.sizes["check"]:
            checks += _check(results, analysis)
    return [
        Sheet("Path values", "Value and greeks along the paths", values),
        Sheet("Path value check", "Fitted values against nested simulation", checks),
    ]


def _values(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    groups: dict[str, Columns] = {}
    for figure, heading in FIGURES.items():
        selected = analysis.sel(figure=figure)
        if figure in ("Value", "Delta"):
            percentiles = selected["path_percentile"].values.reshape(-1, len(PERCENTILES)).T
            groups[heading] = with_errors(selected, "path_mean", "Mean")
            groups[heading].update(zip(PERCENTILES, percentiles, strict=True))
        elif selected["path_mean"].any():
            groups[heading] = with_errors(selected, "path_mean", "Mean")
    rows = labels(Product=results.lines, Year=analysis["time"].values)
    table = money_table(rows, groups, units={"Year": "years"}, ruled_by=1)
    shown = table.frame[list(groups)].any(axis=1) | (rows["Product"] == results.lines[-1])
    table = replace(table, frame=table.frame[shown])
    book = range(len(table.frame) - analysis.sizes["time"], len(table.frame))
    yield Heading(results.label)
    for heading in list(groups)[:2]:
        columns = [(heading, percentile) for percentile in PERCENTILES]
        title = f"The whole book's {heading.lower()}: {results.name}"
        yield Chart("line", title, YEAR, columns, y_title=heading, table=table, rows=book, names=PERCENTILES)
    yield table


def _check(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    lines = results.lines
    points = analysis.sizes["check"]
    fitted_on = " to ".join(
        dict.fromkeys(f"{analysis.attrs[f'{end}_fit_count']:,}" for end in ("least", "most"))
    )
    yield Heading(results.label)
    yield Note(
        f"Each cell of like policies was fitted on {fitted_on} paths, and each of the {points} points has "
        f"{int(analysis['check_futures'][0]):,} inner scenarios. Of the accounts and bases in force along "
        f"this set's paths, {float(analysis['beyond_fit'][-1]):.1%} had a moneyness outside the fitted range."
    )
    sizes, detail = {}, {}
    figures = [("value", "Value", analysis), ("delta", FIGURES["Delta"], analysis)]
    if analysis.sizes.get("index", 0) > 1:
        figures += [
            ("index_delta", f"Delta: {one}", analysis.sel(index=one)) for one in analysis["index"].values
        ]
    for name, heading, part in figures:
        fitted, nested, error = (
            part[key].values for key in (f"fitted_{name}", f"nested_{name}", f"nested_{name}_std_error")
        )
        compared = {"RMS nested": nested, "RMS difference": fitted - nested, f"{ERROR} (RMS)": error}
        sizes[heading] = {title: root_mean_square(values) for title, values in compared.items()}
        detail[heading] = {"Fitted": fitted.T.ravel(), "Nested": nested.T.ravel(), ERROR: error.T.ravel()}
    yield money_table({"Product": lines}, sizes, totals=[len(lines) - 1])
    rows = {
        "Product": np.repeat(lines, points),
        "Year": np.tile(analysis["check_time"], len(lines)),
        "Scenario": np.tile(analysis["check_scenario"], len(lines)),
    }
    table = money_table(rows, detail, units={"Year": "years", "Scenario": "count"}, ruled_by=1)
    book = range(len(table.frame) - points, len(table.frame))
    for heading in list(detail)[:2]:
        title = f"The whole book's {heading.lower()}: {results.name}"
        x = (heading, "Nested")
        names = ["Fitted", "Equal to nested"]
        yield Chart("band", title, x, [(heading, "Fitted"), x], table=table, rows=book, names=names)
    yield table
