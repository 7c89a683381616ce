"""A waterfall as stacked columns, which every version of Excel can draw."""

from typing import Any

import numpy as np
import xlsxwriter

from reports.palette import COLOURS, NAVY


def waterfall_parts(amounts: np.ndarray) -> dict[str, np.ndarray]:
    """Turn an opening amount, its changes and a closing amount into the columns of a "waterfall" chart.

    Excel stacks values above and below zero apart, so a bar that crosses zero is drawn in two parts.
    """
    is_end = np.isin(np.arange(len(amounts)), (0, len(amounts) - 1))
    levels = np.append(amounts[:-1].cumsum(), amounts[-1])
    starts = np.where(is_end, 0, levels - amounts)
    low, high = np.minimum(starts, levels), np.maximum(starts, levels)
    parts = {"Gap": low.clip(min=0) + high.clip(max=0), "Total": amounts * is_end}
    for name, chosen in (("Rise", amounts > 0), ("Fall", amounts < 0)):
        parts[name] = (high.clip(min=0) - low.clip(min=0)) * (chosen & ~is_end)
        parts[f"{name} below zero"] = (low.clip(max=0) - high.clip(max=0)) * (chosen & ~is_end)
    return parts


def draw_waterfall(workbook: xlsxwriter.Workbook, series: list[dict]) -> Any:
    drawn = workbook.add_chart({"type": "column", "subtype": "stacked"})
    colours = [None, NAVY, COLOURS[1], COLOURS[1], COLOURS[2], COLOURS[2]]
    for one, colour in zip(series, colours, strict=True):
        fill = {"color": colour} if colour else {"none": True}
        drawn.add_series(one | {"fill": fill, "border": {"none": True}, "gap": 40})
    return drawn


def visible_range(parts: np.ndarray) -> np.ndarray:
    """The levels that the axis must cover. It leaves out zero where the steps would be too small to see."""
    levels = np.concatenate([parts.clip(min=0).sum(axis=1), parts.clip(max=0).sum(axis=1), parts[:, 0]])
    away = levels[levels != 0]
    if away.size and 0 < np.ptp(away) < 0.2 * np.abs(away).max():
        return np.array([away.min() - np.ptp(away) / 2, away.max() + np.ptp(away) / 2])
    return levels
