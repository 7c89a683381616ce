"""The sheets of the run's assumptions, seeds and input files."""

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
        "0.9%), and times are years. Long tables are shown in part or by name, and the Input files sheet "
        "identifies their files. A column of the policy table, such as a fee, overrides the term shown here."
    )
    read = dict.fromkeys(
        (file["role"], file["path"], file["sha256"])
        for results in sets
        for file in results.json_attribute("input_files", [])
    )
    files = Table(pd.DataFrame(list(read), columns=["Role", "File", "SHA-256"]))
    files_note = Note(
        "A file with the same SHA-256 hash has the same contents." if read else "No files were read."
    )
    return [
        Sheet("Assumptions", "Assumptions", [note, Table(settings, {"Value": "exact"}, ruled_by=2)]),
        Sheet("Input files", "Input files", [files_note, files]),
    ]


def _settings(sets: list[Results]) -> Iterator[tuple]:
    for results in sets:
        given = results.json_attribute("parameters", {}).get("scenarios") or {}
        actual = {"measure": results.dataset.attrs["measure"], "count": results.count}
        version = {"tailcube_version": results.dataset.attrs.get("tailcube_version")}
        yield from _rows("Scenario set", results.name, actual | given | version)
    for part, settings in sets[0].json_attribute("parameters", {}).items():
        if part in NAMED:
            for name, terms in settings.items():
                yield from _rows(NAMED[part], name, terms)
        elif part != "scenarios":
            yield from _rows(part.capitalize(), "", settings)
    for results in sets:
        for text in results.json_attribute("warnings", []):
            yield "Warning", results.name, "", text


def _rows(part: str, name: str, settings: Any) -> Iterator[tuple]:
    return ((part, name, ".".join(path), value) for path, value in flatten(settings))
