"""The sheet of reserves and capital in the manner of VM-21."""

import json
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table
from reports.metrics.tail import MIN_TAIL_SCENARIOS, is_thin_tail, percentiles
from reports.sheets.bases import is_reinsured, stacked_by_basis
from reports.sheets.estimates import definitions_and_settings, estimate_columns, labels, money_table
from reports.stored.analyses import analyses
from reports.stored.results import Results

BASES = {"unhedged": "Without the hedge", "hedged": "With the hedge", "blended": "Blended"}
LEVELS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
EXCESS = "Above cash surrender value"
INTRODUCTION = Note(
    "These figures follow the approach of the US rules for variable annuities (VM-21 and C-3), but no "
    "compliance is claimed. The reserve includes the policyholders' accounts. The part above cash surrender "
    "value is what the guarantees add."
)
TERMS = {
    "Scenario reserve": "The starting assets that just leave no deficiency at any year end, found by "
    "iteration and floored at today's cash surrender value. There is a deficiency when the general and "
    "separate accounts' combined assets are negative, for the whole book in aggregate. So, unlike GPVAD on "
    "the Tail risk sheet, the reserve lets the policyholders' accounts cover an early deficiency.",
    "Starting assets": "The policyholders' accounts, then as large a share of the insurer's bonds as is "
    "needed, then cash that is invested at once by the general account's rule. Without such a rule, cash "
    "earns the short rate. The cash that the insurer holds today does not affect the reserve.",
    "Reserve and CTE 98": "The means of the largest 30% and the largest 2% of the scenario reserves.",
    "Capital": "25% of the excess of CTE 98 over the reserve, before tax.",
    "Blended": "The figure with the hedge, plus the error factor times the reduction that the hedge brings. "
    "If the hedge raises the figure, the increase counts in full. An error factor of 1 gives no credit for "
    "the hedge.",
    "Included": "Guarantee fees, charges, claims and expenses on the run file's own assumptions; the general "
    "account's returns and borrowing costs; the hedge's gains and transaction costs.",
    "Left out": "Prescribed scenarios and margins for prudence; the standard projection; tax; book values "
    "and the interest maintenance reserve; credit spreads, defaults and investment expenses; revenue "
    "sharing; hedges already held.",
}


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "reserves")):
        return []
    blocks: list[Block] = [INTRODUCTION]
    for results, analysis in stored:
        blocks += [
            Heading(results.label),
            *_warnings(results),
            *(
                Note(f"Warning: {text}", "warning")
                for text in json.loads(analysis.attrs.get("warnings", "[]"))
            ),
            _figures(analysis),
            *_by_basis(analysis),
            _starting_assets(analysis),
        ]
        blocks += _distribution(results, analysis)
    return [Sheet("Reserves", "Reserves and capital", blocks + definitions_and_settings(TERMS, stored[0][1]))]


def _warnings(results: Results) -> Iterator[Note]:
    if results.risk_neutral:
        yield Note("These scenarios are risk-neutral, but the rules require real-world scenarios.", "warning")
    if is_thin_tail(results.count, 0.98):
        yield Note(
            f"CTE 98 is based on fewer than {MIN_TAIL_SCENARIOS} tail scenarios. It is imprecise, and its "
            "standard error is understated or blank.",
            "warning",
        )
    if "horizon_lives" in results:
        yield Note("The reserves exclude claims and fees after horizon_years.", "warning")


def _figures(analysis: xr.Dataset) -> Table:
    surrender_value = float(analysis["surrender_value"])
    rows = [  # the label, the stored variable and the amount to deduct
        ("Reserve (CTE 70)", "cte70", 0),
        ("  above cash surrender value", "cte70", surrender_value),
        ("CTE 98", "cte98", 0),
        ("  above cash surrender value", "cte98", surrender_value),
        ("Capital", "capital", 0),
    ]
    groups = {}
    for basis in analysis["basis"].values:
        figures = analysis.sel(basis=basis)
        groups[BASES[basis]] = {
            "Amount": [float(figures[name]) - deduction for _, name, deduction in rows],
            ERROR: [float(figures[f"{name}_std_error"]) for _, name, _ in rows],
        }
    return money_table({"Figure": [label for label, _, _ in rows]}, groups)


def _by_basis(analysis: xr.Dataset) -> Iterator[Table]:
    if is_reinsured(analysis):
        figures = {"cte70": "Reserve (CTE 70)", "cte98": "CTE 98", "capital": "Capital"}
        rows = labels(Figure=figures.values(), Hedging=[BASES[name] for name in analysis["basis"].values])
        yield money_table(rows, stacked_by_basis(analysis, list(figures)), ruled_by=1)


def _starting_assets(analysis: xr.Dataset) -> Table:
    amounts = {
        "Cash surrender value": float(analysis["surrender_value"]),
        "Separate account": float(analysis["separate_assets"]),
        "General account": float(analysis["general_assets"]),
        "Assets held": float(analysis["separate_assets"] + analysis["general_assets"]),
    }
    return Table(pd.DataFrame(amounts.items(), columns=["Today", "Amount"]), {"Amount": "money"})


def _distribution(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    excess = analysis["scenario_reserve"] - analysis["surrender_value"]
    groups = {
        BASES[basis]: estimate_columns(EXCESS, percentiles(excess.sel(hedging=basis), LEVELS, results.batch))
        for basis in analysis["hedging"].values
    }
    yield money_table({"Percentile": LEVELS}, groups, units={"Percentile": "0%"})
    y = [(basis, EXCESS) for basis in groups]
    yield Chart("line", "Scenario reserves", ("", "Percentile"), y, y_title=EXCESS, names=list(groups))
