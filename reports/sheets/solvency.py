"""The sheet of the best estimate, the time value of guarantees and the standard formula's charges."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from reports.excel.content import ERROR, Block, Heading, Note, Sheet, Table, side_by_side
from reports.sheets.estimates import money_table, settings_table, with_errors
from reports.sheets.solvency_position import charge_blocks, position_blocks, titles
from reports.stored.analyses import analyses
from reports.stored.results import Results

VALUES = ("unit_provision", "non_unit_provision", "best_estimate", "certainty_equivalent", "time_value")
MODULES = ("market", "life", "total")
_MATURITIES = (1, 2, 5, 10, 15, 20, 30, 40, 50)
_BY_MATURITY = {
    "interest_up": "Relative rise",
    "interest_up_absolute": "Absolute rise",
    "interest_down": "Relative fall",
    "interest_down_absolute": "Absolute fall",
    "interest_floor": "Floor",
}
SCOPE = (
    Note(
        "These figures follow the standard formula of Solvency II for the risks shown. They are not a "
        "regulatory return, and no compliance is claimed. The 2016 rules are Delegated Regulation (EU) "
        "2015/35 as first published. The 2027 rules apply from 30 January 2027; their default sizes are "
        "second-hand, so check them against Delegated Regulation (EU) 2026/269.",
        "warning",
    ),
    Note(
        "Left out: contract boundaries, tax and loss-absorbing capacity, management actions, future hedge "
        "trades, the tiers of own funds and the minimum capital requirement; spread, property, currency, "
        "concentration, default (a reinsurer's too), disability and revision risk. The curve is the scenario "
        "set's own, whichever rules apply."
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
    warnings = dict.fromkeys(text for _, one in stored for text in json.loads(one.attrs["warnings"]))
    blocks: list[Block] = [*SCOPE, *(Note(text, "warning") for text in warnings)]
    by_set = [block for results, analysis in stored for block in _blocks(results, analysis)]
    blocks += dict.fromkeys(by_set)  # drops repeated notes, so each appears only under the first set
    blocks += [Heading("Shock sizes and correlations"), *_settings(stored[0][1])]
    return [Sheet("Solvency", "Provisions, own funds and capital in the manner of Solvency II", blocks)]


def _blocks(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    book_first = range(-1, len(results.products))
    names: tuple[str, ...] = VALUES
    if "scr" in analysis:  # older files have no own funds
        names = (*VALUES[:3], "risk_margin", "technical_provisions", *VALUES[3:])
        yield from position_blocks(results.label, analysis)
    if "recoverables" in analysis:
        names = (*names, "recoverables", "retained_best_estimate")
    lines = {results.lines[line]: analysis.isel(line=line) for line in book_first}
    values = {
        line: {
            "Value": [float(part[name]) for name in names],
            ERROR: [float(part.get(f"{name}_std_error", np.nan)) for name in names],
        }
        for line, part in lines.items()
    }
    rules = f"{analysis.attrs.get('rules', '2016')} rules"
    yield from (Heading(f"{results.label}: provisions, {rules}"), PROVISIONS)
    totals = [row for row, name in enumerate(names) if name in ("best_estimate", "technical_provisions")]
    yield money_table(
        {"Figure": [analysis[name].attrs["long_name"] for name in names]}, values, totals=totals
    )

    yield from (Heading(f"{results.name}: the book's charges before own assets, {rules}"), CHARGES)
    totals = np.flatnonzero(analysis["risk"].isin(MODULES).values).tolist()
    charges = {line: with_errors(part, "charge", "Charge") for line, part in lines.items()}
    yield money_table({"Risk": titles(analysis["risk"])}, charges, totals=totals)

    yield from (Heading(f"{results.name}: the book's loss under each shock, {rules}"), LOSSES)
    losses = {line: with_errors(part, "loss", "Loss") for line, part in lines.items()}
    losses["Policy rows"] = {"Shocked": analysis["touched"].values}
    yield money_table({"Shock": titles(analysis["shock"])}, losses, units={"Shocked": "count"})
    if "scr" in analysis:
        yield from charge_blocks(results.name, analysis)


def _settings(analysis: xr.Dataset) -> list[Table]:
    """The interest shocks at a few maturities, and then all the other settings."""
    settings = json.loads(analysis.attrs["settings"])
    groups: dict[str, dict[str, Any]] = {"": {"Maturity": _MATURITIES}}
    for group, keys in (("2016 rules", settings), ("2027 rules", settings.get("rules_2027", {}))):
        for key, heading in _BY_MATURITY.items():
            if isinstance(keys.get(key), dict):
                years, sizes = np.array(list(keys.pop(key).items()), dtype=float).T
                groups.setdefault(group, {})[heading] = np.interp(_MATURITIES, years, sizes)
    by_maturity = Table(side_by_side(groups), dict.fromkeys(_BY_MATURITY.values(), "share"))
    others = settings_table(analysis.assign_attrs(settings=json.dumps(settings)))
    return [by_maturity, others] if len(groups) > 1 else [others]
