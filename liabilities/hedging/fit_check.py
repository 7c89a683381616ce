"""The check of a hedger's fitted values and deltas against nested simulation, along the hedged paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats, ratio
from esg.core.errors import noting, warn
from esg.core.parallel import Executor
from esg.paths import Source
from esg.scenarios.model_state import in_model
from liabilities.engine.projection import LANES
from liabilities.hedging.cell_fit import pricing_model
from liabilities.hedging.hedger import Hedger
from liabilities.hedging.nested import NestedValues, nested_values

_POINTS = 24
_FEWEST_POINTS = 6
_CANDIDATE_PATHS = 64
_SOME_DELTA = 0.1  # as a share of the candidate paths' mean on that date
_POLICY_MONTHS = 4e7  # the budget of one point, in policy-months projected
_STEPS = 6e6  # and in time steps simulated
_POOR_DELTA = 0.15  # in root mean square, beyond the noise of the nested estimates
_POOR_VALUE = 0.25


class CheckPoint(NamedTuple):
    """A date on one outer scenario at which fitted values are compared with nested simulation."""

    month: int
    scenario: int
    inner_scenarios: range


class FitCheck(NamedTuple):
    """The first axis is fitted, nested or its standard error. A line is each product, and then the book."""

    points: list[CheckPoint]
    indices: list[str]
    value: Floats  # (3, point, line)
    delta: Floats  # (3, point, line, each index and then all at once), for a move of 1%

    @property
    def delta_gap(self) -> Floats:
        """By line: root mean square of fitted less nested deltas over indices, over that of the nested."""
        fitted, nested, _ = self.delta[..., :-1]
        return np.sqrt(ratio(np.square(fitted - nested).sum(axis=(0, 2)), np.square(nested).sum(axis=(0, 2))))


def check_fit(hedger: Hedger, source: Source, executor: Executor, place: str) -> FitCheck:
    """Check the fit at dates and on paths where there is delta to hedge. Messages call the set `place`."""
    market = hedger.market(source.paths(range(min(source.count, _CANDIDATE_PATHS))), 12)
    held = hedger.held_indices(market)
    products = [hedger.valuation.evaluate(market, product) for product in range(len(hedger.book.products))]
    values = np.array([one.value for one in products])
    deltas = np.array([one.greeks["delta"][held] for one in products])
    points = _choose_points(hedger, market, abs(deltas).sum(axis=1))
    indices = [list(market.indices)[index] for index in held]
    task = _NestedTask(hedger, source, indices)
    check = FitCheck(
        points,
        indices,
        np.zeros((3, len(points), len(products) + 1)),
        np.zeros((3, len(points), len(products) + 1, len(held) + 1)),
    )
    for k, nested in enumerate(executor.run_stage(f"Nested simulation on {place}", task, points)):
        at = (..., points[k].month, points[k].scenario)
        check.value[:, k] = _with_total(values[at]), nested.value, nested.value_error
        fitted = _with_total(_with_total(deltas[at]).T).T
        check.delta[:, k] = 0.01 * np.array([fitted, nested.delta, nested.delta_error])
    return check


def warn_of_poor_fit(hedger: Hedger, check: FitCheck, place: str) -> list[str]:
    """Warn of each product whose fit cannot be trusted, and return the warnings."""
    warnings: list[str] = []
    with noting(warnings):
        for line, product in enumerate(hedger.book.products):
            deltas, values = check.delta[:, :, line, :-1], check.value[:, :, line]
            # A value may be near 0 by chance, so it is also measured against a move of 20% in equity.
            scale = max(_size(values[1]), 20 * _size(deltas[1]))
            if _gap(*deltas) > _POOR_DELTA * _size(deltas[1]) + 1e-6:
                problem = f"deltas of {product} are far from those of nested simulation"
                problem += f" ({check.delta_gap[line]:.0%} in root mean square)"
            elif _gap(*values) > _POOR_VALUE * scale + 1e-6:
                problem = f"values of {product} are far from those of nested simulation"
            else:
                continue
            warn(f"{place}: the fitted {problem}, so its hedge is not reliable. Try a larger hedge.fit_count")
        for doubt in dict.fromkeys(doubt for fit in hedger.valuation.fits for doubt in fit.doubts):
            warn(f"{place}: the hedge's deltas may be biased: {doubt}")
    return warnings


@dataclass(frozen=True)
class _NestedTask:
    hedger: Hedger
    source: Source
    indices: list[str]

    def __call__(self, point: CheckPoint) -> NestedValues:
        model = pricing_model(self.hedger.model, 2)
        outer = in_model(self.source.paths(range(point.scenario, point.scenario + 1)), model)
        book, basis = self.hedger.book, self.hedger.programme.basis
        return nested_values(book, model, outer, point.month, point.inner_scenarios, self.indices, basis)


def _choose_points(hedger: Hedger, market: HedgeMarket, sizes: Floats) -> list[CheckPoint]:
    """Spread the points over the dates in proportion to the delta of each product (product, month, scenario).

    A long or large book gets fewer inner scenarios, and then fewer points.
    """
    book = hedger.book
    by_policies = _POLICY_MONTHS / max(1, book.cohorts["months"].sum())
    by_steps = _STEPS / (book.months * round(1 / market.paths.times[1]))
    inner = LANES * int(np.clip(min(by_policies, by_steps) // LANES, 1, 32))
    count = _POINTS if by_policies >= LANES else _FEWEST_POINTS
    sizes = (sizes * market.discount[:-1])[:, 1:]
    weights = ratio(sizes, sizes.sum(axis=(1, 2), keepdims=True)).sum(axis=0)
    if not weights.any():  # The fit may have missed the delta, and the values can be checked in any case.
        weights = np.ones(weights.shape)
    if not len(weights):
        return []
    cumulative = weights.sum(axis=1).cumsum()
    months = np.searchsorted(cumulative, cumulative[-1] * (np.arange(count) + 0.5) / count)
    chosen = {}
    for k, month in enumerate(months.tolist()):
        paths = np.flatnonzero(weights[month] >= _SOME_DELTA * weights[month].mean())
        chosen[month + 1, int(paths[k % len(paths)])] = range(k * inner, (k + 1) * inner)
    return [CheckPoint(*place, scenarios) for place, scenarios in chosen.items()]


def _with_total(values: Floats) -> Floats:
    return np.concatenate([values, values.sum(axis=0, keepdims=True)])


def _size(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum() / max(1, len(values))))


def _gap(fitted: Floats, nested: Floats, error: Floats) -> float:
    """The root mean square difference, less twice the variance that the nested noise explains."""
    return float(np.sqrt(max(_size(fitted - nested) ** 2 - 2 * _size(error) ** 2, 0)))
