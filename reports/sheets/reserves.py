"""Reserves and capital in the manner of VM-21, and what they leave out."""

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.metrics.tail import value_at_risk
from reports.sheets.estimates import settings_table
from reports.sheets.tail_risk import THIN_TAIL
from reports.stored.analyses import analyses
from reports.stored.results import Results

BASES = {"unhedged": "Without the hedge", "hedged": "With the hedge", "blended": "Blended"}
LEVELS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
ABOVE = "Above cash surrender value"
INTRODUCTION = Note(
    "In the manner of the US rules for variable annuities (VM-21 and C-3), without any claim to comply with "
    "them. A reserve here covers the policyholders' accounts too: the part above cash surrender value is "
    "what the guarantees add."
)
TERMS = {
    "Scenario reserve": "Starting assets, plus the greatest present value over the year ends of minus the "
    "assets of the general and separate accounts together; and at least today's cash surrender value. The "
    "whole book is added up first. Unlike GPVAD on the Tail risk sheet, it lets the policyholders' accounts "
    "cover an early deficiency.",
    "Discounting": "At the earned rate: what further assets would earn on the path under the general "
    "account's reinvestment rule, at market value. Without such a rule it is the short rate.",
    "Reserve, CTE 98": "The means of the largest 30% and the largest 2% of the scenario reserves.",
    "Capital": "25% of CTE 98 less the reserve, before tax.",
    "Blended": "With the hedge, plus the error factor times whatever the hedge saves. A hedge that saves "
    "nothing counts in full. An error factor of 1 gives the hedge no credit.",
    "Included": "Guarantee fees, charges, claims and expenses on the run file's own assumptions; the general "
    "account's returns and borrowing costs; the hedge's gains and trading costs.",
    "Left out": "Prescribed scenarios and margins for prudence; the standard projection; tax; book values "
    "and the interest maintenance reserve; credit spreads, defaults and investment expenses; reinsurance; "
    "revenue sharing; hedges already held. Starting assets are as given, though the rules ask that they be "
    "close to the reserve: where they run out, the cost of borrowing to the end counts in it.",
}


def sheets(sets: list[Results]) -> list[Sheet]:
    found = analyses(sets, "reserves")
    if not found:
        return []
    blocks = [block for results, dataset in found for block in _of_set(results, dataset)]
    return [
        Sheet("Reserves", "Reserves and capital", [INTRODUCTION, *blocks, *explained(TERMS, found[0][1])])
    ]


def explained(terms: dict[str, str], dataset: xr.Dataset) -> list[Block]:
    """The end of a sheet: its terms, and the run file's settings."""
    notes = [Note(f"{term}. {meaning}") for term, meaning in terms.items()]
    return [Heading("What the figures mean"), *notes, Heading("Settings"), settings_table(dataset)]


def _of_set(results: Results, found: xr.Dataset) -> list[Block]:
    floor, spread = float(found["surrender_value"]), _spread(results, found)
    curves = [(BASES[basis], ABOVE) for basis in found["hedging"].values]
    chart = Chart(
        "line",
        "Scenario reserves",
        ("", "Percentile"),
        curves,
        y_title=ABOVE,
        names=[basis for basis, _ in curves],
    )
    amounts = {
        "Cash surrender value": floor,
        "Separate account": float(found["separate_assets"]),
        "General account": float(found["general_assets"]),
        "Starting assets": float(found["separate_assets"] + found["general_assets"]),
    }
    today = Table(pd.DataFrame({"Today": list(amounts), "Amount": amounts.values()}), {"Amount": "money"})
    figures = _figures(found)
    return [Heading(results.label), *_cautions(results), figures, today, spread, chart]


def _cautions(results: Results) -> list[Note]:
    cautions = {
        "These scenarios are risk-neutral, and the rules mean real-world ones.": results.risk_neutral,
        f"CTE 98 rests on fewer than {THIN_TAIL} scenarios. It is rough, and its standard error is "
        "understated or blank.": 0.02 * results.count < THIN_TAIL,
        "horizon_years cuts the projection short, so later claims and fees are left out.": "horizon_lives"
        in results,
    }
    return [Note(text, "warning") for text, applies in cautions.items() if applies]


def _figures(found: xr.Dataset) -> Table:
    floor = float(found["surrender_value"])
    rows = [("Reserve (CTE 70)", "cte70", 0), ("  above cash surrender value", "cte70", floor)]
    rows += [
        ("CTE 98", "cte98", 0),
        ("  above cash surrender value", "cte98", floor),
        ("Capital", "capital", 0),
    ]
    columns: dict[str, dict] = {"": {"Figure": [label for label, _, _ in rows]}}
    for basis in found["basis"].values:
        own = found.sel(basis=basis)
        columns[BASES[basis]] = {
            "Amount": [float(own[name]) - less for _, name, less in rows],
            ERROR: [float(own[f"{name}_std_error"]) for _, name, _ in rows],
        }
    return Table(side_by_side(columns), dict.fromkeys(("Amount", ERROR), "money"))


def _spread(results: Results, found: xr.Dataset) -> Table:
    columns: dict[str, dict] = {"": {"Percentile": LEVELS}}
    for basis in found["hedging"].values:
        above = (found["scenario_reserve"].sel(hedging=basis) - found["surrender_value"]).values
        estimates = np.array([value_at_risk(above, level, results.batch) for level in LEVELS])
        columns[BASES[basis]] = {ABOVE: estimates[:, 0], ERROR: estimates[:, 1]}
    return Table(side_by_side(columns), {"Percentile": "0%", ABOVE: "money", ERROR: "money"})
