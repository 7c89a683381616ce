"""The integral of Lewis (2001), which turns a cumulant function K into option prices.

    E[min(exp(X), exp(k))] = exp(k/2)/π · Re ∫₀^∞ exp(K(½ + iu) − iuk) / (u² + ¼) du

The range is cut into panels that double in length. On each, the integrand without its linear phase is
expanded in Legendre polynomials, whose products with a wave integrate exactly (Bakhvalov and Vasil'eva,
1968). A panel is halved until its expansion has converged. So K is evaluated once for all strikes, and
neither a far strike nor a slowly decaying K needs more points.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from esg.arrays import Floats
from esg.core.jit import inline, kernel
from esg.pricing.characteristic import Complexes

_ORDER = 20
_TOLERANCE = 1e-12  # of one panel's integral; the range ends where 1/u falls below it
_EDGES = np.append(0.0, 2.0 ** np.arange(-1, 41))
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_LEGENDRE = legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None] * (np.arange(_ORDER) + 0.5)
_WAVE_FACTORS = 2 * 1j ** np.arange(_ORDER)  # ∫₋₁¹ Pₙ(x)·exp(iωx) dx = 2·iⁿ·jₙ(ω)


def capped_mean(cumulant: Callable[[Complexes], Complexes], log_caps: Floats) -> Floats:
    """E[min(exp(X), exp(k))] for each k in `log_caps`, where E[exp(X)] = 1."""
    integrals = _integrals(*_panels(cumulant), np.array(log_caps, dtype=float).ravel())
    means = np.exp(log_caps / 2) / np.pi * integrals.reshape(np.shape(log_caps))
    return np.clip(means, 0, np.exp(np.minimum(log_caps, 0)))


def _panels(cumulant: Callable[[Complexes], Complexes]) -> tuple[Floats, Floats, Floats, Complexes]:
    """Each panel's centre, half-length, phase per half-length, and weights of the Bessel functions."""
    centre, half = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
    finished = []
    while len(centre):
        if len(centre) > 100_000:
            raise ArithmeticError("the transform does not converge for these parameters")
        u = centre[:, None] + half[:, None] * _NODES
        exponent = cumulant(0.5 + 1j * u)
        phase = (exponent[:, -1] - exponent[:, 0]).imag / (_NODES[-1] - _NODES[0])
        values = np.exp(exponent - 1j * phase[:, None] * _NODES) * (half[:, None] / (u**2 + 0.25))
        series = np.einsum("pu,un->pn", values, _TO_LEGENDRE)
        size = abs(series)
        converged = size[:, -3:].max(axis=1) < _TOLERANCE
        keep = converged & (size.max(axis=1) > 1e-17)
        finished.append((centre[keep], half[keep], phase[keep], series[keep] * _WAVE_FACTORS))
        centre, half = centre[~converged], half[~converged] / 2
        centre, half = np.concatenate([centre - half, centre + half]), np.concatenate([half, half])
    centres, halves, phases, weights = map(np.concatenate, zip(*finished, strict=True))
    return centres, halves, phases, weights


@inline
def _spherical_bessels(x: float, values: Floats) -> None:
    """Fill `values` with j₀(x), j₁(x), …, by whichever direction of the recurrence is stable."""
    inverse = 1 / x
    j0 = math.sin(x) * inverse
    j1 = (j0 - math.cos(x)) * inverse
    if abs(x) > _ORDER:
        values[0], values[1] = j0, j1
        for n in range(2, _ORDER):
            values[n] = (2 * n - 1) * inverse * values[n - 1] - values[n - 2]
        return
    above, here = 0.0, 1e-250
    for n in range(_ORDER + 4 + int(1.2 * abs(x)), 0, -1):
        above, here = here, (2 * n + 1) * inverse * here - above
        if n <= _ORDER:
            values[n - 1] = here
    scale = j0 / here if abs(x) < 1 or abs(j0) > abs(j1) else j1 / above
    for n in range(_ORDER):
        values[n] *= scale


@kernel
def _integrals(centres: Floats, halves: Floats, phases: Floats, weights: Complexes, logs: Floats) -> Floats:
    integrals = np.zeros(len(logs))
    bessels = np.empty(_ORDER)
    for i in range(len(logs)):
        for panel in range(len(centres)):
            frequency = phases[panel] - logs[i] * halves[panel]
            _spherical_bessels(1e-16 if abs(frequency) < 1e-16 else frequency, bessels)
            real, imaginary = 0.0, 0.0
            for n in range(_ORDER):
                real += weights[panel, n].real * bessels[n]
                imaginary += weights[panel, n].imag * bessels[n]
            angle = logs[i] * centres[panel]
            integrals[i] += real * math.cos(angle) + imaginary * math.sin(angle)
    return integrals
