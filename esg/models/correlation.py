"""The correlations among the short rate, the assets and their variances.

An asset's Brownian motion has a part along the short rate's and a part that is independent of rates. The
correlations of the second parts are the partial correlations. A variance's Brownian motion lies along its
asset's second part, with the weight `cosine`, and along a residual that is independent of rates and of every
asset, with the weight `sine`. Correlating the residuals therefore changes no asset's own law.
"""

from collections.abc import Sequence

import numpy as np

from esg.arrays import Floats
from esg.core.spec import Correlation
from esg.models.equity import EquityModel, StochasticVariance

Matrix = tuple[tuple[Correlation, ...], ...]


def as_matrix(values: Floats) -> Matrix:
    """A symmetric matrix with a unit diagonal, without its rounding errors."""
    symmetric = np.clip((values + values.T) / 2, -1, 1)
    np.fill_diagonal(symmetric, 1)
    return tuple(map(tuple, symmetric.tolist()))


def nearest_correlation(matrix: Floats) -> Floats:
    """A valid correlation matrix near this one, which is found by raising negative eigenvalues to zero."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= 0:
        return matrix
    covariance = vectors * np.maximum(values, 0) @ vectors.T
    deviations = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(deviations, deviations))


class CorrelationStructure:
    """Converts between the correlations of Brownian motions and those of their parts.

    `on_rate` holds each asset's correlation with the short rate.
    """

    def __init__(self, models: Sequence[EquityModel], on_rate: Floats) -> None:
        self.stochastic = [i for i, model in enumerate(models) if isinstance(model, StochasticVariance)]
        off_rate = np.sqrt(np.maximum(1 - on_rate**2, 1e-30))
        leverage = [model.leverage if isinstance(model, StochasticVariance) else 0.0 for model in models]
        cosine = np.clip(leverage / off_rate, -1, 1)
        sine = np.sqrt(1 - cosine**2)
        self._on_rate, self._off_rate = np.outer(on_rate, on_rate), np.outer(off_rate, off_rate)
        self._among_stochastic = np.ix_(self.stochastic, self.stochastic)
        self._cosines = np.outer(cosine, cosine)[self._among_stochastic]
        self._sines = np.outer(sine, sine)[self._among_stochastic]

    def partial(self, assets: Floats) -> Floats:
        return _ratio(assets - self._on_rate, self._off_rate)

    def assets(self, partial: Floats) -> Floats:
        return np.asarray(self._on_rate + self._off_rate * partial)

    def variances(self, partial: Floats, residual: Floats) -> Floats:
        """The correlations of the stochastic variances. Both arguments cover all the assets."""
        return np.asarray(
            self._cosines * partial[self._among_stochastic] + self._sines * residual[self._among_stochastic]
        )

    def residual(self, partial: Floats, variances: Floats) -> Floats:
        """The inverse of `variances`. An asset with known volatility has an uncorrelated residual."""
        residual = np.eye(len(partial))
        unexplained = variances - self._cosines * partial[self._among_stochastic]
        residual[self._among_stochastic] = _ratio(unexplained, self._sines)
        return residual

    def check_variances(self, assets: Floats, variances: Floats, names: list[str]) -> None:
        """Refuse correlations of the stochastic variances, so named, that no residuals can give."""
        partial = self.partial(assets)
        centres = self.variances(partial, np.zeros_like(partial))
        if np.any(beyond := np.triu(abs(variances - centres) > self._sines + 1e-7, 1)):
            i, j = np.argwhere(beyond)[0]
            centre, width = centres[i, j], self._sines[i, j]
            raise ValueError(
                f"variance_correlation: {variances[i, j]:g} for {names[i]} and {names[j]} is out of reach. "
                f"With their rho and correlation it must be between {centre - width:.3f} and "
                f"{centre + width:.3f}"
            )
        if np.linalg.eigvalsh(self.residual(partial, variances))[0] < -1e-7:
            raise ValueError(
                "variance_correlation: these correlations cannot all hold together with correlation and each "
                "asset's rho; bring them nearer to the assets' own correlations"
            )


def _ratio(covariance: Floats, scale: Floats) -> Floats:
    """Correlations from covariances. A part of size zero is taken as uncorrelated."""
    ratio = np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 1e-7)
    np.fill_diagonal(ratio, 1)
    return ratio
