"""The workbook of the tests of one scenario cube, without a projection."""

from pathlib import Path

import pandas as pd

from reports.excel.workbook import write_workbook
from reports.sheets.validation import sheets_of_tests
from reports.stored.results import MEASURES


def write_validation(tests: pd.DataFrame, name: str, measure: str, path: Path | str) -> None:
    """Write the validation sheets. The columns of `tests` are the `check_*` variables, without the prefix."""
    write_workbook(path, sheets_of_tests({f"{name} ({MEASURES[measure]})": tests}))
