"""The figures and the settings of a stored analysis, as tables."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Table, side_by_side
from reports.stored.settings import flatten

Columns = dict[str, Any]


def with_errors(found: xr.Dataset, name: str, heading: str = "Value") -> Columns:
    """A variable and its standard error if it has one, as columns. Its last dimension changes fastest."""
    parts = {heading: name, ERROR: f"{name}_std_error"}
    return {title: found[part].values.ravel() for title, part in parts.items() if part in found}


def labels(**levels: Iterable[Any]) -> Columns:
    """Columns that name the rows of `with_errors`."""
    rows = pd.MultiIndex.from_product([list(level) for level in levels.values()], names=list(levels))
    return {name: np.asarray(rows.get_level_values(name)) for name in levels}


def money_table(names: Columns, groups: Mapping[str, Columns], **layout: Any) -> Table:
    units = {heading: "money" for columns in groups.values() for heading in columns}
    return Table(side_by_side({"": names, **groups}), units | layout.pop("units", {}), **layout)


def settings_table(found: xr.Dataset) -> Table:
    rows = [(".".join(path), value) for path, value in flatten(json.loads(found.attrs["settings"]))]
    return Table(pd.DataFrame(rows, columns=["Setting", "Value"], dtype=object), {"Value": "exact"})
