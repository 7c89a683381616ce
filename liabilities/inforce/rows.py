"""A policy table's columns as checked arrays. Bad cells are collected and refused together."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esg.arrays import Floats, Ints
from esg.core.errors import suggest
from liabilities.inforce.columns import FLAGS, PolicyError

Mask = NDArray[np.bool_]
DATED = {
    "age": "birth_date",
    "joint_age": "joint_birth_date",
    "duration_months": "issue_date",
    "term": "maturity_date",
}
_SEXES = {"m": 0, "male": 0, "f": 1, "female": 1}


class Default(NamedTuple):
    """A policy column that was blank or absent in some rows that need it, and what was taken instead."""

    column: str
    rows: int
    value: str


class Rows:
    """Reads the columns of a policy table, and records its problems, warnings and defaults."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.warnings: list[str] = []
        self.defaults: list[Default] = []
        self.unreadable = np.zeros(len(frame), bool)  # rows with a fatal problem, which later checks skip
        self._problems: dict[tuple[int, str], str] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def refuse(self, bad: Mask, column: str, cause: str | Callable[[int], str], fatal: bool = False) -> None:
        """Record the first cause for each bad cell. A `fatal` one ends the checks of its row."""
        if column not in self and DATED.get(column, "") in self:
            column = DATED[column]
        for row in np.flatnonzero(bad & ~self.unreadable).tolist():
            self._problems.setdefault((row, column), cause if isinstance(cause, str) else cause(row))
        if fatal:
            self.unreadable |= bad

    def ignore(self, unused: Mask, column: str, why: str = "whose products have no such term") -> None:
        """Warn of values that do not apply to their rows."""
        self.warn(unused, f"the policy column {column} is ignored", why=why)

    def warn(self, doubtful: Mask, what: str, advice: str = "", why: str = "") -> None:
        """Record one warning for all the doubtful rows, which counts them and names the first."""
        if count := np.count_nonzero(doubtful):
            first = self.frame.iloc[int(doubtful.argmax())]
            self.warnings.append(
                f"{what} in {count:,} of the rows{why and ', '}{why}; the first is policy "
                f"{first.get('policy_id')}, of product {first.get('product')}{advice and '. '}{advice}"
            )

    def assume(self, blank: Mask, column: str, value: str) -> None:
        """Record that these rows take a default, which `value` describes."""
        if count := int(np.count_nonzero(blank)):
            self.defaults.append(Default(column, count, value))

    def raise_problems(self) -> None:
        if self._problems:
            labels = self.frame.index.tolist()
            found = sorted(self._problems.items(), key=lambda item: item[0][0])
            raise PolicyError([(labels[row], column, cause) for (row, column), cause in found])

    def given(self, column: str) -> Mask:
        return self.frame[column].notna().to_numpy() if column in self else np.zeros(len(self), bool)

    def numbers(self, column: str, least: float = -np.inf) -> Floats:
        """Read a column of numbers, with NaN where a cell is blank or bad or the column is absent."""
        if column not in self:
            return np.broadcast_to(np.nan, len(self))
        cells = self.frame[column]
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        bad = ~np.isfinite(values) & cells.notna().to_numpy()
        self.refuse(bad, column, lambda row: f"'{cells.iloc[row]}' is not a number")
        self.refuse(values < least, column, lambda row: f"{values[row]:g} is negative")
        return np.where(bad | (values < least), np.nan, values)

    def dates(self, column: str) -> NDArray[np.datetime64]:
        cells = self.frame[column]
        values = pd.to_datetime(cells, errors="coerce", format="ISO8601")
        bad = (values.isna() & cells.notna()).to_numpy()
        self.refuse(bad, column, lambda row: f"'{cells.iloc[row]}' is not a date written as 2025-12-31")
        return np.asarray(values.to_numpy(), "datetime64[D]")

    def ids(self) -> NDArray[np.object_]:
        cells = self.frame.get("policy_id", pd.Series(None, self.frame.index, object))
        ids = cells.astype(str).to_numpy(object)
        self.refuse(cells.isna().to_numpy(), "policy_id", "is missing")
        if (repeated := pd.Series(ids, dtype=object).duplicated().to_numpy()).any():
            first = dict(zip(ids[~repeated], self.frame.index[~repeated], strict=True))
            self.refuse(repeated, "policy_id", lambda row: f"'{ids[row]}' is also in row {first[ids[row]]}")
        return ids

    def choices(self, column: str, names: Iterable[str], needed: Mask, fatal: bool = False) -> Ints:
        """Encode each cell as its index in `names`. As in pandas, −1 is the code of a missing value."""
        known = list(names)
        codes, written = self._distinct(column)
        indices = [index_of(name, known) for name in written]
        places = np.array([-1 if index is None else index for index in (*indices, None)])
        causes = {
            code: f"there is no {column} '{written[code]}'; {suggest(written[code], known)}"
            for code in np.flatnonzero(places[:-1] < 0)
        }
        bad = needed & (places[codes] < 0)
        self.refuse(bad, column, lambda row: causes.get(codes[row], "is missing"), fatal)
        return places[codes]

    def sexes(self, column: str, needed: Mask, why: str) -> Ints:
        """Encode M as 0, F as 1 and anything else as −1."""
        codes, written = self._distinct(column)
        sexes = np.array([*(_SEXES.get(sex.casefold(), -1) for sex in written), -1])[codes]
        self.refuse(needed & (codes < 0), column, f"is missing, {why}")
        unknown = needed & (codes >= 0) & (sexes < 0)
        self.refuse(unknown, column, lambda row: f"'{written[codes[row]]}' is not M or F")
        return sexes

    def flags(self, column: str) -> tuple[Mask, Mask]:
        """Return the rows that say yes, and those that say no. A blank cell says neither."""
        codes, written = self._distinct(column)
        answers = np.array([*(FLAGS.get(text.casefold(), text) for text in written), ""])
        unknown = ~np.isin(answers, ("yes", "no", ""))
        self.refuse(unknown[codes], column, lambda row: f"'{written[codes[row]]}' is not yes or no")
        return (answers == "yes")[codes], (answers == "no")[codes]

    def _distinct(self, column: str) -> tuple[Ints, list[str]]:
        if column not in self:
            return np.full(len(self), -1), []
        codes, values = pd.factorize(self.frame[column])
        return codes, [str(value).strip() for value in values]


def index_of(name: str, known: list[str]) -> int | None:
    """Find a name in a list. Case is ignored if that is unambiguous."""
    if name in known:
        return known.index(name)
    alike = [place for place, other in enumerate(known) if other.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def otherwise(values: Floats, default: Floats | float) -> Floats:
    """Replace NaN by the default."""
    return np.where(np.isnan(values), default, values)
