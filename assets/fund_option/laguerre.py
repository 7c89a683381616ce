"""Realised variance as a Markov process: the Laguerre approximation of Torricelli (2018), equation 4.9.

The window's weighting h is projected on the functions lₖ(x) = √(2p)·exp(−p·x)·Lₖ(2p·x), k < n. Then
RV = Σ hₖ·xₖ, where dxₖ = (√(2p)·v − 2p·(x₀ + … + xₖ₋₁) − p·xₖ)dt. The projection's mass is not 1, which
biases the fund's volatility. It also dips below zero, so RV can; the fund's weight is then its cap.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from assets.funds.rules import TargetVol
from esg.arrays import Floats
from esg.core.jit import inline, kernel
from esg.core.spec import Number, Spec, Whole
from esg.simulation.vecmath import fma

_GROUP = 5  # processes stepped in one pass over the scenarios
LANES = 128


class Laguerre(Spec):
    """The Laguerre functions on which the weighting of past variance is projected (Torricelli, 2018)."""

    p: Annotated[Number, Field(gt=0, le=100_000)] = 20.0
    """The scale of the functions, as a decay rate a year. It works best near 1 over the length of the window.
    """
    n: Annotated[Whole, Field(ge=1, le=1000)] = 15
    """The number of functions. More of them reduce the bias, and take longer."""
    unit_mass: StrictBool = False
    """If true, the projected weighting is rescaled to integrate to 1, which removes most of the bias."""

    @property
    def integrals(self) -> Floats:
        """∫₀^∞ lₖ, which is also where xₖ rests while the variance is 1."""
        return (-1.0) ** np.arange(self.n) * math.sqrt(2 / self.p)


def _weighting(fund: TargetVol) -> tuple[float, float, float]:
    """The fund's h(x) = height·exp(−rate·x) for x ≤ end, as height, rate and end."""
    if fund.window is None:
        assert fund.half_life is not None
        return math.log(2) / fund.half_life, math.log(2) / fund.half_life, math.inf
    rate = -math.log(fund.oldest_weight) / fund.window
    return rate / -math.expm1(-rate * fund.window) if rate else 1 / fund.window, rate, fund.window


def coefficients(fund: TargetVol, basis: Laguerre) -> Floats:
    """hₖ = ∫h·lₖ. The functions solve l′ = A·l, so the integral needs no alternating binomial sums."""
    from scipy.linalg import expm, solve_triangular

    height, rate, end = _weighting(fund)
    drift = -2 * basis.p * np.tri(basis.n, k=-1) - (basis.p + rate) * np.eye(basis.n)
    at_zero = np.full(basis.n, math.sqrt(2 * basis.p))
    at_end = expm(drift * end) @ at_zero if math.isfinite(end) else 0.0
    return height * solve_triangular(drift, at_end - at_zero, lower=True)


def kernel_mass(fund: TargetVol, basis: Laguerre) -> float:
    """The integral of the projected weighting, before any scaling."""
    return float(coefficients(fund, basis) @ basis.integrals)


def projection_error(fund: TargetVol, basis: Laguerre) -> float:
    """The L² distance of the weighting from its projection, over the weighting's norm."""
    height, rate, end = _weighting(fund)
    squared_norm = height**2 * (-math.expm1(-2 * rate * end) / (2 * rate) if rate else end)
    return math.sqrt(max(1 - np.square(coefficients(fund, basis)).sum() / squared_norm, 0))


class Processes(NamedTuple):
    """The xₖ·√(2p) for kernels. They take the paper's forward `euler` step, or else the trapezium rule."""

    weights: Floats
    initial: Floats
    pulls: Floats  # p·Δ for each step, damped under the trapezium rule
    euler: bool


def processes(fund: TargetVol, basis: Laguerre, times: Floats, euler: bool) -> Processes:
    scale, padding = math.sqrt(2 * basis.p), (0, -basis.n % _GROUP)
    weights = coefficients(fund, basis) / (kernel_mass(fund, basis) if basis.unit_mass else 1)
    initial = fund.initial_variance * basis.integrals
    pulls = basis.p * np.diff(times)
    damped = pulls if euler else pulls / (1 + pulls / 2)
    return Processes(np.pad(weights / scale, padding), np.pad(initial * scale, padding), damped, euler)


@kernel
def first_block(laguerre: Processes) -> Floats:
    """The state of LANES scenarios at time 0, in rows of LANES: the input, V, and then each process.

    Rows a constant apart in one array are known not to overlap, which lets `advance` vectorise.
    """
    block = np.zeros((2 + len(laguerre.initial), LANES))
    for j in range(len(laguerre.initial)):
        for s in range(LANES):
            block[1, s] += laguerre.weights[j] * laguerre.initial[j]
            block[2 + j, s] = laguerre.initial[j]
    return block.ravel()


@inline
def advance(block: Floats, laguerre: Processes, k: int) -> None:
    """Take step k, given the variance observed over it in the first row. Each process feeds the next."""
    weights, pull = laguerre.weights, laguerre.pulls[k]
    for j in range(0, len(weights), _GROUP):
        group = block[(2 + j) * LANES :]
        h = weights[j], weights[j + 1], weights[j + 2], weights[j + 3], weights[j + 4]
        for s in range(LANES):
            flow, total = (block[s], block[LANES + s]) if j else (2 * pull * block[s], 0.0)
            for i in range(_GROUP):
                before = group[i * LANES + s]
                after = fma(1 - pull, before, flow)
                flow = fma(-2 * pull, before, flow) if laguerre.euler else fma(1 - pull, after, -before)
                group[i * LANES + s], total = after, fma(h[i], after, total)
            block[s], block[LANES + s] = flow, total


@kernel
def laguerre_variance(observed: Floats, laguerre: Processes) -> Floats:
    """V at the start of each step, from the variance observed over the steps before."""
    out = np.empty(observed.shape)
    for first in range(0, observed.shape[1], LANES):
        block = first_block(laguerre)
        for k in range(len(observed)):
            row, variance = observed[k, first : first + LANES], out[k, first : first + LANES]
            for s in range(len(row)):
                block[s], variance[s] = row[s], block[LANES + s]
            advance(block, laguerre, k)
    return out
