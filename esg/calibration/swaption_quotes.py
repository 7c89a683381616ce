"""A table of swaption quotes in memory, as swaptions on a curve and their normal volatilities."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.pricing.swaptions import Swaptions

VOL_RANGES = {"vol": (0.0, 0.05), "lognormal_vol": (0.005, 10.0)}
"""The plausible values in each column of volatilities, as decimals."""


def quoted_swaptions(
    quotes: pd.DataFrame, discount: Callable[[Floats], Floats], payments_per_year: int = 1
) -> tuple[Swaptions, Floats]:
    """Return each row's swaption and its normal volatility.

    The columns are `expiry` and `tenor` in years, and either the normal `vol`, or `lognormal_vol` and
    optionally its `shift`. A `strike` that is absent or NaN is at the money.
    """
    kinds = [name for name in VOL_RANGES if name in quotes]
    if len(kinds) != 1 or "expiry" not in quotes or "tenor" not in quotes:
        raise InputError(
            "the quotes need the columns expiry, tenor, and either vol (normal) or lognormal_vol"
        )
    if quotes.empty:
        raise InputError("there are no quotes")
    expiry, tenor = _column(quotes, "expiry", 0, 200), _column(quotes, "tenor", 0, 200)
    vols = _column(quotes, kinds[0], *VOL_RANGES[kinds[0]])
    strike = None
    if "strike" in quotes:
        _column(quotes.dropna(subset="strike"), "strike", -0.5, 0.5)
        strike = quotes["strike"].to_numpy(float)
    swaptions = Swaptions(discount, expiry, tenor, strike, payments_per_year)
    if "vol" in quotes:
        return swaptions, vols
    shift = _column(quotes, "shift", -1e-12, 0.2) if "shift" in quotes else 0.0
    return swaptions, swaptions.normal_vols(swaptions.lognormal_time_values(vols, shift))


def _column(quotes: pd.DataFrame, name: str, low: float, high: float) -> Floats:
    column = quotes[name]
    values = (column if column.dtype.kind in "fi" else pd.to_numeric(column, errors="coerce")).to_numpy(float)
    if len(bad := np.flatnonzero(~((values > low) & (values <= high)))):
        unit = "in years" if name in ("expiry", "tenor") else "a decimal"
        hint = ". It is a normal volatility; for Black's, name the column lognormal_vol" * (name == "vol")
        raise InputError(
            f"quote {quotes.index[bad[0]]}: {name} must be {unit}, between {round(low, 6) + 0:g} and "
            f"{high:g}, not {quotes[name].iloc[bad[0]]}{hint}"
        )
    return values
