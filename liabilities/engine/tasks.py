"""A projection cut into tasks. The cuts depend on the work alone, so no thread or worker moves a digit."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.core.parallel import Mapper, spans
from esg.paths import Source
from esg.simulation.cross_fit import CrossFit
from esg.validation import observe
from liabilities.engine.layout import LANES
from liabilities.engine.projection import project_paths, scenarios_per_chunk
from liabilities.inforce.book import Book
from liabilities.outputs.control_variates import Controls, Moves, controlled_flows
from liabilities.outputs.totals import Totals

_LEAST_WORK = 2e8  # policy-scenario-months: a few tenths of a second, which hides a task's overheads
_MOST_TASKS = 4096


class Task(NamedTuple):
    scenarios: range
    policies: range


def plan(book: Book, source: Source) -> list[Task]:
    """Every slice of the policies on the first chunk of scenarios, then on the next, and so on."""
    months = max(1.0, float(book.cohorts["months"].sum()))
    work = max(_LEAST_WORK, months * source.count / _MOST_TASKS)
    chunk = min(scenarios_per_chunk(book, source), LANES * max(1, int(work / months / LANES)))
    slices = max(1, round(months * chunk / work))
    policies = spans(len(book), math.ceil(len(book) / slices))
    return [Task(scenarios, some) for scenarios in spans(source.count, chunk) for some in policies]


class Outcome(NamedTuple):
    """The last task of a chunk of scenarios also takes what the cube's tests and the controls need."""

    totals: Totals
    observed: Floats | None
    moves: Moves | None


@dataclass(frozen=True)
class Projector:
    """Does a task wherever it is sent."""

    book: Book
    source: Source
    controls: Controls | None = None
    observes: bool = True

    def __call__(self, task: Task) -> Outcome:
        paths, is_last = self.source.paths(task.scenarios), task.policies.stop == len(self.book)
        return Outcome(
            project_paths(self._policies(task), paths),
            observe(self.source, paths) if is_last and self.observes else None,
            self.controls.moves(self.book, paths) if is_last and self.controls else None,
        )

    def flows(self, task: Task) -> Floats:
        return controlled_flows(project_paths(self._policies(task), self.source.paths(task.scenarios)))

    def _policies(self, task: Task) -> Book:
        if len(task.policies) == len(self.book):
            return self.book
        return self.book.select(slice(task.policies.start, task.policies.stop))


def claims_and_fees(
    book: Book, source: Source, mapper: Mapper, advance: Callable[[int], None], *, controlled: bool = False
) -> Floats:
    """Present values (product, 2, scenario), less their controls if `controlled`. `advance` counts tasks."""
    tasks, flows = plan(book, source), np.zeros((len(book.products), 2, source.count))
    if controlled:
        parts = _controlled_parts(book, source, tasks, mapper)
    else:
        by_task = mapper(Projector(book, source).flows, tasks)
        parts = ([(task.scenarios, part)] for task, part in zip(tasks, by_task, strict=True))
    for of_task in parts:
        for scenarios, part in of_task:
            np.add.at(flows[..., scenarios.start : scenarios.stop], book.segment_product, part)
        advance(1)
    return flows


def _controlled_parts(
    book: Book, source: Source, tasks: list[Task], mapper: Mapper
) -> Iterator[list[tuple[range, Floats]]]:
    """After each task, what is ready to be added by segment: flows, and the opposite of their controls."""
    controls, fit, sums = Controls.of(book), CrossFit(source.count, source.batch), np.zeros(())
    outcomes = mapper(Projector(book, source, controls, observes=False), tasks)
    for task, (totals, _, moves) in zip(tasks, outcomes, strict=True):
        sums = sums + totals.sums if task.policies.start else totals.sums
        parts = [(task.scenarios, controlled_flows(totals))]
        if moves:
            whole = replace(totals, sums=sums)
            explained = fit.add(task.scenarios, controls.gains(moves, whole), controlled_flows(whole))
            parts += [(scenarios, -part) for scenarios, part in explained]
        yield parts


def net_costs(
    book: Book, source: Source, mapper: Mapper, advance: Callable[[int], None], *, controlled: bool = False
) -> Floats:
    """The present value of claims less fees, by product and scenario."""
    flows = claims_and_fees(book, source, mapper, advance, controlled=controlled)
    return flows[:, 0] - flows[:, 1]
