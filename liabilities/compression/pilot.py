"""Each policy's values on a few chosen scenarios."""

from dataclasses import dataclass, replace

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.parallel import Mapper, spans
from esg.paths import Paths, Source
from liabilities.engine.batches import GroupRun, groups
from liabilities.engine.market import Market
from liabilities.engine.projection import month_ends
from liabilities.engine.tasks import finite
from liabilities.inforce.book import Book

MEANS = ("pv_claims", "pv_fees", "pv_charges", "pv_expenses")
_BY_SCENARIO = ("equity", "discount", "variance", "short_rate", "rate_factor", "zero_yield", "par_yield")
_POLICIES_PER_TASK = 8192
_CANDIDATES = 1024
_RANKING_POLICIES = 256


def gather(source: Source, scenarios: Ints) -> Paths:
    """Return the paths of any scenarios, renumbered from 0."""
    each = [source.paths(range(number, number + 1)) for number in scenarios.tolist()]
    names = [name for name in _BY_SCENARIO if getattr(each[0], name) is not None]
    arrays = {name: np.concatenate([getattr(one, name) for one in each], axis=-1) for name in names}
    return replace(each[0], scenarios=range(len(each)), **arrays)  # type: ignore[arg-type]


def pilot_scenarios(book: Book, source: Source, count: int) -> Ints:
    """Pick scenarios from the cheapest to the dearest for a sample of the book, with more in the tail.

    At least half of the set is left, so that the error can be measured on it.
    """
    sample = book.select(slice(None, None, max(1, len(book) // _RANKING_POLICIES)))
    candidates = min(source.count, _CANDIDATES)
    chunks = [_Values(sample, source.paths(chunk))(range(len(sample))) for chunk in spans(candidates, 256)]
    costs = np.concatenate([values[:, len(MEANS) :].sum(axis=0) for values in chunks])
    count = max(1, min(count, source.count // 2))
    from_dearest = np.arange(count) + (candidates - count) * np.linspace(0, 1, count) ** 2
    return np.sort(np.argsort(-costs, kind="stable")[from_dearest.astype(int)])


def policy_values(book: Book, paths: Paths, mapper: Mapper) -> Floats:
    """Return a row for each policy: the means of `MEANS`, and then its net cost in each scenario."""
    values = np.empty((len(book), len(MEANS) + len(paths.scenarios)))
    tasks = spans(len(book), _POLICIES_PER_TASK)
    for task, part in zip(tasks, mapper(_Values(book, paths), tasks), strict=True):
        values[task.start : task.stop] = part
    return values


def book_costs(book: Book, paths: Paths, mapper: Mapper) -> Floats:
    """Return the book's net cost as (product, scenario)."""
    tasks = spans(len(book), _POLICIES_PER_TASK)
    return np.sum(list(mapper(_Values(book, paths, MEANS[:2]).by_product, tasks)), axis=0)


@dataclass(frozen=True)
class _Values:
    book: Book
    paths: Paths
    flows: tuple[str, ...] = MEANS

    def __call__(self, policies: range) -> Floats:
        book = self.book.select(slice(policies.start, policies.stop))
        market = Market(book, self.paths, month_ends(book, self.paths.times))
        values = np.zeros((len(book.cohorts), len(MEANS) + len(self.paths.scenarios)))
        for group in groups(book):
            first = 0
            for cohorts, by_flow in GroupRun(market, group, book.months, (), self.flows).batches():
                rows = group[first : first + len(cohorts)]
                first += len(cohorts)
                for name, flow in by_flow.items():
                    values[rows, MEANS.index(name)] = flow.mean(axis=1)
                values[rows, len(MEANS) :] = by_flow.get("pv_claims", 0) - by_flow.get("pv_fees", 0)
        return finite(np.add.reduceat(values, book.starts[:-1]), "model_points")

    def by_product(self, policies: range) -> Floats:
        book, costs = self.book, self(policies)[:, len(MEANS) :]
        product = book.segment_product[book.segment[policies.start : policies.stop]]
        return np.array([costs[product == place].sum(axis=0) for place in range(len(book.products))])
