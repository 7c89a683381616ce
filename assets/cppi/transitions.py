"""Each period's PIDE as a linear map from the values at its end to the values at its start.

Under local volatility the values also depend on the equity's level. This departs from Morley (2011), whose σ
depends on the amount of equity held, and so changes at each rebalancing even if the market has not moved.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from assets.cppi.jump_distribution import jumps_of
from assets.cppi.period_pide import Period, growth_histogram, match_first_moments
from assets.cppi.terms import CppiGuarantee
from esg.arrays import Floats
from esg.models.equity import KnownVolatility
from esg.models.volatility import VolSurface, total_variance, vol_at


class Transition(NamedTuple):
    """Weights that give an expectation over one period.

    From each starting level, E[f(X, level)] = Σ weights·F, where F is an antiderivative of f in the equity's
    growth X, evaluated at `edges`.
    """

    edges: Floats
    weights: Floats  # (edge, level at the end, level at the start); today's level is the middle one


def transitions(contract: CppiGuarantee, scale: float) -> Iterator[Transition]:
    """Yield each period's transition, from the last to the first. Identical periods share one solve."""
    equity, times = contract.equity, contract.schedule().times
    assert isinstance(equity, KnownVolatility)
    if isinstance(equity.vol, VolSurface):
        yield from _local_transitions(contract, equity.vol, scale)
        return
    lengths = np.diff(times)
    variances = np.diff(total_variance(equity.vol, times)) / lengths
    periods = list(zip(lengths.round(13), variances.round(10), strict=True))
    solves = len(set(periods))

    @functools.cache
    def solve(length: float, variance: float) -> Transition:
        vols = (math.sqrt(variance),) * 2
        period = Period(length, lambda _, x: np.full((1, len(x)), variance), vols, jumps_of(equity))
        edges, masses = growth_histogram(period, scale, solves, len(periods))
        return _transition(edges, masses[:, None])

    yield from (solve(*period) for period in reversed(periods))


def _local_transitions(contract: CppiGuarantee, surface: VolSurface, scale: float) -> Iterator[Transition]:
    """The transitions under local volatility.

    A short run of equal periods shares the solution for a period at its centre, which adds an error of second
    order.
    """
    times = contract.schedule().times
    levels = _equity_levels(contract, surface, scale)
    interpolate = CubicSpline(levels, np.eye(len(levels)))
    lengths = np.diff(times).round(13)
    block = np.floor((times[:-1] + lengths / 2) / contract.maturity * 16 * scale)
    starts = np.flatnonzero(np.append(True, (np.diff(block) != 0) | (np.diff(lengths) != 0)))
    for run in reversed(np.split(np.arange(len(lengths)), starts[1:])):
        period = _local_period(contract, surface, levels, times[run].mean(), lengths[run[0]])
        edges, masses = growth_histogram(period, scale, 4 * min(len(lengths), 32), 3 * len(lengths))
        # The level also varies with X within each cell, so integrate over it by two-point Gauss quadrature.
        middles, offset = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / math.sqrt(12)
        ends = np.clip(np.log([middles - offset, middles + offset])[..., None] + levels, *levels[[0, -1]])
        low, high = interpolate(ends).swapaxes(2, 3) * masses[:, None] / 2
        joint = match_first_moments(edges, low + high, (high - low) * offset[:, None, None])
        yield from [_transition(edges, joint)] * len(run)


def _equity_levels(contract: CppiGuarantee, surface: VolSurface, scale: float) -> Floats:
    """The grid of ln(discounted equity / spot), which is densest around 0."""
    variance = np.max(surface.vols) ** 2
    if jumps := jumps_of(contract.equity):
        step = 1e-3
        variance += jumps.jump_intensity * (jumps.jump_moment(step) - 2 + jumps.jump_moment(-step)) / step**2
    width = max(float(vol_at(surface, 0.0, contract.equity.spot)), 0.05) * math.sqrt(contract.maturity)
    extent = max(min(4 * math.sqrt(variance * contract.maturity), 6), width)
    return width * np.sinh(math.asinh(extent / width) * np.linspace(-1, 1, round(16 * scale) + 1))


def _local_period(
    contract: CppiGuarantee, surface: VolSurface, levels: Floats, start: float, length: float
) -> Period:
    def variance(time: float, growth: Floats) -> Floats:
        forward = contract.equity.spot / contract.rates.discount(start + time)
        return vol_at(surface, start + time, np.outer(forward * np.exp(levels), np.exp(growth))) ** 2

    typical_vol = float(vol_at(surface, start, contract.equity.spot))
    return Period(length, variance, (typical_vol, float(np.max(surface.vols))), jumps_of(contract.equity))


def _transition(edges: Floats, masses: Floats) -> Transition:
    density = masses / np.diff(edges)[:, None, None]
    return Transition(edges, np.ascontiguousarray(-np.diff(density, axis=0, prepend=0, append=0)))
