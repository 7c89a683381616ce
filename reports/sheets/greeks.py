"""The sheet of the sensitivities of net cost to equity, volatility and interest rates."""

import json
from collections.abc import Iterator

import xarray as xr

from reports.excel.content import Block, Chart, Heading, Note, Sheet
from reports.sheets.bases import is_reinsured, stacked_by_basis
from reports.sheets.estimates import labels, money_table, settings_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

GREEKS = {"delta": "Delta (1%)", "gamma": "Gamma (1%)", "vega": "Vega (1 point)", "rho": "Rho (1 bp)"}
NOTE = Note(
    "Each greek is a change in cost, in money. A "
    "positive figure is a loss. Delta is for a 1% rise in equity in the first time step; the rise passes "
    "through the funds' rules, and today's benefit bases do not change. Gamma is the change in delta for the "
    "same rise. Vega is for a rise of one percentage point in equity volatility, with jumps unchanged. Rho "
    "is for a parallel rise of 1 bp in interest rates, which affects discounting, growth and bond funds."
)
_METHODS = {
    "adjoint": "All but gamma come from one backward pass through the products' formulas.",
    "bump": "The greeks are central differences on the same random numbers.",
}
_BASES = {
    "net_cost": "Cost is net cost: claims less guarantee fees.",
    "total": "Cost is the total: claims and expenses, less guarantee fees and charges.",
}
_ASSUMPTIONS = {"lapse_sensitivity": "Lapse rates × 1.01", "mortality_sensitivity": "Death rates × 1.01"}


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "greeks")):
        return []
    blocks = [NOTE, *(block for results, analysis in stored for block in _blocks(results, analysis))]
    if json.loads(stored[0][1].attrs["settings"])["bonds"]:
        blocks += [Heading("Settings"), settings_table(stored[0][1])]
    return [Sheet("Greeks", "Sensitivities of cost", blocks)]


def _blocks(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    lines = results.lines
    yield Heading(results.label)
    yield Note(
        f"{_BASES[analysis.attrs.get('basis', 'net_cost')]} {_METHODS[analysis.attrs.get('method', 'bump')]}"
    )
    for line, why in zip(lines, analysis["bumped"].values if "bumped" in analysis else (), strict=False):
        if why:
            yield Note(f"The greeks of {line} come from bumps, since {why}.")
    has_gamma = json.loads(analysis.attrs["settings"]).get("gamma", True)
    shown = {name: heading for name, heading in GREEKS.items() if has_gamma or name != "gamma"}
    if reason := analysis.attrs.get("no_vega"):
        yield Note(f"There is no vega: {reason}.", "warning")
    greeks = {heading: with_errors(analysis, name) for name, heading in shown.items()}
    yield money_table({"Product": lines}, greeks, totals=[len(lines) - 1])
    if is_reinsured(analysis):
        yield Heading(f"{results.name}: gross, ceded and net")
        rows = labels(Greek=shown.values(), Product=lines)
        totals = range(len(lines) - 1, len(shown) * len(lines), len(lines))
        yield money_table(rows, stacked_by_basis(analysis, list(shown)), totals=totals, ruled_by=1)
    if analysis.sizes["index"] > 1:
        yield Heading(f"{results.name}: {'delta and gamma' if has_gamma else 'delta'} by index")
        by_index = {
            GREEKS[name]: with_errors(analysis, f"index_{name}")
            for name in ("delta", "gamma")
            if name in shown
        }
        yield money_table(labels(Index=analysis["index"].values, Product=lines), by_index, ruled_by=1)
    if keys := [f"{key:g}-year" for key in analysis["key_rate"].values]:
        yield Heading(f"{results.name}: rho by key rate")
        yield Note(
            "Each shift of spot rates is 1 bp at its key maturity, and falls linearly to zero at the "
            "neighbouring ones. The key-rate rhos add up to rho."
        )
        book = analysis.isel(line=-1)
        rho = GREEKS["rho"]
        yield money_table({"Maturity": keys}, {lines[-1]: with_errors(book, "key_rate_rho", rho)})
        yield Chart(
            "column", f"The book's rho by key rate: {results.name}", ("", "Maturity"), [(lines[-1], rho)]
        )
        if len(results.products) > 1:
            products = analysis.isel(line=slice(-1))
            by_key = {
                key: with_errors(products.isel(key_rate=at), "key_rate_rho", rho)
                for at, key in enumerate(keys)
            }
            yield money_table({"Product": results.products}, by_key)
    if "lapse_sensitivity" in analysis:
        yield Heading(f"{results.name}: lapses and mortality")
        changes = {heading: with_errors(analysis, name) for name, heading in _ASSUMPTIONS.items()}
        yield money_table({"Product": lines}, changes, totals=[len(lines) - 1])
