"""Linear least squares by the normal equations, for every regression in tailcube.

Observations are reduced once to their cross products, in groups. A group is a fold for cross-fitting, or an
interval between two knots of a spline. Fits on any subset of the groups then cost almost nothing.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from esg.arrays import Floats

_RANK_TOLERANCE = 1e-10


class LeastSquares(NamedTuple):
    """The normal equations XᵀX·β = XᵀY of a regression of several targets Y on the same regressors X."""

    products: Floats
    """[X Y]ᵀ[X Y] for each group, with shape (group, column, column)."""
    regressors: int
    """The number of columns in X."""

    @classmethod
    def from_groups(cls, groups: Iterable[Floats], regressors: int) -> Self:
        """Each group has a row for each observation, holding its regressors and then its targets."""
        return cls(np.array([rows.T @ rows for rows in groups]), regressors)

    def pooled(self, *excluded: int) -> Floats:
        """The cross products of all the groups but those `excluded`."""
        return np.asarray(np.delete(self.products, excluded, axis=0).sum(axis=0))

    def solve(self, *excluded: int, penalty: Floats | None = None) -> Floats:
        """Fit on all the groups but those `excluded`, and return the coefficients (regressor, target).

        With a `penalty` matrix P, the fit minimises |Y − Xβ|² + βᵀPβ, and a stack of matrices gives a stack
        of fits. Without one, collinear regressors get the solution of minimum norm.
        """
        gram, moments = np.hsplit(self.pooled(*excluded)[: self.regressors], [self.regressors])
        if penalty is None:
            return np.asarray(np.linalg.lstsq(gram, moments, rcond=_RANK_TOLERANCE)[0], float)
        return np.asarray(np.linalg.solve(gram + penalty, moments), float)

    def solve_spline(self, penalty: Floats) -> Floats:
        """Fit a linear spline, and return the coefficients (knot, term, target).

        Group k lies between knots k and k + 1. Its regressors are the terms at knot k and then those at knot
        k + 1, so the system is banded. `penalty` applies to each group's coefficients.
        """
        from scipy.linalg import solveh_banded

        size, terms, knots = self.regressors, self.regressors // 2, len(self.products) + 1
        moments = np.zeros((knots, terms, self.products.shape[1] - size))
        moments[:-1] += self.products[:, :terms, size:]
        moments[1:] += self.products[:, terms:size, size:]
        row, column = np.tril_indices(size)
        entries = self.products[:, row, column] + penalty[row, column]
        positions = (row - column) * knots * terms + column + terms * np.arange(knots - 1)[:, None]
        band = np.bincount(positions.ravel(), entries.ravel(), size * knots * terms).reshape(size, -1)
        return solveh_banded(band, moments.reshape(knots * terms, -1), lower=True).reshape(moments.shape)

    def squared_errors(self, group: int, fits: Floats) -> Floats:
        """One group's sums of squared residuals (fit, target), for `fits` (fit, regressor, target)."""
        targets = np.tile(np.eye(fits.shape[-1]), (len(fits), 1, 1))
        weights = np.concatenate([-fits, targets], axis=1)
        return np.asarray((weights * (self.products[group] @ weights)).sum(axis=1))
