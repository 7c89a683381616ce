"""Each policy's part of the book's CTE, from a second pass over the scenarios of the tail alone."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from esg.arrays import Floats, Ints
from esg.core.parallel import Mapper
from esg.core.variables import Variable
from esg.estimate import cte_terms
from esg.paths import Paths, Source, chunk_size
from esg.scenarios.cube import SERIES
from liabilities.engine.projection import project_paths
from liabilities.engine.tasks import Task, plan
from liabilities.inforce.book import Book
from liabilities.outputs.totals import PolicySums
from liabilities.risk.revaluation import estimated

LEVELS = (0.7, 0.98)
LEVEL = Variable("level", ("level",), "share", "Level", "The level of a CTE")
_PART = Variable("policy_cte", ("level", "policy"), "money", "Part", "The policy's part of the book's CTE")


def policy_parts(book: Book, source: Source, losses: Floats, mapper: Mapper) -> xr.Dataset:
    """`losses` is the book's net cost in each scenario. The errors take scenarios to be independent."""
    estimates = []
    for level in LEVELS:
        tail_size = (1 - level) * len(losses)
        groups = _tail_scenarios(losses, level)
        (beyond, variance), (boundary, _), (near, _) = (
            _moments(book, _Chosen(source, scenarios), mapper) for scenarios in groups
        )
        boundary_weight = max(1 - len(groups[0]) / tail_size, 0)
        part = (1 - boundary_weight) * beyond + boundary_weight * boundary
        estimates.append([part, np.sqrt((variance + level * (part - near) ** 2) / tail_size)])
    return xr.Dataset(LEVEL.of(LEVELS) | estimated(_PART, estimates))


def _tail_scenarios(losses: Floats, level: float) -> tuple[Ints, Ints, Ints]:
    """Find the scenarios beyond the value at risk, those at it, and those nearest to it."""
    value_at_risk = cte_terms(losses, level).min()
    beyond = np.flatnonzero(losses > value_at_risk)
    boundary = np.flatnonzero(losses == value_at_risk)
    rank = len(losses) - len(beyond) - 1
    reach = math.ceil(min(math.sqrt(len(losses)), (1 - level) * len(losses) / 2))
    near = np.sort(np.argsort(losses)[max(rank - reach, 0) : rank + reach + 1])
    return beyond, boundary, near if len(boundary) == 1 else boundary


class _Chosen:
    """Some of a set's scenarios, in rising order, as a `Source`."""

    def __init__(self, source: Source, scenarios: Ints) -> None:
        self.measure, self.count, self.batch = source.measure, len(scenarios), None
        self.times, self.assets = source.times, source.assets
        self.model = source.model and source.model.model_copy(update={"antithetic": False, "sobol": False})
        self._source, self._scenarios = source, scenarios

    def paths(self, scenarios: range) -> Paths:
        wanted = self._scenarios[scenarios.start : scenarios.stop]
        pieces: dict[str, list[Floats]] = {}
        for some in np.split(wanted, 1 + np.flatnonzero(np.diff(wanted // chunk_size(self._source)))):
            paths = self._source.paths(range(int(some[0]), int(some[-1]) + 1))
            for series in SERIES:
                if (values := getattr(paths, series.name)) is not None:
                    pieces.setdefault(series.name, []).append(values.take(some - some[0], axis=-1))
        arrays = {name: np.concatenate(values, axis=-1) for name, values in pieces.items()}
        return replace(paths, scenarios=scenarios, model=self.model, **arrays)  # type: ignore[arg-type]


def _moments(book: Book, source: Source, mapper: Mapper) -> tuple[Floats, Floats]:
    """The mean and the variance of each policy's net cost."""
    if not source.count:
        return np.zeros(len(book)), np.full(len(book), np.nan)
    tasks = plan(book, source)
    slices: dict[range, PolicySums] = {}
    for task, sums in zip(tasks, mapper(partial(_policy_sums, book, source), tasks), strict=True):
        slices[task.policies] = slices[task.policies] + sums if task.policies in slices else sums
    spread = np.concatenate([sums.spread for sums in slices.values()])
    return np.concatenate([sums.net_cost for sums in slices.values()]), spread / (source.count - 1 or np.nan)


def _policy_sums(book: Book, source: Source, task: Task) -> PolicySums:
    some = book.select(slice(task.policies.start, task.policies.stop))
    return project_paths(some, source.paths(task.scenarios)).policies
