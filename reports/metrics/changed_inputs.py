"""The settings and the input files that differ between two runs."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from reports.stored.results import Results

_LONGEST_SHOWN = 12
_MATURITIES = (1, 10, 30)
_POINTS = ("maturities", "rates")


def changed_settings(old: list[Results], new: list[Results]) -> pd.DataFrame:
    """Return a row for each key of the run file whose value differs. A curve or a long list has one row."""
    was, now = _analysis_settings(old), _analysis_settings(new)
    shared = [kind for kind in was if kind in now]
    rows = _differences(
        settings_of(old) | {kind: was[kind] for kind in shared},
        settings_of(new) | {kind: now[kind] for kind in shared},
    )
    return pd.DataFrame(rows, columns=["key", "old", "new"], dtype=object)


def settings_of(sets: list[Results]) -> dict[str, Any]:
    """Return a run's settings, with those of its scenario sets by name."""
    scenarios = {
        results.name: results.json_attribute("parameters", {}).get("scenarios", {}) for results in sets
    }
    version = {"tailcube_version": sets[0].dataset.attrs.get("tailcube_version")}
    return sets[0].json_attribute("parameters", {}) | {"scenarios": scenarios} | version


def _analysis_settings(sets: list[Results]) -> dict[str, Any]:
    """Return the run file's tables behind the stored analyses. Several store the general account's."""
    tables: dict[str, Any] = {}
    for results in sets:
        for kind, analysis in results.analyses.items():
            tables[kind] = settings = json.loads(analysis.attrs.get("settings", "{}"))
            if "general_account" in settings:
                tables["general_account"] = settings.pop("general_account")
    return tables


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield the key and both values of each difference. None means that a run lacks the setting."""
    if old == new:
        return
    if all(isinstance(side, dict | None) for side in (old, new)):
        old, new = old or {}, new or {}
        if _are_long_curves(old, new):
            if any(old[name] != new[name] for name in _POINTS):
                was, now = _curves(old, new)
                yield key, was, now
            old, new = (side | dict.fromkeys(_POINTS) for side in (old, new))
        names = old | new
        rows = [
            row
            for name in names
            for row in _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        ]
        is_by_maturity = len(names) > _LONGEST_SHOWN and all(
            name.replace(".", "").isdigit() for name in names
        )
        yield from _as_one_row(rows, key) if is_by_maturity else rows
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and _is_long(old):
        pairs = enumerate(zip(old, new, strict=True), 1)
        rows = [row for position, pair in pairs for row in _differences(*pair, key=f"{key}[{position}]")]
        yield from _as_one_row(rows, key)
    else:
        yield key, _shown(old), _shown(new)


def _as_one_row(rows: list[tuple[str, Any, Any]], key: str) -> list[tuple[str, Any, Any]]:
    if len(rows) <= 1:
        return rows
    place, was, now = rows[0]
    first = f"{len(rows):,} differences; the first, {place.removeprefix(key).lstrip('.')}, is"
    return [
        (key, f"{first} {'absent' if was is None else was}", f"{first} {'absent' if now is None else now}")
    ]


def _are_long_curves(*sides: dict[str, Any]) -> bool:
    have_points = all(isinstance(side.get(name), list) for side in sides for name in _POINTS)
    return have_points and any(_is_long(side["rates"]) for side in sides)


def _curves(*curves: dict[str, Any]) -> list[str]:
    """Describe two curves by their rates at the usual maturities, and where they are furthest apart."""
    end = min(curve["maturities"][-1] for curve in curves)
    years = np.union1d(*(curve["maturities"] for curve in curves))
    years = years[years <= end]
    old, new = (np.interp(years, curve["maturities"], curve["rates"]) for curve in curves)
    widest = years[abs(new - old).argmax()]

    def rate(curve: dict[str, Any], maturity: float) -> str:
        return f"{np.interp(maturity, curve['maturities'], curve['rates']):.3%} at {maturity:.3g}y"

    return [
        ", ".join([f"{len(curve['rates']):,} rates", *(rate(curve, at) for at in _MATURITIES if at <= end)])
        + f"; furthest apart, {rate(curve, widest)}"
        for curve in curves
    ]


def _is_long(value: Any) -> bool:
    """Whether a list has too many entries for one cell, counting those of the lists within it."""
    if not isinstance(value, list):
        return False
    return sum(len(item) if isinstance(item, list) else 1 for item in value) > _LONGEST_SHOWN


def _shown(value: Any) -> Any:
    if _is_long(value):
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
