"""The sheet of the change in cost under each stress."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from reports.excel.content import Block, Chart, Heading, Kind, Note, Sheet
from reports.sheets.bases import by_basis, is_reinsured
from reports.sheets.estimates import Columns, labels, money_table, settings_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

MEAN = "Mean net cost"
TOTAL = "Mean total"
NOTE = Note(
    "Each stress is projected on the same random numbers as the base run. Figures are changes from the base "
    "run, with the standard error of the change, and a positive figure is a loss. The effects of stresses "
    "are not additive. Net cost is claims less guarantee fees, and the total adds expenses and takes off "
    "charges. CTEs are of net cost, unless a stress has the total as its basis. The charts show the means "
    "for a risk-neutral set, and the CTE at the highest level for a real-world set."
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
    groups = _means(book)
    means = list(groups)
    for level in book["level"].values:
        groups[f"CTE {level:.0%}"] = with_errors(book.sel(level=level), "cte_change", "Change")
    charted = means if results.risk_neutral else list(groups)[-1:]
    rows = {"Stress": book["stress"].values}
    if "basis" in book and (book["basis"] == "total").any():
        rows["Basis of CTE"] = np.char.replace(book["basis"].values.astype(str), "_", " ")
    yield Heading(f"{results.label}: the whole book")
    yield money_table(rows, groups)
    title = f"{'Mean cost' if results.risk_neutral else charted[0]} under stress: {results.name}"
    y_title = "Change: gains to the left, losses to the right"
    series = [(group, "Change") for group in charted]
    kind: Kind = "bar" if len(series) > 1 else "tornado"
    yield Chart(kind, title, ("", "Stress"), series, y_title=y_title, names=charted)
    if is_reinsured(book):
        name, measure = ("change", "the mean") if results.risk_neutral else ("cte_change", charted[0])
        yield Heading(f"{results.name}: the change in {measure}, gross, ceded and net")
        yield money_table(rows, by_basis(book.isel(level=-1), name, "Change"))


def _means(analysis: xr.Dataset) -> dict[str, Columns]:
    """Files from the first release hold net cost alone, as `change`."""
    names = (
        {MEAN: "net_cost_change", TOTAL: "total_change"} if "total_change" in analysis else {MEAN: "change"}
    )
    return {heading: with_errors(analysis, name, "Change") for heading, name in names.items()}


def _by_product(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    yield Heading(f"{results.label}: by product")
    rows = labels(Stress=analysis["stress"].values, Product=results.products)
    yield money_table(rows, _means(analysis.isel(line=slice(-1))), ruled_by=1)
