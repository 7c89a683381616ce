"""Equation 5.2 of Torricelli (2018): Euler steps for Heston's variance, reflected at 0, and for the log fund.

The fund's weight depends on the variance alone. So given the variance's path, what is left of the log fund
and the log equity is jointly normal, and is drawn once for each maturity rather than at each step. Both are
exact martingales, and option values have a bias of the order of the step.
"""

import math

import numpy as np

from assets.fund_option.laguerre import LANES, Processes, advance, first_block
from assets.fund_option.terms import FundOption
from assets.funds.rules import TargetVol
from esg.arrays import Floats, Ints
from esg.core.jit import kernel
from esg.models.equity import Heston
from esg.simulation.shocks import Shocks, Stream
from esg.simulation.simulate import Simulated
from esg.simulation.vecmath import exp, fma

_LONGEST_STEP = 0.01
_MOST_REVERSION = 0.02
_SUMS = 6


def applies(contract: FundOption) -> bool:
    """Whether this is the paper's setting, with a variance tame enough for Euler's steps."""
    fund, model, step = contract.fund, contract.equity, 1 / contract.steps_per_year
    return (
        contract.euler_laguerre
        and contract.rates.vol == 0
        and not contract.sobol
        and isinstance(fund, TargetVol)
        and not (fund.rebalances_per_year or fund.band or fund.transaction_cost or fund.lag)
        and isinstance(model, Heston)
        and model.xi**2 <= 2 * model.kappa * model.theta
        and step <= _LONGEST_STEP
        and model.kappa * step <= _MOST_REVERSION
    )


def discounted_growth(
    contract: FundOption, source: Simulated, laguerre: Processes, rows: Ints, scenarios: range
) -> tuple[Floats, Floats, Floats]:
    """The fund's and the equity's up to the steps `rows`, and the share of steps on which V is at most 0."""
    fund, model, steps = contract.fund, contract.equity, np.diff(source.times)
    assert isinstance(fund, TargetVol)
    assert isinstance(model, Heston)
    on_variance = Shocks(source.model, scenarios, len(steps), 1).stream(Stream.VARIANCE.of())
    others = Shocks(source.model, scenarios, 2 * len(rows), 1).stream(Stream.ASSET.of())
    heston = model.v0, model.kappa, model.theta, model.xi
    sums = _integrals(on_variance, steps, rows, heston, fund.target, fund.cap, laguerre)
    fund_growth, equity_growth = _growth(sums, others, model.rho)
    after_fee = np.exp(-fund.fee * source.times[rows, None])
    return fund_growth * after_fee, equity_growth, sums[:, -1].sum(axis=0) / len(steps)


@kernel
def _integrals(
    z: Floats,
    steps: Floats,
    rows: Ints,
    heston: tuple[float, float, float, float],
    target: float,
    cap: float,
    laguerre: Processes,
) -> Floats:
    """From each maturity to the next: ∫w·√v·dZ, ∫√v·dZ, ∫w²·v·dt, ∫w·v·dt, ∫v·dt and the steps with V ≤ 0."""
    v0, kappa, theta, xi = heston
    out = np.empty((len(rows), _SUMS, z.shape[1]))
    for first in range(0, z.shape[1], LANES):
        block, state = first_block(laguerre), np.full(LANES, v0)
        width = min(LANES, z.shape[1] - first)
        for i in range(len(rows)):
            sums = np.zeros(_SUMS * LANES)
            for k in range(rows[i - 1] if i else 0, rows[i]):
                shock, step = z[k, first:], steps[k]
                for s in range(width):
                    variance, seen = abs(state[s]), block[LANES + s]
                    wanted = target / math.sqrt(abs(seen))
                    w, accrued = min(cap, wanted) if seen > 0 else cap, variance * step
                    move = math.sqrt(accrued) * shock[s]
                    terms = w * move, move, w * w * accrued, w * accrued, accrued, 1.0 * (seen <= 0)
                    for j in range(_SUMS):
                        sums[j * LANES + s] += terms[j]
                    state[s] += fma(kappa * step, theta - state[s], xi * move)
                    block[s] = variance
                advance(block, laguerre, k)
            for j in range(_SUMS):
                for s in range(width):
                    out[i, j, first + s] = sums[j * LANES + s]
    return out


@kernel
def _growth(sums: Floats, z: Floats, rho: float) -> tuple[Floats, Floats]:
    """`z` has two normals for each maturity."""
    maturities, _, count = sums.shape
    fund, equity = np.ones((maturities + 1, count)), np.ones((maturities + 1, count))
    apart = math.sqrt(1 - rho**2)
    for i in range(maturities):
        for s in range(count):
            fund_move, move, fund_variance = sums[i, 0, s], sums[i, 1, s], sums[i, 2, s]
            covariance, variance = sums[i, 3, s], sums[i, 4, s]
            spread = math.sqrt(variance)
            shared = covariance / (spread + 1e-300)
            rest = shared * z[2 * i, s] + math.sqrt(max(fund_variance - shared**2, 0.0)) * z[2 * i + 1, s]
            fund[i + 1, s] = fund[i, s] * exp(rho * fund_move + apart * rest - fund_variance / 2)
            equity[i + 1, s] = equity[i, s] * exp(rho * move + apart * spread * z[2 * i, s] - variance / 2)
    return fund[1:], equity[1:]
