"""The correlated normal shocks that drive a scenario set.

Each asset's Brownian motion has one component along the short rate's and one that is independent of rates.
Its variance is correlated only with the second component. So variance is independent of rates, and the
variances of two assets are correlated through the assets themselves and through their residuals, as
`esg.models.correlation` describes.
"""

import math
from enum import IntEnum

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from esg.models.equity import StochasticVariance
from esg.models.scenario_set import ScenarioSet
from esg.simulation.philox import normals
from esg.simulation.sobol import sobol_normals

_STREAMS_PER_ASSET = 8
Loadings = dict[int, float]
"""A standard normal shock, as weights on independent streams."""


class Stream(IntEnum):
    """The purpose of a stream of random numbers. Each risky asset has its own streams, by its position."""

    RATE = 0
    RATE_INTEGRAL = 1
    ASSET = 2
    VARIANCE = 3
    JUMPS = 4

    def of(self, asset: int = 0) -> int:
        return self + _STREAMS_PER_ASSET * asset


def asset_loadings(model: ScenarioSet) -> list[tuple[Loadings, Loadings]]:
    """For each risky asset: the part of its shock orthogonal to its variance, and its variance's shock."""
    factor = _cholesky(model.brownian_correlation())
    stream = np.eye(_STREAMS_PER_ASSET * len(factor))
    sources = [stream[Stream.RATE]]
    residual_factor = _cholesky(model.residual_correlation())
    residual_sources, loadings = [], []
    for i, asset in enumerate(model.risky_assets.values()):
        rho = asset.leverage if isinstance(asset, StochasticVariance) else 0.0
        on_rate, *on_assets = factor[i + 1, : i + 2]
        off_rate_scale = math.sqrt(max(1 - on_rate**2, 1e-30))
        cosine = min(max(rho / off_rate_scale, -1), 1)
        sine = math.sqrt(1 - cosine**2)
        # Rotate the asset's two streams so that an uncorrelated asset uses each one unmixed, which is faster.
        first, second = stream[Stream.ASSET.of(i)], stream[Stream.VARIANCE.of(i)]
        sources.append(sine * first + cosine * second)
        off_rate = np.dot(on_assets, sources[1:])
        residual_sources.append(sine * second - cosine * first)
        residual = np.dot(residual_factor[i, : i + 1], residual_sources)
        variance = cosine * off_rate / off_rate_scale + sine * residual
        rest = on_rate * sources[0] + off_rate - rho * variance
        loadings.append((_normalised(rest), _normalised(variance)))
    return loadings


def _normalised(weights: Floats) -> Loadings:
    used = np.flatnonzero(abs(weights) > 1e-12)
    return {int(stream): float(weights[stream] / np.linalg.norm(weights[used])) for stream in used}


def _cholesky(matrix: Floats) -> Floats:
    """The lower Cholesky factor. The matrix may be singular, as for two perfectly correlated assets."""
    factor, rest = np.zeros_like(matrix), matrix.copy()
    for i in range(len(matrix)):
        if rest[i, i] > 1e-12:
            factor[i:, i] = rest[i:, i] / math.sqrt(rest[i, i])
            rest -= np.outer(factor[:, i], factor[:, i])
    return factor


class Shocks:
    """The normals of consecutive scenarios, by step and scenario. Each stream is drawn once."""

    def __init__(self, model: ScenarioSet, scenarios: range, steps: int, knot_stride: int) -> None:
        self._model, self._scenarios, self._steps, self._stride = model, scenarios, steps, knot_stride
        self._drawn: dict[int, Floats] = {}

    def stream(self, stream: int) -> Floats:
        if stream not in self._drawn:
            self._drawn[stream] = self._draw(stream)
        return self._drawn[stream]

    def combine(self, loadings: Loadings) -> Floats:
        if list(loadings.values()) == [1]:
            return self.stream(*loadings)
        total = np.zeros((self._steps, len(self._scenarios)))
        for stream, weight in loadings.items():
            _add_scaled(total.reshape(-1), weight, self.stream(stream).reshape(-1))
        return total

    def _draw(self, stream: int) -> Floats:
        model, scenarios = self._model, self._scenarios
        if model.antithetic:
            pairs = range(scenarios.start // 2, (scenarios.stop + 1) // 2)
            drawn = normals(model.seed, stream, pairs, self._steps)
            antithetic = np.stack([drawn, -drawn], axis=-1).reshape(self._steps, -1)
            return np.ascontiguousarray(antithetic[:, scenarios.start % 2 :][:, : len(scenarios)])
        if model.sobol and stream in (motions := _brownian_streams(model)):
            layout = {"motion": motions.index(stream), "motions": len(motions), "stride": self._stride}
            return sobol_normals(model.seed, stream, scenarios, self._steps, **layout)
        return normals(model.seed, stream, scenarios, self._steps)


def _brownian_streams(model: ScenarioSet) -> list[int]:
    streams = []
    for i, asset in enumerate(model.risky_assets.values()):
        streams += [Stream.ASSET.of(i)] + [Stream.VARIANCE.of(i)] * isinstance(asset, StochasticVariance)
    rate_factors = len(model.rates.factors) if model.rates.is_stochastic else 0
    return streams + [Stream.RATE.of(factor) for factor in range(rate_factors)]


@kernel
def _add_scaled(total: Floats, weight: float, values: Floats) -> None:
    for j in range(len(total)):
        total[j] += weight * values[j]
