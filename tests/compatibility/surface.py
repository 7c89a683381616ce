"""What a program or a run file can rely on. `python -m tests.compatibility.surface` prints it."""

import importlib
import inspect

import typer

from esg.academy.academy_set import AcademySet
from esg.models.scenario_set import ScenarioSet
from liabilities.inforce.columns import COLUMNS
from runs.cli.app import app
from runs.commands.price import Contract
from runs.config.market import InlineQuotes, InlineSwaptions, MarketTables, QuotesInFile
from runs.config.run_file import Tables
from runs.readers.formats.documents import _specs
from runs.readers.market.academy import TreasuryCurveFile, YieldHistoryFile
from runs.readers.market.curves import CurveFile
from runs.readers.market.swaption_vols import SwaptionFile
from runs.readers.mortality.basis import _BothSexes
from runs.readers.scenarios.external import ScenarioFile

TABLES = {
    "run": Tables,
    "scenarios": ScenarioSet | ScenarioFile | AcademySet,
    "curve": CurveFile,
    "market": MarketTables,
    "market_swaptions": SwaptionFile | InlineSwaptions,
    "market_implied_vols": QuotesInFile | InlineQuotes,
    "mortality": _BothSexes,
    "price": Contract,
    "academy_curve": TreasuryCurveFile,
    "mean_reversion_point": YieldHistoryFile,
}


def names():
    for package in map(importlib.import_module, ("esg", "assets", "liabilities", "reports", "runs")):
        for name in package.__all__:
            found = getattr(package, name)
            arguments = inspect.signature(found).parameters if inspect.isfunction(found) else ()
            yield f"name {package.__name__}.{name}", list(arguments)


def flags(command, path):
    yield (
        f"command {path}",
        [
            flag
            for parameter in command.params
            for flag in [*parameter.opts, *parameter.secondary_opts]
            if flag[0] == "-"
        ],
    )
    for name, part in getattr(command, "commands", {}).items():
        yield from flags(part, f"{path} {name}")


def keys(annotation, place, seen):
    """A table that may stand in several places is listed at the first."""
    for spec in _specs(annotation):
        if spec not in seen:
            seen.add(spec)
            tags = [spec.model_fields[tag].default for tag in ("model", "kind") if tag in spec.model_fields]
            yield (
                " ".join(["table", place, *filter(lambda tag: isinstance(tag, str), tags)]),
                list(spec.model_fields),
            )
            for key, field in spec.model_fields.items():
                if (place, key) != ("run.products", "mortality"):  # It has the keys of [mortality].
                    yield from keys(field.annotation, f"{place}.{key}", seen)


def surface():
    seen = set()
    tables = [line for place, annotation in TABLES.items() for line in keys(annotation, place, seen)]
    lines = [*names(), *flags(typer.main.get_command(app), "tailcube"), *tables, ("policy columns", COLUMNS)]
    return [f"{what}: {' '.join(parts)}".strip() for what, parts in lines]


if __name__ == "__main__":
    print("\n".join(surface()))
