"""The settings and the input files that differ between two runs."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from reports.stored.results import Results

_LONGEST_SHOWN = 12


def changed_settings(old: list[Results], new: list[Results]) -> pd.DataFrame:
    """Return a row for each key of the run file whose value differs."""
    rows = _differences(settings_of(old), settings_of(new))
    return pd.DataFrame(rows, columns=["key", "old", "new"], dtype=object)


def settings_of(sets: list[Results]) -> dict[str, Any]:
    """Return a run's settings, with those of its scenario sets by name."""
    scenarios = {
        results.name: results.json_attribute("parameters", {}).get("scenarios", {}) for results in sets
    }
    version = {"tailcube_version": sets[0].dataset.attrs.get("tailcube_version")}
    return sets[0].json_attribute("parameters", {}) | {"scenarios": scenarios} | version


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield the key and both values of each difference. None means that a run lacks the setting."""
    if old == new:
        return
    if all(isinstance(side, dict | None) for side in (old, new)):
        old, new = old or {}, new or {}
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > _LONGEST_SHOWN:
        for position, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(*pair, key=f"{key}[{position}]")
    else:
        yield key, _shown(old), _shown(new)


def _shown(value: Any) -> Any:
    if isinstance(value, list) and len(value) > _LONGEST_SHOWN:
        return f"a list of {len(value):,}"
    long_seed = isinstance(value, int) and abs(value) >= 10**11
    return json.dumps(value) if long_seed or isinstance(value, list | dict | bool) else value


def file_hashes(sets: list[Results]) -> dict[str, dict[str, str]]:
    """Return the SHA-256 hash of each input file, by its role and its path."""
    roles: dict[str, dict[str, str]] = {}
    for results in sets:
        for file in results.json_attribute("input_files", []):
            roles.setdefault(file["role"], {})[file["path"]] = file["sha256"]
    return roles


def changed_files(old: list[Results], new: list[Results]) -> pd.DataFrame:
    """Return a row for each role of an input file, which says whether the contents changed."""
    before, after = file_hashes(old), file_hashes(new)
    rows = []
    for role in before | after:
        was, now = before.get(role, {}), after.get(role, {})
        same = list(was.values()) == list(now.values())
        status = "added" if not was else "removed" if not now else "same" if same else "changed"
        rows.append((role, ", ".join(was), ", ".join(now), status))
    return pd.DataFrame(rows, columns=["role", "old", "new", "contents"])
