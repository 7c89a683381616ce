"""Solve one period's PIDE for the distribution of the equity's discounted growth X.

Morley (2011) solves

    V_τ = σ²S²·V_SS/2 + (r − λκ)·S·V_S − (r + λ)·V + λ·E[V(S·J)]

once for each amount of cash, and reads one point from each solution. All these problems share one linear
operator. So we solve the adjoint (forward) equation once, starting from that point, which gives the weights
that every one of them would apply to its terminal values.

The lattice is uniform in ln X and moves with the drift. Both finite-difference coefficients are then positive
without upwinding, and the jump integral is an FFT convolution that needs no interpolation. Time steps are
Crank-Nicolson after four implicit half steps (Rannacher smoothing), with fixed-point iteration on the jump
term. The error is of second order in both the spacing and the time step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from assets.cppi.jump_distribution import moments_below
from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.jit import kernel
from esg.models.jumps import DoubleExponentialJumps, Jumps

# Below this range X is effectively 0. Above it, X magnifies the FFT's rounding error.
_MIN_LOG_GROWTH, _MAX_LOG_GROWTH = -12.0, 20.0


class Period(NamedTuple):
    """The equity's dynamics over one rebalancing period.

    `variance(t, x)` gives σ² by starting level and log growth x. `vols` holds a typical σ and the highest σ,
    which set the lattice's spacing and its bounds.
    """

    length: float
    variance: Callable[[float, Floats], Floats]
    vols: tuple[float, float]
    jumps: Jumps | None


class Histogram(NamedTuple):
    """The distribution of X, which has mean 1 and is uniform between neighbouring `edges`.

    `masses` are the probabilities by cell and starting level.
    """

    edges: Floats
    masses: Floats


def growth_histogram(period: Period, scale: float, solves: int, uses: int) -> Histogram:
    """The distribution of X over the period. Doubling `scale` halves every spacing.

    To bound the total work, there are fewer time steps if the contract needs many `solves`, and fewer cells
    if the histogram has many `uses`.
    """
    low, high = _lattice_bounds(period)
    std_dev = max(period.vols[0] * math.sqrt(period.length), (high - low) / 2048)
    spacing = min(std_dev / 2, (high - low) / 512)
    cost = (high - low) / spacing * solves * (8 if period.jumps else 1)
    steps = 2 * round(np.clip(2**18 / cost, 2, 32) + 2 * _intensity(period) * period.length)
    spacing /= scale
    lattice = np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 1, dtype=np.float64) * spacing
    weights = _solve(period, lattice, round(steps * scale))
    return _histogram(lattice, weights, 2 * std_dev, round(np.clip(4096 // uses, 64, 256) * scale))


def _intensity(period: Period) -> float:
    return period.jumps.jump_intensity if period.jumps else 0.0


def _lattice_bounds(period: Period) -> tuple[float, float]:
    """The range of ln X: at least nine standard deviations of the diffusion on each side.

    With jumps it widens until Chernoff's bound leaves out at most 1e-12 of the probability below, and 1e-8 of
    the mean above.
    """
    variance = max(period.vols[1] ** 2 * period.length, 1e-8)
    low = high = 9 * math.sqrt(variance) + variance / 2
    if jumps := period.jumps:

        def tail_bound(start: float, direction: int, max_tilt: float, probability: float) -> float:
            tilts = min(max_tilt, 1e4) * np.geomspace(1e-6, 0.999, 400)
            powers = start + direction * tilts
            with np.errstate(over="ignore"):
                growth = jumps.jump_moment(powers) - jumps.jump_moment(start)
                cumulant = variance * powers * (powers - 1) / 2 + _intensity(period) * period.length * growth
                return float(np.min((cumulant - math.log(probability)) / tilts))

        max_down_tilt, max_up_tilt = math.inf, math.inf
        if isinstance(jumps, DoubleExponentialJumps):
            max_down_tilt, max_up_tilt = jumps.down_rate, jumps.up_rate - 1
        low = max(low, tail_bound(0, -1, max_down_tilt, 1e-12))
        high = max(high, tail_bound(1, 1, max_up_tilt, 1e-8))
    if high > 1.75 * _MAX_LOG_GROWTH:
        raise InputError('the equity can rise too far in one period for the PIDE; use "monte_carlo"')
    return max(-low, _MIN_LOG_GROWTH - _drift(period) * period.length), min(high, _MAX_LOG_GROWTH)


def _drift(period: Period) -> float:
    """The drift −λκ that compensates for the jumps."""
    return _intensity(period) * (1 - float(period.jumps.jump_moment(1.0))) if period.jumps else 0.0


def _solve(period: Period, lattice: Floats, steps: int) -> Floats:
    """Solve the forward equation for the probability of each lattice node, by starting level."""
    half_step = period.length / steps / 2
    jump_rate, drift = _intensity(period) * half_step, _drift(period)
    iterations = max(2, math.ceil(math.log(1e-7) / math.log(jump_rate / (1 + jump_rate)))) if jump_rate else 1
    after_jump = _jump_operator(period.jumps, lattice) if period.jumps else np.zeros_like

    def implicit(start: Floats, time: float) -> Floats:
        variance = half_step * period.variance(time, lattice + drift * time)
        end = start
        for _ in range(iterations):
            end = _diffuse(start + jump_rate * after_jump(end), variance, lattice[1] - lattice[0], jump_rate)
        return end

    weights = np.zeros_like(period.variance(0.0, lattice))
    weights[:, np.argmin(abs(lattice))] = 1.0
    for k in range(4):
        weights = implicit(weights, (k + 0.5) * half_step)
    for k in range(2, steps):
        weights = 2 * implicit(weights, (2 * k + 1) * half_step) - weights
    return weights


def _jump_operator(jumps: Jumps, lattice: Floats) -> Callable[[Floats], Floats]:
    """The operator that applies one jump. Probability that would leave the lattice stays at its ends."""
    probability, mean = moments_below(jumps, lattice)
    sizes, between = np.exp(lattice), np.diff(probability)
    # Share the probability between two neighbouring nodes so as to preserve the mean jump.
    upper = np.clip((np.diff(mean) - between * sizes[:-1]) / np.diff(sizes), 0, between)
    jump_masses = np.append(between - upper, 1 - probability[-1]) + np.append(probability[0], upper)
    count, first = len(lattice), int(np.argmin(abs(lattice)))
    size = fft.next_fast_len(2 * count, real=True)
    spectrum = fft.rfft(jump_masses, size)

    def after_jump(weights: Floats) -> Floats:
        moved = fft.irfft(fft.rfft(weights, size) * spectrum, size)
        kept: Floats = moved[:, first : first + count]
        kept[:, 0] += moved[:, :first].sum(axis=1)
        kept[:, -1] += moved[:, first + count :].sum(axis=1)
        return kept

    return after_jump


@kernel
def _diffuse(weights: Floats, variance: Floats, spacing: float, jump_rate: float) -> Floats:
    """Solve the transposed tridiagonal system of one implicit step, in place, with absorbing boundaries."""
    fall, rise = -math.expm1(-spacing), math.expm1(spacing)
    down, up = 1 / (fall * (fall + rise)), 1 / (rise * (fall + rise))
    count = weights.shape[1]
    ratio, diffusion = np.empty(count), np.zeros(count + 1)
    for level in range(len(weights)):
        row = weights[level]
        diffusion[1 : count - 1] = variance[level, 1:-1]
        ratio[0] = down * diffusion[1] / (1 + jump_rate)
        row[0] /= 1 + jump_rate
        for i in range(1, count):
            from_below = up * diffusion[i - 1]
            inverse = 1 / (1 + jump_rate + (down + up) * diffusion[i] - from_below * ratio[i - 1])
            ratio[i] = down * diffusion[i + 1] * inverse
            row[i] = (row[i] + from_below * row[i - 1]) * inverse
        for i in range(count - 2, -1, -1):
            row[i] += ratio[i] * row[i + 1]
    return weights


def _histogram(lattice: Floats, weights: Floats, width: float, cells: int) -> Histogram:
    """Group the lattice nodes into cells, which grow wider beyond `width` from the centre."""
    spacing = lattice[1] - lattice[0]
    first, last = np.arcsinh(lattice[[0, -1]] / width)
    bounds = width * np.sinh(np.linspace(first, last, cells, endpoint=False))
    starts = np.unique(np.rint((bounds - lattice[0]) / spacing).astype(int))
    mean = np.mean(weights @ np.exp(lattice))
    edges = np.exp(np.append(lattice[starts] - spacing / 2, lattice[-1] + spacing / 2)) / mean
    masses = np.add.reduceat(weights, starts, axis=1)
    moments = np.add.reduceat(weights * np.exp(lattice) / mean, starts, axis=1)
    central_moments = moments - masses * (edges[1:] + edges[:-1]) / 2
    return Histogram(edges, match_first_moments(edges, masses.T, central_moments.T))


def match_first_moments(edges: Floats, masses: Floats, moments: Floats) -> Floats:
    """Adjust the masses of cells (the first axis) to reproduce each cell's first moment about its midpoint.

    Mass moves from one neighbour of each cell to the other. This makes the histogram's error of fourth order.
    """
    middles = (edges[1:] + edges[:-1]) / 2
    padded = np.pad(middles, 1, mode="edge")
    moved = (moments.T / (padded[2:] - padded[:-2])).T
    return masses + np.concatenate([-moved[:1], moved[:-1]]) - np.concatenate([moved[1:], -moved[-1:]])
