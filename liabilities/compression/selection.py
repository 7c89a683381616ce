"""Choosing model points and their weights from the policies' values on pilot scenarios.

A large book is first reduced to a shortlist on a few scenarios. The shortlist is small enough to value on
many, and under shocks, and the points are chosen from it by the same steps.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints, ratio
from esg.core.errors import silenced, warn
from esg.core.parallel import Mapper
from esg.paths import Source
from liabilities.compression.clusters import bisect, central, principal_components
from liabilities.compression.features import Features, SetValues
from liabilities.compression.pilot import Pilot, Values, policy_values
from liabilities.compression.shocks import Case, standard_shocks
from liabilities.compression.weights import balanced, raked
from liabilities.inforce.book import Book

_PILOT_SCENARIOS = 256  # of each set, for the shortlist
_SHOCKED_SCENARIOS = 64
_FIRST_SCENARIOS = 32  # for the whole book
_SHORTLIST_PER_POINT = 20
_SHORTLIST_LIMITS = (2000, 10_000)
_COORDINATES = 12
_CANDIDATES = 32  # in each cluster

Stresses = Callable[[Ints], Iterable[tuple[str, Case]]]
"""Given the positions of some policies, it yields them under each stress on each set, with the set's name."""


@dataclass(frozen=True)
class Selection:
    """Which policies are model points, and which policies each stands for."""

    rows: Ints  # the points' positions in the book, increasing
    counts: Floats  # that replace the points' own
    point: Ints  # of each policy in the book, as a position in `rows`
    pilots: dict[str, Ints]  # the scenarios of each set that the points were fitted on

    def table(self, policies: pd.DataFrame) -> pd.DataFrame:
        return policies.iloc[self.rows].assign(count=self.counts)

    def members(self, book: Book) -> pd.DataFrame:
        """A row for each policy, with its model point and the count that it is projected with."""
        projected = np.zeros(len(book))
        projected[self.rows] = self.counts
        ids = book.policy_ids
        columns = {"policy_id": ids, "model_point": ids[self.rows[self.point]], "count": book.count}
        return pd.DataFrame(columns | {"projected_count": projected})


class _Reduction(NamedTuple):
    rows: Ints  # the policies that are kept, increasing
    multiples: Floats  # of their own counts
    point: Ints  # of each policy, as a position in `rows`


def select_points(
    sets: Mapping[str, tuple[Book, Source]], count: int, mapper: Mapper, stresses: Stresses = lambda rows: ()
) -> Selection:
    """Choose `count` points for all the scenario sets. Each set has the same policies, to its own horizon."""
    book = max((one for one, _ in sets.values()), key=lambda one: one.months)
    if count < len(book.segments):
        warn(f"model_points is raised to {len(book.segments)}, one for each product in each of its funds")
    pilots = {name: Pilot.of(one, source, _PILOT_SCENARIOS, mapper) for name, (one, source) in sets.items()}
    kept = _Reduction(np.arange(len(book)), np.ones(len(book)), np.arange(len(book)))
    shortlist = max(count, int(np.clip(_SHORTLIST_PER_POINT * count, *_SHORTLIST_LIMITS)))
    if shortlist < len(book):
        first = {name: pilot.thinned(_FIRST_SCENARIOS) for name, pilot in pilots.items()}
        values = [SetValues(policy_values(*sets[name], first[name], mapper), []) for name in sets]
        kept = _reduce(book, Features(book, values, kept.multiples), shortlist)
    if count < len(kept.rows):
        with silenced():  # The analyses give their own warnings, about the policies that they project.
            values = _shocked_values(sets, kept.rows, pilots, stresses, mapper)
        listed = book.select(kept.rows)
        final = _reduce(listed, Features(listed, values, kept.multiples), count)
        kept = _Reduction(kept.rows[final.rows], final.multiples, final.point[kept.point])
    scenarios = {name: pilot.scenarios for name, pilot in pilots.items()}
    return Selection(kept.rows, book.count[kept.rows] * kept.multiples, kept.point, scenarios)


def _shocked_values(
    sets: Mapping[str, tuple[Book, Source]],
    rows: Ints,
    pilots: dict[str, Pilot],
    stresses: Stresses,
    mapper: Mapper,
) -> list[SetValues]:
    """Value some policies on each set's pilot, and their changes under shocks on a part of it."""
    found, unshocked, shocks = {}, {}, []
    for name, (whole, source) in sets.items():
        book, pilot = whole.select(rows), pilots[name].thinned(_SHOCKED_SCENARIOS)
        found[name] = SetValues(policy_values(book, source, pilots[name], mapper), [])
        unshocked[name] = pilot, policy_values(book, source, pilot, mapper)
        if source.measure == "risk_neutral":
            shocks += [(name, case) for case in standard_shocks(book, source)]
    for name, case in chain(shocks, stresses(rows)):
        pilot, before = unshocked[name]
        after = policy_values(*case, pilot, mapper)
        found[name].changes.append(
            Values(after.means - before.means, after.costs - before.costs, pilot.weights)
        )
    return list(found.values())


def _reduce(book: Book, features: Features, count: int) -> _Reduction:
    """Cluster the policies of each segment, and then choose and weight the points of each product."""
    segment, sizes = book.segment, features.sizes
    product = book.segment_product[segment]
    members = [np.flatnonzero(product == place) for place in range(len(book.products))]
    by_product = [features.of(rows) for rows in members]
    coordinates, place = np.zeros((len(book), _COORDINATES)), np.empty(len(book), int)
    for rows, values in zip(members, by_product, strict=True):
        components = principal_components(values, _COORDINATES)
        coordinates[rows, : components.shape[1]], place[rows] = components, np.arange(len(rows))
    # A small product gets more than its share of the points, since it has figures of its own.
    product_sizes = np.bincount(product, sizes).astype(float)[product]
    strata = [np.flatnonzero(segment == number) for number in np.unique(segment)]
    clusters = bisect(coordinates, sizes * ratio(1, np.sqrt(product_sizes)), strata, count)

    shares, firsts = sizes * ratio(1, product_sizes), np.array([rows[0] for rows in clusters])
    points, weights = np.empty(len(clusters), int), np.array([shares[rows].sum() for rows in clusters])
    for number, (rows, values) in enumerate(zip(members, by_product, strict=True)):
        mine = np.flatnonzero(product[firsts] == number)
        values = np.column_stack([values, features.accounts(rows)])
        candidates = [place[central(coordinates, sizes, clusters[one], _CANDIDATES)] for one in mine]
        target = shares[rows] @ values
        chosen = balanced(values, candidates, weights[mine], target)
        points[mine], weights[mine] = rows[chosen], raked(values[chosen], weights[mine], target)

    order, point = np.argsort(points), np.empty(len(book), int)
    for position, cluster in enumerate(order):
        point[clusters[cluster]] = position
    kept = points[order]
    return _Reduction(kept, features.multiples[kept] * ratio(weights[order], shares[kept]), point)
