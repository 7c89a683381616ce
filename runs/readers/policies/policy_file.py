"""Read an in-force file into a DataFrame of policy columns."""

import datetime
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, field_validator

from esg.core.errors import InputError, suggest, warn
from liabilities.inforce.columns import ACCOUNT_IN, COLUMNS, FLAGS, PolicyError
from runs.readers.formats.cells import Mask, as_cell, as_text, explain_cell, normalised
from runs.readers.formats.table import CellError, Problem, Table, read_together
from runs.readers.formats.table_file import TableFile, read_table
from runs.readers.policies.headings import check_required, check_unused, match_headings

MAX_POLICIES = 20_000_000

# H is left out: where it means hombre, M means mujer.
_SEXES = {
    **dict.fromkeys(("m", "male", "man", "mann", "männlich", "homme", "masculin"), "M"),
    **dict.fromkeys(("f", "female", "woman", "w", "frau", "weiblich", "femme", "féminin"), "F"),
}


class PolicyFile(TableFile):
    """The `[policies]` table: the in-force file, and how its headings map to the policy columns."""

    columns: dict[str, str] = Field(default_factory=dict)
    """Policy column = heading in the file, where the two differ, as in `{ age = "Age Now" }`. One heading may
    serve several columns.
    """
    accounts: dict[str, str] = Field(default_factory=dict)
    """Fund = the heading of the amount held in it, for accounts that are spread over several funds. A heading
    `account_value.FUND` does the same.
    """
    defaults: dict[str, Any] = Field(default_factory=dict)
    """Policy column = the value for its blank cells, or for every row if the file has no such column."""
    where: dict[str, Any] = Field(default_factory=dict)
    """Heading = a value or a list of values. Only rows that meet every condition are kept. Text matches in
    any case, and 2 matches 2.0. A selection of no rows is refused.
    """
    ignore: tuple[str, ...] = ()
    """Headings that are not to be read, although they are, or resemble, the names of policy columns."""

    @field_validator("columns", "defaults")
    @classmethod
    def _known_names(cls, given: dict[str, Any]) -> dict[str, Any]:
        for name, value in given.items():
            if name not in COLUMNS:
                hint = f'write {value} = "{name}"' if str(value) in COLUMNS else suggest(name, COLUMNS)
                raise ValueError(f"'{name}' is not a policy column; {hint}")
        return given

    @field_validator("defaults")
    @classmethod
    def _typed_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: _parse_default(name, value) for name, value in given.items()}

    @field_validator("where")
    @classmethod
    def _as_lists(cls, given: dict[str, Any]) -> dict[str, Any]:
        lists = {key: list(v) if isinstance(v, list | tuple) else [v] for key, v in given.items()}
        for heading, values in lists.items():
            if not values or not all(isinstance(v, str | int | float | datetime.date) for v in values):
                raise ValueError(f"{heading} must be a value to keep, or a list of them")
        return lists


def _parse_default(name: str, value: Any) -> Any:
    number = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300
    match COLUMNS[name]:
        case "number" if number:
            return value
        case "text" if number or isinstance(value, str):
            return as_text(as_cell(value))
        case "sex" if normalised(str(value)) in _SEXES:
            return _SEXES[normalised(value)]
        case "yes or no" if str(value).casefold() in FLAGS:
            return FLAGS[str(value).casefold()]
        case "date":
            with suppress(ValueError):
                return datetime.datetime.fromisoformat(str(value)).date()
    wanted = {"number": "a number", "text": "text", "sex": '"M" or "F"', "date": "a date such as 2014-06-01"}
    raise ValueError(f"{name} must be {wanted.get(COLUMNS[name], COLUMNS[name])}, not {value!r}")


@dataclass(frozen=True)
class PolicyTable:
    """The policies that were read, and where they came from.

    `frame` has the policy columns, with NaN, NaT or None for a blank. Its index is the file's row numbers.
    """

    frame: pd.DataFrame
    path: Path
    place: str
    headings: Mapping[str, str]  # the file's heading for each policy column
    defaults: Mapping[str, Any]

    def explain(self, error: PolicyError) -> InputError:
        """Restate an error about the policies with the user's file, row numbers and headings."""
        problems: list[Problem] = []
        default_problems: dict[str, Problem] = {}
        for label, name, cause in error.problems:
            row = int(str(label))
            if name in self.defaults and name not in self.headings:
                default_problems.setdefault(name, (row, "", f"{name}, from defaults: {cause}"))
                continue
            if name == "policy_id" and row == self.frame.index[-1] and self.frame.at[row, name] is None:
                cause += f"; if the row holds totals or a note, set last_row = {row - 1}"
            heading = self.headings.get(name, name)
            renamed = normalised(heading) != normalised(name)
            problems.append((row, heading, f"as {name}, {cause}" if renamed else cause))
        return CellError(self.place, [*default_problems.values(), *problems])


