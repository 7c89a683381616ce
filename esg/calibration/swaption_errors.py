"""A rate model's errors on swaptions, exact or approximate, for many sets of parameters at once.

In the approximation, a swap rate's bonds keep today's weights, which makes it normal (Schrager and Pelsser
2006). Given the speeds, its variance is then linear in the factors' variances and covariance, so least
squares gives those directly. Only the speeds need a grid, whose local minima are a fit's starting points.
"""

import numpy as np

from esg.arrays import Floats, Ints
from esg.pricing.swaptions import Swaptions

SPEEDS = np.array([1e-4, *np.geomspace(0.004, 12, 23)])
_DIAGONAL = np.eye(2, dtype=bool)
_OFF_AXIS = np.append(
    np.geomspace(1e-4, 0.02, 10), np.linspace(0.035, np.pi / 4, 30)
)  # fine for a weak factor
_ANGLES = np.add.outer([0, np.pi / 2], [0, *_OFF_AXIS, *-_OFF_AXIS]).ravel()


class SwaptionErrors:
    """Swaptions and their quoted normal volatilities. `weights` multiply the errors in volatility."""

    def __init__(self, swaptions: Swaptions, vols: Floats, weights: Floats) -> None:
        self.swaptions, self.vols, self.weights = swaptions, vols, weights
        self._nodes = 3 if np.array_equal(swaptions.strike, swaptions.forward) else 12
        self._expiries, self._at = np.unique(swaptions.expiry, return_inverse=True)
        self._terms, positions = swaptions.distinct_terms
        self._bonds = np.zeros((len(self._terms), len(swaptions)))
        values = (
            -swaptions.payments * swaptions.prices / (swaptions.annuity * np.sqrt(swaptions.expiry))[:, None]
        )
        np.add.at(self._bonds, (positions, np.arange(len(swaptions))[:, None]), values)

    def _loadings(self, speeds: Floats) -> Floats:
        """Each swap rate's sensitivity to a factor, over the root of its expiry, by speed and swaption."""
        return _decay(speeds, self._terms) @ self._bonds

    def hull_white(self, parameters: Floats, changes: tuple[float, ...], exact: bool) -> Floats:
        """The weighted errors in volatility, for each row of a speed and a volatility by period."""
        speeds = parameters[:, :1]
        remaining = np.maximum(self._expiries[:, None] - np.array([0, *changes, np.inf]), 0)
        decay = _decay(2 * speeds, remaining)
        variances = (decay[..., :-1] - decay[..., 1:]) @ parameters[:, 1:, None] ** 2
        return self._errors(speeds, variances[:, None, None, :, 0], exact)

    def g2(self, parameters: Floats, exact: bool) -> Floats:
        """The weighted errors in volatility, for each row of two speeds, two volatilities and rho."""
        speeds, vols = parameters[:, :2], parameters[:, 2:4]
        rates = vols[:, None] * vols[..., None] * np.where(_DIAGONAL, 1, parameters[:, 4, None, None])
        return self._errors(
            speeds, rates[..., None] * _decay(speeds[:, None] + speeds[..., None], self._expiries), exact
        )

    def _errors(self, speeds: Floats, by_expiry: Floats, exact: bool) -> Floats:
        covariance = by_expiry.take(self._at, axis=-1)
        if exact:
            values = self.swaptions.time_values_by_model(_decay(speeds, self._terms), covariance, self._nodes)
            vols = self.swaptions.normal_vols(values)
        else:
            loadings = self._loadings(speeds)
            vols = np.sqrt(np.maximum(np.einsum("mis,mjs,mijs->ms", loadings, loadings, covariance), 0))
        return (vols - self.vols) * self.weights

    def anchor(self, speed: float, vol: float) -> None:
        """Scale the approximation so that it is exact for this Hull-White model."""
        model = np.array([[speed, vol]])
        exact, rough = (
            self.hull_white(model, (), way)[0] / self.weights + self.vols for way in (True, False)
        )
        self._bonds *= np.clip(exact / rough, 0.5, 2)

    def hull_white_start(self, speeds: Floats) -> tuple[float, float]:
        """The best of `speeds`, and its constant volatility."""
        shapes = (
            self._loadings(speeds) * np.sqrt(_decay(2 * speeds, self._expiries))[:, self._at] * self.weights
        )
        along, lengths = shapes @ (self.vols * self.weights), np.square(shapes).sum(axis=1)
        best = np.argmax(along**2 / lengths)
        return speeds[best], along[best] / lengths[best]

    def g2_starts(self, speeds: Floats) -> list[Floats]:
        """The local minima on a grid of increasing speeds, best first, with the faster factor first."""
        fast, slow = np.tril_indices(len(speeds), -1)
        loadings = self._loadings(speeds)

        def column(i: Ints, j: Ints) -> Floats:
            return loadings[i] * loadings[j] * _decay(speeds[i] + speeds[j], self._expiries)[:, self._at]

        design = np.stack([column(fast, fast), column(slow, slow), 2 * column(fast, slow)], axis=-1)
        coefficients = _covariances(design * (self.weights / self.vols)[:, None], self.vols * self.weights)
        vols = np.sqrt(np.maximum(design @ coefficients[..., None], 0))[..., 0]
        costs = np.full((len(speeds) + 2,) * 2, np.inf)
        costs[fast + 1, slow + 1] = own = np.linalg.norm((vols - self.vols) * self.weights, axis=1)
        around = np.min([costs[fast + i, slow + j] for i in range(3) for j in range(3)], axis=0)
        sigma, eta = np.sqrt(np.maximum(coefficients[:, :2].T, 1e-10))
        points = np.column_stack([speeds[fast], speeds[slow], sigma, eta, coefficients[:, 2] / sigma / eta])
        # Refining the speeds gains less than this, so a worse minimum cannot win.
        limit = own.min() + 0.02 * np.linalg.norm(self.vols * self.weights)
        return [points[i] for i in np.argsort(own) if own[i] <= min(around[i], limit)]


def _decay(speeds: Floats, times: Floats) -> Floats:
    """∫₀ᵗ exp(−speed·s) ds, with the times on a new last axis."""
    rates = -np.maximum(speeds, 1e-100)[..., None]
    return np.expm1(rates * times) / rates


def _covariances(design: Floats, target: Floats) -> Floats:
    """For each design, the two variances and the covariance that fit best, with a correlation within ±1."""
    scale = np.linalg.norm(design[..., :2], axis=1)
    scale = np.column_stack([scale, np.sqrt(scale.prod(axis=1))])
    design = design / scale[:, None]
    gram, moments = design.transpose(0, 2, 1) @ design, target @ design
    free = np.linalg.solve(gram + 1e-13 * np.eye(3), moments[..., None])[..., 0]
    is_valid = (free[:, 0] > 0) & (free[:, 0] * free[:, 1] >= free[:, 2] ** 2)
    # Otherwise the correlation is ±1, and one angle gives the ratio of the volatilities.
    rays = np.array([np.cos(_ANGLES) ** 2, np.sin(_ANGLES) ** 2, np.cos(_ANGLES) * np.sin(_ANGLES)])
    along, lengths = moments @ rays, np.maximum((gram @ rays * rays).sum(axis=1), 1e-300)
    best = np.arange(len(design)), np.argmax(along**2 / lengths, axis=1)
    extreme = (rays[:, best[1]] * along[best] / lengths[best]).T
    return np.asarray(np.where(is_valid[:, None], free, extreme) / scale)
