"""The `[scenarios.NAME]` tables of a run file: inheritance by `extends`, and the files that they name."""

import os
import re
from pathlib import Path

from esg.core.errors import InputError, suggest
from esg.core.merge import Table, merged
from esg.models.scenario_set import ScenarioSet
from runs.config.file_names import is_same_file
from runs.config.input_files import InputFile
from runs.readers.formats.documents import located, validated
from runs.readers.formats.table_file import locate
from runs.readers.scenarios.external import ScenarioFile

_FILE_NAME = re.compile(r'(?![. ])[^\x00-\x1f/\\:*?"<>|]{1,60}(?<![. ])')


def read_set(
    name: str, tables: dict[str, Table], file: Path
) -> tuple[ScenarioSet | ScenarioFile, list[InputFile]]:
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
    table, inputs = with_curve(table, file, key)
    return validated(ScenarioSet, table, file, key), inputs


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
    from runs.readers.market.curves import CurveFile, read_curve

    place = f"{key}.rates.curve".removeprefix(".")
    settings = validated(CurveFile, curve, file, place)
    with located(file, place):
        read = read_curve(settings, file.parent)
    return table | {"rates": rates | {"curve": read}}, [InputFile("curve", settings.path(file.parent))]
