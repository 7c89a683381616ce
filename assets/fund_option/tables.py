"""The fund beside its equity: implied volatilities, vegas, the cost of insurance, and real-world returns."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from assets.fund_option.quotes import quotes
from assets.fund_option.simulation import FundModel, simulate
from assets.fund_option.terms import FundOption
from esg.arrays import Floats
from esg.core.parallel import ordered_map, spans
from esg.estimate import mean_and_error
from esg.models.equity import EquityModel, StochasticVariance
from esg.paths import Paths
from esg.pricing.black import payoff
from esg.simulation.monte_carlo import sample

_POINT = 0.01
_MOST_PAYOFFS = 2_000_000


def fund_surface(contract: FundOption, threads: int | None = None) -> pd.DataFrame:
    """The option's value and implied volatility at each maturity and strike, from one set of paths."""
    outcomes = simulate(contract, contract.table_maturities, threads)
    strikes = contract.table_strikes
    groups = [strikes[span] for span in spans(len(strikes), max(1, _MOST_PAYOFFS // contract.count))]
    parts = ordered_map(
        lambda part: pd.DataFrame(quotes(contract.option, part[1], outcomes, part[0])),
        product(range(len(outcomes.maturities)), groups),
        threads,
    )
    return _table(contract, pd.concat(parts).to_dict("records"))


def fund_vega(contract: FundOption, threads: int | None = None) -> pd.DataFrame:
    """The option's change per point of the equity's volatility, on the fund and on the equity.

    It is a central difference on the same random numbers, in `vol` or, as in Torricelli (2018), in √v0 alone.
    The volatility that the fund has already seen stays as it is.
    """
    lower, higher, points = _bumped(contract.equity)
    down, up = (
        simulate(contract.replace(equity=equity), contract.table_maturities, threads)
        for equity in (lower, higher)
    )
    rows = []
    for i, _, strike in _points(contract):
        owed = strike * up.discount[i]
        row: dict[str, float] = {}
        for name, high, low in (("fund_vega", up.fund, down.fund), ("equity_vega", up.equity, down.equity)):
            change = payoff(contract.option, high[i], owed) - payoff(contract.option, low[i], owed)
            row |= _figure(name, *mean_and_error(change / points, up.batch))
        rows.append(row)
    return _table(contract, rows)


def insurance_cost(contract: FundOption, threads: int | None = None) -> pd.DataFrame:
    """The put that insures the fund at each strike, the same on the equity, and the share of cost saved."""
    outcomes = simulate(contract, contract.table_maturities, threads)
    rows = []
    for i, _, strike in _points(contract):
        puts = payoff("put", [outcomes.fund[i], outcomes.equity[i]], strike * outcomes.discount[i])
        (on_fund, on_equity), errors = mean_and_error(puts, outcomes.batch)
        ratio = on_fund / on_equity if on_equity else np.nan
        ratio_error = mean_and_error(puts[0] - ratio * puts[1], outcomes.batch)[1] / (on_equity or np.nan)
        rows.append(
            _figure("fund_put", on_fund, errors[0])
            | _figure("equity_put", on_equity, errors[1])
            | _figure("saving", 1 - ratio, ratio_error)
        )
    return _table(contract, rows)


def return_statistics(contract: FundOption, threads: int | None = None) -> pd.DataFrame:
    """Real-world returns up to `maturity`. Statistics of the log return are NaN if any path is ruined."""
    contract = contract.replace(tables=("returns",))
    times = contract.fund_grid(np.array([contract.maturity]))
    source = contract.source(contract.rates, contract.equity, times, "real_world")
    model = FundModel(contract, times)

    def observe(paths: Paths) -> Floats:
        both = model.run(paths)[0], paths.equity[0] / contract.equity.spot
        return np.array(
            [(level[-1], 1 - (level / np.maximum.accumulate(level)).min(axis=0)) for level in both]
        )

    growth, drawdown = sample(source, observe, threads).swapaxes(0, 1)
    log_return = np.log(np.where(growth > 0, growth, np.nan))
    deviation = log_return - log_return.mean(axis=-1, keepdims=True)
    spread = log_return.std(axis=-1, keepdims=True)
    z = deviation / np.where(spread > 1e-12, spread, np.inf)
    skewness = (z**3).mean(axis=-1, keepdims=True)
    # Each statistic is written as a mean whose terms also carry its sampling error (the delta method).
    terms = {
        "mean return": growth - 1,
        "mean log return": log_return,
        "yearly volatility": spread * (1 + z**2) / 2 / np.sqrt(contract.maturity),
        "skewness of log return": z**3 - 3 * z - 1.5 * skewness * (z**2 - 1),
        "probability of a loss": growth < 1,
        "mean of the largest drawdown": drawdown,
    }
    rows = []
    for name, values in terms.items():
        mean, error = mean_and_error(values, source.batch)
        rows.append(
            {"statistic": name} | _figure("fund", mean[0], error[0]) | _figure("equity", mean[1], error[1])
        )
    return pd.DataFrame(rows)


def _bumped(equity: EquityModel) -> tuple[EquityModel, EquityModel, float]:
    """The model with its volatility a point lower (or at 0) and a point higher, and the points between."""
    if isinstance(equity, StochasticVariance):
        vol = np.sqrt(equity.v0)
        down = min(_POINT, vol)
        lower, higher = (equity.replace(v0=(vol + shift) ** 2) for shift in (-down, _POINT))
        return lower, higher, 1 + down / _POINT
    table = equity.vol
    vols = np.array(table if isinstance(table, float) else table.vols)
    down = min(_POINT, vols.min())
    below, above = (
        equity.replace(vol=moved if isinstance(table, float) else table.replace(vols=moved))
        for moved in ((vols - down).tolist(), (vols + _POINT).tolist())
    )
    return below, above, 1 + down / _POINT


def _points(contract: FundOption) -> Iterator[tuple[int, float, float]]:
    for (i, maturity), strike in product(enumerate(contract.table_maturities), contract.table_strikes):
        yield i, maturity, strike


def _figure(name: str, value: Floats | float, error: Floats | float) -> dict[str, float]:
    return {name: float(value), f"{name}_std_error": float(error)}


def _table(contract: FundOption, rows: list[dict[str, float]]) -> pd.DataFrame:
    points = [{"maturity": maturity, "strike": strike} for _, maturity, strike in _points(contract)]
    return pd.DataFrame([point | row for point, row in zip(points, rows, strict=True)])
