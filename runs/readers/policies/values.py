"""Read one policy column from its cells, with the file's own codes and units."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esg.core.errors import warn
from liabilities.inforce.columns import ACCOUNT_IN, AMOUNTS, COLUMNS, FLAGS
from runs.readers.formats.cells import Mask, as_cell, as_text, explain_cell, normalised
from runs.readers.formats.table import CellError, Table

Unit = Literal["percent", "basis_points", "cents", "thousands", "millions", "months", "years"]

# H is left out: where it means hombre, M means mujer.
_SEXES = {
    **dict.fromkeys(("m", "male", "man", "mann", "männlich", "homme", "masculin"), "M"),
    **dict.fromkeys(("f", "female", "woman", "w", "frau", "weiblich", "femme", "féminin"), "F"),
}
_WORDS = {"sex": (_SEXES, "M, F, male or female"), "yes or no": (FLAGS, "yes or no")}
_BLANKS = {"number": np.nan, "date": np.datetime64("NaT", "s")}


def parse_value(name: str, value: Any) -> Any:
    """Check a value that the run file gives for a policy column."""
    number = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300
    match kind := COLUMNS.get(name, "number"):
        case "number" if number:
            return value
        case "text" if number or isinstance(value, str):
            return as_text(as_cell(value))
        case "sex" | "yes or no" if word := _word(kind, str(value)):
            return word
        case "date":
            with suppress(ValueError):
                return datetime.datetime.fromisoformat(str(value)).date()
    wanted = {"number": "a number", "sex": '"M" or "F"', "date": "a date such as 2014-06-01"}
    raise ValueError(f"{name} must be {wanted.get(kind, kind)}, not {value!r}")


def units_of(name: str) -> dict[str, tuple[int, int]]:
    """The units in which a file may give this column, each with the fraction that converts it to ours."""
    if COLUMNS.get(name, "number") != "number" or name in ("count", "withdrawals_per_year"):
        return {}
    if name in (*AMOUNTS, "expense") or name.startswith(ACCOUNT_IN):
        return {"cents": (1, 100), "thousands": (1000, 1), "millions": (1_000_000, 1)}
    if name == "duration_months":
        return {"months": (1, 1), "years": (12, 1)}
    if name.endswith(("age", "term", "years")):
        return {"months": (1, 12), "years": (1, 1)}
    return {"percent": (1, 100), "basis_points": (1, 10_000)}


def read_column(
    table: Table, name: str, heading: str, codes: Mapping[str, Any], unit: Unit | None
) -> NDArray[Any]:
    """A cell that holds one of the `codes` takes its value, and any other is read as it stands."""
    if not codes:
        return _read_cells(table, name, heading, unit)
    blank = _BLANKS.get(COLUMNS.get(name, "number"))
    column = np.full(len(table), blank)
    plain = np.ones(len(table), bool)
    numeric = (
        COLUMNS.get(name, "number") != "text"
    )  # The products 01 and 1 differ, but the sexes 1 and 1.0 do not.
    written = [float(code) if numeric and re.fullmatch(r"-?\d+(\.\d+)?", code) else code for code in codes]
    for value, coded in zip(codes.values(), rows_holding(table, heading, written), strict=True):
        column[coded] = blank if value == "" else value
        plain &= ~coded
    if plain.any():
        column[plain] = _read_cells(table.select(plain), name, heading, unit)
    return column


def _read_cells(table: Table, name: str, heading: str, unit: Unit | None) -> NDArray[Any]:
    match kind := COLUMNS.get(name, "number"):
        case "number":
            return _read_numbers(table, name, heading, unit)
        case "date":
            return table.dates(heading).astype("datetime64[s]")
        case "sex" | "yes or no":
            return _read_words(table, name, heading, kind)
    if name == "policy_id":
        table = replace(table, options=table.options.model_copy(update={"missing": ()}))
    text = table.text(heading)
    text[text == ""] = None
    return text


def _read_numbers(table: Table, name: str, heading: str, unit: Unit | None) -> NDArray[np.float64]:
    has_signs = any("%" in text for text in table.column(heading).typed[:100].to_pylist())
    if unit is None:
        if "%" in heading and not has_signs:
            warn(
                f"{table.place}: '{heading}' is read as decimals despite its heading, so 0.5 means 50%. "
                f'If it is in per cent, set units = {{ {name} = "percent" }}'
            )
        return table.numbers(heading)
    if has_signs:
        raise table.error(f"the cells of '{heading}' have a % sign, so leave {name} out of units")
    numerator, denominator = units_of(name)[unit]
    values = table.numbers(heading) * numerator / denominator
    # Years that are rounded to two decimals fall up to 0.06 short of a whole month.
    return np.floor(values + 0.06) if (name, unit) == ("duration_months", "years") else values


def _word(kind: str, text: str) -> str | None:
    words, _ = _WORDS[kind]
    return words.get(text.casefold()) or (words.get(normalised(text)) if kind == "sex" else None)


def _read_words(table: Table, name: str, heading: str, kind: str) -> NDArray[np.object_]:
    which, distinct = pd.factorize(table.text(heading))
    words = np.array([_word(kind, text) for text in distinct], dtype=object)
    if (bad := np.flatnonzero((pd.isna(words) & (distinct != ""))[which])).size:
        advice = f"; if it is a code, give its meaning in codes.{name}"
        causes = [explain_cell(text, _WORDS[kind][1]) + advice for text in distinct]
        raise CellError(table.place, [(int(table.rows[i]), heading, causes[which[i]]) for i in bad])
    return words[which]


def rows_holding(table: Table, heading: str, values: list[Any]) -> list[Mask]:
    """Mask the rows that hold each value. Text matches in any case, and numbers and dates by value."""
    which, distinct = pd.factorize(table.text(heading))
    folded = np.array([text.casefold() for text in distinct], dtype=object)
    numbers = pd.to_numeric(pd.Series(distinct), errors="coerce").to_numpy()[which]
    if any(type(value) in (int, float) for value in values):
        with suppress(CellError):  # a column of codes may mix numbers and words
            numbers = table.numbers(heading)

    def holding(value: Any) -> Mask:
        if isinstance(value, datetime.date):
            return table.dates(heading) == np.datetime64(value.isoformat()[:10])
        if isinstance(value, str | bool) or abs(value) >= 2**53:
            return (folded == str(value).strip().casefold())[which]
        return numbers == value

    return [holding(value) for value in values]
