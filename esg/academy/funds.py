"""The Academy's nine funds: four of equity, three of bonds, and two fixed mixes of those."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from esg.academy.random_numbers import FUND_SEED, correlated_normals
from esg.academy.rates import MATURITIES
from esg.arrays import Floats, Ints
from esg.core.jit import kernel
from esg.simulation.vecmath import exp


class EquityFund(NamedTuple):
    """The stochastic log volatility model. Each month, with yearly volatility σ:

    σ' = clip(min(sigma_plus, σ^(1 − phi) tau^phi) exp(sigma_v Zv), sigma_minus, sigma_star)
    log return = (a + b σ' + c σ'²) / 12 + σ' Zs / √12
    """

    tau: float
    phi: float
    sigma_v: float
    a: float
    b: float
    c: float
    sigma_0: float
    sigma_minus: float
    sigma_plus: float
    sigma_star: float


class BondIndex(NamedTuple):
    """A month returns 0.08333 (y + spread) + duration (y − y') + vol √y Z, with y the yield at `maturity`."""

    maturity: float
    spread: float
    duration: float
    vol: float


EQUITY_FUNDS = {
    "us": EquityFund(0.12515, 0.35229, 0.32645, 0.055, 0.56, -0.9, 0.1476, 0.0305, 0.30, 0.7988),
    "int": EquityFund(0.14506, 0.41676, 0.32634, 0.055, 0.466, -0.9, 0.1688, 0.0354, 0.30, 0.4519),
    "small": EquityFund(0.16341, 0.3632, 0.35789, 0.055, 0.67, -0.95, 0.2049, 0.0403, 0.40, 0.9463),
    "aggr": EquityFund(0.20201, 0.35277, 0.34302, 0.055, 0.715, -1.0, 0.2496, 0.0492, 0.55, 1.1387),
}
BOND_FUNDS = {
    "money": BondIndex(0.25, -0.00445, -0.07148, 0.0037),
    "intgov": BondIndex(7, -0.00153, 3.65043, 0.05239),
    "ltcorp": BondIndex(10, 0.00704, 5.81293, 0.08282),
}
MIXED_FUNDS = {
    "fixed": {"intgov": 0.65, "ltcorp": 0.35},
    "balanced": {"us": 0.6, "intgov": 0.4 * 0.65, "ltcorp": 0.4 * 0.35},
}
"""The weights to which the mixed funds are rebalanced each month."""
FUNDS = (*EQUITY_FUNDS, *BOND_FUNDS, *MIXED_FUNDS)

# The shocks are each equity fund's volatility and return, followed by the bond funds' returns.
_CORRELATIONS_BELOW_DIAGONAL = (
    (-0.249,),
    (0.318, -0.046),
    (-0.082, 0.630, -0.157),
    (0.625, -0.123, 0.259, -0.063),
    (-0.169, 0.829, -0.050, 0.515, -0.276),
    (0.309, -0.136, 0.236, -0.098, 0.377, -0.142),
    (-0.183, 0.665, -0.074, 0.558, -0.180, 0.649, -0.284),
    (0.023, -0.120, -0.066, -0.105, 0.034, -0.106, 0.026, 0.034),
    (0.075, 0.192, 0.034, 0.130, 0.028, 0.067, 0.006, -0.091, 0.047),
    (0.080, 0.393, 0.044, 0.234, 0.054, 0.267, 0.045, -0.002, -0.028, 0.697),
)
_MONTH = 0.08333  # The Academy's rounding of 1/12.


def _cholesky() -> Floats:
    matrix = np.eye(len(_CORRELATIONS_BELOW_DIAGONAL) + 1)
    for row, correlations in enumerate(_CORRELATIONS_BELOW_DIAGONAL, 1):
        matrix[row, :row] = matrix[:row, row] = correlations
    return np.linalg.cholesky(matrix).astype(np.float64)


def mixes_among(assets: Iterable[str]) -> dict[str, dict[str, float]]:
    """The mixed funds that are among these assets with all their parts. Names match in any case."""
    names = {asset.casefold(): asset for asset in assets}
    return {
        names[mix]: {names[part]: weight for part, weight in weights.items()}
        for mix, weights in MIXED_FUNDS.items()
        if names.keys() >= {mix, *weights}
    }


def durations_among(assets: Iterable[str]) -> dict[str, float]:
    """The duration of each asset that is named as a fund of bonds. That of `money`, −0.07, is 0 here."""
    durations = {name: max(fund.duration, 0.0) for name, fund in BOND_FUNDS.items()}
    durations["fixed"] = sum(weight * durations[part] for part, weight in MIXED_FUNDS["fixed"].items())
    return {asset: durations[asset.casefold()] for asset in assets if asset.casefold() in durations}


def fund_levels(par_yields: Floats, numbers: Ints, vol_shifts: Mapping[str, float]) -> Floats:
    """The accumulated value of 1 in each of `FUNDS`, by (fund, time, scenario)."""
    months = par_yields.shape[1] - 1
    shocks = iter(correlated_normals(FUND_SEED + numbers, months, _cholesky()))
    factors = {}
    for name, equity in EQUITY_FUNDS.items():
        factors[name] = _equity_factors(equity, vol_shifts.get(name, 0.0), next(shocks), next(shocks))
    for name, bond in BOND_FUNDS.items():
        yields = par_yields[MATURITIES.index(bond.maturity)]
        old, new = yields[:-1], yields[1:]
        income, noise = _MONTH * (old + bond.spread), bond.vol * np.sqrt(old) * next(shocks)
        factors[name] = np.maximum(1 + income + bond.duration * (old - new) + noise, 0)
    for name, weights in MIXED_FUNDS.items():
        factors[name] = np.sum([weight * factors[part] for part, weight in weights.items()], axis=0)
    levels = np.ones((len(FUNDS), months + 1, len(numbers)))
    for level, name in zip(levels, FUNDS, strict=True):
        np.cumprod(factors[name], axis=0, out=level[1:])
    return levels


@kernel
def _equity_factors(fund: EquityFund, vol_shift: float, vol_shocks: Floats, return_shocks: Floats) -> Floats:
    """Monthly accumulation factors. `vol_shift` is added to σ' in the shock, with a convexity correction."""
    months, count = return_shocks.shape
    factors = np.empty((months, count))
    log_tau, log_plus = math.log(fund.tau), math.log(fund.sigma_plus)
    log_minus, log_star = math.log(fund.sigma_minus), math.log(fund.sigma_star)
    log_vol = np.full(count, math.log(fund.sigma_0))
    for month in range(months):
        for i in range(count):
            reverted = min(log_vol[i] + fund.phi * (log_tau - log_vol[i]), log_plus)
            log_vol[i] = min(max(reverted + fund.sigma_v * vol_shocks[month, i], log_minus), log_star)
            vol = exp(log_vol[i])
            shifted = max(vol + vol_shift, 0.0)
            drift = fund.a + fund.b * vol + fund.c * vol**2 + (vol**2 - shifted**2) / 2
            factors[month, i] = exp(drift / 12 + shifted * return_shocks[month, i] / math.sqrt(12))
    return factors
