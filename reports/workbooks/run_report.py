"""The workbook of a run, made from its stored results alone."""

from dataclasses import replace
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
from reports.sheets.bases import has_reinsurance, with_basis_note
from reports.sheets.warnings import all_warnings, run_warnings, warning_sheets
from reports.stored.results import Results

SUBJECTS = (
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
WORKING_PAPERS = {
    "CTE parts",
    "Cash flows",
    "Riders and benefits",
    "Funds",
    "Fund charts",
    "Fund percentiles",
    "Hedge attribution",
    "Hedge by period",
    "Path values",
    "Path value check",
    "General account by year",
    "Benefits by policy",
    "Policies",
    "Policy data",
    "Validation",
    "Validation tests",
    "Assumptions",
    "Input files",
}


def write_open_report(sets: list[Results], path: Path | str) -> None:
    """Write the workbook of one book's open results: one `Results` for each scenario set."""
    sheets = [sheet for subject in SUBJECTS for sheet in subject.sheets(sets)]
    if has_reinsurance(sets):
        sheets = list(map(with_basis_note, sheets))
    key_warnings = run_warnings(sets)
    warnings = all_warnings(key_warnings, sheets)
    report = [
        summary.sheet(sets, key_warnings, len(warnings)),
        *warning_sheets(warnings),
        *(sheet for sheet in sheets if sheet.name not in WORKING_PAPERS),
        *glossary.sheets(),
    ]
    papers = [replace(sheet, layout="extract") for sheet in sheets if sheet.name in WORKING_PAPERS]
    write_workbook(path, [*report, *papers], contents=True)
