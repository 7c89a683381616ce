"""Starting points for a fit to swaptions, from a search over the speeds of mean reversion.

With its bonds' weights frozen, a swap rate is normal (Schrager and Pelsser 2006). Given the speeds,
its variance is then linear in the factors' variances and covariance, so least squares gives those directly.
Only the speeds need a grid, and each local minimum on the grid is a starting point.
"""

import numpy as np

from esg.arrays import Floats, Ints
from esg.pricing.swaptions import Swaptions

SPEEDS = np.array([1e-4, *np.geomspace(0.004, 40, 27)])
_ANGLES = np.linspace(0, np.pi, 180, endpoint=False)


class FrozenSwaps:
    """Quotes as the approximation sees them. `weights` multiply the errors in volatility."""

    def __init__(self, swaptions: Swaptions, vols: Floats, weights: Floats) -> None:
        self.expiry, self.vols, self.weights = swaptions.expiry, vols, weights
        self._expiries, self._at = np.unique(self.expiry, return_inverse=True)
        self._terms, positions = swaptions.distinct_terms
        self._bonds = np.zeros((len(self._terms), len(swaptions)))
        values = -swaptions.payments * swaptions.prices / (swaptions.annuity * np.sqrt(self.expiry))[:, None]
        np.add.at(self._bonds, (positions, np.arange(len(swaptions))[:, None]), values)

    def _loadings(self, speeds: Floats) -> Floats:
        """Each swap rate's sensitivity to a factor, over the root of its expiry, by speed and swaption."""
        return _decay(speeds, self._terms) @ self._bonds

    def hull_white_errors(self, parameters: Floats, changes: tuple[float, ...]) -> Floats:
        """The weighted errors in volatility, for each row of a speed and a volatility by period."""
        speeds = parameters[:, 0]
        remaining = np.maximum(self._expiries[:, None] - np.array([0, *changes, np.inf]), 0)
        by_period = -np.diff(_decay(2 * speeds, remaining.ravel()).reshape(-1, *remaining.shape))
        variances = (by_period @ parameters[:, 1:, None] ** 2)[:, self._at, 0]
        return (np.sqrt(variances) * self._loadings(speeds) - self.vols) * self.weights

    def g2_errors(self, parameters: Floats) -> Floats:
        """The weighted errors in volatility, for each row of two speeds, two volatilities and rho."""
        a, b = parameters.T[:2]
        sigma, eta, rho = parameters.T[2:, :, None]
        x, y = sigma * self._loadings(a), eta * self._loadings(b)
        decay = _decay(np.concatenate([2 * a, 2 * b, a + b]), self._expiries)[:, self._at].reshape(
            3, *x.shape
        )
        variance = x * x * decay[0] + y * y * decay[1] + 2 * rho * x * y * decay[2]
        return (np.sqrt(np.maximum(variance, 0)) - self.vols) * self.weights

    def hull_white_start(self, speeds: Floats) -> tuple[float, float]:
        """The best of `speeds`, and its constant volatility."""
        shapes = (
            self._loadings(speeds) * np.sqrt(_decay(2 * speeds, self._expiries))[:, self._at] * self.weights
        )
        along, lengths = shapes @ (self.vols * self.weights), np.square(shapes).sum(axis=1)
        best = np.argmax(along**2 / lengths)
        return speeds[best], along[best] / lengths[best]

    def g2_starts(self) -> list[Floats]:
        """The grid's local minima, best first, with the faster factor first."""
        fast, slow = np.tril_indices(len(SPEEDS), -1)
        loadings = self._loadings(SPEEDS)

        def column(i: Ints, j: Ints) -> Floats:
            return loadings[i] * loadings[j] * _decay(SPEEDS[i] + SPEEDS[j], self._expiries)[:, self._at]

        design = np.stack([column(fast, fast), column(slow, slow), 2 * column(fast, slow)], axis=-1)
        coefficients = _covariances(design * (self.weights / self.vols)[:, None], self.vols * self.weights)
        vols = np.sqrt(np.maximum(design @ coefficients[..., None], 0))[..., 0]
        costs = np.full((len(SPEEDS) + 2,) * 2, np.inf)
        costs[fast + 1, slow + 1] = own = np.linalg.norm((vols - self.vols) * self.weights, axis=1)
        around = np.min([costs[fast + i, slow + j] for i in range(3) for j in range(3)], axis=0)
        sigma, eta = np.sqrt(np.maximum(coefficients[:, :2].T, 1e-10))
        points = np.column_stack([SPEEDS[fast], SPEEDS[slow], sigma, eta, coefficients[:, 2] / sigma / eta])
        # Refining the speeds gains less than this, so a worse minimum cannot win.
        limit = own.min() + 0.02 * np.linalg.norm(self.vols * self.weights)
        return [points[i] for i in np.argsort(own) if own[i] <= min(around[i], limit)]


def _decay(speeds: Floats, times: Floats) -> Floats:
    """∫₀ᵗ exp(−speed·s) ds, by speed and time."""
    rates = -np.maximum(speeds, 1e-100)[:, None]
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
