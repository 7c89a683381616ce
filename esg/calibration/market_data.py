"""Conversions and filters that prepare market data for a calibration."""

import math

import numpy as np
import pandas as pd


def forward_prices(spot: float, rate: float, dividend_yield: float, maturities: pd.Series) -> pd.Series:
    """Forward prices at a flat rate and dividend yield, both continuously compounded."""
    return spot * np.exp((rate - dividend_yield) * maturities)


def continuous_from_semiannual(yields: pd.Series) -> pd.Series:
    """Convert bond-equivalent yields, which compound twice a year, to continuous compounding."""
    return 2 * np.log1p(yields / 2)


def select_quotes(
    quotes: pd.DataFrame, min_maturity: float, strike_range: tuple[float, float] | None
) -> tuple[pd.DataFrame, list[str]]:
    """The quotes to fit, and notes that count the others. `strike_range` bounds strike / forward."""
    low, high = strike_range or (0, math.inf)
    in_range = (quotes.strike / quotes.forward).between(low, high)
    filters = {
        f"mature within {min_maturity:g} years": (quotes.maturity >= min_maturity) & (quotes.maturity > 0),
        f"have a strike outside {low:g} to {high:g} of the forward": in_range,
        "lack a volatility, a bid or an ask": quotes.vol.notna(),
    }
    notes = []
    for reason, keep in filters.items():
        if count := int((~keep[quotes.index]).sum()):
            notes.append(f"{count:,} quotes that {reason} are left out.")
        quotes = quotes[keep[quotes.index]]
    return quotes, notes
