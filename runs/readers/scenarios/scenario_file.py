"""The run-file keys of an external scenario set."""

from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import Field, field_validator, model_validator

from esg.core.errors import InputError, suggest
from esg.core.spec import Whole
from esg.models.scenario_set import Durations, Horizon, Measure
from runs.readers.formats.cells import normalised
from runs.readers.formats.table import TableOptions
from runs.readers.formats.table_file import locate
from runs.readers.scenarios.layouts import SCENARIO, TIME
from runs.readers.scenarios.series import Values
from runs.readers.scenarios.yields import Compounding, by_tenor

HEADINGS = {
    "scenario": SCENARIO,
    "time": TIME,
    "discount": ("discount", "discount_factor", "deflator"),
    "short_rate": ("short_rate",),
    "batch": ("batch",),
    "measure": ("measure",),
}
_SUFFIXES = (".csv", ".txt", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")


class ScenarioFile(TableOptions):
    """A `[scenarios.NAME]` table that has `file`: external scenarios, which are read and not simulated."""

    file: Any
    """The path of a NetCDF cube or a long table, relative to the run file. For fund files in the Academy's
    layout: a folder, a list of paths, or a table of asset = path.
    """
    measure: Measure | None = None
    """"risk_neutral" or "real_world". Required, unless the file states it."""
    values: Any = None
    """What the series hold: "levels" (an index), "returns" (0.01 for 1% over a step), "log_returns" or
    "factors" (1.01 for 1% over a step); or a table of these by series. Only levels are recognised without it.
    """
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] | None = None
    """The number of time steps in a year, a multiple of 12. Needed where the file does not show it."""
    cash: str | None = None
    """The series or fund file to discount with. Default: the column `discount`, or else the series with a
    name such as `money`, `money_market` or `cash`.
    """
    columns: dict[str, str] = Field(default_factory=dict)
    """In a long table, the headings of `scenario`, `time`, `discount`, `short_rate`, `batch` and `measure`,
    where they have other names.
    """
    assets: dict[str, Any] = Field(default_factory=dict)
    """In a long table, the columns that are assets, as a list of headings or a table of name = heading. In
    the table, a list of headings is summed, such as a price return and an income return. Default: every other
    column of numbers.
    """
    yields: dict[str, Any] = Field(default_factory=dict)
    """The zero-coupon yields, as a table of tenor in years = heading or fund file's name, as in `{ "0.25" =
    "3m", "10" = "10y" }`. Default: the columns `zero_yield.TENOR`. They price bonds and annuities.
    """
    compounding: Compounding | None = None
    """How the yields are compounded: "continuous", "annual" or "semiannual". Required with `yields`; the
    columns `zero_yield.TENOR` are continuous by default.
    """
    bonds: Durations | None = None
    """The assets that hold bonds, each with its duration in years, as in `{ intgov = 5 }`. In every analysis
    they take no equity shock, and lose their duration times a shift of rates.
    """
    horizon_years: Horizon | None = None
    """The years after which projections on this set end, in place of `[projection] horizon_years`."""

    @field_validator("file")
    @classmethod
    def _paths(cls, file: Any) -> Any:
        listed = list(file.values()) if isinstance(file, dict) else file
        paths = listed if isinstance(listed, list | tuple) else [listed]
        if not paths or not all(isinstance(path, str) for path in paths):
            raise ValueError('must be a path in quotes, a list of them, or a table such as { us = "us.csv" }')
        return file

    @field_validator("values")
    @classmethod
    def _kinds(cls, values: Any) -> Any:
        for kind in values.values() if isinstance(values, dict) else [values or "levels"]:
            if kind not in get_args(Values):
                raise ValueError(f"'{kind}' is not known; {suggest(str(kind), get_args(Values))}")
        return values

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        if unknown := sorted(columns.keys() - HEADINGS.keys()):
            raise ValueError(f"'{unknown[0]}' is not a scenario column; {suggest(unknown[0], HEADINGS)}")
        return columns

    @field_validator("assets", mode="before")
    @classmethod
    def _named(cls, assets: Any) -> Any:
        if isinstance(assets, list | tuple):
            if not all(isinstance(heading, str) for heading in assets):
                raise ValueError('must list headings in quotes. To sum columns, write { NAME = ["…", "…"] }')
            return {heading: heading for heading in assets}
        for name, given in assets.items() if isinstance(assets, dict) else ():
            headings = given if isinstance(given, list | tuple) else [given]
            if not headings or not all(isinstance(heading, str) for heading in headings):
                raise ValueError(f"{name} must be a heading in quotes, or a list of them")
        return assets

    @field_validator("yields")
    @classmethod
    def _tenors(cls, yields: dict[str, Any]) -> dict[str, Any]:
        if not all(isinstance(name, str) for name in yields.values()):
            raise ValueError('each tenor and its heading must be in quotes, as in { "0.25" = "3m" }')
        by_tenor(yields.items())
        return yields

    @model_validator(mode="after")
    def _check_compounding(self) -> Self:
        if self.yields and self.compounding is None:
            raise ValueError('yields need compounding = "continuous", "annual" or "semiannual"')
        return self

    def files(self, folder: Path = Path()) -> list[str]:
        """List every file that the set is read from, relative to the run file's `folder`."""
        return [file for _, file in self.named_files(folder)]

    def named_files(self, folder: Path) -> list[tuple[str, str]]:
        """List (asset name, file) pairs. A file that is given without a name is named after its stem."""
        given = list(self.file.items()) if isinstance(self.file, dict) else []
        files = [] if given else [self.file] if isinstance(self.file, str) else list(self.file)
        if len(files) == 1 and (inside := locate(files[0], folder)).is_dir():
            tables = [p.name for p in inside.glob("[!.~]*") if p.suffix.lower() in _SUFFIXES]
            files = [f"{files[0]}/{name}" for name in sorted(tables)]
            if not files:
                raise InputError(f"{inside}: the folder has no fund files ({', '.join(_SUFFIXES)})")
        cash = self.cash or ""
        if cash.lower().endswith(_SUFFIXES) and cash not in (*files, *dict(given).values()):
            files.append(cash)
        return given + [(locate(file, folder).stem, file) for file in files]

    def kind_of(self, name: str) -> Values | None:
        """Return what `values` says that the named series holds, if it says."""
        if isinstance(self.values, dict):
            same = (kind for key, kind in self.values.items() if normalised(key) == normalised(name))
            return next(same, None)
        return None if name == "discount" else self.values
