"""The workbook of a run, made from its stored results alone."""

from pathlib import Path

from reports.excel.workbook import write_workbook
from reports.sheets import (
    assumptions,
    cash_flows,
    charts,
    checks,
    costs,
    fair_fees,
    funds,
    general_account,
    glossary,
    greeks,
    hedge,
    market_risk_benefits,
    model_points,
    path_values,
    policies,
    policy_data,
    reinsurance,
    reserves,
    solvency,
    stresses,
    summary,
    tail_parts,
    tail_risk,
    validation,
)
from reports.sheets.bases import with_basis_note
from reports.stored.results import Results

SUBJECTS = (
    summary,
    costs,
    tail_risk,
    tail_parts,
    charts,
    cash_flows,
    funds,
    fair_fees,
    greeks,
    stresses,
    hedge,
    path_values,
    general_account,
    reserves,
    solvency,
    market_risk_benefits,
    reinsurance,
    model_points,
    policies,
    policy_data,
    checks,
    validation,
    assumptions,
)


def write_open_report(sets: list[Results], path: Path | str) -> None:
    """Write the workbook of one book's open results: one `Results` for each scenario set."""
    sheets = [sheet for subject in SUBJECTS for sheet in subject.sheets(sets)]
    if any("reinsurance" in results.analyses for results in sets):
        sheets[1:] = map(with_basis_note, sheets[1:])
    write_workbook(path, [*sheets, *glossary.sheets()], contents=True)
