"""Monte Carlo pricing of a single contract. Only each path's payoff is kept in memory."""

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
from esg.models.rates import ConstantRate, ShortRate
from esg.models.scenario_set import Count, Measure, ScenarioSet, Seed, check_sampling
from esg.paths import Paths, Source, chunk_size
from esg.simulation.simulate import Simulated


class MonteCarlo(Spec):
    """The simulation settings that every single contract takes.

    Examples
    --------
    >>> MonteCarlo(count=1000, steps_per_year=2).grid([1.0]).tolist()
    [0.0, 0.5, 1.0]
    """

    count: Annotated[Count, Field(ge=2)] = 100_000
    """The number of paths, when the contract is priced by simulation."""
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 100
    """The minimum number of time steps a year. The grid also includes every date of the contract."""
    seed: Seed = 0
    """The seed of the random numbers. The same seed gives the same scenarios on any number of threads."""
    antithetic: StrictBool = False
    """Whether to use antithetic variates. Scenarios then come in pairs with opposite normal shocks, so
    `count` must be even. It cannot be combined with `sobol`.
    """
    sobol: StrictBool = False
    """Whether to use scrambled Sobol points with a Brownian bridge. Standard errors then come from 16
    independent scramblings. It cannot be combined with `antithetic`.
    """

    @model_validator(mode="after")
    def _check_sampling(self) -> Self:
        check_sampling(self.count, antithetic=self.antithetic, sobol=self.sobol)
        return self

    def grid(self, dates: ArrayLike) -> Floats:
        """Return times from 0 that include each date, with even steps of at most 1/steps_per_year."""
        pieces = [
            np.linspace(start, end, max(1, math.ceil((end - start) * self.steps_per_year - 1e-6)) + 1)[1:]
            for start, end in pairwise(np.union1d([0.0], dates))
        ]
        return np.concatenate([[0.0], *pieces])

    def source(
        self,
        rates: ShortRate,
        equity: EquityModel,
        times: Floats,
        measure: Measure = "risk_neutral",
        *,
        rate_views: bool = False,
    ) -> Simulated:
        """Return a source of paths at `times` for one index, which is named "equity"."""
        sampling = self.model_dump(include={"count", "seed", "antithetic", "sobol"})
        model = ScenarioSet(
            measure=measure, rates=ConstantRate(rate=0), equity={"equity": equity}, **sampling
        )
        return Simulated(
            model.model_copy(update={"rates": rates}), times, rate_views=rate_views
        )  # A derived model serves too.


def sample(source: Source, payoff: Callable[[Paths], Floats], threads: int | None = None) -> Floats:
    """Evaluate `payoff` on every scenario. The last axis of the result runs over the scenarios."""

    def chunk_payoffs(scenarios: range) -> Floats:
        # Copy the payoffs, because a view would keep all the paths in memory.
        return np.array(payoff(source.paths(scenarios)))

    chunks = spans(source.count, chunk_size(source))
    return np.concatenate(list(ordered_map(chunk_payoffs, chunks, threads)), axis=-1)


def estimate(
    source: Source, payoff: Callable[[Paths], Floats], threads: int | None = None
) -> tuple[Floats, Floats]:
    """The mean of `payoff` and its standard error."""
    return mean_and_error(sample(source, payoff, threads), source.batch)
