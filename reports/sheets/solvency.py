"""The sheet of the best estimate, the time value of guarantees and the standard formula's charges."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from reports.excel.content import ERROR, Block, Heading, Note, Sheet
from reports.sheets.estimates import money_table, settings_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

VALUES = ("unit_provision", "non_unit_provision", "best_estimate", "certainty_equivalent", "time_value")
MODULES = ("market", "life", "total")
SCOPE = (
    Note(
        "These figures follow the approach of Solvency II. They are not a Solvency Capital Requirement, and "
        "no compliance is claimed. The default shocks are those of Delegated Regulation (EU) 2015/35 as "
        "first published. The rules change on 30 January 2027.",
        "warning",
    ),
    Note(
        "Left out: the risk margin, contract boundaries, tax, reinsurance, management actions, hedges and "
        "the insurer's own assets; spread, property, currency, concentration, default, disability, "
        "revision and operational risk. The curve is the scenario set's own."
    ),
)
PROVISIONS = Note(
    "The unit provision is today's account value. The non-unit provision is the mean present value of claims "
    "and expenses, less guarantee fees and policy charges. The best estimate liability (BEL) is their sum. "
    "The certainty equivalent is that sum on a single scenario in which every asset earns today's forward "
    "rates. The time value of options and guarantees (TVOG) is the best estimate less the certainty "
    "equivalent."
)
LOSSES = Note(
    "The loss is the increase in the non-unit provision, because the accounts' assets match the unit "
    "provision. A life shock is applied only to the policy rows whose provision it increases."
)
CHARGES = Note(
    "A shock that gives a gain has a capital charge of zero. Interest rate risk takes the worse of its two "
    "shocks, and lapse risk the worst of its three. Charges are aggregated with the correlations below. The "
    "products' contributions add up to the book's charge, and can be negative."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "solvency")):
        return []
    first = stored[0][1]
    blocks: list[Block] = [*SCOPE, *(Note(text, "warning") for text in json.loads(first.attrs["warnings"]))]
    by_set = [block for results, analysis in stored for block in _blocks(results, analysis)]
    blocks += dict.fromkeys(by_set)  # drops repeated notes, so each appears only under the first set
    blocks += [Heading("Shock sizes and correlations"), settings_table(first)]
    return [Sheet("Solvency", "Provisions and capital charges in the manner of Solvency II", blocks)]


def _blocks(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    book_first = range(-1, len(results.products))
    lines = {results.lines[line]: analysis.isel(line=line) for line in book_first}
    values = {
        line: {
            "Value": [float(part[name]) for name in VALUES],
            ERROR: [float(part.get(f"{name}_std_error", np.nan)) for name in VALUES],
        }
        for line, part in lines.items()
    }
    yield from (Heading(f"{results.label}: provisions"), PROVISIONS)
    yield money_table({"Figure": [analysis[name].attrs["long_name"] for name in VALUES]}, values, totals=[2])

    yield from (Heading(f"{results.name}: capital charges"), CHARGES)
    totals = np.flatnonzero(analysis["risk"].isin(MODULES).values).tolist()
    charges = {line: with_errors(part, "charge", "Charge") for line, part in lines.items()}
    yield money_table({"Risk": _titles(analysis["risk"])}, charges, totals=totals)

    yield from (Heading(f"{results.name}: the loss under each shock"), LOSSES)
    losses = {line: with_errors(part, "loss", "Loss") for line, part in lines.items()}
    losses["Policy rows"] = {"Shocked": analysis["touched"].values}
    yield money_table({"Shock": _titles(analysis["shock"])}, losses, units={"Shocked": "count"})


def _titles(names: xr.DataArray) -> list[str]:
    return [str(name).replace("_", " ").capitalize() for name in names.values]
