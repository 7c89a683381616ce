"""Weighted sums of each policy's present values, discounted at a spread over the scenarios' rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.parallel import Mapper
from esg.paths import Paths, Source
from liabilities.compiler.native import in_blocks
from liabilities.engine.batches import GroupRun, groups
from liabilities.engine.market import Market
from liabilities.engine.projection import month_ends
from liabilities.engine.tasks import Task, finite, plan
from liabilities.inforce.book import Book
from liabilities.risk.policy_moments import PolicyMoments

Weights = Mapping[str, Floats | float]
"""A figure, as the weight of each flow's present value: one number, or one for each policy."""


class PolicyValues(NamedTuple):
    by_policy: Floats  # (figure, (mean, standard error), policy)
    by_product: Floats  # (figure, product, scenario)


def policy_values(
    book: Book, source: Source, figures: Sequence[Weights], spreads: Floats | float, mapper: Mapper
) -> PolicyValues:
    """Value the figures. The policies of each distinct spread are projected together."""
    flows = tuple(dict.fromkeys(flow for figure in figures for flow in figure))
    weights = np.array(
        [[np.broadcast_to(one.get(flow, 0.0), len(book)) for flow in flows] for one in figures]
    )
    by_policy = np.zeros((len(figures), 2, len(book)))
    by_product = np.zeros((len(figures), len(book.products), source.count))
    spreads = np.broadcast_to(spreads, len(book))
    for spread in np.unique(spreads):
        chosen = np.flatnonzero(spreads == spread)
        valuer = _Valuer(book.select(chosen), source, flows, weights[..., chosen], float(spread))
        tasks = plan(valuer.book, source)
        moments: dict[range, PolicyMoments] = {}
        for (scenarios, policies), (sums, totals) in zip(tasks, mapper(valuer, tasks), strict=True):
            moments[policies] = moments[policies] + sums if policies in moments else sums
            by_product[..., scenarios.start : scenarios.stop] += totals
        estimates = np.concatenate([one.mean_and_error(source) for one in moments.values()], axis=-1)
        by_policy[..., chosen] = estimates.swapaxes(0, 1)
    return PolicyValues(by_policy, finite(by_product, "market_risk_benefits"))


class _SpreadMarket(Market):
    """A market whose discount factors carry a spread. Funds and bond prices are as before."""

    def __init__(self, book: Book, paths: Paths, spread: float) -> None:
        super().__init__(book, paths, month_ends(book, paths.times))
        self._discount = (paths.discount * np.exp(-spread * paths.times)[:, None])[self.ends]

    def blocks(self, name: Any, fund: int, width: int) -> Floats:
        if name in ("discount", "opening_discount") and ("discount", width) not in self._blocks:
            self._blocks["discount", width] = in_blocks(self._discount, width, self.book.months + 1)
        return super().blocks(name, fund, width)


@dataclass(frozen=True)
class _Valuer:
    """Runs tasks. It can be pickled and sent to a worker."""

    book: Book
    source: Source
    flows: tuple[str, ...]
    weights: Floats  # (figure, flow, policy)
    spread: float

    def __call__(self, task: Task) -> tuple[PolicyMoments, Floats]:
        part = slice(task.policies.start, task.policies.stop)
        book, weights = self.book.select(part), self.weights[..., part]
        market = _SpreadMarket(book, self.source.paths(task.scenarios), self.spread)
        names = tuple(f"pv_{flow}" for flow in self.flows)
        values = np.zeros((len(weights), len(book), len(task.scenarios)))
        for group in groups(book):
            run = GroupRun(market, group, book.months, (), names)
            if self.spread:
                _refuse_cash_growth(run)
            for cohorts, results in run.batches():
                policies, firsts = np.unique(cohorts["policy"], return_index=True)
                for name, by_cohort in results.items():
                    weight = weights[:, names.index(name), policies, None]
                    values[:, policies] += weight * np.add.reduceat(by_cohort, firsts)
        product = book.segment_product[book.segment]
        totals = np.stack([values[:, product == k].sum(axis=1) for k in range(len(book.products))], axis=1)
        return PolicyMoments.of(values, task.scenarios, self.source), totals


def _refuse_cash_growth(run: GroupRun) -> None:
    """`m.cash_growth` is a ratio of the discount factors, so a spread would change the cash flows."""
    nodes = run.variant.program.loop.nodes
    places = {node.value: place for place, node in enumerate(nodes) if node.operation == "path"}
    ratio = (places.get("opening_discount"), places.get("discount"))
    if any(tuple(node.arguments) == ratio for node in nodes):
        raise InputError(
            f"market_risk_benefits: the formulas of {run.market.book.products[run.variant.product]} read "
            "m.cash_growth, which cannot be valued with a credit spread. Use m.short_rate"
        )
