"""Directions in which the market and the assumptions change, and the changes in a program's inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from esg.arrays import Floats, Ints
from esg.paths import Paths
from liabilities.compiler.graph import Loop
from liabilities.compiler.native import in_blocks
from liabilities.compiler.reverse import Change, Directions
from liabilities.engine.deaths import monthly_death_rates
from liabilities.engine.market import Market, yearly_survival
from liabilities.engine.objective import LAPSE_SHOCK
from liabilities.inforce.book import Book
from liabilities.inforce.records import Records, Tables

SeriesKey = tuple[Any, int | None]
_ANNUITIES = ("annuity", "market_annuity")


@dataclass(frozen=True)
class Direction:
    """A small change in what formulas read. `rates` and `tables` give theirs as a weighted sum."""

    series: Mapping[SeriesKey, Floats] = field(default_factory=dict)  # (month, scenario), unless it is 0
    rates: Sequence[tuple[float, Market]] = ()  # of one scenario, since all change alike
    tables: Sequence[tuple[float, Tables]] = ()
    lapse: float = 0.0  # the relative change in lapse rates


def series_key(name: Any, fund: int) -> SeriesKey:
    return name, (fund if name in ("growth", "costs") else None)


def first_paths(paths: Paths, count: int) -> Paths:
    """Keep the first scenarios."""
    arrays: dict[str, Any] = {
        one.name: np.ascontiguousarray(values[..., :count])
        for one in fields(paths)
        if one.name != "times" and isinstance(values := getattr(paths, one.name), np.ndarray)
    }
    return replace(paths, scenarios=paths.scenarios[:count], **arrays)


class ChangingMarket(Market):
    """A market that also gives the change in each input along each direction."""

    def __init__(self, book: Book, paths: Paths, ends: slice, directions: Mapping[str, Direction]) -> None:
        super().__init__(book, paths, ends)
        self.directions = directions
        self._changes: dict[Any, Floats] = {}

    def changing_inputs(self, loop: Loop, fund: int) -> Directions:
        found = {}
        for name, direction in self.directions.items():
            inputs = [
                ("path", one) for one in loop.names("path") if series_key(one, fund) in direction.series
            ]
            if direction.rates:
                inputs += [("request", one) for one in loop.names("request") if one != "annuity"]
            if direction.tables:
                inputs += [("series", "death_rate"), *(("request", one) for one in _ANNUITIES)]
            if direction.lapse:
                inputs += [("parameter", LAPSE_SHOCK)]
            found[name] = frozenset(inputs)
        return found

    def blocks(self, name: Any, fund: int, width: int) -> Floats:
        if not isinstance(name, Change):
            return super().blocks(name, fund, width)
        key = series_key(name.name, fund)
        if (name.direction, key, width) not in self._changes:
            change = self.directions[name.direction].series[key]
            self._changes[name.direction, key, width] = in_blocks(change, width, self.book.months + 1)
        return self._changes[name.direction, key, width]

    def parameter(self, name: Any, cohorts: Records) -> Floats | float:
        if isinstance(name, Change):
            return self.directions[name.direction].lapse * self.book.parameter(name.name, cohorts)
        return self.book.parameter(name, cohorts)

    def death_rates(self, name: Any, cohorts: Records) -> Floats:
        terms = (
            self.directions[name.direction].tables if isinstance(name, Change) else [(1, self.book.tables)]
        )
        rates = [weight * monthly_death_rates(cohorts, one, cohorts["months"].max()) for weight, one in terms]
        return sum(rates[1:], rates[0])

    def answer_with_changes(
        self, name: str, cohorts: Records, row: Ints, month: Ints, argument: Floats
    ) -> tuple[Floats, Ints]:
        """Like `answer`, but as (answer, the value and then its change in each direction, scenario)."""
        if name in _ANNUITIES:
            return self._changing_annuities(name, cohorts, row, month, argument), np.arange(len(row))
        question = (name, cohorts, row, month, argument)
        rates, places = self.answer(*question)
        changes = [
            sum(weight * market.answer(*question)[0] for weight, market in direction.rates)
            for direction in self.directions.values()
        ]
        return np.stack(np.broadcast_arrays(rates, *changes), axis=1), places

    def _changing_annuities(
        self, name: str, cohorts: Records, row: Ints, month: Ints, interest: Floats
    ) -> Floats:
        """An annuity is linear in survival and in bond prices, so each change is another set of weights."""
        survival = yearly_survival(cohorts, self.book.tables, row, month)
        length = survival.shape[1]
        weights = np.zeros((len(row), 1 + len(self.directions), length))
        weights[:, 0] = survival
        for place, direction in enumerate(self.directions.values(), 1):
            for weight, tables in direction.tables:
                weights[:, place] += weight * yearly_survival(cohorts, tables, row, month)
            if direction.rates and name == "market_annuity":
                weights[:, place] += survival * self._log_price_changes[place - 1, month, :length]
        return self.annuities(name, weights, month, interest)

    @cached_property
    def _log_price_changes(self) -> Floats:
        """(direction, month, whole years)."""
        steps = self._steps(np.arange(self.book.months))
        years = np.arange(self.book.cohorts["lifetime"].max() // 12 + 1.0)
        changes = np.zeros((len(self.directions), len(steps), len(years)))
        for change, direction in zip(changes, self.directions.values(), strict=True):
            for weight, market in direction.rates:
                curves = market.paths.curves
                intercepts, loadings = curves.coefficients(steps, years)
                change += weight * (intercepts - np.einsum("vm,vk->mk", curves.state[:, steps, 0], loadings))
        return changes
