"""Prospective reserves: equation 6 of Baños, Lagunas-Merino and Ortiz-Latorre (2020).

    V_i(t) = Σ_j ∫ p_ij(t, s)·π(t, s; da_j) + Σ_jk ∫ p_ij(t, s)·μ_jk(s)·π(t, s; a_jk) ds

π(t, s; a) is the market price at t of the payment a at s. For max(units·S, G) it is units·S(t) plus a put.
"""

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.equity import EquityModel
from esg.models.rates import Rates
from esg.paths import Paths
from esg.pricing.transform import option_prices
from esg.simulation.monte_carlo import MonteCarlo, estimate
from liabilities.unit_linked.chain import Expected, expected_payments
from liabilities.unit_linked.forward_start import equity_from, rates_from
from liabilities.unit_linked.policy import MarkovPolicy


def reserves(
    policy: MarkovPolicy,
    rates: Rates,
    equity: EquityModel,
    *,
    time: float = 0.0,
    spot: float | None = None,
    variance: float | None = None,
    short_rate: float | None = None,
    monte_carlo: MonteCarlo | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """The `reserve` of a life in each state at `time`, just before the payments that are due then.

    The market then is `spot` (default: as at time 0), `variance` and `short_rate` (default: their means).
    With `monte_carlo` the guarantees are simulated, and the `std_error` is not 0.
    """
    if not 0 <= time <= policy.term:
        raise InputError(f"time = {time:g} is outside the policy's term, 0 to {policy.term:g}")
    flows = expected_payments(policy, time)
    rates = rates_from(rates, time, short_rate, np.concatenate([[0.0], *(flow.waits for flow in flows)]))
    equity = equity_from(equity, time, spot, variance)
    value, error = np.zeros((2, len(policy.states)))
    for flow in flows:
        units, amount = flow.payment.units, flow.payment.amount
        unguaranteed = units * equity.spot if units else amount * rates.discount(flow.waits)
        value += (flow.counts * unguaranteed).sum(axis=1)
    guarantees = [flow for flow in flows if flow.payment.units and flow.payment.amount and len(flow.waits)]
    if monte_carlo is not None and any(flow.waits.max() > 0 for flow in guarantees):
        puts, error = _simulated_puts(guarantees, rates, equity, monte_carlo, threads)
        value += puts
    else:
        value += sum(_exact_puts(flow, rates, equity) for flow in guarantees)
    return pd.DataFrame({"reserve": value, "std_error": error}, pd.Index(policy.states, name="state"))


def _exact_puts(flow: Expected, rates: Rates, equity: EquityModel) -> Floats:
    strike = flow.payment.amount / flow.payment.units
    puts = [
        option_prices("put", strike, wait, rates, equity) if wait > 0 else max(strike - equity.spot, 0)
        for wait in flow.waits
    ]
    return flow.counts @ np.array(puts) * flow.payment.units


def _simulated_puts(
    flows: list[Expected], rates: Rates, equity: EquityModel, settings: MonteCarlo, threads: int | None
) -> tuple[Floats, Floats]:
    """Only the puts are simulated: they are bounded in the equity, so their error is small and honest."""
    times = settings.grid(np.concatenate([flow.waits for flow in flows]))
    steps = [np.searchsorted(times, flow.waits) for flow in flows]

    def payoff(paths: Paths) -> Floats:
        total = np.zeros((len(flows[0].counts), len(paths.scenarios)))
        for flow, step in zip(flows, steps, strict=True):
            shortfall = np.maximum(flow.payment.amount - flow.payment.units * paths.equity[0, step], 0)
            total += np.einsum("ik,ks->is", flow.counts, paths.discount[step] * shortfall)
        return total

    return estimate(settings.source(rates, equity, times), payoff, threads)
