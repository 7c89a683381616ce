"""The fund and its equity on the same simulated paths."""

from typing import NamedTuple

import numpy as np

from assets.fund_option import paper_scheme
from assets.fund_option.laguerre import laguerre_variance, processes
from assets.fund_option.terms import FundOption
from assets.funds.prices import realised_variance, squared_returns, targeted_prices, unit_prices
from assets.funds.rules import TargetVol
from esg.arrays import Floats, Ints
from esg.core.parallel import ordered_map, spans
from esg.paths import Paths, chunk_size


class FundModel:
    """The contract's fund as its method and signal have it, on paths with these `times`."""

    def __init__(self, contract: FundOption, times: Floats) -> None:
        self._fund, self._on_returns = contract.fund, contract.averages_returns
        self._euler, self.laguerre = contract.euler_laguerre, None
        if isinstance(self._fund, TargetVol) and contract.method == "laguerre":
            self.laguerre = processes(self._fund, contract.laguerre, times, self._euler)

    def run(self, paths: Paths) -> tuple[Floats, Floats | None]:
        """Unit prices from 1, and a target-volatility fund's V at the start of each step."""
        fund = self._fund
        if not isinstance(fund, TargetVol):
            return unit_prices(fund, paths), None
        if self._on_returns:
            observed = squared_returns(fund, paths)
        else:
            assert paths.variance is not None
            start, end = paths.variance[0, :-1], paths.variance[0, 1:]
            observed = start if self._euler else (start + end) / 2
        if self.laguerre:
            variance = laguerre_variance(observed, self.laguerre)
        else:
            variance = realised_variance(fund, observed, paths.times)
        return targeted_prices(fund, paths, variance), variance


class Outcomes(NamedTuple):
    """By maturity and scenario: the discount factor, and the discounted fund and equity."""

    maturities: Floats
    discount: Floats
    fund: Floats
    equity: Floats
    non_positive: Floats  # by scenario, the share of steps on which the Laguerre V is at most 0
    batch: Ints | None


def simulate(contract: FundOption, maturities: Floats, threads: int | None = None) -> Outcomes:
    """Risk-neutral outcomes at every maturity, from one set of paths."""
    times = contract.fund_grid(maturities)
    source = contract.source(contract.rates, contract.equity, times)
    model, rows = FundModel(contract, times), np.searchsorted(times, maturities)
    spot, known_discount = contract.equity.spot, contract.rates.discount(maturities)[:, None]

    def observe(scenarios: range) -> Floats:
        if model.laguerre and paper_scheme.applies(contract):
            fund, equity, share = paper_scheme.discounted_growth(
                contract, source, model.laguerre, rows, scenarios
            )
            return np.vstack([np.broadcast_to(known_discount, fund.shape), spot * fund, spot * equity, share])
        paths = source.paths(scenarios)
        (prices, variance), discount = model.run(paths), paths.discount[rows]
        share = (
            np.zeros(len(scenarios))
            if variance is None or not model.laguerre
            else (variance <= 0).mean(axis=0)
        )
        return np.vstack([discount, discount * spot * prices[rows], discount * paths.equity[0, rows], share])

    observed = np.hstack(list(ordered_map(observe, spans(source.count, chunk_size(source)), threads)))
    discount, fund, equity = np.split(observed[:-1], 3)
    return Outcomes(maturities, discount, fund, equity, observed[-1], source.batch)
