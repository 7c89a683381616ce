"""The cascade of PIDEs of Morley (2011), from maturity back to today.

Just before rebalancing, the guarantee depends on wealth alone. It is held as a function of the surplus: the
discounted wealth less the discounted final floor. Its kink stays at a surplus of 0, so each side of 0 has a
cubic spline of its own, on nodes that spread out geometrically. Beyond the last node the value is in
proportion to the surplus, which is Morley's similarity extrapolation.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from assets.cppi.terms import CppiGuarantee, Figures
from assets.cppi.transitions import Transition, transitions
from esg.arrays import Floats
from esg.core.errors import warn
from esg.core.jit import inline, kernel

_NEGLIGIBLE = 1e-8  # a value below this share of the floor is held to an absolute tolerance
_VALUES_AT_ONCE = 200_000


class Solution(NamedTuple):
    figures: Figures
    error_estimate: float
    convergence: pd.DataFrame


def pide(contract: CppiGuarantee) -> Solution:
    """Halve every spacing until two Richardson extrapolations in a row agree within the tolerance."""
    scales = 2.0 ** (np.arange(-1, 3) if contract.has_local_vol else np.arange(6))
    tolerance = contract.tolerance or (1e-3 if contract.has_local_vol else 5e-5)
    results: list[Floats] = []
    for scale in scales:
        results.append(np.array(cascade(contract, scale)))
        if len(results) >= 3:
            extrapolated = results[1:] + np.diff(results, axis=0) / 3
            value, chance, delta = extrapolated[-1]
            error = abs(value - extrapolated[-2, 0])
            if error <= tolerance * max(value, _NEGLIGIBLE * contract.floor):
                break
    else:
        warn(f"on its finest grid the PIDE's error may be {error:.1e} in {value:.6g}, above the tolerance")
    values = pd.Series(np.array(results)[:, 0])
    convergence = pd.DataFrame(
        {
            "refinement": values.index,
            "value": values,
            "ratio": values.diff().shift() / values.diff(),
            "extrapolated": values + values.diff() / 3,
        }
    )
    figures = Figures(max(float(value), 0.0), float(np.clip(chance, 0, 1)), float(delta))
    return Solution(figures, float(error), convergence)


class _Strategy(NamedTuple):
    """The contract in discounted money, with `floors` measured from the `final` one."""

    final: float
    floors: Floats
    limits: Floats
    multiplier: float
    cap: float | None

    def exposure(self, period: int, surplus: Floats) -> Floats:
        wealth = surplus + self.final
        exposure = np.minimum(self.multiplier * (surplus - self.floors[period]), wealth + self.limits[period])
        return np.maximum(exposure if self.cap is None else np.minimum(exposure, self.cap * wealth), 0)


def cascade(contract: CppiGuarantee, scale: float) -> Figures:
    """The figures on one grid. Doubling `scale` halves every spacing."""
    times, floors, limits = contract.schedule()
    discount = contract.rates.discount(times)
    final = floors[-1] * discount[-1]
    relative = floors * discount - final
    relative[abs(relative) < 1e-12 * final] = 0
    strategy = _Strategy(final, relative, limits * discount[:-1], contract.multiplier, contract.cap)
    opening = contract.wealth - final
    nodes = _nodes(strategy, opening, scale)
    inner = np.maximum(nodes, 1e-6 * nodes[1])  # the two sides' limits at 0 differ
    surplus = np.concatenate([-inner, inner])
    bump = 1e-4 * max(abs(opening), nodes[1])
    values = np.stack([np.maximum(-surplus, 0), surplus < 0], axis=1)[..., None]
    for period, transition in zip(reversed(range(len(limits))), transitions(contract, scale), strict=True):
        values = np.broadcast_to(values, (len(surplus), 2, transition.weights.shape[1])).copy()
        pieces = _antiderivative(nodes, values)
        if period == 0:
            surplus = opening + bump * np.array([-1, 0, 1])
            values = _interpolate(nodes, values, surplus)
        _step_back(values, surplus, strategy.exposure(period, surplus), nodes, pieces, transition)
    down, now, up = values[..., values.shape[-1] // 2]
    return Figures(now[0], now[1], (up[0] - down[0]) / (2 * bump))


def _nodes(strategy: _Strategy, opening: float, scale: float) -> Floats:
    """Distances from a surplus of 0. They crowd around today's, and where a limit starts to bind."""
    near = np.clip(abs(opening) / 100, 1e-9 * strategy.final, 1e-4 * strategy.final)
    limit = np.max(strategy.limits, where=np.isfinite(strategy.limits), initial=0)
    far = max(1e5 * max(strategy.final, abs(opening)), 1e3 * limit)
    place = np.linspace(0, math.asinh(far / near), 20_000)
    surplus = near * np.sinh(place)
    free = strategy.multiplier * (surplus - strategy.floors[0])
    binding = place[strategy.exposure(0, surplus) < free][:1]
    rank = 2.5 * place + 6 * np.arctan(place - math.asinh(max(abs(opening), *abs(strategy.floors)) / near))
    rank += sum(20 * np.arctan((place - kink) / 0.4) for kink in binding)
    count = 2 * math.ceil(np.ptp(rank) / 2)
    return np.interp(np.linspace(rank[0], rank[-1], round(count * scale) + 1), rank, surplus)


