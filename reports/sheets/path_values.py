"""The guarantee's value and greeks at future dates, and their check against nested simulation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from reports.excel.content import Block, Chart, Heading, Note, Sheet
from reports.sheets.estimates import Columns, labels, money_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

FIGURES = {
    "Value": "Value",
    "Delta": "Delta (1%)",
    "Vega": "Spot vega (1 point)",
    "Rho": "Short-rate rho (1 bp)",
}
PERCENTILES = ("5th", "Median", "95th")
YEAR = ("", "Year")
VALUES = Note(
    "The risk-neutral value of the claims less fees still to come, in money of each date, over a set's first "
    "10,000 paths at most. It is fitted by least-squares Monte Carlo on other paths, and uses nothing from a "
    "path's future. Vega is for that date's volatility alone, and rho for its short rate, each fading as the "
    "model says, so they are not those of the Greeks sheet. 5th and 95th are percentiles. Standard errors "
    "cover the choice of paths, not the fit. A product's years of nothing but zeros are left out."
)
CHECK = Note(
    "A path's history is joined to fresh risk-neutral futures, and every policy is projected over them. The "
    "fit saw neither. A gap that is well above the nested figure's standard error is error in the fit, "
    "except that the fitted delta is the best hedge of a whole month's move and the nested one is for 1%. "
    "Sizes, gaps and errors are root mean squares over the points checked."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "hedge")):
        return []
    values = [block for results, found in stored for block in _values(results, found)]
    checks = [block for results, found in stored if found.sizes["check"] for block in _check(results, found)]
    return [
        Sheet("Path values", "Value and greeks along the paths", [VALUES, *values]),
        Sheet("Path value check", "Fitted values against nested simulation", [CHECK, *checks]),
    ]


def _values(results: Results, found: xr.Dataset) -> Iterator[Block]:
    groups: dict[str, Columns] = {}
    for figure, heading in FIGURES.items():
        one = found.sel(figure=figure)
        if figure in ("Value", "Delta"):
            spread = one["path_percentile"].values.reshape(-1, len(PERCENTILES)).T
            groups[heading] = with_errors(one, "path_mean", "Mean") | dict(
                zip(PERCENTILES, spread, strict=True)
            )
        elif one["path_mean"].any():
            groups[heading] = with_errors(one, "path_mean", "Mean")
    rows = labels(Product=results.lines, Year=found["time"].values)
    table = money_table(rows, groups, units={"Year": "years"}, ruled_by=1)
    shown = table.frame[list(groups)].any(axis=1) | (rows["Product"] == results.lines[-1])
    table = replace(table, frame=table.frame[shown])
    book = range(len(table.frame) - found.sizes["time"], len(table.frame))
    yield Heading(results.label)
    for heading in list(groups)[:2]:
        columns = [(heading, percentile) for percentile in PERCENTILES]
        title = f"The whole book's {heading.lower()}: {results.name}"
        yield Chart("line", title, YEAR, columns, y_title=heading, table=table, rows=book, names=PERCENTILES)
    yield table


def _check(results: Results, found: xr.Dataset) -> Iterator[Block]:
    lines, points = results.lines, found.sizes["check"]
    fitted_on = " to ".join(
        dict.fromkeys(f"{found.attrs[f'{end}_fit_count']:,}" for end in ("least", "most"))
    )
    yield Heading(results.label)
    yield Note(
        f"Each product in each fund was fitted on {fitted_on} paths, and each of the {points} points has "
        f"{int(found['check_futures'][0]):,} futures. Of the accounts and bases in force along this set's "
        f"paths, {float(found['beyond_fit'][-1]):.1%} were at a moneyness that the fit never met."
    )
    sizes, detail = {}, {}
    for name, heading in (("value", "Value"), ("delta", FIGURES["Delta"])):
        fitted, nested, error = (
            found[key].values for key in (f"fitted_{name}", f"nested_{name}", f"nested_{name}_std_error")
        )
        each = {"Size": nested, "Gap": fitted - nested, "Std error": error}
        sizes[heading] = {title: np.sqrt(np.square(values).mean(axis=0)) for title, values in each.items()}
        detail[heading] = {
            "Fitted": fitted.T.ravel(),
            "Nested": nested.T.ravel(),
            "Std error": error.T.ravel(),
        }
    yield money_table({"Product": lines}, sizes, totals=[len(lines) - 1])
    rows = {
        "Product": np.repeat(lines, points),
        "Year": np.tile(found["check_time"], len(lines)),
        "Scenario": np.tile(found["check_scenario"], len(lines)),
    }
    table = money_table(rows, detail, units={"Year": "years", "Scenario": "count"}, ruled_by=1)
    book = range(len(table.frame) - points, len(table.frame))
    for heading in detail:
        title, x = f"The whole book's {heading.lower()}: {results.name}", (heading, "Nested")
        names = ["Fitted", "Equal to nested"]
        yield Chart("band", title, x, [(heading, "Fitted"), x], table=table, rows=book, names=names)
    yield table
