"""Prospective reserves: equation 6 of Baños, Lagunas-Merino and Ortiz-Latorre (2020).

    V_i(t) = Σ_j ∫ p_ij(t, s)·π(t, s; da_j) + Σ_jk ∫ p_ij(t, s)·μ_jk(s)·π(t, s; a_jk) ds

π(t, s; a) is the market price at t of the payment a at s. For max(units·S, G) it is units·S(t) plus a put.
"""

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.derived_rates import RestartedRates
from esg.models.equity import EquityModel
from esg.models.rates import ShortRate
from esg.paths import Paths
from esg.pricing.transform import option_prices
from esg.simulation.monte_carlo import MonteCarlo, estimate
from liabilities.unit_linked.forward_start import forward_equity
from liabilities.unit_linked.markov_chain import ExpectedPayment, expected_payments
from liabilities.unit_linked.policy import MarkovPolicy


def reserves(
    policy: MarkovPolicy,
    rates: ShortRate,
    equity: EquityModel,
    *,
    time: float = 0.0,
    spot: float | None = None,
    variance: float | None = None,
    short_rate: float | None = None,
    monte_carlo: MonteCarlo | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Compute the prospective reserve of a multi-state policy in each of its states.

    The reserve is the market value of future benefits less premiums, just before the payments due at `time`.
    This is equation 6 of Baños, Lagunas-Merino and Ortiz-Latorre (2020).

    Parameters
    ----------
    policy : MarkovPolicy
        The policy's transitions and payments.
    rates : ConstantRate, Vasicek, HullWhite or G2
        The interest rate model, as of time 0.
    equity : equity model
        The model of the fund's unit price, as of time 0.
    time : float, default 0
        The time of valuation, in years, from 0 to the policy's term.
    spot : float, optional
        The unit price at `time`. The default is its price at time 0.
    variance : float, optional
        The instantaneous variance at `time`, in a stochastic volatility model. The default is its mean.
    short_rate : float, optional
        The short rate at `time`, as a decimal a year. The default is its mean. Under `G2` the two factors
        take the values that are expected given this rate.
    monte_carlo : MonteCarlo, optional
        Settings with which to simulate the guarantees. By default they are priced by formula.
    threads : int, optional
        The number of threads for the simulation. The default is every core.

    Returns
    -------
    pandas.DataFrame
        The `reserve` and its `std_error`, indexed by state. The error is 0 unless `monte_carlo` is given.

    Examples
    --------
    At zero interest, ten years' term insurance of 1,000 at a force of 0.01 costs 1,000·(1 − exp(−0.1)).

    >>> import esg
    >>> from liabilities import MarkovPolicy, Payment, Transition, reserves
    >>> policy = MarkovPolicy(
    ...     age=40, term=10,
    ...     transitions=[Transition(state="alive", to="dead", force=0.01)],
    ...     payments=[Payment(state="alive", to="dead", amount=1000)],
    ... )
    >>> table = reserves(policy, esg.ConstantRate(rate=0), esg.BlackScholes(vol=0.2))
    >>> round(float(table.reserve["alive"]), 2)
    95.16
    """
    if not 0 <= time <= policy.term:
        raise InputError(f"time = {time:g} is outside the policy's term, 0 to {policy.term:g}")
    flows = expected_payments(policy, time)
    rates = RestartedRates.given_short_rate(rates, time, short_rate)
    equity = forward_equity(equity, time, spot, variance)
    value, error = np.zeros((2, len(policy.states)))
    for flow in flows:
        units, amount = flow.payment.units, flow.payment.amount
        unguaranteed = units * equity.spot if units else amount * rates.discount(flow.times_ahead)
        value += (flow.expected_counts * unguaranteed).sum(axis=1)
    due = [flow for flow in flows if len(flow.times_ahead)]
    guarantees = [flow for flow in due if flow.payment.units and flow.payment.amount]
    if monte_carlo is not None and any(flow.times_ahead.max() > 0 for flow in guarantees):
        puts, error = _simulated_puts(guarantees, rates, equity, monte_carlo, threads)
        value += puts
    else:
        value += sum(_exact_puts(flow, rates, equity) for flow in guarantees)
    return pd.DataFrame({"reserve": value, "std_error": error}, pd.Index(policy.states, name="state"))


def _exact_puts(flow: ExpectedPayment, rates: ShortRate, equity: EquityModel) -> Floats:
    strike = flow.payment.amount / flow.payment.units
    puts = [
        option_prices("put", strike, maturity, rates, equity)
        if maturity > 0
        else max(strike - equity.spot, 0)
        for maturity in flow.times_ahead
    ]
    return flow.expected_counts @ np.array(puts) * flow.payment.units


def _simulated_puts(
    flows: list[ExpectedPayment],
    rates: ShortRate,
    equity: EquityModel,
    settings: MonteCarlo,
    threads: int | None,
) -> tuple[Floats, Floats]:
    """Simulate the guarantees as puts. Their payoffs are bounded, so the standard error is reliable."""
    times = settings.grid(np.concatenate([flow.times_ahead for flow in flows]))
    steps = [np.searchsorted(times, flow.times_ahead) for flow in flows]

    def payoff(paths: Paths) -> Floats:
        total = np.zeros((len(flows[0].expected_counts), len(paths.scenarios)))
        for flow, step in zip(flows, steps, strict=True):
            shortfall = np.maximum(flow.payment.amount - flow.payment.units * paths.equity[0, step], 0)
            total += np.einsum("ik,ks->is", flow.expected_counts, paths.discount[step] * shortfall)
        return total

    return estimate(settings.source(rates, equity, times), payoff, threads)
