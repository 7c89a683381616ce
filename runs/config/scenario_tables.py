"""The `[scenarios.NAME]` tables of a run file: inheritance by `extends`, and the files that they name."""

import os
import re
from pathlib import Path

from esg.academy.academy_set import AcademySet
from esg.core.errors import InputError, suggest
from esg.core.merge import Table, merged
from esg.models.scenario_set import ScenarioSet
from esg.scenarios.generators import Definition
from runs.config.file_names import is_same_file
from runs.config.input_files import InputFile
from runs.readers.formats.documents import located, validated
from runs.readers.formats.table_file import locate
from runs.readers.scenarios.external import ScenarioFile

_FILE_NAME = re.compile(r'(?![. ])[^\x00-\x1f/\\:*?"<>|]{1,60}(?<![. ])')


def read_set(
    name: str, tables: dict[str, Table], file: Path
) -> tuple[Definition | ScenarioFile, list[InputFile]]:
    """Validate one set's table. Return the set, and the input files that it depends on."""
    key = f"scenarios.{name}"
    if not _FILE_NAME.fullmatch(name):
        raise InputError(
            f"{file}: {key}: the name is used as a file name, so it must have at most 60 characters, none of "
            '/ \\ : * ? " < > |, and no dot or space at either end'
        )
    if sum(is_same_file(name, other) for other in tables) > 1:
        raise InputError(
            f"{file}: {key}: another set's name differs only in case, so their files would clash"
        )
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        raise InputError(
            f"{file}: {key}: this locale cannot use the name as a file name; set PYTHONUTF8=1"
        ) from None
    table = extended_table(name, tables, file)
    if "file" in table or "files" in table:
        settings = validated(ScenarioFile, table, file, key)
        return settings, [
            InputFile(f"scenarios: {name}", locate(one, file.parent)) for one in settings.files(file.parent)
        ]
    if "model" in table:
        if table["model"] != "academy":
            raise InputError(f'{file}: {key}.model: must be "academy". Other models go in rates and equity')
        table, inputs = _with_academy_start(table, file, key)
        return validated(AcademySet, table, file, key), inputs
    table, inputs = with_curve(table, file, key)
    return validated(ScenarioSet, table, file, key), inputs


def _with_academy_start(table: Table, file: Path, key: str) -> tuple[Table, list[InputFile]]:
    """Read the initial yields and the mean reversion point into the table, where they name files."""
    from runs.readers.market import academy

    table, inputs, start = dict(table), [], None
    if "curve" in table:
        curve = validated(academy.TreasuryCurveFile, table.pop("curve"), file, f"{key}.curve")
        with located(file, f"{key}.curve"):
            yields, start = academy.read_initial_yields(curve, file.parent)
        table = merged({"yields": {f"{maturity:g}": rate for maturity, rate in yields.items()}}, table)
        inputs.append(InputFile("curve", curve.path(file.parent), start))
    if isinstance(given := table.get("mean_reversion_point"), dict):
        place = f"{key}.mean_reversion_point"
        history = validated(academy.YieldHistoryFile, given, file, place)
        if (start := history.date or start) is None:
            raise InputError(f"{file}: {place}.date: is required, as the day on which the scenarios start")
        with located(file, place):
            table["mean_reversion_point"] = academy.read_mean_reversion_point(history, file.parent, start)
        inputs.append(InputFile("yield history", history.path(file.parent)))
    return table, inputs


def extended_table(name: str, tables: dict[str, Table], file: Path) -> Table:
    """A set's table, merged over those of the sets that it extends."""
    ancestry = [name]
    while (parent := tables[ancestry[-1]].get("extends")) is not None:
        place = f"{file}: scenarios.{ancestry[-1]}.extends"
        if not isinstance(parent, str) or parent not in tables:
            raise InputError(f"{place}: there is no set '{parent}'; {suggest(str(parent), tables)}")
        if parent in ancestry:
            cycle = ", ".join([*ancestry, parent])
            raise InputError(f"{place}: the sets extend each other in a circle: {cycle}")
        ancestry.append(parent)
    table: Table = {}
    for each in reversed(ancestry):
        table = merged(table, tables[each])
    return {key: value for key, value in table.items() if key != "extends"}


def with_curve(table: Table, file: Path, key: str) -> tuple[Table, list[InputFile]]:
    """If `rates.curve` names a file, read the curve into the table. Return the table and the files read."""
    rates = table.get("rates")
    curve = rates.get("curve") if isinstance(rates, dict) else None
    if rates is None or not isinstance(curve, dict) or "maturities" in curve or "rates" in curve:
        return table, []
    from runs.readers.market.curves import CurveFile, read_dated_curve

    place = f"{key}.rates.curve".removeprefix(".")
    settings = validated(CurveFile, curve, file, place)
    with located(file, place):
        read, date = read_dated_curve(settings, file.parent)
    is_adjusted = bool(settings.volatility_adjustment) or settings.names_adjusted_sheet
    source = InputFile("curve", settings.path(file.parent), date, is_adjusted)
    return table | {"rates": rates | {"curve": read}}, [source]
