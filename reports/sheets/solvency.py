"""The best estimate, the time value of guarantees, and the standard formula's charges."""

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
        "These figures follow the manner of Solvency II. They are not a Solvency Capital Requirement, and no "
        "compliance is claimed. The default shocks are those of Delegated Regulation (EU) 2015/35 as first "
        "published. The rules change on 30 January 2027.",
        "warning",
    ),
    Note(
        "Left out: the risk margin, contract boundaries, tax, reinsurance, management actions, hedges and "
        "the insurer's own assets; spread, property, currency, concentration, default, disability, "
        "revision and operational risk. The curve is the scenario set's own."
    ),
)
PROVISIONS = Note(
    "The unit provision is today's accounts. The non-unit provision is the mean present value of claims and "
    "expenses, less guarantee fees and policy charges. The best estimate is their sum. The certainty "
    "equivalent is that sum on one scenario in which every asset earns today's forward rates. The time value "
    "of options and guarantees is the difference."
)
LOSSES = Note(
    "A loss is the rise in the non-unit provision, since the accounts' assets match the unit provision. A "
    "life shock touches only the policy rows whose provision it raises."
)
CHARGES = Note(
    "A gain is no charge. Interest takes the worse direction, and lapse the worst of three. Charges combine "
    "by their correlations. Products' parts add up to the book's charge, and can be negative."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "solvency")):
        return []
    first = stored[0][1]
    blocks: list[Block] = [*SCOPE, *(Note(text, "warning") for text in json.loads(first.attrs["warnings"]))]
    each = [block for results, found in stored for block in _blocks(results, found)]
    blocks += dict.fromkeys(each)  # so a note stands only under the first set
    blocks += [Heading("Shock sizes and correlations"), settings_table(first)]
    return [Sheet("Solvency", "Provisions and capital charges in the manner of Solvency II", blocks)]


def _blocks(results: Results, found: xr.Dataset) -> Iterator[Block]:
    lines = {results.lines[place]: found.isel(line=place) for place in range(-1, len(results.products))}
    values = {
        line: {
            "Value": [float(part[name]) for name in VALUES],
            ERROR: [float(part.get(f"{name}_std_error", np.nan)) for name in VALUES],
        }
        for line, part in lines.items()
    }
    yield from (Heading(f"{results.label}: provisions"), PROVISIONS)
    yield money_table({"Figure": [found[name].attrs["long_name"] for name in VALUES]}, values, totals=[2])

    yield from (Heading(f"{results.name}: capital charges"), CHARGES)
    totals = np.flatnonzero(found["risk"].isin(MODULES).values).tolist()
    charges = {line: with_errors(part, "charge", "Charge") for line, part in lines.items()}
    yield money_table({"Risk": _titles(found["risk"])}, charges, totals=totals)

    yield from (Heading(f"{results.name}: the loss under each shock"), LOSSES)
    losses = {line: with_errors(part, "loss", "Loss") for line, part in lines.items()}
    losses["Policy rows"] = {"Touched": found["touched"].values}
    yield money_table({"Shock": _titles(found["shock"])}, losses, units={"Touched": "count"})


def _titles(names: xr.DataArray) -> list[str]:
    return [str(name).replace("_", " ").capitalize() for name in names.values]
