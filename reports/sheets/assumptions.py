"""Every assumption, seed and input file that made the run."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from reports.excel.content import Note, Sheet, Table
from reports.stored.results import Results
from reports.stored.settings import flatten

NAMED = {"funds": "Fund", "products": "Product"}


def sheets(sets: list[Results]) -> list[Sheet]:
    settings = pd.DataFrame(_settings(sets), columns=["Part", "Name", "Setting", "Value"], dtype=object)
    note = Note(
        "Settings have the names of the run file. Rates, fees and volatilities are yearly decimals (0.009 is "
        "0.9%), and times are years. Long tables are sampled or named; the Input files sheet identifies "
        "them. A column of the policy table, such as a fee, overrides the product's term that is shown here."
    )
    read = dict.fromkeys(
        (file["role"], file["path"], file["sha256"])
        for results in sets
        for file in results.record("input_files", [])
    )
    files = Table(pd.DataFrame(list(read), columns=["Role", "File", "SHA-256"]))
    fingerprint = Note(
        "A file with the same SHA-256 fingerprint has the same contents." if read else "None was read."
    )
    return [
        Sheet("Assumptions", "Assumptions", [note, Table(settings, {"Value": "exact"}, ruled_by=2)]),
        Sheet("Input files", "Input files", [fingerprint, files]),
    ]


def _settings(sets: list[Results]) -> Iterator[tuple]:
    for results in sets:
        given = results.record("parameters", {}).get("scenarios") or {}
        made = {"measure": results.dataset.attrs["measure"], "count": results.count}
        version = {"tailcube_version": results.dataset.attrs.get("tailcube_version")}
        yield from _rows("Scenario set", results.name, made | given | version)
    for part, settings in sets[0].record("parameters", {}).items():
        if part in NAMED:
            for name, own in settings.items():
                yield from _rows(NAMED[part], name, own)
        elif part != "scenarios":
            yield from _rows(part.capitalize(), "", settings)
    for results in sets:
        for text in results.record("warnings", []):
            yield "Warning", results.name, "", text


def _rows(part: str, name: str, settings: Any) -> Iterator[tuple]:
    return ((part, name, ".".join(path), value) for path, value in flatten(settings))
