"""A projection divided into tasks, each a slice of the policies on a chunk of the scenarios.

The division depends only on the book and the scenarios, so results do not depend on threads or workers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.parallel import Mapper, spans
from esg.paths import Source
from esg.simulation.cross_fit import CrossFit
from esg.validation import observe
from liabilities.engine.projection import LANES, project_paths, scenarios_per_chunk
from liabilities.inforce.book import Book
from liabilities.outputs.control_variates import Controls, Increments, controlled_flows
from liabilities.outputs.totals import NET_COST, SUMS, PolicySums, Totals

_LEAST_WORK = 2e8  # policy-scenario-months: a few tenths of a second, which hides a task's overheads
_MOST_TASKS = 4096
_BLOCKS_OF_A_LARGE_BOOK = 2


class Task(NamedTuple):
    scenarios: range
    policies: range


def plan(book: Book, source: Source) -> list[Task]:
    """List every slice of the policies on the first chunk of scenarios, then on the next, and so on."""
    months = max(1.0, float(book.cohorts["months"].sum()))
    work = max(_LEAST_WORK, months * source.count / _MOST_TASKS)
    # Each chunk plans every policy's months again, so a large book is sliced before its chunks get small.
    blocks = int(work / months / LANES) or _BLOCKS_OF_A_LARGE_BOOK
    chunk = min(scenarios_per_chunk(book, source), LANES * blocks, LANES * math.ceil(source.count / LANES))
    slice_count = max(1, round(months * chunk / work))
    slices = spans(len(book), math.ceil(len(book) / slice_count))
    return [Task(scenarios, policies) for scenarios in spans(source.count, chunk) for policies in slices]


class Outcome(NamedTuple):
    """The result of a task. Only the task that ends a chunk of scenarios has the last two fields."""

    totals: Totals
    ends_chunk: bool
    observed: Floats | None  # the statistics that validate the scenarios
    increments: Increments | None  # for the control variates


@dataclass(frozen=True)
class Projector:
    """Runs tasks. It can be pickled and sent to a worker."""

    book: Book
    source: Source
    controls: Controls | None = None
    observes: bool = True
    sums: tuple[str, ...] = SUMS

    def __call__(self, task: Task) -> Outcome:
        paths = self.source.paths(task.scenarios)
        ends_chunk = task.policies.stop == len(self.book)
        return Outcome(
            project_paths(self._policies(task), paths, sums=self.sums),
            ends_chunk,
            observe(self.source, paths) if ends_chunk and self.observes else None,
            self.controls.increments(self.book, paths) if ends_chunk and self.controls else None,
        )

    def present_values(self, task: Task) -> Floats:
        """Return only `sums` over all months, as (segment, sum, scenario), which are cheap to send back."""
        paths = self.source.paths(task.scenarios)
        totals = project_paths(self._policies(task), paths, period=self.book.months, sums=self.sums)
        return totals.sums[:, :, 0].swapaxes(0, 1)

    def _policies(self, task: Task) -> Book:
        if len(task.policies) == len(self.book):
            return self.book
        return self.book.select(slice(task.policies.start, task.policies.stop))


@dataclass
class Tally:
    """The running sums of a projection's tasks, which must be added in the order of `plan`."""

    tasks: int = 0
    chunks: int = 0  # that are complete
    open_sums: Floats = field(default_factory=lambda: np.zeros(()))  # of the incomplete chunk
    closed_sums: Floats = field(default_factory=lambda: np.zeros(()))  # over the complete chunks' scenarios
    open_splits: Floats = field(default_factory=lambda: np.zeros(()))  # of the incomplete chunk
    split_flows: Floats = field(default_factory=lambda: np.zeros(()))
    slices: dict[int, PolicySums] = field(default_factory=dict)  # by their first policy

    def add(self, outcome: Outcome) -> Totals | None:
        """Add a task. If it ends a chunk, return the chunk's totals, whose `sums` cover the whole book."""
        policies = outcome.totals.policies
        first = int(policies.positions[0])
        self.slices[first] = self.slices[first] + policies if first in self.slices else policies
        self.open_sums = self.open_sums + outcome.totals.sums if self.open_sums.ndim else outcome.totals.sums
        self.open_splits = self.open_splits + outcome.totals.split_values
        self.split_flows = self.split_flows + outcome.totals.split_flows
        self.tasks += 1
        if not outcome.ends_chunk:
            return None
        totals = replace(outcome.totals, sums=self.open_sums, split_values=self.open_splits)
        self.closed_sums = self.closed_sums + self.open_sums.sum(axis=-1)
        self.open_sums = self.open_splits = np.zeros(())
        self.chunks += 1
        return totals

    def policy_sums(self) -> PolicySums:
        return PolicySums.concatenate(list(self.slices.values()))


def finite(values: Floats, place: str) -> Floats:
    """Return the values, or refuse a projection that has overflowed. The message names `place`."""
    if not np.isfinite(values).all():
        raise InputError(
            f"{place}: the projection overflows. Look for an extreme volatility, rate, shock, leverage "
            "or amount"
        )
    return values


def present_values(
    book: Book, source: Source, mapper: Mapper, advance: Callable[[int], None], sums: tuple[str, ...]
) -> Floats:
    """Return some of the present values as (product, sum, scenario). `advance` is called after each task."""
    tasks, projector = plan(book, source), Projector(book, source, sums=sums)
    values = np.zeros((len(book.products), len(sums), source.count))
    for task, by_segment in zip(tasks, mapper(projector.present_values, tasks), strict=True):
        np.add.at(values[..., task.scenarios.start : task.scenarios.stop], book.segment_product, by_segment)
        advance(1)
    return values


def claims_and_fees(
    book: Book, source: Source, mapper: Mapper, advance: Callable[[int], None], *, controlled: bool = False
) -> Floats:
    """Return present values as (product, 2, scenario), less their control variates if `controlled`.

    `advance` is called after each task.
    """
    if not controlled:
        return present_values(book, source, mapper, advance, NET_COST)
    flows = np.zeros((len(book.products), 2, source.count))

    def add(scenarios: range, by_segment: Floats) -> None:
        np.add.at(flows[..., scenarios.start : scenarios.stop], book.segment_product, by_segment)

    controls = Controls.of(book)
    fit = CrossFit(source.count, source.batch)
    tally = Tally()
    sums = (*NET_COST, "account_value", "benefit_base")
    for outcome in mapper(Projector(book, source, controls, observes=False, sums=sums), plan(book, source)):
        if (totals := tally.add(outcome)) and outcome.increments:
            by_segment = controlled_flows(totals)
            add(totals.scenarios, by_segment)
            gains = controls.gains(outcome.increments, totals)
            for scenarios, explained in fit.add(totals.scenarios, gains, by_segment):
                add(scenarios, -explained)
        advance(1)
    return flows


def net_costs(
    book: Book, source: Source, mapper: Mapper, advance: Callable[[int], None], *, controlled: bool = False
) -> Floats:
    """Return the present value of claims less fees, as (product, scenario)."""
    flows = claims_and_fees(book, source, mapper, advance, controlled=controlled)
    return flows[:, 0] - flows[:, 1]
