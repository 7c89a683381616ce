"""Tables that compare a fund with its equity: implied volatility, vega, cost of insurance and returns."""

from itertools import product

import numpy as np
import pandas as pd

from assets.fund_option.estimates import values_and_vols
from assets.fund_option.simulation import FundModel, simulate
from assets.fund_option.terms import FundOption
from esg.arrays import Floats
from esg.core.parallel import ordered_map, spans
from esg.estimate import mean_and_error
from esg.models.equity import EquityModel, StochasticVariance
from esg.paths import Paths
from esg.pricing.black import payoff
from esg.pricing.figures import with_std_error
from esg.simulation.monte_carlo import sample

_VOL_POINT = 0.01
_MAX_PAYOFFS_IN_MEMORY = 2_000_000


def fund_surface(contract: FundOption, threads: int | None = None) -> pd.DataFrame:
    """The option's value and implied volatility at each maturity and strike, from one set of paths."""
    outcomes = simulate(contract, contract.table_maturities, threads)
    strikes = contract.table_strikes
    groups = [strikes[span] for span in spans(len(strikes), max(1, _MAX_PAYOFFS_IN_MEMORY // contract.count))]
    parts = ordered_map(
        lambda part: pd.DataFrame(values_and_vols(contract.option, part[1], outcomes, part[0])),
        product(range(len(outcomes.maturities)), groups),
        threads,
    )
    return _table(contract, pd.concat(parts).to_dict("records"))


def fund_vega(contract: FundOption, threads: int | None = None) -> pd.DataFrame:
    """The vega of the option on the fund and of the same option on the equity, per volatility point.

    It is a central difference on common random numbers. The bump is to `vol` or, under stochastic volatility,
    to √v0 alone, as in Torricelli (2018). The fund's `initial_vol` is not bumped.
    """
    lower, higher, points = _bump_vol(contract.equity)
    down = simulate(contract.replace(equity=lower), contract.table_maturities, threads)
    up = simulate(contract.replace(equity=higher), contract.table_maturities, threads)
    rows = []
    for i, strike in product(range(len(up.maturities)), contract.table_strikes):
        pv_strike = strike * up.discount[i]
        row: dict[str, float] = {}
        for name, high, low in (("fund_vega", up.fund, down.fund), ("equity_vega", up.equity, down.equity)):
            change = payoff(contract.option, high[i], pv_strike) - payoff(contract.option, low[i], pv_strike)
            row |= with_std_error(name, *mean_and_error(change / points, up.batch))
        rows.append(row)
    return _table(contract, rows)


def insurance_cost(contract: FundOption, threads: int | None = None) -> pd.DataFrame:
    """The value of a put on the fund and of a put on the equity, and the share of the cost that is saved."""
    outcomes = simulate(contract, contract.table_maturities, threads)
    rows = []
    for i, strike in product(range(len(outcomes.maturities)), contract.table_strikes):
        puts = payoff("put", [outcomes.fund[i], outcomes.equity[i]], strike * outcomes.discount[i])
        (on_fund, on_equity), errors = mean_and_error(puts, outcomes.batch)
        ratio = on_fund / on_equity if on_equity else np.nan
        ratio_error = mean_and_error(puts[0] - ratio * puts[1], outcomes.batch)[1] / (on_equity or np.nan)
        rows.append(
            with_std_error("fund_put", on_fund, errors[0])
            | with_std_error("equity_put", on_equity, errors[1])
            | with_std_error("saving", 1 - ratio, ratio_error)
        )
    return _table(contract, rows)


def return_statistics(contract: FundOption, threads: int | None = None) -> pd.DataFrame:
    """Statistics of real-world returns up to `maturity`. Those of log returns are NaN if a price hits 0."""
    contract = contract.replace(tables=("returns",))
    times = contract.fund_grid(np.array([contract.maturity]))
    source = contract.source(contract.rates, contract.equity, times, "real_world")
    model = FundModel(contract, times)

    def observe(paths: Paths) -> Floats:
        levels = np.array([model.run(paths)[0], paths.equity[0] / contract.equity.spot])
        drawdown = 1 - (levels / np.maximum.accumulate(levels, axis=1)).min(axis=1)
        return np.array([levels[:, -1], drawdown])

    growth, drawdown = sample(source, observe, threads)
    log_return = np.log(np.where(growth > 0, growth, np.nan))
    deviation = log_return - log_return.mean(axis=-1, keepdims=True)
    std_dev = log_return.std(axis=-1, keepdims=True)
    z = deviation / np.where(std_dev > 1e-12, std_dev, np.inf)
    skewness = (z**3).mean(axis=-1, keepdims=True)
    # Each statistic is written as a mean over paths, so that the delta method gives its standard error.
    terms = {
        "mean return": growth - 1,
        "mean log return": log_return,
        "yearly volatility": std_dev * (1 + z**2) / 2 / np.sqrt(contract.maturity),
        "skewness of log return": z**3 - 3 * z - 1.5 * skewness * (z**2 - 1),
        "probability of a loss": growth < 1,
        "mean of the largest drawdown": drawdown,
    }
    rows = []
    for name, values in terms.items():
        fund, equity = np.transpose(mean_and_error(values, source.batch))
        rows.append({"statistic": name} | with_std_error("fund", *fund) | with_std_error("equity", *equity))
    return pd.DataFrame(rows)


def _bump_vol(equity: EquityModel) -> tuple[EquityModel, EquityModel, float]:
    """The model with its volatility one point lower (but not below 0) and one point higher.

    The third result is the distance between the two, in volatility points.
    """
    if isinstance(equity, StochasticVariance):
        vol = np.sqrt(equity.v0)
        down = min(_VOL_POINT, vol)
        lower, higher = (equity.replace(v0=(vol + shift) ** 2) for shift in (-down, _VOL_POINT))
        return lower, higher, 1 + down / _VOL_POINT
    table = equity.vol
    vols = np.array(table if isinstance(table, float) else table.vols)
    down = min(_VOL_POINT, vols.min())
    below, above = (
        equity.replace(vol=moved if isinstance(table, float) else table.replace(vols=moved))
        for moved in ((vols - down).tolist(), (vols + _VOL_POINT).tolist())
    )
    return below, above, 1 + down / _VOL_POINT


def _table(contract: FundOption, rows: list[dict[str, float]]) -> pd.DataFrame:
    """Label rows that are in order of maturity, then strike."""
    axes = [contract.table_maturities, contract.table_strikes]
    return pd.DataFrame(rows, pd.MultiIndex.from_product(axes, names=["maturity", "strike"])).reset_index()
