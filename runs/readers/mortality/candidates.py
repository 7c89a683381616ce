"""The tables that a file holds, and the choice of one."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, warn

MORTALITY, IMPROVEMENT, SELECTION = "death rates", "an improvement scale", "selection factors"
SEX_KEYS = {"M": "male", "F": "female"}

_SEX_WORDS = {
    "M": {"male", "males", "men", "man", "männer", "maenner", "männlich", "hommes", "homme"},
    "F": {"female", "females", "women", "woman", "frauen", "weiblich", "femmes", "femme"},
}
_LISTED = 40


@dataclass(frozen=True)
class Block:
    """Numbers as the file gives them: values[row, column], NaN where blank."""

    ages: Floats
    values: Floats
    columns: tuple[int, ...] = ()  # policy years or calendar years, where there are several
    rows: Ints | None = None  # in the file

    def place(self, row: int, column: int | None = None) -> str:
        in_file = "" if self.rows is None else f"row {self.rows[row]}, "
        across = f", column {self.columns[column]}" if self.columns and column is not None else ""
        return f"{in_file}age {self.ages[row]:g}{across}"


@dataclass(frozen=True)
class Found:
    """One table of a file. Its numbers are read only if it is chosen."""

    name: str  # what tells it from the others
    title: str
    holds: str | None  # None if the file does not say
    sex: str | None
    rates: Callable[[], Block]
    select: Callable[[], Block] | None = None
    by_issue_age: bool = True  # of the select rates; else by attained age
    central: bool = False
    exponential: bool | None = False  # None if it could be either
    implied: bool = True  # False for a part of another table, which is read only by name


def words(text: str) -> list[str]:
    """In lower case. An ordinal stays with its noun, so that "1. Ordnung" is one word."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=\d)\.\s*", "", unicodedata.normalize("NFKC", text).casefold()))


def sex_in(text: str, *, initials: bool = False) -> str | None:
    """The one sex that the text names."""
    said = set(words(text))
    named = [sex for sex, names in _SEX_WORDS.items() if said & names or (initials and sex.lower() in said)]
    return named[0] if len(named) == 1 else None


def choose(path: Path, tables: list[Found], wanted: str, name: str | None, sex: str | None) -> Found:
    """The one table of the `wanted` kind that has all the words of `name`, and is for `sex` if any is."""
    left = [table for table in tables if table.implied]
    if name is not None:
        asked = words(name)
        exact = [table for table in tables if words(table.name.partition(":")[0]) == asked]
        left = exact or [table for table in tables if set(asked) <= set(words(table.name))]
        left = left or [table for table in tables if set(asked) <= set(words(table.title))]
    if not left:
        raise InputError(f"{path}: has no table '{name}'. It holds{_listing(tables)}")
    if all(table.holds not in (wanted, None) for table in left):
        raise InputError(f"{path}: '{left[0].title}' holds {left[0].holds}, not {wanted}{_where(left[0])}")
    left = [table for table in left if table.holds in (wanted, None)]
    left = [table for table in left if sex and table.sex == sex] or left
    if len(left) > 1:
        raise InputError(
            f"{path}: holds several tables{f' that match {name!r}' if name else ''}. Name one by enough of "
            f'its words, as in table = "{left[-1].name}":{_listing(left)}'
        )
    if sex and left[0].sex not in (sex, None):
        warn(f"{path}: '{left[0].title}' is for the other sex, but is used for {SEX_KEYS[sex]} lives")
    return left[0]


def _where(table: Found) -> str:
    key = {IMPROVEMENT: "improvement", SELECTION: "selection"}.get(table.holds or "")
    return f"; give it as `{key}`, beside a mortality table" if key else ""


def _listing(tables: list[Found]) -> str:
    names = [table.name for table in tables]
    if len(names) > _LISTED:
        names[_LISTED // 2 : -_LISTED // 2] = [f"… and {len(names) - _LISTED} more"]
    return "".join(f"\n  {name}" for name in names)
