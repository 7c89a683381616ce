"""Decide whether a file's swaption volatilities are normal or lognormal, and in which units.

A key decides first, then the file's own words, and then the size of the values. Size settles the units once
the type is known, but it cannot prove a type: 0.6 may be 60 bp normal in percent, or 60% lognormal.
"""

import re
from typing import Literal

import numpy as np

from esg.arrays import Floats
from esg.core.errors import warn
from runs.readers.formats.cells import Mask
from runs.readers.formats.table import Table

VolType = Literal["normal", "lognormal"]
VolUnits = Literal["decimal", "percent", "bp"]

_SCALES = {"decimal": 1, "percent": 100, "bp": 10_000}
_UNIT_NAMES = {"decimal": "as decimals", "percent": "in percent", "bp": "in basis points"}
_LARGEST_MEDIAN = {"normal": 0.03, "lognormal": 3.0}
_LEAST_LIKELY_BP = 40  # A smaller median is as usual for lognormal percentages as for normal basis points.
_LOGNORMAL = r"log[ -]?normal|\bblack\b|\bs?ln ?vols?\b"
_NORMAL = r"normal|bachelier|\bn ?vols?\b"
_BASIS_POINTS = r"\bbps?\b|\bbpvols?\b|basis points?"


def stated_type(words: str) -> VolType | None:
    """The type of volatility that a title or heading names, if it names just one."""
    words = words.lower().replace("_", " ")
    lognormal = bool(re.search(_LOGNORMAL, words))
    normal = bool(re.search(_NORMAL, re.sub(_LOGNORMAL, "", words)))
    return None if normal == lognormal else "normal" if normal else "lognormal"


def as_decimals(
    table: Table, values: Floats, bare: Mask, words: str, vol_type: VolType | None, units: VolUnits | None
) -> tuple[Floats, VolType, str]:
    """Return the volatilities as decimals, their type, and a note of how they were read.

    `bare` marks the values without a unit of their own. `words` are the file's titles and headings.
    """
    stated = stated_type(words)
    if vol_type and stated and vol_type != stated:
        warn(
            f"{table.place}: the file says {stated} volatilities, but vol_type says {vol_type}, which is used"
        )
    vol_type = vol_type or stated
    if units is None and not bare.any():
        units = "decimal"
    in_basis_points = re.search(_BASIS_POINTS, words.lower().replace("_", " "))
    if units is None and in_basis_points and np.median(values[bare]) > 3 and vol_type != "lognormal":
        units = "bp"
    size = float(np.median(values[bare] if bare.any() else values))
    vol_type = vol_type or _type_by_size(table, size, units)
    if units is None:
        choices: tuple[VolUnits, ...] = ("decimal", "percent")
        units = next((unit for unit in choices if size / _SCALES[unit] <= _LARGEST_MEDIAN[vol_type]), "bp")
    vols = np.where(bare, (values / _SCALES[units]).round(14), values)
    written = f" {_UNIT_NAMES[units]}" if bare.any() else ""
    median = f"{1e4 * np.median(vols):.4g} bp" if vol_type == "normal" else f"{np.median(vols):.2%}"
    note = f"The quotes are read as {vol_type} volatilities{written}, with a median of {median}."
    if np.median(vols) < _LARGEST_MEDIAN[vol_type] / 150:
        raise table.error(f"{note[0].lower()}{note[1:]} That is too small; check vol_type and units")
    return vols, vol_type, note


def _type_by_size(table: Table, size: float, units: VolUnits | None) -> VolType:
    if units == "bp" or size / _SCALES[units or "decimal"] <= _LARGEST_MEDIAN["normal"]:
        return "normal"
    question = f"the file does not say whether its volatilities, around {size:g}, are"
    if units is None and size >= _LEAST_LIKELY_BP:
        warn(
            f"{table.place}: {question} normal in basis points or lognormal in percent. Normal is "
            "assumed; to say which, give vol_type=normal or vol_type=lognormal"
        )
        return "normal"
    raise table.error(f'{question} normal or lognormal; set vol_type = "normal" or "lognormal"')
