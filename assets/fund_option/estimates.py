"""Estimate option values and implied volatilities, with standard errors, from simulated outcomes."""

import numpy as np

from assets.fund_option.simulation import Outcomes
from esg.arrays import Floats, Ints
from esg.core.jit import kernel
from esg.pricing.black import black_price, black_vega, implied_vol

_BUMP = 1e-6


def values_and_vols(option: str, strikes: Floats, outcomes: Outcomes, i: int) -> dict[str, Floats]:
    """Values and implied volatilities by strike, at the maturity with index i.

    The implied volatility is NaN unless some paths end on each side of the strike. Fees and costs lower the
    fund's forward by an unknown amount, so the forward is estimated from the same paths. A call and a put
    then have the same implied volatility, whose standard error is that of the payoff less its Black hedge.
    """
    fund, discount, maturity = outcomes.fund[i], outcomes.discount[i], outcomes.maturities[i]
    rows = _payoffs_and_hedges(1.0 if option == "call" else -1.0, strikes, fund, discount)
    means, covariance = _means_and_covariance(rows, outcomes.batch)
    values, (asset, bond), levels = means[:-2], means[-2:], fund / discount
    pv_strikes = np.where((levels.min() < strikes) & (strikes < levels.max()), strikes * bond, np.nan)
    vols = implied_vol(option, values, asset, pv_strikes, maturity)
    bumped = [[asset * (1 + _BUMP)], [asset * (1 - _BUMP)]]
    up, down = black_price(option, bumped, pv_strikes, vols**2 * maturity)
    in_fund = (up - down) / (2 * _BUMP)
    # Each row is a portfolio: one option, short its Black hedge in the fund and the bond.
    portfolios = np.column_stack([np.eye(len(strikes)), -in_fund / asset, (in_fund - values) / bond])
    hedged_error = np.sqrt(abs(((portfolios @ covariance) * portfolios).sum(axis=1)))
    return {
        "value": values,
        "std_error": np.sqrt(covariance.diagonal()[:-2]),
        "implied_vol": vols,
        "implied_vol_std_error": hedged_error / black_vega(asset, pv_strikes, vols, maturity),
    }


@kernel
def _payoffs_and_hedges(sign: float, strikes: Floats, fund: Floats, discount: Floats) -> Floats:
    """A row for each strike's discounted payoff, then the discounted fund, then the discount factor."""
    out = np.empty((len(strikes) + 2, len(fund)))
    for j in range(len(strikes)):
        row, strike = out[j], strikes[j]
        for s in range(len(row)):
            row[s] = max(sign * (fund[s] - strike * discount[s]), 0.0)
    for s in range(len(fund)):
        out[-2, s], out[-1, s] = fund[s], discount[s]
    return out


def _means_and_covariance(rows: Floats, batch: Ints | None) -> tuple[Floats, Floats]:
    """The mean of each row and the covariance matrix of those means. It overwrites `rows`.

    Scenarios with the same `batch` label are dependent, as in `mean_and_error`.
    """
    means, count = rows.mean(axis=1), rows.shape[1]
    rows -= means[:, None]
    sums = rows if batch is None else np.array([np.bincount(batch, row) for row in rows])
    batches = sums.shape[1]
    return means, sums @ sums.T * (batches / (batches - 1) if batches > 1 else np.nan) / count**2
