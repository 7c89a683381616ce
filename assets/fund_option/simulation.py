"""Simulate a fund and its underlying equity on the same paths."""

from typing import NamedTuple

import numpy as np

from assets.fund_option import euler_scheme
from assets.fund_option.laguerre import laguerre_variance, processes
from assets.fund_option.terms import FundOption
from assets.funds.prices import realised_variance, squared_returns, targeted_prices, unit_prices
from assets.funds.rules import TargetVol
from esg.arrays import Floats, Ints
from esg.core.parallel import ordered_map, spans
from esg.paths import Paths, chunk_size


class FundModel:
    """The contract's fund on paths with these `times`, estimating variance by its `method` and `signal`."""

    def __init__(self, contract: FundOption, times: Floats) -> None:
        self._contract = contract
        self.laguerre = None
        if isinstance(contract.fund, TargetVol) and contract.method == "laguerre":
            self.laguerre = processes(contract.fund, contract.laguerre, times, contract.euler_laguerre)

    def run(self, paths: Paths) -> tuple[Floats, Floats | None]:
        """Return the unit prices, and a target-volatility fund's variance estimate at each step's start."""
        fund = self._contract.fund
        if not isinstance(fund, TargetVol):
            return unit_prices(fund, paths), None
        if self._contract.averages_returns:
            observed = squared_returns(fund, paths)
        else:
            assert paths.variance is not None
            start, end = paths.variance[0, :-1], paths.variance[0, 1:]
            observed = start if self._contract.euler_laguerre else (start + end) / 2
        if self.laguerre:
            variance = laguerre_variance(observed, self.laguerre)
        else:
            variance = realised_variance(fund, observed, paths.times)
        return targeted_prices(fund, paths, variance), variance


class Outcomes(NamedTuple):
    """The discount factor, and the discounted prices of the fund and the equity, by maturity and scenario."""

    maturities: Floats
    discount: Floats
    fund: Floats
    equity: Floats
    non_positive: Floats  # by scenario, the share of steps on which the variance estimate is not positive
    batch: Ints | None


def simulate(contract: FundOption, maturities: Floats, threads: int | None = None) -> Outcomes:
    """Simulate the risk-neutral outcomes at every maturity on one set of paths."""
    times = contract.fund_grid(maturities)
    source = contract.source(contract.rates, contract.equity, times)
    model, rows = FundModel(contract, times), np.searchsorted(times, maturities)
    spot, known_discount = contract.equity.spot, contract.rates.discount(maturities)[:, None]

    def observe(scenarios: range) -> Floats:
        if model.laguerre and euler_scheme.applies(contract):
            fund, equity, share = euler_scheme.discounted_growth(
                contract, source, model.laguerre, rows, scenarios
            )
            return np.vstack([np.broadcast_to(known_discount, fund.shape), spot * fund, spot * equity, share])
        paths = source.paths(scenarios)
        prices, variance = model.run(paths)
        discount = paths.discount[rows]
        share = np.zeros(len(scenarios)) if variance is None else (variance <= 0).mean(axis=0)
        return np.vstack([discount, discount * spot * prices[rows], discount * paths.equity[0, rows], share])

    observed = np.hstack(list(ordered_map(observe, spans(source.count, chunk_size(source)), threads)))
    discount, fund, equity = np.split(observed[:-1], 3)
    return Outcomes(maturities, discount, fund, equity, observed[-1], source.batch)
