"""Each policy's values on a few chosen scenarios."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.parallel import Mapper, spans
from esg.paths import Paths, Source
from liabilities.compression.samples import gather
from liabilities.engine.batches import GroupRun, groups
from liabilities.engine.market import Market
from liabilities.engine.projection import month_ends
from liabilities.engine.tasks import finite
from liabilities.inforce.book import Book

FLOWS = ("pv_claims", "pv_fees", "pv_charges", "pv_expenses")
_POLICIES_PER_TASK = 8192
_FEWEST_TASKS = 4
_CANDIDATES = 2048
_RANKING_POLICIES = 256


class Pilot(NamedTuple):
    """Scenarios from the dearest to the cheapest, and the share of the set that each stands for."""

    scenarios: Ints
    weights: Floats

    @classmethod
    def of(cls, book: Book, source: Source, count: int, mapper: Mapper) -> Self:
        """Rank scenarios by the net cost of a sample of the book, and pick more of them in the tail.

        At least every other scenario is left, so that the error can be measured on it.
        """
        sample = book.select(slice(None, None, max(1, len(book) // _RANKING_POLICIES)))
        candidates = min(source.count, _CANDIDATES)
        chunks = map(source.paths, spans(candidates, 256))
        costs = np.concatenate([book_costs(sample, paths, mapper).sum(axis=0) for paths in chunks])
        count = max(1, min(count, candidates // 2))
        spare = max(0, candidates - 2 * count)
        edges = np.minimum(2 * np.arange(count + 1) + spare * np.linspace(0, 1, count + 1) ** 2, candidates)
        ranks = ((edges[:-1] + edges[1:]) / 2).astype(int)
        return cls(np.argsort(-costs, kind="stable")[ranks], np.diff(edges) / candidates)

    def thinned(self, count: int) -> "Pilot":
        """Return a pilot of at most `count` of these scenarios."""
        parts = np.array_split(np.arange(len(self.scenarios)), min(count, len(self.scenarios)))
        middles = np.array([part[len(part) // 2] for part in parts])
        return Pilot(self.scenarios[middles], np.array([self.weights[part].sum() for part in parts]))


class Values(NamedTuple):
    """Present values by policy."""

    means: Floats  # (policy, one of FLOWS)
    costs: Floats  # (policy, scenario): claims less fees
    weights: Floats  # of the scenarios


def policy_values(book: Book, source: Source, pilot: Pilot, mapper: Mapper) -> Values:
    values = Values(
        np.empty((len(book), len(FLOWS))), np.empty((len(book), len(pilot.weights))), pilot.weights
    )
    work, tasks = _Projector(book, gather(source, pilot.scenarios), pilot.weights), _tasks(book)
    for task, part in zip(tasks, mapper(work, tasks), strict=True):
        values.means[task.start : task.stop], values.costs[task.start : task.stop] = part
    return values


def book_costs(book: Book, paths: Paths, mapper: Mapper) -> Floats:
    """Return the book's net cost as (product, scenario)."""
    work = _Projector(book, paths, np.zeros(len(paths.scenarios)), FLOWS[:2])
    return np.sum(list(mapper(work.by_product, spans(len(book), _POLICIES_PER_TASK))), axis=0)


def _tasks(book: Book) -> list[range]:
    return spans(len(book), min(_POLICIES_PER_TASK, max(1024, math.ceil(len(book) / _FEWEST_TASKS))))


@dataclass(frozen=True)
class _Projector:
    book: Book
    paths: Paths
    weights: Floats
    flows: tuple[str, ...] = FLOWS

    def __call__(self, policies: range) -> tuple[Floats, Floats]:
        book = self.book.select(slice(policies.start, policies.stop))
        market = Market(book, self.paths, month_ends(book, self.paths.times))
        values = np.zeros((len(book.cohorts), len(FLOWS) + len(self.weights)))
        for group in groups(book):
            first = 0
            for cohorts, by_flow in GroupRun(market, group, book.months, (), self.flows).batches():
                rows = group[first : first + len(cohorts)]
                first += len(cohorts)
                for name, flow in by_flow.items():
                    values[rows, FLOWS.index(name)] = flow @ self.weights
                values[rows, len(FLOWS) :] = by_flow.get("pv_claims", 0) - by_flow.get("pv_fees", 0)
        if len(values) > len(book):
            values = np.add.reduceat(values, book.starts[:-1])
        finite(values, "model_points")
        return values[:, : len(FLOWS)], values[:, len(FLOWS) :]

    def by_product(self, policies: range) -> Floats:
        book, costs = self.book, self(policies)[1]
        segment = book.cohorts["segment"][book.starts[policies.start : policies.stop]]
        product = book.segment_product[segment]
        return np.array([costs[product == place].sum(axis=0) for place in range(len(book.products))])
