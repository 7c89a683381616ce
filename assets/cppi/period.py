"""One period's PIDE, in the equity's discounted growth X.

Morley (2011) solves, for each amount of cash, V_τ = σ²S²·V_SS/2 + (r − λκ)·S·V_S − (r + λ)·V + λ·E[V(S·J)],
and reads off one point. All those solves share one linear operator, so its transpose is solved once, from
that point, for the weights that each of them would give to its end values. The lattice is even in ln X and
moves with the drift, so both difference coefficients are positive without upwinding, and the jump integral
is an FFT convolution without interpolation. Steps are Crank-Nicolson after four implicit half steps
(Rannacher), with fixed-point iteration on the jumps. The error is of second order in spacing and step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from assets.cppi.jump_law import moments_below
from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.jit import kernel
from esg.models.jumps import DoubleExponentialJumps, Jumps

_LOWEST, _HIGHEST = -12.0, 20.0  # below, X is as good as 0; above, it magnifies the FFT's rounding


class Period(NamedTuple):
    """`variance(t, x)` is σ² by starting level and log growth x. `vols` are the usual σ and the highest."""

    length: float
    variance: Callable[[float, Floats], Floats]
    vols: tuple[float, float]
    jumps: Jumps | None


class Histogram(NamedTuple):
    """X is uniform between neighbouring `edges`, with `masses` by cell and starting level. Its mean is 1."""

    edges: Floats
    masses: Floats


def growth_histogram(period: Period, scale: float, solves: int, uses: int) -> Histogram:
    """Doubling `scale` halves every spacing. Many `solves` mean fewer steps, and many `uses` fewer cells."""
    low, high = _extent(period)
    spread = max(period.vols[0] * math.sqrt(period.length), (high - low) / 2048)
    spacing = min(spread / 2, (high - low) / 512)
    cost = (high - low) / spacing * solves * (8 if period.jumps else 1)
    steps = 2 * round(np.clip(2**18 / cost, 2, 32) + 2 * _intensity(period) * period.length)
    spacing /= scale
    lattice = np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 1, dtype=np.float64) * spacing
    weights = _solve(period, lattice, round(steps * scale))
    return _histogram(lattice, weights, 2 * spread, round(np.clip(4096 // uses, 64, 256) * scale))


def _intensity(period: Period) -> float:
    return period.jumps.jump_intensity if period.jumps else 0.0


def _extent(period: Period) -> tuple[float, float]:
    """Nine deviations of the diffusion, or until Chernoff's bound leaves 1e-12 of mass and 1e-8 of mean."""
    variance = max(period.vols[1] ** 2 * period.length, 1e-8)
    low = high = 9 * math.sqrt(variance) + variance / 2
    if jumps := period.jumps:

        def reach(start: float, direction: int, room: float, chance: float) -> float:
            tilts = min(room, 1e4) * np.geomspace(1e-6, 0.999, 400)
            powers = start + direction * tilts
            with np.errstate(over="ignore"):
                growth = jumps.jump_moment(powers) - jumps.jump_moment(start)
                cumulant = variance * powers * (powers - 1) / 2 + _intensity(period) * period.length * growth
                return float(np.min((cumulant - math.log(chance)) / tilts))

        falls, rises = math.inf, math.inf
        if isinstance(jumps, DoubleExponentialJumps):
            falls, rises = jumps.down_rate, jumps.up_rate - 1
        low, high = max(low, reach(0, -1, falls, 1e-12)), max(high, reach(1, 1, rises, 1e-8))
    if high > 1.75 * _HIGHEST:
        raise InputError('the equity can rise too far in one period for the PIDE; use "monte_carlo"')
    return max(-low, _LOWEST - _drift(period) * period.length), min(high, _HIGHEST)


def _drift(period: Period) -> float:
    """−λκ, which compensates the jumps."""
    return _intensity(period) * (1 - float(period.jumps.jump_moment(1.0))) if period.jumps else 0.0


