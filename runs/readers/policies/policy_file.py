"""Read an in-force file into a DataFrame of policy columns."""

import datetime
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, StrictBool, ValidationInfo, field_validator

from esg.core.errors import InputError, suggest, warn
from liabilities.inforce.columns import ACCOUNT_IN, AMOUNTS, COLUMNS, INDEXED_ANNUITY_COLUMNS, PolicyError
from runs.readers.formats.cells import normalised
from runs.readers.formats.table import CellError, Problem, Table, read_together
from runs.readers.formats.table_file import TableFile, read_table
from runs.readers.policies.headings import check_required, check_unused, match_headings
from runs.readers.policies.values import Unit, parse_value, read_column, rows_holding, units_of

MAX_POLICIES = 20_000_000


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
    codes: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Policy column = a table of the file's codes and their meanings, as in `{ sex = { 1 = "M", 2 = "F" } }`.
    The meaning "" is a blank. A cell that holds no code is read as it stands.
    """
    units: dict[str, Unit] = Field(default_factory=dict)
    """Policy column = the unit of its cells, where that is not the column's own, as in
    `{ me_fee = "percent" }`. The unit of `account_value` is also that of `accounts`. Values in `defaults` and
    `codes` are not converted.
    """
    totals: tuple[str, ...] = ()
    """The policy columns whose cells hold the amount for all the row's policies. They are divided by `count`.
    `account_value` includes `accounts`.
    """
    row_ids: StrictBool | None = None
    """Whether each policy's id is its row number, for a file that has no unique ids. Default: false."""

    @field_validator("columns", "defaults", "codes", "units")
    @classmethod
    def _known_names(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """The context lists the columns that users' products read."""
        for name, value in given.items():
            if name not in COLUMNS and name not in (info.context or ()):
                hint = f'write {value} = "{name}"' if str(value) in COLUMNS else suggest(name, COLUMNS)
                raise ValueError(f"'{name}' is not a policy column; {hint}")
        return given

    @field_validator("defaults")
    @classmethod
    def _typed_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: parse_value(name, value) for name, value in given.items()}

    @field_validator("codes")
    @classmethod
    def _typed_codes(cls, given: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {
            name: {code: "" if value == "" else parse_value(name, value) for code, value in codes.items()}
            for name, codes in given.items()
        }

    @field_validator("units")
    @classmethod
    def _fitting_units(cls, given: dict[str, Unit]) -> dict[str, Unit]:
        for name, unit in given.items():
            if unit not in units_of(name):
                raise ValueError(
                    f"{name} cannot be in {unit}; its units are {', '.join(units_of(name)) or 'none'}"
                )
        return given

    @field_validator("totals")
    @classmethod
    def _amounts(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        amounts = [name for name in (*AMOUNTS, "expense") if name != "count"]
        if unknown := [name for name in given if name not in amounts]:
            raise ValueError(f"'{unknown[0]}' is not a column of amounts; {suggest(unknown[0], amounts)}")
        return given

    @field_validator("where")
    @classmethod
    def _as_lists(cls, given: dict[str, Any]) -> dict[str, Any]:
        lists = {key: list(v) if isinstance(v, list | tuple) else [v] for key, v in given.items()}
        for heading, values in lists.items():
            if not values or not all(isinstance(v, str | int | float | datetime.date) for v in values):
                raise ValueError(f"{heading} must be a value to keep, or a list of them")
        return lists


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
    defaulted: Mapping[str, int]  # the number of rows that took each of `defaults`
    all_headings: tuple[str, ...]
    filters: tuple[str, ...]  # the headings that `where` reads
    rows_left_out: int

    def restate(self, warning: str) -> str:
        """Add the user's own heading to a warning about a policy column."""

        def with_source(match: re.Match[str]) -> str:
            name = match[1]
            if name in self.headings:
                return match[0] + (f" ('{self.headings[name]}')" if self.headings[name] != name else "")
            return match[0] + (" (from defaults)" if name in self.defaults else "")

        return re.sub(r"^the policy column (\w+)", with_source, warning)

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
    settings: PolicyFile,
    folder: Path,
    products: Collection[str] = (),
    funds: Collection[str] = (),
    own_columns: Collection[str] = (),
    indexed: bool = False,
) -> PolicyTable:
    """Read the policies. Their product and fund names match `products` and `funds` in any case or spacing.

    `own_columns` are further columns of numbers to read, if the file has them. The columns of an indexed
    annuity, such as `cap`, are looked for only in an `indexed` book. Elsewhere they mean other things.
    """
    named = settings.columns | {ACCOUNT_IN + fund: heading for fund, heading in settings.accounts.items()}
    expect = [*COLUMNS, *named.values(), *settings.where]
    whole = read_table(settings, folder, expect)
    table = _filter_rows(whole, settings.where)
    if len(table) > MAX_POLICIES:
        raise table.error(f"the table has {len(table):,} policies; the limit is {MAX_POLICIES:,}")
    unused = () if indexed else INDEXED_ANNUITY_COLUMNS.difference(own_columns)
    ignore = [*settings.ignore, *unused]
    headings = {
        ACCOUNT_IN + _known_spelling(name.removeprefix(ACCOUNT_IN), funds)
        if name.startswith(ACCOUNT_IN)
        else name: heading
        for name, heading in match_headings(table, named, ignore, settings.defaults, own_columns).items()
    }
    if settings.row_ids:
        headings.pop("policy_id", None)
    check_required(table, [*headings, *settings.defaults, *(["policy_id"] if settings.row_ids else [])])
    check_unused(
        table, [*headings.values(), *settings.where, *ignore], [*headings, *unused], settings.defaults
    )
    columns = _read_columns(table, headings, settings)
    defaulted = {}
    for name, default in settings.defaults.items():
        defaulted[name] = int(pd.isna(columns[name]).sum()) if name in columns else len(table)
        columns[name] = _with_default(columns.get(name), default, len(table))
    for name, known in (("product", products), ("fund", funds)):
        if name in columns and known:
            which, distinct = pd.factorize(columns[name])
            columns[name] = np.array([*(_known_spelling(text, known) for text in distinct), None])[which]
    series = {name: pd.Series(column, table.rows, column.dtype) for name, column in columns.items()}
    frame = pd.DataFrame(series).rename_axis("row")
    return PolicyTable(
        frame,
        table.path,
        table.place,
        headings,
        settings.defaults,
        defaulted,
        all_headings=tuple(filter(None, table.headings)),
        filters=tuple(map(table.require, settings.where)),
        rows_left_out=len(whole) - len(table),
    )


def _read_columns(table: Table, headings: Mapping[str, str], settings: PolicyFile) -> dict[str, NDArray[Any]]:
    keys = {name: "account_value" if name.startswith(ACCOUNT_IN) else name for name in headings}
    for setting in ("codes", "units", "totals"):
        if absent := [name for name in getattr(settings, setting) if name not in keys.values()]:
            raise table.error(f"{setting} names {absent[0]}, which is not read; give its heading in columns")
    values = read_together(
        partial(
            read_column, table, name, heading, settings.codes.get(name, {}), settings.units.get(keys[name])
        )
        for name, heading in headings.items()
    )
    columns = dict(zip(headings, values, strict=True))
    if settings.totals:
        count = _with_default(columns.get("count"), settings.defaults.get("count", 1), len(table))
        for name in (name for name in headings if keys[name] in settings.totals):
            table.refuse((count == 0) & (columns[name] > 0), headings[name], "is a total for a count of 0")
            columns[name] = columns[name] / np.where(count > 0, count, 1)
    if settings.row_ids:
        columns["policy_id"] = table.rows.astype(str).astype(object)
    return columns


def _known_spelling(name: str, known: Collection[str]) -> str:
    same = [other for other in known if normalised(other) == normalised(name)]
    return same[0] if len(same) == 1 else name


def _with_default(column: NDArray[Any] | None, default: Any, count: int) -> NDArray[Any]:
    kind = object if isinstance(default, str) else "M8[s]" if isinstance(default, datetime.date) else float
    filled = np.full(count, default, dtype=kind)
    return filled if column is None else np.where(pd.isna(column), filled, column)


def _filter_rows(table: Table, where: Mapping[str, list[Any]]) -> Table:
    keep = np.ones(len(table), dtype=bool)
    for name, values in where.items():
        heading = table.require(name)
        hits = rows_holding(table, heading, values)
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
