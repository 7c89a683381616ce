"""The correlated normal shocks that drive a scenario set.

Each asset's Brownian motion is its share of the short rate's, plus a part that is independent of rates. Its
variance follows only that second part, and a motion of its own. So variance is independent of rates, and two
assets' variances are correlated as far as the assets themselves are.
"""

import math
from enum import IntEnum

import numpy as np

from esg.arrays import Floats
from esg.core.jit import kernel
from esg.models.equity import StochasticVariance
from esg.models.scenario_set import ScenarioSet
from esg.simulation.heston_step import leverage
from esg.simulation.philox import normals
from esg.simulation.sobol import sobol_normals

_STREAMS_PER_ASSET = 8
Loadings = dict[int, float]
"""A standard normal shock, as weights on independent streams."""


class Stream(IntEnum):
    """What a stream of random numbers is for. An asset's streams go by its place among the risky assets."""

    RATE = 0
    RATE_INTEGRAL = 1
    ASSET = 2
    VARIANCE = 3
    JUMPS = 4

    def of(self, asset: int = 0) -> int:
        return self + _STREAMS_PER_ASSET * asset


def asset_loadings(model: ScenarioSet) -> list[tuple[Loadings, Loadings]]:
    """For each risky asset: the shock that its variance does not explain, and its variance's shock."""
    factor = _cholesky(model.brownian_correlation())
    stream = np.eye(_STREAMS_PER_ASSET * len(factor))
    sources = [stream[Stream.RATE]]
    loadings = []
    for i, asset in enumerate(model.risky_assets.values()):
        rho = leverage(asset) if isinstance(asset, StochasticVariance) else 0.0
        on_rate, *on_assets = factor[i + 1, : i + 2]
        free = math.sqrt(max(1 - on_rate**2, 1e-30))
        follows = min(max(rho / free, -1), 1)
        apart = math.sqrt(1 - follows**2)
        # The asset's two streams are turned so that, for an asset on its own, each is used just as drawn.
        first, second = stream[Stream.ASSET.of(i)], stream[Stream.VARIANCE.of(i)]
        sources.append(apart * first + follows * second)
        off_rate = np.dot(on_assets, sources[1:])
        variance = follows * off_rate / free + apart * (apart * second - follows * first)
        rest = on_rate * sources[0] + off_rate - rho * variance
        loadings.append((_unit(rest), _unit(variance)))
    return loadings


def _unit(weights: Floats) -> Loadings:
    used = np.flatnonzero(abs(weights) > 1e-12)
    return {int(stream): float(weights[stream] / np.linalg.norm(weights[used])) for stream in used}


def _cholesky(matrix: Floats) -> Floats:
    """The lower factor, also of a singular matrix such as that of two perfectly correlated assets."""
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

    def mix(self, loadings: Loadings) -> Floats:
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
            mirrored = np.stack([drawn, -drawn], axis=-1).reshape(self._steps, -1)
            return np.ascontiguousarray(mirrored[:, scenarios.start % 2 :][:, : len(scenarios)])
        if model.sobol and stream in (motions := _brownian_streams(model)):
            place = {"motion": motions.index(stream), "motions": len(motions), "stride": self._stride}
            return sobol_normals(model.seed, stream, scenarios, self._steps, **place)
        return normals(model.seed, stream, scenarios, self._steps)


def _brownian_streams(model: ScenarioSet) -> list[int]:
    streams = []
    for i, asset in enumerate(model.risky_assets.values()):
        streams += [Stream.ASSET.of(i)] + [Stream.VARIANCE.of(i)] * isinstance(asset, StochasticVariance)
    return streams + [Stream.RATE.of()] * (model.rates.vol > 0)


@kernel
def _add_scaled(total: Floats, weight: float, values: Floats) -> None:
    for j in range(len(total)):
        total[j] += weight * values[j]