def _interpolate(nodes: Floats, values: Floats, surplus: Floats) -> Floats:
    sides = [CubicSpline(nodes, side) for side in np.split(values, 2)]
    return np.array([sides[int(point >= 0)](abs(point)) for point in surplus])


def _antiderivative(nodes: Floats, values: Floats) -> Floats:
    """Its coefficients from the highest power down, by node, side, figure, power and level."""
    by_side = np.stack(np.split(values, 2), axis=1)
    spline = CubicSpline(nodes, by_side).antiderivative()
    beyond = np.zeros((5, 1, *by_side.shape[1:]))
    beyond[4], beyond[3] = spline(nodes[-1]), by_side[-1]
    beyond[2, 0, :, 0] = by_side[-1, :, 0] / (2 * nodes[-1])
    pieces = np.concatenate([spline.c, beyond], axis=1)
    pieces[:, :, 0] *= -1
    return np.ascontiguousarray(np.moveaxis(pieces, 0, 3))


def _step_back(
    values: Floats, surplus: Floats, exposure: Floats, nodes: Floats, pieces: Floats, transition: Transition
) -> None:
    """Replace `values` by their expectations a period earlier. Without exposure they stay as they are."""
    edges, weights = transition
    weights = weights.reshape(-1, weights.shape[-1])
    rows = np.flatnonzero(exposure > 1e-6 * abs(surplus))
    size = max(1, _VALUES_AT_ONCE // (2 * len(weights)))
    for first in range(0, len(rows), size):
        some = rows[first : first + size]
        integrals = _at_edges(surplus[some], exposure[some], edges, nodes, pieces)
        expected = integrals.reshape(-1, len(weights)) @ weights
        values[some] = expected.reshape(len(some), 2, -1) / exposure[some, None, None]


@kernel
def _at_edges(surplus: Floats, exposure: Floats, edges: Floats, nodes: Floats, pieces: Floats) -> Floats:
    """The antiderivative where each edge of growth takes each surplus, by surplus, figure, edge and level."""
    levels = pieces.shape[-1]
    out = np.empty((len(surplus), 2, len(edges), levels))
    for row in range(len(surplus)):
        node = 0
        for edge in range(len(edges)):
            end = surplus[row] + exposure[row] * (edges[edge] - 1)
            side, distance = int(end >= 0), abs(end)
            while nodes[node] > distance:
                node -= 1
            while node + 1 < len(nodes) and nodes[node + 1] <= distance:
                node += 1
            x = distance - nodes[node]
            for figure in range(2):
                if levels == 1:  # A loop of one turn costs more than its body.
                    out[row, figure, edge, 0] = _quartic(pieces, node, side, figure, 0, x)
                    continue
                for level in range(levels):
                    out[row, figure, edge, level] = _quartic(pieces, node, side, figure, level, x)
    return out


@inline
def _quartic(pieces: Floats, node: int, side: int, figure: int, level: int, x: float) -> float:
    total = 0.0
    for power in range(5):
        total = total * x + pieces[node, side, figure, power, level]
    return total
