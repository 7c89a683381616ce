"""Draws a `Chart` as a native Excel chart of the cells that hold its table."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.utility import quote_sheetname, xl_range_abs

from reports.excel.colours import BY_ROLE, series_names
from reports.excel.content import Chart, Table, heading_of
from reports.excel.formats import axis_format, finite_numbers
from reports.excel.text import printable
from reports.excel.waterfall import draw_waterfall, visible_range
from reports.metrics.rounding import round_step
from reports.palette import COLOURS, INNER_BAND, NAVY, OUTER_BAND

MAX_SERIES = 255
_XY = {"type": "scatter", "subtype": "straight_with_markers"}
_TYPES = {
    "column": {"type": "column"},
    "bar": {"type": "bar"},
    "tornado": {"type": "bar"},
    "histogram": {"type": "column", "subtype": "stacked"},
}
_FONT = {"name": "Calibri", "size": 9, "color": "#404040", "bold": False}


class Placed(NamedTuple):
    """A table, with the sheet and the row where its numbers start."""

    table: Table
    sheet: str
    first_row: int


def draw(workbook: xlsxwriter.Workbook, chart: Chart, placed: Placed, colours: Mapping[str, str]) -> Any:
    table = placed.table
    rows = chart.rows or range(len(table.frame))
    frame = table.frame.iloc[rows.start : rows.stop]

    def cells(column: Hashable) -> list:
        position = list(frame.columns).index(column)
        return [placed.sheet, placed.first_row + rows[0], position, placed.first_row + rows[-1], position]

    names = series_names(chart)
    series: list[dict] = [
        {"name": _literal(name), "categories": cells(chart.x), "values": cells(column)}
        for name, column in zip(names, chart.y, strict=True)
    ][:MAX_SERIES]
    if chart.kind == "tornado":
        gain = {"fill": {"color": COLOURS[2]}}
        series[0]["points"] = [
            gain if value < 0 else {"fill": {"color": COLOURS[1]}} for value in frame[chart.y[0]]
        ]
    if chart.errors is not None:
        sheet, *corners = cells(chart.errors)  # Error bars would take a list for literal values.
        widths = dict.fromkeys(
            ("plus_values", "minus_values"), f"={quote_sheetname(sheet)}!{xl_range_abs(*corners)}"
        )
        series[0]["y_error_bars"] = widths | {"type": "custom", "line": {"color": COLOURS[0], "width": 0.75}}
    numeric = pd.api.types.is_numeric_dtype(frame[chart.x])
    is_xy = numeric and chart.kind in ("line", "scatter", "band")
    horizontal = chart.kind in ("bar", "tornado")
    special = {"fan": _fan, "waterfall": draw_waterfall}.get(chart.kind)
    drawn = special(workbook, series) if special else _plot(workbook, chart, series, is_xy, colours)

    x = _axis(
        chart.x_title or heading_of(chart.x), table, frame, [chart.x], 10 if is_xy else len(rows) - 1 or 1
    )
    y = _axis(chart.y_title or heading_of(chart.y[0]), table, frame, chart.y, 8)
    y["major_gridlines"] = {"visible": True, "line": {"color": "#E3E3E3"}}
    if is_xy:
        x |= _limits(finite_numbers(frame[chart.x]))
    elif numeric and not horizontal:
        every = 1 if len(rows) <= 12 else 5 * (len(rows) // 70 + 1)
        x |= {"interval_unit": every, "interval_tick": every}
    if chart.lines:
        y |= _limits(np.concatenate([finite_numbers(frame[column]) for column in chart.y]))
    if chart.kind in _TYPES:
        y |= _from_zero(np.concatenate([finite_numbers(frame[column]) for column in chart.y]))
    if chart.kind == "waterfall":
        y |= _limits(visible_range(frame[list(chart.y)].to_numpy(float)))
    if horizontal:
        x, y = y | {"label_position": "next_to"}, x | {"reverse": True, "crossing": "max"}
    drawn.set_x_axis(x)
    drawn.set_y_axis(y)

    drawn.set_title(
        {"name": _literal(chart.title), "name_font": _FONT | {"size": 11, "bold": True, "color": NAVY}}
    )
    hidden = {"fan": [0, 3], "waterfall": [0, 3, 5]}.get(chart.kind, [])
    drawn.set_legend({"position": "bottom", "font": _FONT, "none": len(series) == 1, "delete_series": hidden})
    drawn.set_chartarea({"border": {"color": "#D9D9D9"}})
    return drawn


def _plot(
    workbook: xlsxwriter.Workbook, chart: Chart, series: list[dict], is_xy: bool, colours: Mapping[str, str]
) -> Any:
    kind = chart.kind
    drawn = workbook.add_chart(_XY if is_xy else _TYPES.get(kind, {"type": "line"}))
    for index, (one, name) in enumerate(zip(series, series_names(chart), strict=False)):
        colour = COLOURS[index % len(COLOURS)] if kind in BY_ROLE else colours[name]
        fill = {"fill": {"color": colour}, "border": {"none": True}}
        if kind in _TYPES:
            style = fill | {"gap": 8 if kind == "histogram" else 60}
        elif kind == "scatter" or (kind == "band" and index == 0):
            style = {"line": {"none": True}, "marker": fill | {"type": "circle", "size": 5}}
        else:
            dashed = {"color": COLOURS[1], "width": 1.25, "dash_type": "dash"}
            style = {
                "line": dashed if kind == "band" and index > chart.lines else {"color": colour, "width": 2},
                "marker": {"type": "none"},
            }
        drawn.add_series(one | style)
    return drawn


def _fan(workbook: xlsxwriter.Workbook, series: list[dict]) -> Any:
    drawn = workbook.add_chart({"type": "area", "subtype": "stacked"})
    fills = [{"none": True}, {"color": OUTER_BAND}, {"color": INNER_BAND}, {"color": OUTER_BAND}]
    for one, fill in zip(series[:-1], fills, strict=True):
        drawn.add_series(one | {"fill": fill, "border": {"none": True}})
    middle = workbook.add_chart({"type": "line"})
    middle.add_series(series[-1] | {"line": {"color": NAVY, "width": 2}})
    drawn.combine(middle)
    return drawn


def _axis(
    title: str, table: Table, frame: pd.DataFrame, columns: Sequence[Hashable], steps: int
) -> dict[str, Any]:
    values = np.concatenate([finite_numbers(frame[column]) for column in columns])
    return {
        "name": _literal(title),
        "name_font": _FONT,
        "num_font": _FONT,
        "num_format": axis_format(table.unit(columns[0]) or "1", values, steps),
        "label_position": "low",
        "line": {"color": "#BFBFBF"},
        "major_gridlines": {"visible": False},
    }


def _limits(values: np.ndarray) -> dict[str, float]:
    """Return round limits for an axis, which Excel would often stretch to zero or far past the data."""
    if not values.size or not np.ptp(values):
        return {}
    step = round_step(float(np.ptp(values)), 10)
    low, high = np.floor(values.min() / step + 1e-9), np.ceil(values.max() / step - 1e-9)
    return {"min": float(low * step), "max": float(high * step), "major_unit": float(step)}


def _from_zero(values: np.ndarray) -> dict[str, float]:
    """Start a bar chart's axis at zero, which an automatic axis leaves out where the values are close."""
    if not values.any() or values.min() < 0 < values.max():
        return {}
    return {"min": 0} if values.min() >= 0 else {"max": 0}


def _literal(text: str) -> str:
    # XlsxWriter takes a name such as "Plan!A1" for a reference to a cell, unless the pattern is broken.
    return printable(text, 200).replace("!", "!\u200b")
