"""Each policy's contribution to the book's conditional tail expectation (CTE).

Only the scenarios in the tail are projected again.
"""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from esg.arrays import Floats, Ints
from esg.core.parallel import Mapper
from esg.core.variables import Variable
from esg.estimate import cte_terms
from esg.paths import Paths, Source, chunk_size
from esg.scenarios.cube import SERIES
from liabilities.engine.tasks import Projector, Tally, plan
from liabilities.inforce.book import Book
from liabilities.outputs.totals import NET_COST
from liabilities.risk.revaluation import estimated

LEVELS = (0.7, 0.98)
LEVEL = Variable("level", ("level",), "share", "Level", "The level of a CTE")
_CONTRIBUTION = Variable(
    "policy_cte", ("level", "policy"), "money", "Contribution", "The policy's contribution to the book's CTE"
)


def policy_contributions(book: Book, source: Source, net_costs: Floats, mapper: Mapper) -> xr.Dataset:
    """Average each policy's net cost over the book's tail. `net_costs` is by product and scenario.

    The standard error is that of Manistre and Hancock (2005), with the policy's mean near the boundary of the
    tail in place of the value at risk. It assumes independent scenarios.
    """
    losses = net_costs.sum(axis=0)
    estimates = []
    for level in LEVELS:
        tail_size = (1 - level) * len(losses)
        groups = _tail_scenarios(losses, level)
        (beyond, variance), (boundary, _), (near, _) = (
            _mean_and_variance(book, _Subset(source, scenarios), mapper) for scenarios in groups
        )
        boundary_weight = max(1 - len(groups[0]) / tail_size, 0)
        contribution = (1 - boundary_weight) * beyond + boundary_weight * boundary
        estimates.append([contribution, np.sqrt((variance + level * (contribution - near) ** 2) / tail_size)])
    return xr.Dataset(LEVEL.of(LEVELS) | estimated(_CONTRIBUTION, estimates))


def _tail_scenarios(losses: Floats, level: float) -> tuple[Ints, Ints, Ints]:
    """Find the scenarios beyond the value at risk, those at it, and those nearest to it."""
    value_at_risk = cte_terms(losses, level).min()
    beyond = np.flatnonzero(losses > value_at_risk)
    boundary = np.flatnonzero(losses == value_at_risk)
    rank = len(losses) - len(beyond) - 1
    reach = math.ceil(min(math.sqrt(len(losses)), (1 - level) * len(losses) / 2))
    near = np.sort(np.argsort(losses)[max(rank - reach, 0) : rank + reach + 1])
    return beyond, boundary, near if len(boundary) == 1 else boundary


class _Subset:
    """Some of a set's scenarios, in rising order, as a `Source`."""

    def __init__(self, source: Source, scenarios: Ints) -> None:
        self.measure = source.measure
        self.count = len(scenarios)
        self.batch = None
        self.times = source.times
        self.assets = source.assets
        self.bonds = source.bonds
        self.model = source.model and source.model.model_copy(update={"antithetic": False, "sobol": False})
        self._source = source
        self._scenarios = scenarios

    def paths(self, scenarios: range) -> Paths:
        wanted = self._scenarios[scenarios.start : scenarios.stop]
        pieces: dict[str, list[Floats]] = {}
        for chunk in np.split(wanted, 1 + np.flatnonzero(np.diff(wanted // chunk_size(self._source)))):
            paths = self._source.paths(range(int(chunk[0]), int(chunk[-1]) + 1))
            for series in SERIES:
                if (values := getattr(paths, series.name)) is not None:
                    pieces.setdefault(series.name, []).append(values.take(chunk - chunk[0], axis=-1))
        arrays = {name: np.concatenate(values, axis=-1) for name, values in pieces.items()}
        return replace(paths, scenarios=scenarios, model=self.model, **arrays)  # type: ignore[arg-type]


def _mean_and_variance(book: Book, source: Source, mapper: Mapper) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each policy's net cost."""
    if not source.count:
        return np.zeros(len(book)), np.full(len(book), np.nan)
    tally = Tally()
    for outcome in mapper(Projector(book, source, observes=False, sums=NET_COST), plan(book, source)):
        tally.add(outcome)
    sums = tally.policy_sums()
    return sums.net_cost, sums.squared_deviations / (source.count - 1 or np.nan)
