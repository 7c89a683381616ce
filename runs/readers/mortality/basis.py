"""The `[mortality]` table of a run file, and the files that it names."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, StrictBool, TypeAdapter, model_validator

from esg.core.errors import InputError
from esg.core.spec import Number, Positive, Whole, by_shape
from liabilities.mortality.basis import Adjustments, Basis, Mortality
from liabilities.mortality.fit import fit_table
from liabilities.mortality.laws import NORWAY_2018, GompertzMakeham
from liabilities.mortality.life_tables import Age, Factor, Improvement, ImprovementRate, LifeTable
from runs.readers.formats.documents import located, validated
from runs.readers.formats.table import ColumnName, TableOptions
from runs.readers.formats.table_file import TableFile, read_grid
from runs.readers.mortality import rates, soa
from runs.readers.mortality.by_heading import headed_tables
from runs.readers.mortality.candidates import (
    IMPROVEMENT,
    MORTALITY,
    SELECTION,
    SEX_KEYS,
    Candidate,
    Values,
    choose,
)
from runs.readers.mortality.header import AGE_HEADINGS

T = TypeVar("T")
TableName = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class _TableSource(TableOptions):
    """A table in a file, or in the SOA's library."""

    file: str | None = None
    """The path of a table, relative to the run file: columns `age` and `q`, the SOA's XTbML or CSV export, or
    a table as the DAV, the Human Mortality Database or lifelib publishes it.
    """
    soa: Annotated[Whole, Field(ge=1, le=999_999)] | None = None
    """The table's number in the Society of Actuaries' library, in place of `file`. It needs the `soa` extra.
    """
    table: TableName | None = None
    """Which of the file's tables to use, by enough words of its name to tell it from the others."""
    columns: dict[Literal["age", "rate", "sex", "year"], ColumnName] = Field(default_factory=dict)
    """The file's columns for `age`, `rate`, `sex` and `year`, each by heading or by position from 1, as in
    `{ age = "Leeftijd", rate = 3 }`. Default: the usual headings.
    """
    per: Positive = 1
    """What the file's numbers are divided by: 100 if they are in percent, and 1000 if they are per mille."""


class _Scale(_TableSource):
    """A mortality improvement scale, by age or by age and calendar year."""

    exponential: StrictBool | None = None
    """Whether an improvement rate g multiplies death rates by exp(−g) a year, in place of 1 − g. Default:
    true for the DAV's trends, and otherwise false. Required for any other column headed "trend".
    """
    negated: StrictBool | None = None
    """Whether the file writes a fall in death rates as a negative number. Default: true for the SOA's tables
    that say so, and otherwise false, with a warning if most rates are negative.
    """
    half_time: Positive | None = None
    """The years T after `base_year` by which the rates have halved: n years count as T·arctan(n/T). Default:
    100 for the SOA's copy of AVÖ 2005 R, and otherwise no slowing.
    """
    target: TableName | None = None
    """The name of another scale in the same file, to which the improvement rates converge. It needs `fade`.
    """
    fade: tuple[Age, Age] | None = None
    """The start and end of the linear convergence to `target`, in years after `base_year`."""

    @model_validator(mode="after")
    def _check_fade(self) -> Self:
        if (self.target is None) != (self.fade is None) or (self.fade and self.fade[0] >= self.fade[1]):
            raise ValueError("target and fade go together, and fade must increase, as in fade = [10, 15]")
        return self


def _file_or(source: type[_TableSource], other: Any) -> BeforeValidator:
    def read(value: Any) -> Any:
        if isinstance(value, str | dict):
            return source.model_validate(_as_keys(value))
        return TypeAdapter(other).validate_python(value)

    return by_shape(read)


