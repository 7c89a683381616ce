"""The short-rate model of a TOML file, for a calibration that must allow for it."""

from pathlib import Path
from typing import Any

from esg.core.errors import InputError, suggest
from esg.core.merge import Table
from esg.models.rates import Rates
from runs.config.scenario_tables import extended_table, with_curve
from runs.readers.formats.documents import read_toml, validated


def read_rate_model(path: Path, name: str | None = None) -> Rates:
    """Read the file's `[rates]` table, or the rates of its scenario set `name`.

    The name is needed only if the risk-neutral sets differ in their rates. Other keys are not checked, so
    the sets may still lack their equity.
    """
    document = read_toml(path)
    if name is None and "rates" in document:
        return _validated_rates(document, path, "")
    sets = validated(dict[str, dict[str, Any]], document.get("scenarios", {}), path, "scenarios")
    tables = {each: table for each in sets if "rates" in (table := extended_table(each, sets, path))}
    if not tables:
        raise InputError(f"{path}: has no [rates] table, and no scenario set with rates")
    if name is None:
        pricing = [each for each in tables if tables[each].get("measure") != "real_world"] or list(tables)
        name = pricing[0]
        if any(tables[each]["rates"] != tables[name]["rates"] for each in pricing):
            raise InputError(
                f"{path}: the rates of {', '.join(pricing)} differ; choose a set with --rates-set"
            )
    if name not in tables:
        raise InputError(f"{path}: there is no set '{name}' with rates; {suggest(name, tables)}")
    return _validated_rates(tables[name], path, f"scenarios.{name}")


def _validated_rates(table: Table, path: Path, key: str) -> Rates:
    table, _ = with_curve(table, path, key)
    rates: Rates = validated(Rates, table["rates"], path, f"{key}.rates".lstrip("."))
    return rates
