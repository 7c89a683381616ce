"""Fourier inversion of a cumulant function K into option prices, by the formula of Lewis (2001).

    E[min(exp(X), exp(k))] = exp(k/2)/π · Re ∫₀^∞ exp(K(½ + iu) − iuk) / (u² + ¼) du

The range is cut into panels that double in length. On each, the smooth factor is expanded in Legendre
polynomials, whose products with exp(−iuk) integrate exactly (Filon, 1928; Bakhvalov and Vasil'eva, 1968).
So K is evaluated once for all strikes. For pricing, the linear phase of K is factored out and each panel
is halved until its expansion converges. For calibration, the panels are fixed and the weights are computed
once.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from esg.arrays import Floats
from esg.core.jit import inline, kernel
from esg.pricing.characteristic import Complexes

_ORDER = 20
_TOLERANCE = 1e-12  # For the integral over one panel.
_UPPER_LIMIT = 2.0**41  # The integral beyond the last panel is below the tolerance.
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_LEGENDRE = legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None] * (np.arange(_ORDER) + 0.5)
_WAVE_FACTORS = 2 * 1j ** np.arange(_ORDER)  # ∫₋₁¹ Pₙ(x)·exp(iωx) dx = 2·iⁿ·jₙ(ω)


def capped_mean(cumulant: Callable[[Complexes], Complexes], log_caps: Floats) -> Floats:
    """E[min(exp(X), exp(k))] for each k in `log_caps`, where E[exp(X)] = 1."""
    integrals = _integrals(*_adaptive_panels(cumulant), np.array(log_caps, dtype=float).ravel())
    means = np.exp(log_caps / 2) / np.pi * integrals.reshape(np.shape(log_caps))
    return np.clip(means, 0, np.exp(np.minimum(log_caps, 0)))


def fixed_rule(log_caps: Floats, upper_limit: float) -> tuple[Complexes, Complexes]:
    """Points z and weights (cap, point) such that `capped_mean` is about Re(weights @ exp(K(z))).

    The panels are those below `upper_limit`, and are never halved. So the weights serve every model, and
    prices are smooth in its parameters, as calibration needs.
    """
    centres, halves = _initial_panels(upper_limit)
    u = (centres[:, None] + halves[:, None] * _NODES).ravel()
    k = log_caps[:, None]
    moments = _bessel_table(-k * halves) * _WAVE_FACTORS @ _TO_LEGENDRE.T
    weights = (halves * np.exp(k * (0.5 - 1j * centres)) / np.pi)[..., None] * moments
    return 0.5 + 1j * u, np.asarray(weights.reshape(len(k), -1) / (u**2 + 0.25), complex)


def _initial_panels(upper_limit: float) -> tuple[Floats, Floats]:
    """The centres and half-lengths of panels that double in length."""
    edges = np.append(0.0, 2.0 ** np.arange(-1, np.log2(upper_limit)))
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2


def _adaptive_panels(cumulant: Callable[[Complexes], Complexes]) -> tuple[Floats, Floats, Floats, Complexes]:
    """Each panel's centre, half-length, phase per half-length, and weights of the Bessel functions."""
    centre, half = _initial_panels(_UPPER_LIMIT)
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
    x = 1e-16 if abs(x) < 1e-16 else x
    inverse = 1 / x
    j0 = math.sin(x) * inverse
    j1 = (j0 - math.cos(x)) * inverse
    if abs(x) > _ORDER:
        values[0], values[1] = j0, j1
        for n in range(2, _ORDER):
            values[n] = (2 * n - 1) * inverse * values[n - 1] - values[n - 2]
        return
    above, current = 0.0, 1e-250
    for n in range(_ORDER + 4 + int(1.2 * abs(x)), 0, -1):
        above, current = current, (2 * n + 1) * inverse * current - above
        if n <= _ORDER:
            values[n - 1] = current
    scale = j0 / current if abs(x) < 1 or abs(j0) > abs(j1) else j1 / above
    for n in range(_ORDER):
        values[n] *= scale


@kernel
def _bessel_table(x: Floats) -> Floats:
    table = np.empty((x.shape[0], x.shape[1], _ORDER))
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            _spherical_bessels(x[i, j], table[i, j])
    return table


@kernel
def _integrals(centres: Floats, halves: Floats, phases: Floats, weights: Complexes, logs: Floats) -> Floats:
    integrals = np.zeros(len(logs))
    bessels = np.empty(_ORDER)
    for i in range(len(logs)):
        for panel in range(len(centres)):
            _spherical_bessels(phases[panel] - logs[i] * halves[panel], bessels)
            real, imaginary = 0.0, 0.0
            for n in range(_ORDER):
                real += weights[panel, n].real * bessels[n]
                imaginary += weights[panel, n].imag * bessels[n]
            angle = logs[i] * centres[panel]
            integrals[i] += real * math.cos(angle) + imaginary * math.sin(angle)
    return integrals
