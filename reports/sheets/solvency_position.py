"""The Solvency sheet's tables of the whole book with own assets, under each set of rules."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from reports.excel.content import ERROR, Block, Heading, Note, Table, side_by_side
from reports.sheets.bases import basis_names, is_reinsured
from reports.sheets.estimates import money_table, with_errors

_POSITION = {
    "unit_provision": "Policyholders' accounts",
    "own_cash": "Own cash",
    "own_bonds": "Own bonds",
    "own_equity": "Own equity",
    "own_hedges": "Hedges held",
    "recoverables": "Reinsurance recoverables",
    "best_estimate": "Best estimate",
    "risk_margin": "Risk margin",
    "technical_provisions": "Technical provisions",
    "other_liabilities": "Other liabilities",
    "own_funds": "Own funds",
    "basic_scr": "Basic capital requirement",
    "operational_risk": "Operational risk",
    "scr": "Capital requirement",
    "solvency_ratio": "Solvency ratio",
}
_TOTALS = ("technical_provisions", "own_funds", "scr", "solvency_ratio")
_COMPARED = "compared_"
MARKET = Note(
    "The insurer's own bonds, equity and hedges take the same market shocks as the book. A negative loss is "
    "a gain. The charges aggregate the net losses, and their total is the basic capital requirement."
)
RISK_MARGIN = Note(
    "The risk margin is the cost of holding this capital until the book has run off. It covers life and "
    "operational risk, and any equity risk that is stated to be unavoidable. Each loss runs off with its "
    "driver, which is listed with the settings. The 2027 rules cost less, and weight later years less."
)
POSITION = Note(
    "Own funds are the accounts, the insurer's own assets and any recoverables, less technical provisions "
    "and other liabilities. The solvency ratio is own funds over the capital requirement."
)
REINSURANCE = Note(
    "Gross is the position without the treaties, and ceded is gross less net. The ceded best estimate is the "
    "recoverables: recoveries less premiums, with no allowance for the reinsurer's default."
)
NO_ASSETS = Note(
    "No own assets were given, so own funds and the ratio show only what the book itself contributes. "
    "Add [solvency.assets] to the run file.",
    "warning",
)


def titles(names: xr.DataArray) -> list[str]:
    return [str(name).replace("_", " ").capitalize() for name in names.values]


def charge_blocks(name: str, analysis: xr.Dataset) -> Iterator[Block]:
    by_rules = _by_rules(analysis.isel(line=-1))
    yield from (Heading(f"{name}: market shocks and charges with own assets"), MARKET)
    losses = {
        rules: {"Book": one["loss"].values[:4], "Own assets": one["asset_loss"].values[:4]}
        | with_errors(one.isel(shock=slice(4)), "own_funds_loss", "Net loss")
        for rules, one in by_rules.items()
    }
    yield money_table({"Shock": titles(analysis["shock"])[:4]}, losses)
    charges = {rules: with_errors(one, "scr_charge", "Charge") for rules, one in by_rules.items()}
    totals = np.flatnonzero(analysis["risk"].isin(["market", "life", "total"]).values).tolist()
    yield money_table({"Risk": titles(analysis["risk"])}, charges, totals=totals)

    yield from (Heading(f"{name}: the capital behind the risk margin"), RISK_MARGIN)
    years = [year for year in range(analysis.sizes["year"]) if year <= 5 or year % 5 == 0]
    capital = {
        rules: with_errors(one.isel(year=years), "run_off_capital", "Capital")
        for rules, one in by_rules.items()
    }
    yield money_table({"Year": years}, capital)


def position_blocks(name: str, analysis: xr.Dataset) -> Iterator[Block]:
    book = analysis.isel(line=-1)
    yield from (Heading(f"{name}: own funds and the capital requirement"), POSITION)
    if not analysis.attrs["has_own_assets"]:
        yield NO_ASSETS
    keys = [key for key in _POSITION if key in book]
    yield _position(keys, {rules: (one, keys) for rules, one in _by_rules(book).items()})
    if is_reinsured(book):
        yield from (Heading(f"{name}: gross, ceded and net, {book.attrs['rules']} rules"), REINSURANCE)
        book = with_ceded_estimate(book)
        keys = [key for key in keys if basis_names(book, key)]
        names = {basis: [basis_names(book, key)[basis] for key in keys] for basis in basis_names(book, "scr")}
        yield _position(keys, {basis: (book, each) for basis, each in names.items()})


def with_ceded_estimate(book: xr.Dataset) -> xr.Dataset:
    """The recoverables are the ceded best estimate. A ratio has no ceded part."""
    if "recoverables" not in book:
        return book
    for suffix in ("", "_std_error"):
        book = book.assign(
            {f"ceded_best_estimate{suffix}": book[f"recoverables{suffix}"]}
            | {f"ceded_solvency_ratio{suffix}": np.nan}
        )
    return book


def _position(keys: list[str], groups: dict[str, tuple[xr.Dataset, list[str]]]) -> Table:
    """A row for each of `keys`. Each group of columns has its figures, and their names in those rows."""
    figures = {
        group: {
            "Value": [float(one[name]) for name in names],
            ERROR: [float(one.get(f"{name}_std_error", 0)) or np.nan for name in names],
        }
        for group, (one, names) in groups.items()
    }
    return Table(
        side_by_side({"": {"Figure": [_POSITION[key] for key in keys]}, **figures}),
        row_units=["0.0%" if key == "solvency_ratio" else "money" for key in keys],
        totals=[row for row, key in enumerate(keys) if key in _TOTALS],
    )


def _by_rules(analysis: xr.Dataset) -> dict[str, xr.Dataset]:
    """The figures under each set of rules that was worked out, the older first."""
    found = {f"{analysis.attrs['rules']} rules": analysis}
    if other := analysis.attrs.get("compared_rules"):
        names = [name for name in map(str, analysis.data_vars) if name.startswith(_COMPARED)]
        found[f"{other} rules"] = analysis.assign(
            {name.removeprefix(_COMPARED): analysis[name] for name in names}
        )
    return dict(sorted(found.items()))
