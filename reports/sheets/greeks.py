"""How net cost moves with equity, volatility and rates."""

import json
from collections.abc import Iterator

import xarray as xr

from reports.excel.content import Block, Chart, Heading, Note, Sheet
from reports.sheets.estimates import labels, money_table, settings_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

GREEKS = {"delta": "Delta (1%)", "gamma": "Gamma (1%)", "vega": "Vega (1 point)", "rho": "Rho (1 bp)"}
NOTE = Note(
    "Changes in net cost, in money, by central differences on the same random numbers. A positive figure is "
    "a loss. Delta is for a 1% jump of equity in the first step, which passes through the funds' rules and "
    "leaves today's benefit bases alone. Gamma is the change in delta for that jump. Vega is for one point "
    "of equity volatility, jumps unchanged. Rho is for 1 bp on every rate, which moves discounting, growth "
    "and bond funds."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "greeks")):
        return []
    blocks = [NOTE, *(block for results, found in stored for block in _blocks(results, found))]
    if json.loads(stored[0][1].attrs["settings"])["bonds"]:
        blocks += [Heading("Settings"), settings_table(stored[0][1])]
    return [Sheet("Greeks", "Sensitivities of net cost", blocks)]


def _blocks(results: Results, found: xr.Dataset) -> Iterator[Block]:
    lines = results.lines
    yield Heading(results.label)
    if reason := found.attrs.get("no_vega"):
        yield Note(f"There is no vega: {reason}.", "warning")
    greeks = {heading: with_errors(found, name) for name, heading in GREEKS.items()}
    yield money_table({"Product": lines}, greeks, totals=[len(lines) - 1])
    if found.sizes["index"] > 1:
        yield Heading(f"{results.name}: each index on its own")
        alone = {GREEKS[name]: with_errors(found, f"index_{name}") for name in ("delta", "gamma")}
        yield money_table(labels(Index=found["index"].values, Product=lines), alone, ruled_by=1)
    if keys := [f"{key:g}-year" for key in found["key_rate"].values]:
        yield Heading(f"{results.name}: rho by key rate")
        yield Note(
            "A key rate's shift of spot rates fades linearly to its neighbours. The parts add up to rho."
        )
        book, rho = found.isel(line=-1), GREEKS["rho"]
        yield money_table({"Maturity": keys}, {lines[-1]: with_errors(book, "key_rate_rho", rho)})
        yield Chart(
            "column", f"The book's rho by key rate: {results.name}", ("", "Maturity"), [(lines[-1], rho)]
        )
        if len(results.products) > 1:
            products = found.isel(line=slice(-1))
            by_key = {
                key: with_errors(products.isel(key_rate=at), "key_rate_rho", rho)
                for at, key in enumerate(keys)
            }
            yield money_table({"Product": results.products}, by_key)
