"""The inputs that a step changes, listed for the reader."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from esg.core.spec import Spec
from esg.models.curve import Curve
from esg.scenarios.generators import Definition
from liabilities.change.steps import Step
from liabilities.change.valuation import Resolved
from liabilities.change.walk import Walk
from liabilities.inforce.rows import Rows

_MATURITIES = (1, 10, 20, 30, 60)
_LONGEST_SHOWN = 8


def changed_inputs(steps: list[Step], walk: Walk) -> pd.DataFrame:
    """A row for each setting that a step changes. The policies' own amounts are reconciled elsewhere."""
    rows = [
        (now.name, *difference)
        for was, now in pairwise(steps)
        if was.state and now.state and was.state is not now.state
        for difference in _of_step(now.name, was.state, now.state, walk)
    ]
    return pd.DataFrame(rows, columns=["step", "key", "before", "after"], dtype=object)


def _of_step(step: str, before: Resolved, after: Resolved, walk: Walk) -> Iterator[tuple[str, Any, Any]]:
    was, now = _settings(before), _settings(after)
    for key in ("products", "funds"):  # One that no policy uses may be missing from either.
        shared = was[key].keys() & now[key].keys()
        was[key], now[key] = (
            {name: one[key][name] for name in one[key] if name in shared} for one in (was, now)
        )
    yield from _differences(was, now, "")
    for column, rows in walk.policies.cells.get(step, {}).items() if step in ("assumptions", "terms") else ():
        old, new = (Rows(one).numbers(column) for one in walk.policies.pair)
        if count := (rows & ~np.isclose(old, new, 1e-9, 0, equal_nan=True)).sum():
            yield f"policy column {column}", None, f"changed in {count:,} of the rows"


def _settings(state: Resolved) -> dict[str, Any]:
    settings = {key: value for key, value in vars(state.inputs).items() if key != "policies"}
    settings["hedge"] = settings.pop("programme")
    settings["scenarios"] = state.market if isinstance(state.market, Definition) else None
    return settings


def _differences(old: Any, new: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if old is new or old == new:
        return
    was, now = _keys(old), _keys(new)
    if was is not None and now is not None:
        for name in was | now:
            yield from _differences(was.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    else:
        yield key, _shown(old), _shown(new)


def _keys(value: Any) -> dict[str, Any] | None:
    """The entries of a table, or None for a single value."""
    if isinstance(value, Curve):
        rates = {
            f"rate at {years}y": float(value.discount(years)) ** (-1 / years) - 1 for years in _MATURITIES
        }
        method = value.extrapolation
        settings = {key: getattr(method, key) for key in ("ufr", "alpha") if method}
        shown = {key: round(rate, 6) for key, rate in rates.items()}
        return shown | {"extrapolation": "2027" if method else "other"} | settings
    if isinstance(value, Spec | Mapping):
        return {str(key): item for key, item in dict(value).items()}
    if isinstance(value, tuple) and value and all(isinstance(item, Spec) for item in value):
        return {str(position): item for position, item in enumerate(value, 1)}
    return {} if value is None else None


def _shown(value: Any) -> Any:
    if isinstance(value, tuple):
        size = len(np.ravel(np.array(value, object)))
        return f"a table of {size:,} values" if size > _LONGEST_SHOWN else str(list(value))
    if isinstance(value, Spec | Mapping):
        return "a table"
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, int | float | None) else str(value)
