"""Torricelli's 99-point surface of a target-volatility fund on 100,000 paths, against NumPy."""

from collections.abc import Iterator

import numpy as np

from assets.fund_option.laguerre import coefficients
from assets.fund_option.tables import fund_surface
from assets.fund_option.terms import FundOption
from benchmarks.timing import Comparison, best_times, scaled
from esg.arrays import Floats
from esg.pricing.black import implied_vol

HESTON = {"spot": 100, "v0": 0.0426, "kappa": 0.3765, "theta": 0.0426, "xi": 0.1714, "rho": -0.8235}
SURFACE = FundOption(
    option="call",
    strike=100,
    maturity=1,
    strikes=np.arange(80, 121, 5.0).tolist(),
    maturities=(np.arange(2, 13) / 4).tolist(),
    rates={"model": "constant", "rate": 0.02},
    equity={"model": "heston", **HESTON},
    fund={"kind": "target_vol", "target": 0.1, "window": 1 / 12, "initial_vol": 0.0426**0.5},
    method="laguerre",
)


def numpy_surface(contract: FundOption) -> Floats:
    """Values, standard errors and implied volatilities by the paper's equation 5.2, on all paths at once.

    The Laguerre step is one matrix product. As in tailcube, the part of the fund's shock that is independent
    of the variance is drawn once for each maturity, and the fund is exponentiated only then.
    """
    fund, model, rate, basis = contract.fund, contract.equity, contract.rates.rate, contract.laguerre
    count, dt, strikes = contract.count, 1 / contract.steps_per_year, contract.table_strikes
    weights, random = coefficients(fund, basis), np.random.default_rng(contract.seed)
    step = (1 - basis.p * dt) * np.eye(basis.n) - 2 * basis.p * dt * np.tri(basis.n, k=-1)
    states = np.repeat(fund.initial_variance * basis.integrals[:, None], count, axis=1)
    variance, log_fund = np.full(count, model.v0), np.full(count, np.log(model.spot))
    due = {round(maturity / dt): maturity for maturity in contract.maturities}
    undrawn_variance = np.zeros(count)
    rows = []
    for k in range(1, max(due) + 1):
        shock = random.standard_normal(count)
        exposure = np.minimum(fund.cap, fund.target / np.sqrt(np.maximum(weights @ states, 1e-300)))
        step_vol = np.sqrt(np.abs(variance) * dt)
        move = exposure * step_vol
        log_fund += rate * dt + move * (model.rho * shock - move / 2)
        undrawn_variance += move * move
        states = step @ states
        states += np.sqrt(2 * basis.p) * dt * variance
        variance += model.kappa * dt * (model.theta - variance) + model.xi * step_vol * shock
        if k in due:
            log_fund += np.sqrt((1 - model.rho**2) * undrawn_variance) * random.standard_normal(count)
            undrawn_variance[:] = 0
            level, discount = np.exp(log_fund), np.exp(-rate * due[k])
            payoffs = np.maximum(level - strikes[:, None], 0)
            values, errors = discount * payoffs.mean(axis=1), discount * payoffs.std(axis=1) / np.sqrt(count)
            rows.append(
                [values, errors, implied_vol("call", values, level.mean(), strikes, due[k], discount)]
            )
    return np.hstack(rows)


def against_numpy(size: float) -> Iterator[Comparison]:
    contract = SURFACE.replace(count=scaled(100_000, size))
    surface = fund_surface(contract)
    values, errors, _ = numpy_surface(contract)
    gaps = abs(surface["value"] - values) / np.hypot(surface["std_error"], errors)
    assert gaps.max() < 4, f"the surfaces differ by {gaps.max():.1f} standard errors"
    ours, theirs = best_times(lambda: fund_surface(contract, threads=1), lambda: numpy_surface(contract))
    work = f"99 options on a target-volatility fund, on {contract.count:,} paths"
    yield Comparison(work, "NumPy", ours, theirs)