def _as_keys(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


class _OneSex(_TableSource, Adjustments):
    """The mortality of one sex: a table or a law, and the adjustments to it."""

    a: Number | None = None
    """The constant term of a Gompertz-Makeham force of mortality, a + b·exp(c·age), per year."""
    b: Number | None = None
    """The scale of the Gompertz-Makeham law's exponential term, per year."""
    c: Number | None = None
    """The growth rate of the Gompertz-Makeham law's exponential term, per year of age."""
    built_in: Literal["norway_2018"] | None = None
    """A built-in law, for demonstration. It is the default if no table or law is given."""
    values: Values | None = None
    """What the table holds: probabilities q, central rates m, or numbers alive l(x). Default: what its
    headings say, or else probabilities.
    """
    fit: tuple[Age, Age] | None = None
    """A first and a last age, in years. The Gompertz-Makeham law fitted to those ages replaces the table."""
    improvement: Annotated[float | _Scale, _file_or(_Scale, ImprovementRate)] | None = None
    """The yearly fall in death rates, as a decimal or as a scale in a file. It needs `base_year`."""
    selection: Annotated[tuple[float, ...] | _TableSource, _file_or(_TableSource, tuple[Factor, ...])] = ()
    """Factors on the death rates of the first policy years, as a list or as a table in a file."""


class _BothSexes(_OneSex):
    """The `[mortality]` table. Keys beside `male` and `female` apply to both sexes."""

    male: Any = None
    """Male mortality: the path of a table, or any of the other keys of `[mortality]`."""
    female: Any = None
    """Female mortality: the path of a table, or any of the other keys of `[mortality]`."""


_SOURCE_KEYS = {"file", "soa", "a", "b", "c", "built_in"}
_TABLE_KEYS = {*_TableSource.model_fields, "fit", "values"}


def names_rates(table: dict[str, Any]) -> bool:
    """Whether a table like `[mortality]` names a life table or a law, and not only adjustments."""
    parts = [table, *(_as_keys(table.get(name)) for name in SEX_KEYS.values())]
    return any(part.keys() & _SOURCE_KEYS for part in parts if isinstance(part, dict))


def read_mortality(
    table: dict[str, Any], run_file: Path, place: str = "mortality"
) -> tuple[Mortality, list[Path]]:
    """Read the `[mortality]` table. Return the mortality of both sexes, and the files that were read."""
    validated(_BothSexes, table, run_file, place)
    shared = {key: value for key, value in table.items() if key not in SEX_KEYS.values()}
    if not table.keys() & {*SEX_KEYS.values(), *_SOURCE_KEYS}:
        shared["built_in"] = "norway_2018"
    bases = {}
    files = []
    for sex, name in SEX_KEYS.items():
        if name in table or shared.keys() & _SOURCE_KEYS:
            own = _as_keys(table.get(name, {}))
            key = f"{place}.{name}" if name in table else place
            validated(_OneSex, own, run_file, key)
            # A sex's own table or law replaces the shared one, along with the keys for reading it.
            has_both = own.keys() & _SOURCE_KEYS and shared.keys() & _SOURCE_KEYS
            replaced = _SOURCE_KEYS | _TABLE_KEYS if has_both else set()
            keys = {key: value for key, value in shared.items() if key not in replaced} | own
            bases[name], read = read_basis(keys, run_file, key, sex)
            files += read
    return Mortality(**bases), list(dict.fromkeys(files))


def read_basis(value: Any, run_file: Path, key: str, sex: str | None = None) -> tuple[Basis, list[Path]]:
    """Read one sex's mortality from the run file's `key`. Return it, and the files that were read.

    `sex`, "M" or "F", chooses among a file's tables.
    """
    keys: _OneSex = validated(_OneSex, _as_keys(value), run_file, key)
    reader = _BasisReader(run_file, key, sex if sex in ("M", "F") else None)
    parts = {name: getattr(keys, name) for name in [*Adjustments.model_fields, "selection"]}
    parts |= {"rates": reader.rates(keys), "improvement": reader.improvement(keys)}
    if isinstance(keys.selection, _TableSource):
        with located(run_file, f"{key}.selection"):
            convert = partial(rates.selection, per=keys.selection.per)
            parts["selection"], _ = reader.read(keys.selection, SELECTION, convert)
    return validated(Basis, parts, run_file, key), list(dict.fromkeys(reader.files))


@dataclass
class _BasisReader:
    """Reads the parts of one sex's mortality, and records the files that it opens."""

    run_file: Path
    key: str
    sex: str | None
    files: list[Path] = field(default_factory=list)

    def rates(self, keys: _OneSex) -> GompertzMakeham | LifeTable:
        law = keys.model_dump(include={"a", "b", "c"}, exclude_none=True)
        with located(self.run_file, self.key):
            if sum([bool(law), keys.built_in is not None, keys.file is not None, keys.soa is not None]) != 1:
                raise InputError("give just one of: file, soa, built_in, or a law's a, b and c")
            if keys.file is not None or keys.soa is not None:
                table, _ = self.read(
                    keys, MORTALITY, partial(rates.life_table, values=keys.values, per=keys.per)
                )
                return table if keys.fit is None else fit_table(table, *keys.fit)
            if unused := sorted(keys.model_fields_set & _TABLE_KEYS):
                raise InputError(f"{unused[0]} is for a table, not a law; remove it")
            if keys.built_in:
                if self.sex is None:
                    raise InputError('the built-in law is by sex, so the policy needs sex = "M" or "F"')
                return NORWAY_2018[self.sex]
        return validated(GompertzMakeham, law, self.run_file, self.key)

    def improvement(self, keys: _OneSex) -> Improvement | None:
        given = keys.improvement
        if not isinstance(given, _Scale):
            return None if given is None else Improvement.flat(given)
        with located(self.run_file, f"{self.key}.improvement"):
            convert = partial(rates.improvement, negated=given.negated, per=given.per)
            scale, table = self.read(given, IMPROVEMENT, partial(convert, exponential=given.exponential))
            if keys.base_year is None:
                return scale
            if given.fade is not None:
                convert = partial(convert, exponential=scale.exponential)
                target, _ = self.read(given.replace(table=given.target), IMPROVEMENT, convert)
                scale = scale.fading_to(target, keys.base_year, *given.fade)
            damping = table.damping if given.half_time is None else (keys.base_year, given.half_time)
            return scale if damping is None else scale.damped(*damping)

    def read(
        self, source: _TableSource, wanted: str, convert: Callable[[Path, Candidate], T]
    ) -> tuple[T, Candidate]:
        """Choose a table of the file. Return it converted, and as the file describes it."""
        if (source.file is None) == (source.soa is None):
            raise InputError("give either file or soa")
        file = str(soa.library_path(source.soa)) if source.soa else source.file
        settings = TableFile(file=file, **source.model_dump(include=set(TableOptions.model_fields)))
        folder = self.run_file.parent
        path = settings.path(folder)
        self.files.append(path)
        tables = _candidates(settings, folder, wanted, dict(source.columns.items()))
        chosen = choose(path, tables, wanted, source.table, self.sex, partial(convert, path))
        return convert(path, chosen), chosen


def _candidates(settings: TableFile, folder: Path, wanted: str, columns: dict[str, str]) -> list[Candidate]:
    path = settings.path(folder)
    if soa.is_xml(path):
        tables = soa.xtbml_tables(path, settings.encoding)
    else:
        grid = read_grid(
            settings, folder, expect=(*AGE_HEADINGS, "q", "qx", "row\\column", *columns.values())
        )
        if not soa.is_soa_export(grid):
            return headed_tables(settings, folder, grid, wanted, columns)
        tables = soa.export_tables(settings, folder, grid)
    if columns:
        raise InputError(f"{path}: columns does not apply to the SOA's formats; choose with `table`")
    return tables
