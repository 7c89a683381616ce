"""The Euler scheme of Torricelli (2018), equation 5.2, for a target-volatility fund under Heston.

The variance and the log of the fund take Euler steps, and the variance is reflected at 0. The fund's weight
depends on the variance alone. So, conditional on the variance's path, the log fund and the log equity are
jointly normal, and are drawn once for each maturity rather than at every step. Both discounted prices are
exact martingales. Option values have a bias of the order of the time step.
"""

import math

import numpy as np

from assets.fund_option.laguerre import LANES, Processes, advance, initial_state
from assets.fund_option.terms import FundOption
from assets.funds.rules import TargetVol
from esg.arrays import Floats, Ints
from esg.core.jit import kernel
from esg.models.equity import Heston
from esg.simulation.shocks import Shocks, Stream
from esg.simulation.simulate import Simulated
from esg.simulation.vecmath import exp, fma

_MAX_STEP = 0.01
_MAX_REVERSION_PER_STEP = 0.02
_INTEGRALS = 6


def applies(contract: FundOption) -> bool:
    """Whether the contract is in the paper's setting, and Euler steps are accurate for its variance."""
    fund, model, step = contract.fund, contract.equity, 1 / contract.steps_per_year
    return (
        contract.euler_laguerre
        and not contract.rates.is_stochastic
        and not contract.sobol
        and isinstance(fund, TargetVol)
        and not (fund.rebalances_per_year or fund.band or fund.transaction_cost or fund.lag)
        and isinstance(model, Heston)
        and model.xi**2 <= 2 * model.kappa * model.theta
        and step <= _MAX_STEP
        and model.kappa * step <= _MAX_REVERSION_PER_STEP
    )


def discounted_growth(
    contract: FundOption, source: Simulated, laguerre: Processes, rows: Ints, scenarios: range
) -> tuple[Floats, Floats, Floats]:
    """The discounted growth of the fund and of the equity up to each of the time steps `rows`.

    The third result is the share of steps on which the variance estimate V is not positive, by scenario.
    """
    fund, model, steps = contract.fund, contract.equity, np.diff(source.times)
    assert isinstance(fund, TargetVol)
    assert isinstance(model, Heston)
    variance_shocks = Shocks(source.model, scenarios, len(steps), 1).stream(Stream.VARIANCE.of())
    price_shocks = Shocks(source.model, scenarios, 2 * len(rows), 1).stream(Stream.ASSET.of())
    heston = model.v0, model.kappa, model.theta, model.xi
    sums = _integrals(variance_shocks, steps, rows, heston, fund.target, fund.cap, laguerre)
    fund_growth, equity_growth = _growth(sums, price_shocks, model.rho)
    after_fee = np.exp(-fund.fee * source.times[rows, None])
    return fund_growth * after_fee, equity_growth, sums[:, -1].sum(axis=0) / len(steps)


@kernel
def _integrals(
    z: Floats,
    steps: Floats,
    rows: Ints,
    heston: tuple[float, ...],
    target: float,
    cap: float,
    laguerre: Processes,
) -> Floats:
    """Six sums from each maturity to the next, where w is the fund's weight and v the variance.

    They are ∫w·√v·dZ, ∫√v·dZ, ∫w²·v·dt, ∫w·v·dt, ∫v·dt, and the number of steps on which V ≤ 0.
    """
    v0, kappa, theta, xi = heston
    out = np.empty((len(rows), _INTEGRALS, z.shape[1]))
    for first in range(0, z.shape[1], LANES):
        block, state = initial_state(laguerre), np.full(LANES, v0)
        width = min(LANES, z.shape[1] - first)
        for i in range(len(rows)):
            sums = np.zeros(_INTEGRALS * LANES)
            for k in range(rows[i - 1] if i else 0, rows[i]):
                shock, step = z[k, first:], steps[k]
                for s in range(width):
                    variance, estimate = abs(state[s]), block[LANES + s]
                    uncapped = target / math.sqrt(abs(estimate))
                    w = min(cap, uncapped) if estimate > 0 else cap
                    v_dt = variance * step
                    move = math.sqrt(v_dt) * shock[s]
                    terms = w * move, move, w * w * v_dt, w * v_dt, v_dt, 1.0 * (estimate <= 0)
                    for j in range(_INTEGRALS):
                        sums[j * LANES + s] += terms[j]
                    state[s] += fma(kappa * step, theta - state[s], xi * move)
                    block[s] = variance
                advance(block, laguerre, k)
            for j in range(_INTEGRALS):
                for s in range(width):
                    out[i, j, first + s] = sums[j * LANES + s]
    return out


@kernel
def _growth(sums: Floats, z: Floats, rho: float) -> tuple[Floats, Floats]:
    """Draw the fund's and the equity's growth given the integrals. `z` has two normals for each maturity."""
    maturities, _, count = sums.shape
    fund, equity = np.ones((maturities + 1, count)), np.ones((maturities + 1, count))
    rho_bar = math.sqrt(1 - rho**2)
    for i in range(maturities):
        for s in range(count):
            fund_move, move, fund_variance = sums[i, 0, s], sums[i, 1, s], sums[i, 2, s]
            covariance, variance = sums[i, 3, s], sums[i, 4, s]
            std_dev = math.sqrt(variance)
            loading = covariance / (std_dev + 1e-300)
            own_std_dev = math.sqrt(max(fund_variance - loading**2, 0.0))
            residual = loading * z[2 * i, s] + own_std_dev * z[2 * i + 1, s]
            fund[i + 1, s] = fund[i, s] * exp(rho * fund_move + rho_bar * residual - fund_variance / 2)
            equity[i + 1, s] = equity[i, s] * exp(rho * move + rho_bar * std_dev * z[2 * i, s] - variance / 2)
    return fund[1:], equity[1:]
