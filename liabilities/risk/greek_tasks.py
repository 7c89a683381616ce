"""The greeks of some policies on a chunk of scenarios, by the backward pass or by bumps."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats, Ints
from esg.paths import Paths, Source
from liabilities.engine.adjoint import PILOT_SCENARIOS, AdjointRun
from liabilities.engine.batches import GroupRun, groups
from liabilities.engine.directions import ChangingMarket, Direction, SeriesKey, first_paths, series_key
from liabilities.engine.market import Market
from liabilities.engine.objective import SIGNS, objective_of
from liabilities.engine.tasks import Task
from liabilities.inforce.book import Book
from liabilities.inforce.records import Records
from liabilities.risk.bumps import Bump, Case
from liabilities.risk.policy_moments import PolicyMoments

COST = "cost"
BY_POLICY = ("delta", "vega", "rho")


class Found(NamedTuple):
    """Each bump's greek and COST, with "gamma" for "delta" if they were bumped."""

    by_product: dict[str, Floats]  # (product, scenario)
    by_policy: PolicyMoments  # of BY_POLICY


@dataclass(frozen=True)
class GreekTasks:
    """Runs tasks. It can be pickled and sent to a worker."""

    book: Book
    source: Source
    bumps: dict[str, Bump]
    basis: str

    def bumped(self, task: Task) -> Found:
        book, paths = self._inputs(task)
        product = book.segment_product[book.segment]
        by_policy = np.zeros((len(book), len(BY_POLICY), len(paths.scenarios)))
        base = self._policy_costs(Case().market(book, paths))
        found = {COST: _by_product(book, product, base)}
        for name, bump in self.bumps.items():
            up, down = (self._policy_costs(case.market(book, paths)) for case in (bump.up, bump.down))
            greek = (up - down) * bump.weight
            found[name] = _by_product(book, product, greek)
            if name.startswith("delta"):
                found[name.replace("delta", "gamma", 1)] = _by_product(book, product, up + down - 2 * base)
            if name in BY_POLICY:
                by_policy[:, BY_POLICY.index(name)] = greek
        return Found(found, PolicyMoments.of(by_policy, task.scenarios, self.source))

    def differentiated(self, task: Task) -> Found:
        """The kernel follows the directions that are wanted by policy, and all that acts on its requests.

        The others are sums over months of the derivatives by each input, times the changes in it.
        """
        book, paths = self._inputs(task)
        directions = self._directions(Case().market(book, paths))
        followed = {
            name: one if name in BY_POLICY else Direction({}, one.rates, one.tables, one.lapse)
            for name, one in directions.items()
            if not name.startswith("delta.")
        }
        pilot = Case().market(book, self._pilot_paths(paths))
        market = ChangingMarket(book, paths, pilot.ends, followed)
        found = {name: np.zeros((len(book.products), len(paths.scenarios))) for name in (COST, *directions)}
        by_policy = np.zeros((len(book), len(BY_POLICY), len(paths.scenarios)))
        for group in groups(book):
            run = AdjointRun(market, pilot, group, self.basis)
            product = book.segment_product[run.cohorts["segment"][0]]
            for cohorts, values in run.batches():
                for place, name in enumerate((COST, *followed)):
                    found[name][product] += values[:, place].sum(axis=0)
                    if name in BY_POLICY:
                        _add_cohorts(by_policy[:, BY_POLICY.index(name)], cohorts, values[:, place])
            for (_, series), derivatives in run.by_month():
                key = series_key(series, run.fund)
                for name, direction in directions.items():
                    if name not in BY_POLICY and key in direction.series:
                        changes = direction.series[key][: len(derivatives)]
                        found[name][product] += np.einsum("ms,ms->s", derivatives, changes)
        return Found(found, PolicyMoments.of(by_policy, task.scenarios, self.source))

    def _inputs(self, task: Task) -> tuple[Book, Paths]:
        return self.book.select(slice(task.policies.start, task.policies.stop)), self.source.paths(
            task.scenarios
        )

    def _pilot_paths(self, paths: Paths) -> Paths:
        """The set's first scenarios, so that a policy's ramps do not depend on how the work is divided."""
        if paths.scenarios.start == 0:
            return first_paths(paths, PILOT_SCENARIOS)
        return self.source.paths(range(PILOT_SCENARIOS))

    def _policy_costs(self, market: Market) -> Floats:
        book, signs = market.book, SIGNS[self.basis]
        costs = np.zeros((len(book), len(market.paths.scenarios)))
        for group in groups(book):
            for cohorts, values in GroupRun(market, group, book.months, (), tuple(signs)).batches():
                for name, flow in values.items():
                    _add_cohorts(costs, cohorts, signs[name] * flow)
        return costs

    def _directions(self, base: Market) -> dict[str, Direction]:
        """Take the change in each input from the bumped markets, so that fund rules need no derivative."""
        book, keys = base.book, self._series_read(base.book)
        directions: dict[str, Direction] = {}
        for name, (up, down, weight) in self.bumps.items():
            if name == "delta" and directions:  # It follows those of its indices, and is their sum.
                total: dict[SeriesKey, Floats] = defaultdict(lambda: np.zeros(()))
                for key, change in (item for one in directions.values() for item in one.series.items()):
                    total[key] = total[key] + change
                directions[name] = Direction(dict(total))
                continue
            high, low = up.market(book, base.paths), down.market(book, base.paths)
            if name == "lapse":
                directions[name] = Direction(lapse=weight * (up.lapse - down.lapse))
            elif name == "mortality":
                directions[name] = Direction(tables=[(weight, high.book.tables), (-weight, low.book.tables)])
            elif name.startswith("rho"):
                firsts = [Market(book, first_paths(one.paths, 1), one.ends) for one in (high, low)]
                rates = [(weight, firsts[0]), (-weight, firsts[1])]
                directions[name] = Direction(_changes(high, low, weight, keys), rates)
            else:
                directions[name] = Direction(_changes(high, low, weight, keys))
        return directions

    def _series_read(self, book: Book) -> list[SeriesKey]:
        firsts = book.cohorts[[group[0] for group in groups(book)]]
        keys = [
            series_key(name, int(fund))
            for variant, fund in zip(firsts["variant"], firsts["fund"], strict=True)
            for name in objective_of(book.variants[variant], self.basis, shocks_lapses=True).loop.names(
                "path"
            )
        ]
        return list(dict.fromkeys(keys))


def _changes(high: Market, low: Market, weight: float, keys: list[SeriesKey]) -> dict[SeriesKey, Floats]:
    changes = {}
    for name, fund in keys:
        change = high.series(name, fund or 0) - low.series(name, fund or 0)
        if change.any():
            change *= weight
            changes[name, fund] = change
    return changes


def _add_cohorts(by_policy: Floats, cohorts: Records, values: Floats) -> None:
    policies, firsts = np.unique(cohorts["policy"], return_index=True)
    by_policy[policies] += np.add.reduceat(values, firsts) if len(policies) < len(cohorts) else values


def _by_product(book: Book, product: Ints, by_policy: Floats) -> Floats:
    return np.array([by_policy[product == place].sum(axis=0) for place in range(len(book.products))])
