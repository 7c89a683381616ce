"""The tables that a mortality file holds, and the choice of one by name, kind and sex."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, warn
from runs.readers.formats.cells import words

MORTALITY = "death rates"
IMPROVEMENT = "an improvement scale"
SELECTION = "selection factors"
Values = Literal["probabilities", "central_rates", "survivors"]
SEX_KEYS = {"M": "male", "F": "female"}

_SEX_WORDS = {
    "M": {"male", "males", "men", "man", "männer", "maenner", "männlich", "hommes", "homme"},
    "F": {"female", "females", "women", "woman", "frauen", "weiblich", "femmes", "femme"},
}
_MAX_LISTED = 40


@dataclass(frozen=True)
class RateGrid:
    """A table's numbers as the file gives them: `values[row, column]`, with NaN for a blank."""

    ages: Floats
    values: Floats
    columns: tuple[int, ...] = ()  # policy years or calendar years, where there are several
    rows: Ints | None = None  # the rows' numbers in the file

    def place(self, row: int, column: int | None = None) -> str:
        """Name a row or cell for an error message."""
        in_file = "" if self.rows is None else f"row {self.rows[row]}, "
        across = f", column {self.columns[column]}" if self.columns and column is not None else ""
        return f"{in_file}age {self.ages[row]:g}{across}"


@dataclass(frozen=True)
class Candidate:
    """One table of a file. Its numbers are read only if it is chosen."""

    name: str  # the words that distinguish it from the file's other tables
    title: str
    holds: str | None  # MORTALITY, IMPROVEMENT, SELECTION or other rates; None if the file does not say
    sex: str | None
    rates: Callable[[], RateGrid]
    select: Callable[[], RateGrid] | None = None
    by_issue_age: bool = True  # whether the select rates are by issue age, as opposed to attained age
    values: Values = "probabilities"
    exponential: bool | None = False  # whether improvement is exp(−g), as opposed to 1 − g; None if unknown
    negated: bool | None = None  # whether an improvement is written as a negative change; None if not stated
    damping: tuple[int, float] | None = None  # the year from which a trend slows, and the years to halve it
    by_default: bool = True  # False for a part of another table, which is read only by name
    is_generation: bool = False  # whether it is for those born in the year that `name` gives


def sex_in(text: str, *, initials: bool = False) -> str | None:
    """Return "M" or "F" if the text names exactly one sex."""
    text_words = set(words(text))
    if initials:
        text_words |= {name for sex, name in SEX_KEYS.items() if sex.lower() in text_words}
    named = [sex for sex, names in _SEX_WORDS.items() if text_words & names]
    return named[0] if len(named) == 1 else None


def choose(
    path: Path,
    tables: list[Candidate],
    wanted: str,
    name: str | None,
    sex: str | None,
    read: Callable[[Candidate], object],
) -> Candidate:
    """Choose the one table of the `wanted` kind whose name has every word of `name`, preferring `sex`.

    If several remain, the refusal suggests one that `read` accepts.
    """
    matching = [table for table in tables if table.by_default]
    if name is not None:
        asked = words(name)
        exact = [table for table in tables if words(table.name.partition(":")[0]) == asked]
        matching = exact or [table for table in tables if set(asked) <= set(words(table.name))]
        matching = matching or [table for table in tables if set(asked) <= set(words(table.title))]
    if not matching:
        raise InputError(f"{path}: the file has no table '{name}'. It holds{_listing(tables)}")
    if all(table.holds not in (wanted, None) for table in matching):
        first = matching[0]
        raise InputError(f"{path}: '{first.title}' holds {first.holds}, not {wanted}{_advice(first)}")
    matching = [table for table in matching if table.holds in (wanted, None)]
    if wanted != MORTALITY:  # Beside a column that is labelled as a scale, the others are death rates.
        matching = [table for table in matching if table.holds] or matching
    matching = [table for table in matching if sex and table.sex == sex] or matching
    if len(matching) > 1:
        example = _last_readable(matching, read).name.partition(":")[0]
        raise InputError(
            f"{path}: the file holds several tables{f' that match {name!r}' if name else ''}. Name one by "
            f'enough of its words, as in table = "{example}":{_listing(matching)}'
        )
    if sex and matching[0].sex not in (sex, None):
        warn(f"{path}: '{matching[0].title}' is for the other sex, but is used for {SEX_KEYS[sex]} lives")
    if matching[0].is_generation:
        warn(
            f"{path}: the rates of those born in {matching[0].name} are used whatever a life's year of birth"
        )
    return matching[0]


def _last_readable(tables: list[Candidate], read: Callable[[Candidate], object]) -> Candidate:
    """Return the last table that can be read. If none can, raise the last one's error."""
    errors = []
    with warnings.catch_warnings(action="ignore"):
        for table in reversed(tables):
            try:
                read(table)
            except InputError as error:
                errors.append(error)
            else:
                return table
    raise errors[0]


def _advice(table: Candidate) -> str:
    key = {IMPROVEMENT: "improvement", SELECTION: "selection"}.get(table.holds or "")
    return f"; give it as `{key}`, beside a mortality table" if key else ""


def _listing(tables: list[Candidate]) -> str:
    names = [table.name for table in tables]
    if len(names) > _MAX_LISTED:
        names[_MAX_LISTED // 2 : -_MAX_LISTED // 2] = [f"… and {len(names) - _MAX_LISTED} more"]
    return "".join(f"\n  {name}" for name in names)
