"""What each of the run file's stresses does to net cost."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from reports.excel.content import Block, Chart, Heading, Note, Sheet
from reports.sheets.estimates import labels, money_table, settings_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

MEAN = "Mean net cost"
NOTE = Note(
    "Each stress is rerun on the same random numbers. The figures are changes from the unstressed run, and a "
    "positive one is a loss. Each standard error is that of the change. Stresses do not add up. A chart "
    "shows the mean for a risk-neutral set, and the CTE at the highest level for a real-world one."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "stresses")):
        return []
    blocks = [NOTE, *(block for results, found in stored for block in _of_book(results, found))]
    if len(sets[0].products) > 1:
        blocks += [block for results, found in stored for block in _by_product(results, found)]
    return [Sheet("Stresses", "Stresses", [*blocks, Heading("The stresses"), settings_table(stored[0][1])])]


def _of_book(results: Results, found: xr.Dataset) -> Iterator[Block]:
    book = found.isel(line=-1)
    ranked = book["change"] if results.risk_neutral else book["cte_change"].isel(level=-1)
    book = book.isel(stress=np.argsort(-abs(ranked.values), kind="stable"))
    groups = {MEAN: with_errors(book, "change", "Change")}
    for level in book["level"].values:
        groups[f"CTE {level:.0%}"] = with_errors(book.sel(level=level), "cte_change", "Change")
    charted = MEAN if results.risk_neutral else list(groups)[-1]
    yield Heading(f"{results.label}: the whole book")
    yield money_table({"Stress": book["stress"].values}, groups)
    title, y_title = (
        f"{charted} under stress: {results.name}",
        "Change: gains to the left, losses to the right",
    )
    yield Chart("tornado", title, ("", "Stress"), [(charted, "Change")], y_title=y_title)


def _by_product(results: Results, found: xr.Dataset) -> Iterator[Block]:
    yield Heading(f"{results.label}: by product")
    rows = labels(Stress=found["stress"].values, Product=results.products)
    yield money_table(rows, {MEAN: with_errors(found.isel(line=slice(-1)), "change", "Change")}, ruled_by=1)
