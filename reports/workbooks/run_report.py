"""The workbook of a run, made from its stored results alone."""

from collections.abc import Sequence
from pathlib import Path

from reports.excel.workbook import write_workbook
from reports.sheets import (
    assumptions,
    cash_flows,
    charts,
    checks,
    funds,
    general_account,
    glossary,
    greeks,
    hedge,
    path_values,
    policies,
    reserves,
    solvency,
    stresses,
    summary,
    tail_parts,
    tail_risk,
    validation,
)
from reports.stored.results import Results, open_results

SUBJECTS = (
    summary,
    tail_risk,
    tail_parts,
    charts,
    cash_flows,
    funds,
    greeks,
    stresses,
    hedge,
    path_values,
    general_account,
    reserves,
    solvency,
    policies,
    checks,
    validation,
    assumptions,
)


def write_report(results: Sequence[Path | str], path: Path | str) -> None:
    """Write the workbook of these results files, one for each scenario set of the same book.

    Results that cannot be reported raise `ReportError`, and a failure to write raises `OSError`.
    """
    with open_results(results) as sets:
        write_open_report(sets, path)


def write_open_report(sets: list[Results], path: Path | str) -> None:
    """Write the workbook of results that are already open. The caller can then reuse their cached figures."""
    sheets = [sheet for subject in SUBJECTS for sheet in subject.sheets(sets)]
    write_workbook(path, [*sheets, *glossary.sheets()])
