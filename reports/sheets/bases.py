"""Figures gross, ceded and net of reinsurance, and the note that says which a sheet shows."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from reports.excel.content import Note, Sheet
from reports.sheets.estimates import Columns, with_errors
from reports.stored.results import Results

_GROSS = "Figures on this sheet are gross of reinsurance."
_SPLIT = "Figures are gross of reinsurance, except in the columns Ceded and Net."
_NET = "Figures on this sheet are net of reinsurance"
_NOTES = {
    "Greeks": _SPLIT,
    "Stresses": _SPLIT,
    "Market risk benefits": _SPLIT,
    "Reserves": f"{_NET}, except in the columns Gross and Ceded.",
    "General account": f"{_NET}.",
    "General account by year": f"{_NET}.",
    "Solvency": "The best estimate is gross of reinsurance, and the recoverables are an asset. Losses, "
    "charges, the risk margin, own funds and the ratio are net, except in the columns Gross and Ceded.",
}
_UNAFFECTED = ("Reinsurance", "Policy data", "Checks", "Validation", "Assumptions", "Input files", "Warnings")


def is_reinsured(analysis: xr.Dataset) -> bool:
    return any(str(name).startswith("ceded_") for name in analysis.data_vars)


def has_reinsurance(sets: list[Results]) -> bool:
    """Greeks can be reinsured in a folder that `run` has not filled."""
    return any(
        "reinsurance" in results.analyses or any(map(is_reinsured, results.analyses.values()))
        for results in sets
    )


def basis_names(analysis: xr.Dataset, name: str) -> dict[str, str]:
    """Name a figure's variable on each basis. The plain name is that of the basis that has no prefix."""
    if f"ceded_{name}" not in analysis:
        return {}
    prefixed = {"Gross": f"gross_{name}", "Ceded": f"ceded_{name}", "Net": f"retained_{name}"}
    return {basis: key if key in analysis else name for basis, key in prefixed.items()}


def by_basis(analysis: xr.Dataset, name: str, heading: str = "Value") -> dict[str, Columns]:
    """Return the groups Gross, Ceded and Net, each with its values and standard errors."""
    return {basis: with_errors(analysis, key, heading) for basis, key in basis_names(analysis, name).items()}


def stacked_by_basis(analysis: xr.Dataset, names: Sequence[str]) -> dict[str, Columns]:
    """As `by_basis`, with the rows of each figure in turn."""
    parts = [by_basis(analysis, name) for name in names]
    return {
        basis: {heading: [cell for part in parts for cell in part[basis][heading]] for heading in columns}
        for basis, columns in parts[0].items()
    }


def with_basis_note(sheet: Sheet) -> Sheet:
    """Start a sheet of a reinsured book by saying whether its figures are gross or net."""
    if sheet.layout == "hidden" or sheet.name.startswith(_UNAFFECTED):
        return sheet
    return replace(sheet, blocks=[Note(_NOTES.get(sheet.name, _GROSS)), *sheet.blocks])
