"""The simulated paths of a fund option's fund and equity, as a labelled dataset."""

import numpy as np
import xarray as xr

from assets.fund_option.simulation import FundModel
from assets.fund_option.terms import FundOption
from assets.funds.prices import target_exposure
from assets.funds.rules import TargetVol
from esg.models.scenario_set import Measure


def fund_paths(contract: FundOption, measure: Measure = "risk_neutral") -> xr.Dataset:
    """Simulate the fund of a `FundOption` and its equity step by step, to see how the fund behaves.

    Unlike `unit_prices`, this follows the contract's `method` and `signal`. Every path is kept in memory, so
    give the contract a small `count`.

    Parameters
    ----------
    contract : FundOption
        The fund, the market and the simulation settings. The paths run to its `maturity`.
    measure : {"risk_neutral", "real_world"}
        The measure to simulate under. "real_world" needs the equity's `drift` or `risk_premium`.

    Returns
    -------
    xarray.Dataset
        By `scenario` and `time`: the `equity` price, its instantaneous `variance`, and the fund's
        `unit_price`, which starts at 1. A target-volatility fund also has `target_weight`, the equity weight
        that its rule asks for over the step that starts at each time; it is NaN at maturity.

    Examples
    --------
    >>> import assets, esg
    >>> call = assets.FundOption(
    ...     option="call", strike=100, maturity=1, count=5,
    ...     fund=assets.TargetVol(target=0.10, window=0.25, initial_vol=0.20),
    ...     rates=esg.ConstantRate(rate=0.02), equity=esg.BlackScholes(spot=100, vol=0.20),
    ... )
    >>> round(float(assets.fund_paths(call).target_weight[0, 0]), 6)
    0.5
    """
    times = contract.fund_grid(np.array([contract.maturity]))
    paths = contract.source(contract.rates, contract.equity, times, measure).paths(range(contract.count))
    prices, estimate = FundModel(contract, times).run(paths)
    assert paths.variance is not None
    series = {"equity": paths.equity[0], "variance": paths.variance[0], "unit_price": prices}
    if isinstance(contract.fund, TargetVol) and estimate is not None:
        weights = target_exposure(contract.fund, estimate, times)
        series["target_weight"] = np.pad(weights, ((0, 1), (0, 0)), constant_values=np.nan)
    variables = {name: (("scenario", "time"), values.T) for name, values in series.items()}
    return xr.Dataset(variables, {"scenario": np.arange(1, contract.count + 1), "time": times})
