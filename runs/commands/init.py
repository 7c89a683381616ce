"""The `init` command."""

import io
import os
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import xlsxwriter

from esg.core.errors import InputError
from reports.palette import NAVY
from runs.storage.files import atomic_write

_LAST_ROW = 1_048_575
_LIST_ROWS = 30
_MONEY = "#,##0.00"
_HEADING = {"bold": True, "font_color": "white", "bg_color": NAVY}


class _Column(NamedTuple):
    meaning: str
    if_blank: str
    number_format: str = "General"


_COLUMNS = {
    "policy_id": _Column("A unique identifier of the policy or model point.", "Required", "@"),
    "product": _Column("One of the run file's products.", "Required", "@"),
    "fund": _Column("One of the run file's funds.", "Required", "@"),
    "sex": _Column("M or F.", "Required where the product has mortality", "@"),
    "age": _Column(
        "Attained age in years, which may be fractional.", "Required where the product has mortality"
    ),
    "account_value": _Column(
        "The current account value per policy. For new business, the single premium.", "Required", _MONEY
    ),
    "benefit_base": _Column(
        "The current amount on which the guarantee is based.", "The account value, for new business", _MONEY
    ),
    "annual_premium": _Column("For endowments: paid at the start of each policy year.", "0", _MONEY),
    "duration_months": _Column("Whole months since issue.", "0"),
    "term": _Column("Years from issue to maturity.", "For life (withdrawal benefits only)"),
    "count": _Column("The number of identical policies that the row represents.", "1"),
    "withdrawing": _Column(
        "Whether guaranteed withdrawals have started: yes or no.", "As the product's deferral implies", "@"
    ),
}
_POLICIES = (
    ("0001", "income", "balanced", "F", 60, 100_000, None, None, 0, None, 10, "no"),
    ("0002", "income", "managed", "M", 68.5, 84_000, 110_000, None, 78, None, 5, "yes"),
    ("0003", "savings", "balanced", "M", 40, 0, None, 3_000, 0, 25, 20),
    ("0004", "savings", "managed", "F", 52, 61_500, 50_000, None, 60, 15, 8),
    ("0005", "capital", "managed", None, None, 250_000, None, None, 0, 7, 1),
)
_NOTES = (
    "Replace the rows of the Policies sheet with your own. Amounts are all in one currency.",
    "A further column named after a product's term, such as guarantee_fee, overrides it for that row.",
    "The drop-down lists come from the Lists sheet. Keep its names the same as the run file's.",
)


def init(folder: Path | str = ".") -> list[Path]:
    """Write a commented run file and a policy workbook to start from. They run as they are.

    Parameters
    ----------
    folder : path
        The folder that receives `run.toml` and `policies.xlsx`. If either exists, neither is written.

    Returns
    -------
    list of Path
        The run file and the policy workbook.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print([path.name for path in runs.init(folder)])
    ['run.toml', 'policies.xlsx']
    """
    run_file = (resources.files("runs.example") / "template.toml").read_bytes()
    files = {Path(folder, "run.toml"): run_file, Path(folder, "policies.xlsx"): _workbook(run_file)}
    if existing := [path for path in files if os.path.lexists(path)]:
        raise InputError(f"{existing[0]}: exists already, and would be lost. Move it, or name another folder")
    for path, content in files.items():
        with atomic_write(path) as partial:
            partial.write_bytes(content)
    return list(files)


def _workbook(run_file: bytes) -> bytes:
    tables = tomllib.loads(run_file.decode())
    buffer = io.BytesIO()
    lists = {"product": list(tables["products"]), "fund": list(tables["funds"]), "sex": ["M", "F"]}
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as workbook:
        heading = workbook.add_format(_HEADING)
        _write_policies(workbook, _add_sheet(workbook, "Policies", list(_COLUMNS), heading), list(lists))
        guide = _add_sheet(workbook, "Columns", ["Column", "Meaning", "If blank"], heading)
        for row, (name, column) in enumerate(_COLUMNS.items(), 1):
            guide.write_row(row, 0, [name, column.meaning, column.if_blank])
        guide.autofit()
        guide.write_column(len(_COLUMNS) + 2, 0, _NOTES)
        choices = _add_sheet(workbook, "Lists", ["Products", "Funds", "Sexes"], heading)
        choices.set_column(0, len(lists) - 1, 24)
        for position, names in enumerate(lists.values()):
            choices.write_column(1, position, names)
    return buffer.getvalue()


def _add_sheet(workbook: xlsxwriter.Workbook, name: str, headings: list[str], cell_format: Any) -> Any:
    sheet = workbook.add_worksheet(name)
    sheet.write_row(0, 0, headings, cell_format)
    sheet.freeze_panes(1, 0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    return sheet


def _write_policies(workbook: xlsxwriter.Workbook, sheet: Any, listed: list[str]) -> None:
    for position, (name, column) in enumerate(_COLUMNS.items()):
        cell_format = workbook.add_format({"num_format": column.number_format})
        sheet.set_column(position, position, max(len(name) + 4, 11), cell_format)
        rule: dict[str, Any] = {"validate": "any"}
        if name in listed:
            letter = "ABC"[listed.index(name)]
            rule = {"validate": "list", "source": f"=Lists!${letter}$2:${letter}${_LIST_ROWS + 1}"}
            rule["error_message"] = "Choose from the list, or first add the name to the Lists sheet."
        elif column.number_format != "@":
            sheet.write(0, position, name, workbook.add_format(_HEADING | {"align": "right"}))
            rule = {"validate": "decimal", "criteria": ">=", "value": 0}
            rule["error_message"] = "Enter a number that is not negative."
        hint = {"input_title": name, "input_message": f"{column.meaning}\nIf blank: {column.if_blank}"}
        sheet.data_validation(1, position, _LAST_ROW, position, rule | hint)
    for row, policy in enumerate(_POLICIES, 1):
        sheet.write_row(row, 0, policy)
    sheet.ignore_errors({"number_stored_as_text": "A1:A1048576"})
