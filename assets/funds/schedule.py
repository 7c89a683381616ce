"""Convert a fund's windows, lags and rebalancing dates to time steps of the scenarios."""

import numpy as np

from assets.funds.kernels import Trading
from assets.funds.terms import FundTerms
from esg.arrays import Floats


def step_length(times: Floats) -> float:
    """The median time step in years. A few steps may be shorter, to end on a maturity."""
    steps = np.sort(np.diff(times))
    return float(steps[len(steps) // 2])


def whole_steps(years: float, times: Floats) -> int:
    """Round a span of years to a number of steps. A half rounds to even, despite floating-point error."""
    return round(round(years / step_length(times), 6))


def trading(fund: FundTerms, times: Floats, floored: bool = True) -> Trading:
    """The fund's trading terms by step. It rebalances at time 0 and at the step nearest to each date."""
    steps = np.diff(times)
    due = np.ones(len(steps), dtype=bool)
    if fund.rebalances_per_year is not None:
        dates_passed = np.floor((times[:-1] + steps / 2) * fund.rebalances_per_year - 1e-9)
        due[1:] = np.diff(dates_passed) > 0
    after_fee, least_growth = np.exp(-fund.fee * steps), 0.0 if floored else -np.inf
    return Trading(due, after_fee, float(fund.band), float(fund.transaction_cost), least_growth)
