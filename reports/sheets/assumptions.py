"""The sheets of the run's assumptions, seeds and input files."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from reports.excel.content import Note, Sheet, Table
from reports.stored.results import Results
from reports.stored.settings import flatten

NAMED = {"funds": "Fund", "products": "Product"}
OVERRIDES = {"columns": "Overridden by column", "rows": "Rows", "lowest": "Lowest", "highest": "Highest"}


def sheets(sets: list[Results]) -> list[Sheet]:
    settings = pd.DataFrame(_settings(sets), columns=["Part", "Name", "Setting", "Value"], dtype=object)
    note = (
        "Settings have the names of the run file. Rates, fees and volatilities are yearly decimals (0.009 is "
        "0.9%), and times are years. Long tables are shown in part or by name, and the Input files sheet "
        "identifies their files. "
    )
    overrides = sets[0].json_attribute("policy_data", {}).get("overrides")
    if overrides is None:
        note += "A column of the policy table, such as a fee, overrides the term shown here."
    elif overrides:
        note += "Where a policy column overrides a term, its rows take their own values, in the range shown."
        settings = _with_overrides(settings, overrides)
    else:
        note += "No policy column overrides a term."
    units = dict.fromkeys(("Value", "Lowest", "Highest"), "exact") | {"Rows": "count"}
    read = _input_files(sets)
    files = Table(pd.DataFrame(read, columns=["Role", "File", "SHA-256"]))
    files_note = Note(
        "A file with the same SHA-256 hash has the same contents." if read else "No files were read."
    )
    return [
        Sheet(
            "Assumptions",
            "Scenario sets, funds, products and mortality",
            [Note(note), Table(settings, units, ruled_by=2)],
        ),
        Sheet("Input files", "The files that were read", [files_note, files]),
    ]


def _with_overrides(settings: pd.DataFrame, overrides: list[dict]) -> pd.DataFrame:
    """Put each override beside its term. A term that the product leaves out, or tabulates, gains a row."""
    blank = [None] * len(OVERRIDES)
    parts: dict[tuple, dict[str, list]] = {}
    for part, name, setting, value in settings.itertuples(index=False):
        parts.setdefault((part, name), {})[setting] = [value, *blank]
    for override in overrides:
        terms = parts.setdefault((NAMED["products"], override["product"]), {})
        terms.setdefault(override["term"], [None])[1:] = [override[key] for key in OVERRIDES]
    rows = [[*part, setting, *cells] for part, terms in parts.items() for setting, cells in terms.items()]
    return pd.DataFrame(rows, columns=[*settings.columns, *OVERRIDES.values()], dtype=object)


def _input_files(sets: list[Results]) -> list[tuple[str, str, str]]:
    """The files behind the results. One that only an analysis read has the analysis in its role."""
    stored = [("", results.json_attribute("input_files", [])) for results in sets]
    for results in sets:
        for kind, analysis in results.analyses.items():
            stored.append((f" ({kind})", json.loads(analysis.attrs.get("input_files", "[]"))))
    rows: dict[tuple[str, str, str], tuple[str, str, str]] = {}
    for suffix, files in stored:
        for file in files:
            role, path, sha256 = file["role"], file["path"], file["sha256"]
            role += f" of {file['date']}" if "date" in file else ""
            rows.setdefault((role, path, sha256), (role + suffix, path, sha256))
    return list(rows.values())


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


def _rows(part: str, name: str, settings: Any) -> Iterator[tuple]:
    return ((part, name, ".".join(path), value) for path, value in flatten(settings))
