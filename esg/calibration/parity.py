"""Forward prices implied by put-call parity."""

import numpy as np
import pandas as pd

_STRIKES_FITTED = 10


def out_of_the_money_quotes(quotes: pd.DataFrame, calls: pd.DataFrame, puts: pd.DataFrame) -> pd.DataFrame:
    """Add each expiry's forward, and the volatility of the option that is out of the money at each strike.

    `quotes` has the columns maturity and strike, and `calls` and `puts` have price and vol in the same rows.
    The forward F solves C − P = D·(F − K), by least squares over the ten strikes K nearest the money, so it
    needs no rate or dividend yield. Both results are NaN for an expiry without two strikes that have both
    prices.
    """
    pairs = quotes.assign(difference=calls.price - puts.price).dropna()
    forwards = {}
    for maturity, expiry in pairs.groupby("maturity"):
        near = expiry.loc[expiry.difference.abs().nsmallest(_STRIKES_FITTED).index]
        if near.strike.nunique() > 1:
            slope, intercept = np.polyfit(near.strike, near.difference, 1)
            if slope < 0 < intercept:
                forwards[maturity] = -intercept / slope
    forward = quotes.maturity.map(forwards).astype(float)
    vol = calls.vol.where(quotes.strike >= forward, puts.vol).where(forward.notna())
    return quotes.assign(forward=forward, vol=vol)
