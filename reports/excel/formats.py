"""Number formats that suit the unit and the size of the numbers. The cells keep every digit."""

from collections.abc import Iterable
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from reports.metrics.rounding import exponent
from reports.metrics.tail import Floats

ROUNDING = 1e-12  # an amount below this share of the largest is rounding error, and counts as zero


class NumberFormat(NamedTuple):
    """An Excel format, and the most characters that it shows for the numbers that it was made for."""

    code: str
    length: int


def is_number(cell: object) -> bool:
    return type(cell) not in (str, bool) and isinstance(cell, Real)


def finite_numbers(cells: pd.Series) -> Floats:
    """Return the finite numbers among a column's cells."""
    if not pd.api.types.is_numeric_dtype(cells):
        cells = pd.Series(filter(is_number, cells.tolist()), dtype=float)
    values = cells.to_numpy(dtype=float, na_value=np.nan)
    return values[np.isfinite(values)]


def money_place(amounts: Iterable[Floats]) -> int:
    """Return the power of ten of the last digit to show, so that small amounts keep two digits."""
    sizes = np.abs(np.concatenate([np.empty(0), *amounts]))
    if not sizes.any():
        return 0
    small, largest = np.quantile(sizes[sizes > ROUNDING * sizes.max()], [0.15, 1], method="lower")
    place = exponent(max(min(small / 10, largest / 1e3), min(1, largest / 1e5)))
    return -2 if place == -1 else max(place, -10)


def number_format(unit: str, values: Floats, place: int = 0) -> NumberFormat:
    """Choose a column's number format. `place` is the sheet's `money_place`."""
    largest = float(np.abs(values).max(initial=0))
    whole = bool((values == values.round()).all())
    match unit:
        case "money" if place >= 4:
            return _fixed(largest / 1e6, max(6 - place, 0), ',,"m"')
        case "money":
            return _fixed(largest / 1e3, 0, ',"k"') if place == 3 else _fixed(largest, max(-place, 0))
        case "share" | "1/year":
            return _fixed(100 * largest, 3 if 1e-7 < largest < 3e-4 else 2, "%")
        case "count" | "years":
            return _fixed(largest, 0 if whole or largest >= 1e4 else 4 if largest <= 1 else 2)
        case "exact":
            return NumberFormat("General", max((len(f"{value:.10g}") for value in values), default=1))
        case _ if "0" in unit or "#" in unit:
            return NumberFormat(unit, len(unit) + len(f"{largest:,.0f}"))
        case _ if whole and largest < 1e4:
            return NumberFormat("0", 5)
        case _ if largest < 1e-4:
            return NumberFormat("0.0E+00", 9)
        case _:
            typical = float(np.median(np.abs(values[values != 0])))
            decimals = 6 if largest < 0.01 else min(max(4 - exponent(typical), 0), 4)
            return _fixed(largest, 0 if whole else decimals)


def axis_format(unit: str, values: Floats, steps: int) -> str:
    """Choose the number format of a chart's axis that has up to `steps` round steps."""
    largest = float(np.abs(values).max(initial=0))
    span = (float(np.ptp(values)) if values.size else 0) or largest or 1
    if unit in ("share", "1/year") or unit.endswith("%"):
        scale, suffix = 0.01, "%"
    elif unit == "money" or unit.startswith("#,##0"):
        scale, suffix = (1e6, ',,"m"') if largest >= 2e6 else (1e3, ',"k"') if largest >= 2e4 else (1, "")
    else:
        return "General"
    code = _fixed(largest / scale, min(max(-exponent(1.001 * span / scale / steps), 0), 6), suffix).code
    return f"{code};-{code};0" if scale > 1 else code


def _fixed(largest: float, decimals: int, suffix: str = "") -> NumberFormat:
    if largest >= 1e15:
        return NumberFormat("0.000E+00", 11)
    code = "#,##0" + ("." + "0" * decimals if decimals else "") + suffix
    return NumberFormat(code, len(f"-{largest:,.{decimals}f}") + 2 * bool(suffix))
