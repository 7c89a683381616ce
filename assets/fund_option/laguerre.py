"""The Laguerre approximation of Torricelli (2018), equation 4.9, which makes realised variance Markov.

The fund's weighting h of past variance v is projected on the functions lₖ(x) = √(2p)·exp(−p·x)·Lₖ(2p·x) for k
< n. The realised variance is then V = Σ hₖ·xₖ, where

    dxₖ = (√(2p)·v − 2p·(x₀ + … + xₖ₋₁) − p·xₖ)dt.

The projected weighting does not integrate to 1, which biases the fund's volatility. It is also negative in
places, so V can be negative; the fund's weight is then its cap.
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

_GROUP = 5  # The number of processes that are stepped in one pass over the scenarios.
LANES = 128  # The number of scenarios that are stepped together.


class Laguerre(Spec):
    """The Laguerre functions on which the weighting of past variance is projected (Torricelli, 2018).

    They are the `laguerre` term of a `FundOption` whose method is "laguerre".

    Examples
    --------
    More functions follow a one-month window more closely.

    >>> from assets import Laguerre, TargetVol
    >>> fund = TargetVol(target=0.10, window=1 / 12)
    >>> Laguerre(n=40).projection_error(fund) < Laguerre(n=10).projection_error(fund)
    True
    """

    p: Annotated[Number, Field(gt=0, le=100_000)] = 20.0
    """The scale of the functions, as a decay rate a year. It works best near 1 over the length of the window.
    """
    n: Annotated[Whole, Field(ge=1, le=1000)] = 15
    """The number of functions. More of them reduce the bias, and take longer."""
    unit_mass: StrictBool = False
    """If true, the projected weighting is rescaled to integrate to 1, which removes most of the bias."""

    @property
    def integrals(self) -> Floats:
        """The integral of each function over (0, ∞), which is also xₖ's steady state at a variance of 1."""
        return (-1.0) ** np.arange(self.n) * math.sqrt(2 / self.p)

    def projection_error(self, fund: TargetVol) -> float:
        """The relative L² error with which these functions approximate the fund's weighting."""
        return projection_error(fund, self)


def _weighting(fund: TargetVol) -> tuple[float, float, float]:
    """The parameters of the fund's weighting, h(x) = height·exp(−rate·x) for lags x up to `end`."""
    if fund.window is None:
        assert fund.half_life is not None
        return math.log(2) / fund.half_life, math.log(2) / fund.half_life, math.inf
    rate = -math.log(fund.oldest_weight) / fund.window
    return rate / -math.expm1(-rate * fund.window) if rate else 1 / fund.window, rate, fund.window


def coefficients(fund: TargetVol, basis: Laguerre) -> Floats:
    """The projection's coefficients hₖ = ∫h·lₖ.

    The functions solve a linear system l′ = A·l, so the integral is a matrix exponential. This avoids the
    alternating binomial sums of the explicit formula, which lose precision.
    """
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
    """The L² distance between the weighting and its projection, divided by the weighting's norm."""
    height, rate, end = _weighting(fund)
    squared_norm = height**2 * (-math.expm1(-2 * rate * end) / (2 * rate) if rate else end)
    return math.sqrt(max(1 - np.square(coefficients(fund, basis)).sum() / squared_norm, 0))


class Processes(NamedTuple):
    """The processes xₖ, scaled by √(2p), as arrays for the compiled loops.

    They take the paper's forward Euler step if `euler` is true, and otherwise follow the trapezium rule.
    """

    weights: Floats
    initial: Floats
    decays: Floats  # p·Δ for each step, damped under the trapezium rule
    euler: bool


def processes(fund: TargetVol, basis: Laguerre, times: Floats, euler: bool) -> Processes:
    scale, padding = math.sqrt(2 * basis.p), (0, -basis.n % _GROUP)
    weights = coefficients(fund, basis) / (kernel_mass(fund, basis) if basis.unit_mass else 1)
    initial = fund.initial_variance * basis.integrals
    decays = basis.p * np.diff(times)
    damped = decays if euler else decays / (1 + decays / 2)
    return Processes(np.pad(weights / scale, padding), np.pad(initial * scale, padding), damped, euler)


@kernel
def initial_state(laguerre: Processes) -> Floats:
    """The state of LANES scenarios at time 0, as one flat array with rows of length LANES.

    The rows are the observed variance, the estimate V, and then each process. The compiler can see that rows
    a constant distance apart do not overlap, which lets it vectorise `advance`.
    """
    block = np.zeros((2 + len(laguerre.initial), LANES))
    for j in range(len(laguerre.initial)):
        for s in range(LANES):
            block[1, s] += laguerre.weights[j] * laguerre.initial[j]
            block[2 + j, s] = laguerre.initial[j]
    return block.ravel()


@inline
def advance(block: Floats, laguerre: Processes, k: int) -> None:
    """Take step k, given the step's observed variance in the first row. Each process drives the next."""
    weights, decay = laguerre.weights, laguerre.decays[k]
    for j in range(0, len(weights), _GROUP):
        group = block[(2 + j) * LANES :]
        h = weights[j], weights[j + 1], weights[j + 2], weights[j + 3], weights[j + 4]
        for s in range(LANES):
            inflow, total = (block[s], block[LANES + s]) if j else (2 * decay * block[s], 0.0)
            for i in range(_GROUP):
                before = group[i * LANES + s]
                after = fma(1 - decay, before, inflow)
                inflow = fma(-2 * decay, before, inflow) if laguerre.euler else fma(1 - decay, after, -before)
                group[i * LANES + s], total = after, fma(h[i], after, total)
            block[s], block[LANES + s] = inflow, total


@kernel
def laguerre_variance(observed: Floats, laguerre: Processes) -> Floats:
    """The estimate V at the start of each step, from the variance observed over the earlier steps."""
    out = np.empty(observed.shape)
    for first in range(0, observed.shape[1], LANES):
        block = initial_state(laguerre)
        for k in range(len(observed)):
            row, variance = observed[k, first : first + LANES], out[k, first : first + LANES]
            for s in range(len(row)):
                block[s], variance[s] = row[s], block[LANES + s]
            advance(block, laguerre, k)
    return out
