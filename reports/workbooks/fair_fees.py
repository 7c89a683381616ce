"""The workbook of `solve`."""

from pathlib import Path

import xarray as xr

from reports.excel.workbook import write_workbook
from reports.sheets.fair_fees import fair_fee_sheet
from reports.sheets.warnings import all_warnings, warning_sheets


def write_fair_fees(solved: dict[str, xr.Dataset], warnings: list[str], path: Path) -> None:
    write_workbook(path, [fair_fee_sheet(solved), *warning_sheets(all_warnings(warnings))])
