"""Helpers that turn estimates, and the variables and settings of a stored analysis, into tables."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Heading, Note, Table, side_by_side
from reports.metrics.tail import Estimate
from reports.stored.settings import flatten

Columns = dict[str, Any]
YEAR = ("", "Year")


def estimate_columns(heading: str, estimates: Sequence[Estimate], error_heading: str = ERROR) -> Columns:
    """Split estimates into a column of values and a column of standard errors."""
    return dict(zip((heading, error_heading), np.transpose(estimates), strict=True))


def with_errors(analysis: xr.Dataset, name: str, heading: str = "Value") -> Columns:
    """Flatten a variable, and its standard error if stored, into columns. Its last dimension runs fastest."""
    variables = {heading: name, ERROR: f"{name}_std_error"}
    return {title: analysis[key].values.ravel() for title, key in variables.items() if key in analysis}


def labels(**levels: Iterable[Any]) -> Columns:
    """Return label columns with a row for each combination, in the order that `with_errors` uses."""
    rows = pd.MultiIndex.from_product([list(level) for level in levels.values()], names=list(levels))
    return {name: np.asarray(rows.get_level_values(name)) for name in levels}


def money_table(row_labels: Columns, groups: Mapping[str, Columns], **layout: Any) -> Table:
    """Make a table whose grouped columns are money, unless `units` says otherwise."""
    units = {heading: "money" for columns in groups.values() for heading in columns}
    return Table(side_by_side({"": row_labels, **groups}), units | layout.pop("units", {}), **layout)


def settings_table(analysis: xr.Dataset) -> Table:
    rows = [(".".join(path), value) for path, value in flatten(json.loads(analysis.attrs["settings"]))]
    return Table(pd.DataFrame(rows, columns=["Setting", "Value"], dtype=object), {"Value": "exact"})


def definitions_and_settings(terms: dict[str, str], analysis: xr.Dataset) -> list[Block]:
    """Return the end of a sheet: the definitions of its terms, and the run file's settings."""
    notes = [Note(f"{term}. {meaning}") for term, meaning in terms.items()]
    return [Heading("Definitions"), *notes, Heading("Settings"), settings_table(analysis)]
