"""Solve Morley's (2011) cascade of partial integro-differential equations (PIDEs), from maturity to today.

Just before a rebalancing date, the guarantee's value depends on wealth alone. It is stored as a function of
the surplus, which is the discounted wealth less the discounted final floor. The value has a kink at a surplus
of 0, so each side of 0 has its own cubic spline, on geometrically spaced nodes. Beyond the last node the
value is proportional to the surplus, which is Morley's similarity extrapolation.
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
_BATCH_VALUES = 200_000


def pide(contract: CppiGuarantee) -> tuple[Figures, float, pd.DataFrame]:
    """Halve the grid spacing until two successive Richardson extrapolations agree within the tolerance.

    Returns the figures, an estimate of the error in the value, and the table of convergence.
    """
    scales = 2.0 ** (np.arange(-1, 3) if contract.has_local_vol else np.arange(6))
    tolerance = contract.tolerance or (1e-3 if contract.has_local_vol else 5e-5)
    results: list[Floats] = []
    for scale in scales:
        results.append(np.array(cascade(contract, scale)))
        if len(results) >= 3:
            extrapolated = results[1:] + np.diff(results, axis=0) / 3
            value, probability, delta = extrapolated[-1]
            error = abs(value - extrapolated[-2, 0])
            if error <= tolerance * max(value, _NEGLIGIBLE * contract.floor):
                break
    else:
        warn(f"on its finest grid the PIDE's error may be {error:.1e} in {value:.6g}, above the tolerance")
    values = pd.Series(np.array(results)[:, 0])
    change = values.diff()
    convergence = pd.DataFrame({"refinement": values.index, "value": values})
    convergence["ratio"] = change.shift() / change
    convergence["extrapolated"] = values + change / 3
    figures = Figures(max(float(value), 0.0), float(np.clip(probability, 0, 1)), float(delta))
    return figures, float(error), convergence


class _Strategy(NamedTuple):
    """The investment rule in discounted amounts. `floors` are measured from `final_floor`."""

    final_floor: float
    floors: Floats
    limits: Floats
    multiplier: float
    cap: float | None

    def exposure(self, period: int, surplus: Floats) -> Floats:
        wealth = surplus + self.final_floor
        exposure = np.minimum(self.multiplier * (surplus - self.floors[period]), wealth + self.limits[period])
        return np.maximum(exposure if self.cap is None else np.minimum(exposure, self.cap * wealth), 0)


def cascade(contract: CppiGuarantee, scale: float) -> Figures:
    """Solve the cascade on one grid. Doubling `scale` halves every spacing."""
    times, floors, limits = contract.schedule()
    discount = contract.rates.discount(times)
    final_floor = floors[-1] * discount[-1]
    relative = floors * discount - final_floor
    relative[abs(relative) < 1e-12 * final_floor] = 0
    strategy = _Strategy(final_floor, relative, limits * discount[:-1], contract.multiplier, contract.cap)
    opening_surplus = contract.wealth - final_floor
    nodes = _nodes(strategy, opening_surplus, scale)
    inner = np.maximum(nodes, 1e-6 * nodes[1])  # The gap probability jumps at 0, so stay just off it.
    surplus = np.concatenate([-inner, inner])
    bump = 1e-4 * max(abs(opening_surplus), nodes[1])
    values = np.stack([np.maximum(-surplus, 0), surplus < 0], axis=1)[..., None]
    for period, transition in zip(reversed(range(len(limits))), transitions(contract, scale), strict=True):
        values = np.broadcast_to(values, (len(surplus), 2, transition.weights.shape[1])).copy()
        coefficients = _antiderivative(nodes, values)
        if period == 0:
            surplus = opening_surplus + bump * np.array([-1, 0, 1])
            values = _interpolate(nodes, values, surplus)
        _step_back(values, surplus, strategy.exposure(period, surplus), nodes, coefficients, transition)
    down, now, up = values[..., values.shape[-1] // 2]
    return Figures(now[0], now[1], (up[0] - down[0]) / (2 * bump))


def _nodes(strategy: _Strategy, opening_surplus: float, scale: float) -> Floats:
    """The spline's nodes, as distances from a surplus of 0.

    They are densest around today's surplus, and where a borrowing limit or a cap starts to bind.
    """
    near = np.clip(abs(opening_surplus) / 100, 1e-9 * strategy.final_floor, 1e-4 * strategy.final_floor)
    limit = np.max(strategy.limits, where=np.isfinite(strategy.limits), initial=0)
    far = max(1e5 * max(strategy.final_floor, abs(opening_surplus)), 1e3 * limit)
    coordinate = np.linspace(0, math.asinh(far / near), 20_000)
    surplus = near * np.sinh(coordinate)
    unconstrained = strategy.multiplier * (surplus - strategy.floors[0])
    binding = coordinate[strategy.exposure(0, surplus) < unconstrained][:1]
    centre = math.asinh(max(abs(opening_surplus), *abs(strategy.floors)) / near)
    # The nodes are evenly spaced in `rank`, so each arctangent adds a cluster of them.
    rank = 2.5 * coordinate + 6 * np.arctan(coordinate - centre)
    rank += sum(20 * np.arctan((coordinate - kink) / 0.4) for kink in binding)
    count = 2 * math.ceil(np.ptp(rank) / 2)
    return np.interp(np.linspace(rank[0], rank[-1], round(count * scale) + 1), rank, surplus)


def _interpolate(nodes: Floats, values: Floats, surplus: Floats) -> Floats:
    sides = [CubicSpline(nodes, side) for side in np.split(values, 2)]
    return np.array([sides[int(point >= 0)](abs(point)) for point in surplus])


def _antiderivative(nodes: Floats, values: Floats) -> Floats:
    """The coefficients of the spline's antiderivative, highest power first.

    The axes are the node, the side of 0, the figure (value or gap probability), the power and the equity
    level.
    """
    by_side = np.stack(np.split(values, 2), axis=1)
    spline = CubicSpline(nodes, by_side).antiderivative()
    beyond = np.zeros((5, 1, *by_side.shape[1:]))
    beyond[4], beyond[3] = spline(nodes[-1]), by_side[-1]
    beyond[2, 0, :, 0] = by_side[-1, :, 0] / (2 * nodes[-1])
    coefficients = np.concatenate([spline.c, beyond], axis=1)
    coefficients[:, :, 0] *= -1
    return np.ascontiguousarray(np.moveaxis(coefficients, 0, 3))


def _step_back(
    values: Floats,
    surplus: Floats,
    exposure: Floats,
    nodes: Floats,
    coefficients: Floats,
    transition: Transition,
) -> None:
    """Replace `values` by their expectations a period earlier. With no equity held they do not change."""
    edges, weights = transition
    weights = weights.reshape(-1, weights.shape[-1])
    rows = np.flatnonzero(exposure > 1e-6 * abs(surplus))
    size = max(1, _BATCH_VALUES // (2 * len(weights)))
    for first in range(0, len(rows), size):
        batch = rows[first : first + size]
        integrals = _at_edges(surplus[batch], exposure[batch], edges, nodes, coefficients)
        expected = integrals.reshape(-1, len(weights)) @ weights
        values[batch] = expected.reshape(len(batch), 2, -1) / exposure[batch, None, None]


@kernel
def _at_edges(
    surplus: Floats, exposure: Floats, edges: Floats, nodes: Floats, coefficients: Floats
) -> Floats:
    """Evaluate the antiderivative at the surplus reached at each edge of the growth histogram.

    The axes of the result are the starting surplus, the figure, the edge and the equity level.
    """
    levels = coefficients.shape[-1]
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
                if levels == 1:  # Without local volatility, skip the overhead of the loop.
                    out[row, figure, edge, 0] = _quartic(coefficients, node, side, figure, 0, x)
                    continue
                for level in range(levels):
                    out[row, figure, edge, level] = _quartic(coefficients, node, side, figure, level, x)
    return out


@inline
def _quartic(coefficients: Floats, node: int, side: int, figure: int, level: int, x: float) -> float:
    total = 0.0
    for power in range(5):
        total = total * x + coefficients[node, side, figure, power, level]
    return total
