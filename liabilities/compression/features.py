"""What model points must reproduce: a product's opening amounts, its values, and their changes under shocks.

Each feature is a column of amounts by policy, scaled so that its total is about its importance. A gap of 1%
in the total of a feature of importance 0.3 counts as much as a gap of 0.3% in mean claims.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats, Ints, ratio
from liabilities.compression.clusters import principal_components
from liabilities.compression.pilot import Values
from liabilities.inforce.book import Book

_OPENING = np.array([1, 1, 0.2, 0.1, 0.1])  # the importance of accounts, bases, lives, ages and terms
_ACCOUNTS = 30
_TAIL = 0.5
_CHANGE = 0.25
_SCENARIOS = 0.4
_TAIL_SHARES = (0.3, 0.02)
_COMPONENTS = 32  # of the values by scenario
_CHANGE_COMPONENTS = 6
_NEGLIGIBLE = 1e-4  # of claims and fees


class SetValues(NamedTuple):
    """The policies' values on the pilot of one scenario set, and their changes under each shock."""

    base: Values
    changes: list[Values]


class Features:
    """The features of a book's policies, each of which stands for `multiples` of itself."""

    def __init__(self, book: Book, sets: list[SetValues], multiples: Floats) -> None:
        first = book.starts[:-1]
        account, base, lives = book.account_value, book.benefit_base, book.count
        # A contract with no account or base is measured by its flows.
        sizes = np.max([account, base, *(abs(one.base.means).sum(axis=1) for one in sets)], axis=0)
        own = np.where(sizes > 0, sizes, lives)
        ages, terms = book.cohorts["age"][first, 0], book.cohorts["months"][first]
        self._opening = np.column_stack([account, base, lives, own * ages, own * terms])
        self._sets = sets
        self.multiples = multiples
        self._own_sizes = own
        self.sizes = own * multiples

    def of(self, rows: Ints) -> Floats:
        """Return the features of one product's policies, as if each were the size of the whole product."""
        multiples = self.multiples[rows]
        blocks = [_scaled(self._opening[rows], multiples, _OPENING)]
        for one in self._sets:
            blocks += self._of_set(one, rows, multiples)
        features = np.hstack(blocks)
        features *= ratio(self.sizes[rows].sum(), self._own_sizes[rows])[:, None]
        return features

    def accounts(self, rows: Ints) -> Floats:
        """A further feature to weight by. Reserves include the accounts, so these must be almost exact."""
        return _ACCOUNTS * ratio(self._opening[rows, 0], self._own_sizes[rows])

    def _of_set(self, values: SetValues, rows: Ints, multiples: Floats) -> Iterator[Floats]:
        means, costs, weights = values.base.means[rows], values.base.costs[rows], values.base.weights
        claims, fees = (multiples @ abs(means[:, :2])).tolist()
        floor = _NEGLIGIBLE * (claims + fees)
        yield _scaled(means, multiples, np.array([1, 1, _TAIL, _TAIL]), floor)
        rankings = multiples @ costs, self.multiples @ values.base.costs  # the product's, and the book's
        tails = [_tail_weights(ranking, weights, share) for ranking in rankings for share in _TAIL_SHARES]
        yield _scaled(costs @ np.transpose(tails), multiples, _TAIL, claims)
        yield self._components(costs, weights, rows, _COMPONENTS) * ratio(_SCENARIOS, max(claims, fees / 4))
        for change in values.changes:
            flows = change.means[rows]
            net = flows[:, 0] - flows[:, 1]
            total = net - flows[:, 2] + flows[:, 3]
            # Solvency II shocks only the policies that lose by it.
            columns = np.column_stack([net, total, total.clip(0)])
            scale = max(float(multiples @ abs(net)), floor)
            yield net[:, None] * ratio(_CHANGE, scale)
            yield _scaled(columns[:, 1:], multiples, _CHANGE / 2, scale)
            by_scenario = self._components(change.costs[rows], change.weights, rows, _CHANGE_COMPONENTS)
            yield by_scenario * ratio(_CHANGE * _SCENARIOS, scale)

    def _components(self, costs: Floats, weights: Floats, rows: Ints, count: int) -> Floats:
        """Reduce values by scenario to `count` columns, whose squared gaps add up to the mean squared gap."""
        return principal_components(costs * np.sqrt(weights), count, ratio(1, self._own_sizes[rows]))


def _scaled(columns: Floats, multiples: Floats, importance: Floats | float, floor: float = 0) -> Floats:
    return columns * ratio(importance, np.maximum(multiples @ abs(columns), floor))


def _tail_weights(costs: Floats, weights: Floats, share: float) -> Floats:
    """Return the weights by scenario that give the mean of `costs` in their dearest `share`."""
    order = np.argsort(-costs, kind="stable")
    tail = np.empty(len(costs))
    tail[order] = np.diff(np.minimum(weights[order].cumsum(), share), prepend=0) / share
    return tail