def _solve(period: Period, lattice: Floats, steps: int) -> Floats:
    """The weight of each node, by starting level."""
    half = period.length / steps / 2
    jumping, drift = _intensity(period) * half, _drift(period)
    rounds = max(2, math.ceil(math.log(1e-7) / math.log(jumping / (1 + jumping)))) if jumping else 1
    after_jump = _jump_operator(period.jumps, lattice) if period.jumps else np.zeros_like

    def implicit(start: Floats, time: float) -> Floats:
        variance = half * period.variance(time, lattice + drift * time)
        end = start
        for _ in range(rounds):
            end = _diffuse(start + jumping * after_jump(end), variance, lattice[1] - lattice[0], jumping)
        return end

    weights = np.zeros_like(period.variance(0.0, lattice))
    weights[:, np.argmin(abs(lattice))] = 1.0
    for k in range(4):
        weights = implicit(weights, (k + 0.5) * half)
    for k in range(2, steps):
        weights = 2 * implicit(weights, (2 * k + 1) * half) - weights
    return weights


def _jump_operator(jumps: Jumps, lattice: Floats) -> Callable[[Floats], Floats]:
    """Where weights go in one jump. What would leave the lattice stays at its end."""
    chance, mean = moments_below(jumps, lattice)
    sizes, between = np.exp(lattice), np.diff(chance)
    upper = np.clip((np.diff(mean) - between * sizes[:-1]) / np.diff(sizes), 0, between)  # keeps the mean
    law = np.append(between - upper, 1 - chance[-1]) + np.append(chance[0], upper)
    count, first = len(lattice), int(np.argmin(abs(lattice)))
    size = fft.next_fast_len(2 * count, real=True)
    spectrum = fft.rfft(law, size)

    def after_jump(weights: Floats) -> Floats:
        moved = fft.irfft(fft.rfft(weights, size) * spectrum, size)
        kept: Floats = moved[:, first : first + count]
        kept[:, 0] += moved[:, :first].sum(axis=1)
        kept[:, -1] += moved[:, first + count :].sum(axis=1)
        return kept

    return after_jump


@kernel
def _diffuse(weights: Floats, variance: Floats, spacing: float, jumping: float) -> Floats:
    """Solve the transposed tridiagonal system of an implicit step, in place. The two ends absorb."""
    fall, rise = -math.expm1(-spacing), math.expm1(spacing)
    down, up = 1 / (fall * (fall + rise)), 1 / (rise * (fall + rise))
    count = weights.shape[1]
    ratio, moving = np.empty(count), np.zeros(count + 1)
    for level in range(len(weights)):
        row = weights[level]
        moving[1 : count - 1] = variance[level, 1:-1]
        ratio[0] = down * moving[1] / (1 + jumping)
        row[0] /= 1 + jumping
        for i in range(1, count):
            arriving = up * moving[i - 1]
            inverse = 1 / (1 + jumping + (down + up) * moving[i] - arriving * ratio[i - 1])
            ratio[i] = down * moving[i + 1] * inverse
            row[i] = (row[i] + arriving * row[i - 1]) * inverse
        for i in range(count - 2, -1, -1):
            row[i] += ratio[i] * row[i + 1]
    return weights


def _histogram(lattice: Floats, weights: Floats, width: float, cells: int) -> Histogram:
    """Gather the nodes into cells that widen beyond `width` from the middle."""
    spacing = lattice[1] - lattice[0]
    first, last = np.arcsinh(lattice[[0, -1]] / width)
    bounds = width * np.sinh(np.linspace(first, last, cells, endpoint=False))
    starts = np.unique(np.rint((bounds - lattice[0]) / spacing).astype(int))
    mean = np.mean(weights @ np.exp(lattice))
    edges = np.exp(np.append(lattice[starts] - spacing / 2, lattice[-1] + spacing / 2)) / mean
    masses = np.add.reduceat(weights, starts, axis=1)
    moments = np.add.reduceat(weights * np.exp(lattice) / mean, starts, axis=1)
    return Histogram(edges, tilted(edges, masses.T, (moments - masses * (edges[1:] + edges[:-1]) / 2).T))


def tilted(edges: Floats, masses: Floats, moments: Floats) -> Floats:
    """Masses by cell (the first axis) that also carry each cell's first moment about its middle.

    Mass moves across each cell to its neighbours. That makes the error from the cells one of fourth order.
    """
    middles = (edges[1:] + edges[:-1]) / 2
    padded = np.pad(middles, 1, mode="edge")
    moved = (moments.T / (padded[2:] - padded[:-2])).T
    return masses + np.concatenate([-moved[:1], moved[:-1]]) - np.concatenate([moved[1:], -moved[-1:]])
