"""The sheet of the change in net cost under each stress."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from reports.excel.content import Block, Chart, Heading, Note, Sheet
from reports.sheets.estimates import labels, money_table, settings_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

MEAN = "Mean net cost"
NOTE = Note(
    "Each stress is projected on the same random numbers as the base run. Figures are changes from the base "
    "run, with the standard error of the change, and a positive figure is a loss. The effects of stresses "
    "are not additive. The charts show the mean for a risk-neutral set, and the CTE at the highest level for "
    "a real-world set."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "stresses")):
        return []
    blocks = [NOTE, *(block for results, analysis in stored for block in _of_book(results, analysis))]
    if len(sets[0].products) > 1:
        blocks += [block for results, analysis in stored for block in _by_product(results, analysis)]
    return [Sheet("Stresses", "Stresses", [*blocks, Heading("Settings"), settings_table(stored[0][1])])]


def _of_book(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    book = analysis.isel(line=-1)
    ranked = book["change"] if results.risk_neutral else book["cte_change"].isel(level=-1)
    book = book.isel(stress=np.argsort(-abs(ranked.values), kind="stable"))
    groups = {MEAN: with_errors(book, "change", "Change")}
    for level in book["level"].values:
        groups[f"CTE {level:.0%}"] = with_errors(book.sel(level=level), "cte_change", "Change")
    charted = MEAN if results.risk_neutral else list(groups)[-1]
    yield Heading(f"{results.label}: the whole book")
    yield money_table({"Stress": book["stress"].values}, groups)
    title = f"{charted} under stress: {results.name}"
    y_title = "Change: gains to the left, losses to the right"
    yield Chart("tornado", title, ("", "Stress"), [(charted, "Change")], y_title=y_title)


def _by_product(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    yield Heading(f"{results.label}: by product")
    rows = labels(Stress=analysis["stress"].values, Product=results.products)
    yield money_table(
        rows, {MEAN: with_errors(analysis.isel(line=slice(-1)), "change", "Change")}, ruled_by=1
    )