def read_policies(
    settings: PolicyFile, folder: Path, products: Collection[str] = (), funds: Collection[str] = ()
) -> PolicyTable:
    """Read the policies. Their product and fund names match `products` and `funds` in any case or spacing."""
    named = settings.columns | {ACCOUNT_IN + fund: heading for fund, heading in settings.accounts.items()}
    expect = [*COLUMNS, *named.values(), *settings.where]
    table = _filter_rows(read_table(settings, folder, expect), settings.where)
    if len(table) > MAX_POLICIES:
        raise table.error(f"the table has {len(table):,} policies; the limit is {MAX_POLICIES:,}")
    headings = {
        ACCOUNT_IN + _known_spelling(name.removeprefix(ACCOUNT_IN), funds)
        if name not in COLUMNS
        else name: heading
        for name, heading in match_headings(table, named, settings.ignore).items()
    }
    check_required(table, [*headings, *settings.defaults])
    check_unused(table, [*headings.values(), *settings.where, *settings.ignore], headings, settings.defaults)
    values = read_together(partial(_read_column, table, name, heading) for name, heading in headings.items())
    columns = dict(zip(headings, values, strict=True))
    for name, default in settings.defaults.items():
        columns[name] = _with_default(columns.get(name), default, len(table))
    for name, known in (("product", products), ("fund", funds)):
        if name in columns and known:
            which, distinct = pd.factorize(columns[name])
            columns[name] = np.array([*(_known_spelling(text, known) for text in distinct), None])[which]
    series = {name: pd.Series(column, table.rows, column.dtype) for name, column in columns.items()}
    frame = pd.DataFrame(series).rename_axis("row")
    return PolicyTable(frame, table.path, table.place, headings, settings.defaults)


def _known_spelling(name: str, known: Collection[str]) -> str:
    same = [other for other in known if normalised(other) == normalised(name)]
    return same[0] if len(same) == 1 else name


def _read_column(table: Table, name: str, heading: str) -> NDArray[Any]:
    match COLUMNS.get(name, "number"):
        case "number":
            _check_percent_heading(table, heading)
            return table.numbers(heading)
        case "date":
            return table.dates(heading).astype("datetime64[s]")
        case "sex":
            return _read_sexes(table, heading)
    if name == "policy_id":
        table = replace(table, options=table.options.replace(missing=()))
    text = table.text(heading)
    text[text == ""] = None
    return text


def _check_percent_heading(table: Table, heading: str) -> None:
    if "%" in heading and not any("%" in text for text in table.column(heading).typed[:100].to_pylist()):
        warn(f"{table.place}: '{heading}' is read as decimals despite its heading, so 0.5 means 50%")


def _read_sexes(table: Table, heading: str) -> NDArray[np.object_]:
    which, distinct = pd.factorize(table.text(heading))
    sexes = np.array([_SEXES.get(normalised(text)) for text in distinct], dtype=object)
    if (bad := np.flatnonzero((pd.isna(sexes) & (distinct != ""))[which])).size:
        causes = [explain_cell(text, "M, F, male or female") for text in distinct]
        raise CellError(table.place, [(int(table.rows[i]), heading, causes[which[i]]) for i in bad])
    return sexes[which]


def _with_default(column: NDArray[Any] | None, default: Any, count: int) -> NDArray[Any]:
    kind = object if isinstance(default, str) else "M8[s]" if isinstance(default, datetime.date) else float
    filled = np.full(count, default, dtype=kind)
    return filled if column is None else np.where(pd.isna(column), filled, column)


def _filter_rows(table: Table, where: Mapping[str, list[Any]]) -> Table:
    keep = np.ones(len(table), dtype=bool)
    for name, values in where.items():
        heading = table.require(name)
        hits = _rows_holding(table, heading, values)
        absent = " or ".join(repr(str(v)) for v, hit in zip(values, hits, strict=True) if not hit.any())
        if absent:
            present = suggest(str(values[0]), filter(None, pd.unique(table.text(heading))[:1000]))
            message = f"{table.place}: where.{name} asks for {absent}, which no row of '{heading}' holds"
            if not np.any(hits):
                raise InputError(f"{message}; {present}")
            warn(message)
        keep &= np.any(hits, axis=0)
    if not keep.any():
        raise table.error(f"no row meets all the conditions of where ({', '.join(where)})")
    return table if keep.all() else table.select(keep)


def _rows_holding(table: Table, heading: str, values: list[Any]) -> list[Mask]:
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
