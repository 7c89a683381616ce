"""The value of a single contract by simulation, keeping one number for each path and no paths."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool, model_validator

from esg.arrays import Floats
from esg.core.parallel import ordered_map, spans
from esg.core.spec import Spec, Whole
from esg.estimate import mean_and_error
from esg.models.equity import EquityModel
from esg.models.rates import Rates
from esg.models.scenario_set import Count, Measure, ScenarioSet, Seed, check_sampling
from esg.paths import Paths, Source, chunk_size
from esg.simulation.simulate import Simulated


class MonteCarlo(Spec):
    """The keys that every contract takes when it is priced by simulation."""

    count: Annotated[Count, Field(ge=2)] = 100_000
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 100
    seed: Seed = 0
    antithetic: StrictBool = False
    sobol: StrictBool = False

    @model_validator(mode="after")
    def _possible_sampling(self) -> Self:
        check_sampling(self.count, antithetic=self.antithetic, sobol=self.sobol)
        return self

    def grid(self, dates: ArrayLike) -> Floats:
        """Times from 0 that hit each date, in even steps between them of at most 1/steps_per_year."""
        pieces = [
            np.linspace(start, end, max(1, math.ceil((end - start) * self.steps_per_year - 1e-6)) + 1)[1:]
            for start, end in pairwise(np.union1d([0.0], dates))
        ]
        return np.concatenate([[0.0], *pieces])

    def source(
        self, rates: Rates, equity: EquityModel, times: Floats, measure: Measure = "risk_neutral"
    ) -> Simulated:
        """Paths of the one asset "equity"."""
        sampling = self.model_dump(include={"count", "seed", "antithetic", "sobol"})
        return Simulated(
            ScenarioSet(measure=measure, rates=rates, equity={"equity": equity}, **sampling), times
        )


def sample(source: Source, payoff: Callable[[Paths], Floats], threads: int | None = None) -> Floats:
    """`payoff` on every scenario. Its last axis runs over the scenarios."""

    def on_chunk(scenarios: range) -> Floats:
        return np.array(
            payoff(source.paths(scenarios))
        )  # A copy, so that a view cannot keep the paths alive.

    chunks = spans(source.count, chunk_size(source))
    return np.concatenate(list(ordered_map(on_chunk, chunks, threads)), axis=-1)


def estimate(
    source: Source, payoff: Callable[[Paths], Floats], threads: int | None = None
) -> tuple[Floats, Floats]:
    """The mean of `payoff` and its standard error."""
    return mean_and_error(sample(source, payoff, threads), source.batch)
