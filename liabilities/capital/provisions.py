"""The non-unit provision of a book, and its change under the standard formula's life shocks."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.parallel import Mapper
from esg.paths import Source
from liabilities.capital.standard_formula import StandardFormula
from liabilities.engine.projection import project_paths
from liabilities.engine.tasks import Task, finite, plan
from liabilities.inforce.book import Book
from liabilities.inforce.rows import Mask
from liabilities.outputs.totals import PROVISION
from liabilities.products.month import FLOWS
from liabilities.risk.assumption_shocks import dying_in, with_expenses, with_lapses, with_mortality

_SIGNS = {"claims": 1, "expenses": 1, "fees": -1, "charges": -1}
_MID_QUARTERS = (2, 5, 8, 11)

WeightedBooks = list[tuple[float, Book]]
"""The same policies under several sets of assumptions, each with a weight."""


class LifeShock(NamedTuple):
    """Replaces a `share` of each `exposed` policy's provision with that of the `shocked` books."""

    share: float
    shocked: WeightedBooks
    exposed: Mask
    immediate_cost: Floats  # by policy, paid on the valuation date

    def difference(self, book: Book, policies: Ints) -> WeightedBooks:
        """The weighted books whose provision is the loss on these policies, excluding the immediate cost."""
        return [(weight, one.select(policies)) for weight, one in (*self.shocked, (-self.share, book))]

    @classmethod
    def permanent(cls, shocked: Book) -> Self:
        """A permanent change of assumptions for every policy."""
        return cls(1, [(1, shocked)], np.ones(len(shocked), bool), np.zeros(len(shocked)))


@dataclass(frozen=True)
class ProvisionValuer:
    """Values the non-unit provision: the present value of claims and expenses, less fees and charges."""

    book: Book
    source: Source
    mapper: Mapper
    place: str

    def value(self, books: WeightedBooks, source: Source | None = None) -> tuple[Floats, Floats]:
        """The weighted provision by product and scenario, and its mean by policy."""
        source = source or self.source
        book = books[0][1] if books else self.book
        by_scenario = np.zeros((len(book.products), source.count))
        by_policy = np.zeros(len(book))
        tasks = plan(book, source) if books else []
        for task, sums in zip(tasks, self.mapper(partial(_value_task, books, source), tasks), strict=True):
            scenarios = slice(task.scenarios.start, task.scenarios.stop)
            np.add.at(by_scenario[:, scenarios], book.segment_product, sums[0])
            by_policy[task.policies.start : task.policies.stop] += sums[1]
        return finite(by_scenario, self.place), by_policy / source.count

    def life_loss(self, shock: LifeShock, base: tuple[Floats, Floats]) -> tuple[Floats, Mask]:
        """The loss by product and scenario on the policies whose provision increases, and which they are.

        If the shock changes other policies too, the affected ones are projected again on their own, because
        the standard error needs their loss by scenario.
        """
        by_scenario, by_policy = self.value(shock.shocked)
        change = by_policy - shock.share * base[1] + shock.immediate_cost
        changed = abs(change) > 1e-12 * abs(base[1])
        affected = shock.exposed & changed & (change > 0)
        if affected.any() and np.array_equal(affected, changed):
            immediate = self.by_product(shock.immediate_cost * affected)
            return by_scenario - shock.share * base[0] + immediate, affected
        return self.loss_on(shock, affected), affected

    def loss_on(self, shock: LifeShock, policies: Mask) -> Floats:
        """The loss by product and scenario if these policies alone are shocked."""
        books = shock.difference(self.book, np.flatnonzero(policies)) if policies.any() else []
        return self.value(books)[0] + self.by_product(shock.immediate_cost * policies)

    def by_product(self, by_policy: Floats) -> Floats:
        """Sum amounts by policy into an array of shape (product, 1)."""
        product = self.book.segment_product[self.book.segment]
        return np.bincount(product, by_policy, len(self.book.products)).astype(float)[:, None]


def _value_task(books: WeightedBooks, source: Source, task: Task) -> tuple[Floats, Floats]:
    """The task's provision by segment and scenario, and by policy summed over its scenarios."""
    paths = source.paths(task.scenarios)
    by_segment = np.zeros((len(books[0][1].segments), len(task.scenarios)))
    by_policy = np.zeros(len(task.policies))
    for weight, book in books:
        policies = book.select(slice(task.policies.start, task.policies.stop))
        totals = project_paths(policies, paths, period=book.months, sums=PROVISION)
        for flow, sign in _SIGNS.items():
            by_segment += weight * sign * totals[f"pv_{flow}"].sum(axis=1)
            by_policy += weight * sign * totals.policies.present_values[:, FLOWS.index(flow)]
    return by_segment, by_policy


def life_shocks(book: Book, sizes: StandardFormula, can_lapse: Mask) -> dict[str, LifeShock]:
    """The life underwriting shocks. Catastrophe deaths occur mid-quarter over one year, on single lives."""
    permanent = {
        "mortality": with_mortality(book, 1 + sizes.mortality),
        "longevity": with_mortality(book, 1 - sizes.longevity),
        "expense": with_expenses(book, 1 + sizes.expense, sizes.expense_inflation),
        "lapse_up": with_lapses(book, 1 + sizes.lapse_up),
        "lapse_down": with_lapses(book, 1 - sizes.lapse_down, sizes.lapse_down_limit),
    }
    policies = book.cohorts[book.starts[:-1]]
    single_lives = policies["mortal"] & ~policies["joint"]
    deaths = [(sizes.catastrophe / len(_MID_QUARTERS), dying_in(book, month)) for month in _MID_QUARTERS]
    surrender_charges = book.account_value - book.surrender_value
    return {name: LifeShock.permanent(shocked) for name, shocked in permanent.items()} | {
        "mass_lapse": LifeShock(sizes.mass_lapse, [], can_lapse, -sizes.mass_lapse * surrender_charges),
        "catastrophe": LifeShock(sizes.catastrophe, deaths, single_lives, np.zeros(len(book))),
    }
