"""Choosing model points and their weights from the policies' values on pilot scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints
from esg.core.errors import warn
from esg.core.parallel import Mapper
from esg.paths import Source
from liabilities.compression.clusters import bisect, central, principal_components
from liabilities.compression.pilot import MEANS, gather, pilot_scenarios, policy_values
from liabilities.inforce.book import Book

_PILOT_SCENARIOS = 64  # of each set
_LARGE_BOOK = 250_000  # Above this the pilots dominate the run, and there are many points, so half will do.
_OPENING = 5  # the features before the pilot values: account, base, lives, age and months to run
_SEGMENT_RIDGE = 1e-3
_BOOK_RIDGE = 1e-4
_NEWTON_STEPS = 50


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


def select_points(sets: Mapping[str, tuple[Book, Source]], count: int, mapper: Mapper) -> Selection:
    """Choose `count` points for all the scenario sets. Each set has the same policies, to its own horizon."""
    book = max((one for one, _ in sets.values()), key=lambda one: one.months)
    if count < len(book.segments):
        warn(f"model_points is raised to {len(book.segments)}, one for each product in each of its funds")
    each = _PILOT_SCENARIOS // 2 if len(book) > _LARGE_BOOK else _PILOT_SCENARIOS
    pilots = {name: pilot_scenarios(one, source, each) for name, (one, source) in sets.items()}
    values = [
        policy_values(one, gather(source, pilots[name]), mapper) for name, (one, source) in sets.items()
    ]
    features, sizes = _features(book, values)
    segment = book.segment
    strata = [np.flatnonzero(segment == number) for number in range(len(book.segments))]
    coordinates = principal_components(features[:, _OPENING:])
    clusters = bisect(coordinates, sizes, strata, count)
    centres = np.array([central(coordinates, sizes, members) for members in clusters])
    rows, point = np.sort(centres), np.empty(len(book), int)
    for members, position in zip(clusters, np.searchsorted(rows, centres), strict=True):
        point[members] = position

    weights = np.bincount(point, sizes).astype(float)
    totals = np.array([sizes[members] @ features[members] for members in strata])
    for number, target in enumerate(totals):
        mine = segment[rows] == number
        weights[mine] = _raked(weights[mine], features[rows[mine]], target, _SEGMENT_RIDGE)
    weights = _raked(weights, features[rows], totals.sum(axis=0), _BOOK_RIDGE)
    return Selection(rows, book.count[rows] * _ratio(weights, sizes[rows]), point, pilots)


def _features(book: Book, values: list[Floats]) -> tuple[Floats, Floats]:
    """Return each policy's features for each unit of its size, and the sizes. It empties `values`."""
    first = book.cohorts[book.starts[:-1]]
    account, base, lives = book.account_value, book.benefit_base, book.count
    # A contract with no account or base is measured by its flows.
    sizes = np.max([account, base, *(abs(one[:, : len(MEANS)]).sum(axis=1) for one in values)], axis=0)
    sizes = np.where(sizes > 0, sizes, lives)
    opening = np.column_stack([account, base, lives, sizes * first["age"][:, 0], sizes * first["months"]])
    # The larger a feature's scale, the more closely its total is matched.
    opening *= _ratio(np.array([10, 10, 1, 1, 1]) * sizes.sum(), opening.sum(axis=0))
    for one in values:
        one *= _ratio(sizes.sum(), abs(one[:, :2]).sum())
    features = np.hstack([opening, *values])
    values.clear()
    features *= _ratio(1, sizes)[:, None]
    return features, sizes


def _ratio(above: Floats | float, below: Floats | float) -> Floats:
    return above / np.where(np.greater(below, 0), below, np.inf)


def _raked(weights: Floats, features: Floats, target: Floats, ridge: float) -> Floats:
    """Tilt the weights as little as possible, so that the features' totals come close to `target`.

    This is raking, as in survey sampling, so the weights stay positive. The ridge lets
    a total go unmatched where matching it would need extreme weights. Newton's method solves its dual.
    """
    if not (total := weights.sum()):
        return weights
    shares, target = weights / total, target / total

    def dual(tilt: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(shares @ np.exp(features @ tilt) - target @ tilt + ridge / 2 * tilt @ tilt)

    tilt = np.zeros(len(target))
    for _ in range(_NEWTON_STEPS):
        tilted = shares * np.exp(features @ tilt)
        gradient = tilted @ features - target + ridge * tilt
        step = np.linalg.solve((features.T * tilted) @ features + ridge * np.eye(len(tilt)), gradient)
        if gradient @ step < 1e-14:
            break
        while not dual(tilt - step) <= dual(tilt):
            step /= 2
        tilt -= step
    return weights * np.exp(features @ tilt)
