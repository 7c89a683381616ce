"""What a policy's funds do along one scenario: their weights and volatilities, as in Xue's Figure 2."""

import numpy as np
import pandas as pd

from assets.funds.prices import estimated_variance, month_ends, risky_weights, unit_prices
from assets.funds.rules import Fund, MultiTargetVol, TargetVol
from assets.funds.schedule import whole_steps
from esg.arrays import Floats
from esg.paths import Paths
from liabilities.inforce.book import Book

_TRAILING_YEARS = 1


def fund_histories(book: Book, paths: Paths) -> dict[str, pd.DataFrame]:
    """Follow each fund of a book of one policy, with a row for the start of each of the scenario's steps."""
    fund = book.cohorts["fund"][0]
    held = np.flatnonzero(book.shares[0]) if fund < 0 else [fund]
    steps = month_ends(paths, book.months).stop - 1
    names = [list(book.funds)[place] for place in held]
    return {name: _history(book.funds[name], paths).iloc[:steps] for name in names}


def _history(fund: Fund, paths: Paths) -> pd.DataFrame:
    times, prices = paths.times, unit_prices(fund, paths)[:, 0]
    columns = {
        "Year": times[:-1],
        "Unit price": prices[:-1],
        "Risky weight": np.where(prices[:-1] > 0, risky_weights(fund, paths), np.nan),
        "Trailing volatility of the fund": _trailing_volatility(prices, times),
    }
    for asset in fund.asset_names or paths.assets:
        levels = paths.equity[paths.assets.index(asset), :, 0]
        columns[f"Trailing volatility: {asset}"] = _trailing_volatility(levels, times)
    if isinstance(fund, TargetVol | MultiTargetVol):
        columns["Volatility that the rule estimates"] = np.sqrt(estimated_variance(fund, paths)[:, 0])
        columns["Target volatility"] = np.full(len(times) - 1, fund.target)
    return pd.DataFrame(columns)


def _trailing_volatility(prices: Floats, times: Floats) -> Floats:
    """The root of the annualised mean squared log return over the last year. It is NaN in the first."""
    returns = np.diff(np.log(np.where(prices > 0, prices, np.nan)))
    window = max(1, whole_steps(_TRAILING_YEARS, times))
    variance = pd.Series(returns**2 / np.diff(times)).rolling(window).mean().shift()
    return np.sqrt(variance.clip(lower=0).to_numpy())
