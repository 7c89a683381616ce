"""G2++ paths beside QuantLib's.

QuantLib draws two normals a step for the two factors, and each path is discarded. tailcube draws four, since
it also makes the exact discount factors. It is timed for the rates alone, discarded likewise, and through
`generate`, which adds an equity index and keeps every path. Each side must give the variance of the final
short rate within four standard errors.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.timing import Comparison, best_times, scaled
from esg import G2, BlackScholes, Curve, ScenarioSet, generate
from esg.arrays import Floats
from esg.core.parallel import spans
from esg.estimate import mean_and_error
from esg.paths import chunk_size
from esg.simulation.rate_step import RateSteps
from esg.simulation.shocks import Shocks
from esg.simulation.simulate import Simulated

COUNT, YEARS, STEPS = 10_000, 30, 360
RATES = G2(speeds=(0.77, 0.08), vols=(0.022, 0.010), rho=-0.7, curve=Curve(maturities=(1,), rates=(0.03,)))
SCENARIOS = ScenarioSet(
    measure="risk_neutral", count=COUNT, years=YEARS, rates=RATES, equity={"index": BlackScholes(vol=0.2)}
)
CHUNK = chunk_size(Simulated(SCENARIOS))


def g2(size: float) -> Iterator[Comparison]:
    count = scaled(COUNT, size)
    generators = rates_alone, whole_cube, with_quantlib
    exact = RATES.factors.covariance(0.0, YEARS).sum()
    for generator in generators:
        rates = generator(count)
        variance, error = mean_and_error((rates - rates.mean()) ** 2)
        assert abs(variance - exact) < 4 * error, f"{generator.__name__} gives {variance}, not {exact}"
    *times, theirs = best_times(*(partial(generator, count) for generator in generators))
    for work, ours in zip(("G2++ paths", "G2++ paths and an index, kept as a cube"), times, strict=True):
        note = f"{count:,} paths; ours take {1e9 * ours / count / STEPS:.1f} ns for each path and step"
        yield Comparison(work, "QuantLib", ours, theirs, note)


def rates_alone(count: int) -> Floats:
    steps, stride = RateSteps(RATES, SCENARIOS.times, SCENARIOS.measure), SCENARIOS.steps_per_year
    final_rates = np.empty(count)
    for chunk in spans(count, CHUNK):
        paths = steps.simulate(Shocks(SCENARIOS, chunk, STEPS, stride), len(chunk))
        final_rates[chunk.start : chunk.stop] = paths.short_rate[-1]
    return final_rates


def whole_cube(count: int) -> Floats:
    return generate(SCENARIOS.replace(count=count), threads=1)["short_rate"].values[:, -1]


def with_quantlib(count: int) -> Floats:
    (a, b), (sigma, eta) = RATES.speeds, RATES.vols
    process = ql.G2Process(a, sigma, b, eta, RATES.rho)
    uniforms = ql.UniformRandomSequenceGenerator(2 * STEPS, ql.UniformRandomGenerator(1))
    normals = ql.GaussianRandomSequenceGenerator(uniforms)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(YEARS, STEPS), normals)
    paths = (generator.next().value() for _ in range(count))
    return np.array([path[0].back() + path[1].back() for path in paths])
