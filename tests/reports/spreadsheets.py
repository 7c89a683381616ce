"""Two ways to recalculate a trace's workbook: LibreOffice, and a small reader of its formulas."""

import re
import shutil
import subprocess
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.special import ndtr

FUNCTIONS = {
    "IF": lambda test, a, b: a if test else b,
    "AND": lambda *tests: all(tests),
    "OR": lambda *tests: any(tests),
    "NOT": lambda test: not test,
    "CHOOSE": lambda place, *entries: entries[int(place) - 1] if 1 <= place < len(entries) + 1 else np.nan,
    "MIN": min,
    "MAX": max,
    "ABS": abs,
    "INT": np.floor,
    "MOD": np.mod,
    "SQRT": np.sqrt,
    "EXP": np.exp,
    "LN": np.log,
    "NORMSDIST": ndtr,
}
_CELL = re.compile(r"(?:(\w+)!)?\b([A-Z]+)(\d+)\b")


def set_inputs(book, changes):
    for name, value in changes.items():
        ((sheet, cell),) = book.defined_names[name].destinations
        book[sheet][cell] = value


def table_of(sheet, value=lambda cell: cell.value):
    """The table under the heading Month."""
    rows = list(sheet.iter_rows())
    top = next(at for at, row in enumerate(rows) if row[0].value == "Month")
    cells = [[value(cell) for cell in row] for row in rows[top + 1 :]]
    frame = pd.DataFrame(cells, columns=[cell.value for cell in rows[top]])
    return frame.loc[:, frame.columns.notna()].map(lambda cell: np.nan if cell in ("", None) else cell)


def in_python(book, sheet="Trace"):
    """Calculate a sheet from the workbook's inputs and formulas alone."""

    @cache
    def value(sheet, place):
        content = book[sheet][place].value
        if not isinstance(content, str):
            return np.float64(np.nan if content is None else content)
        code = content[1:].replace("^", "**").replace('""', "nan")
        code = re.sub(r"(?<![<])=", "==", code).replace("<>", "!=")
        code = _CELL.sub(lambda cell: f"_value('{cell[1] or sheet}', '{cell[2]}{cell[3]}')", code)
        with np.errstate(all="ignore"):
            return np.float64(eval(code, scope))

    scope = FUNCTIONS | {"_value": value, "nan": np.nan}
    scope |= {name: value(*next(cell.destinations)) for name, cell in book.defined_names.items()}
    return table_of(book[sheet], lambda cell: value(sheet, cell.coordinate))


def in_libreoffice(books, folder):
    """Recalculate workbooks by name. Saving them with openpyxl drops their stored values."""
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice (soffice) is not installed")
    files = [folder / f"{place}.xlsx" for place in range(len(books))]
    for book, file in zip(books.values(), files, strict=True):
        book.save(file)
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "done", *files]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    done = (openpyxl.load_workbook(folder / "done" / file.name, data_only=True) for file in files)
    return dict(zip(books, done, strict=True))
