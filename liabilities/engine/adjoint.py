"""The backward pass over a book: the derivatives of each path's cost by all that the formulas read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from esg.arrays import Floats, Ints
from esg.paths import Paths
from liabilities.compiler.native import aligned_zeros
from liabilities.compiler.reverse import OBJECTIVE
from liabilities.compiler.switches import windows
from liabilities.engine.batches import GroupRun, groups
from liabilities.engine.directions import ChangingMarket, first_paths
from liabilities.engine.market import Market
from liabilities.engine.objective import objective_of
from liabilities.engine.projection import month_ends
from liabilities.inforce.book import Book
from liabilities.inforce.records import Records

PILOT_SCENARIOS = 32  # from which the widths of the switches' ramps are set
_BATCH_VALUES = 2**14  # cohorts times scenarios


class AdjointRun:
    """One of `groups` on a chunk of scenarios. Run all of `batches`, and then read `by_month`."""

    def __init__(
        self, market: ChangingMarket, pilot: Market, group: Ints, basis: str, *, by_state: bool = False
    ) -> None:
        self.market = market
        self.count = len(market.paths.scenarios)
        self.cohorts = market.book.cohorts[group]
        self.fund = int(self.cohorts["fund"][0])
        shocks_lapses = any(direction.lapse for direction in market.directions.values())
        variant = market.book.variants[self.cohorts["variant"][0]]
        self.objective = objective_of(variant, basis, shocks_lapses=shocks_lapses)
        self.kernel = self.objective.kernel(market.changing_inputs(self.objective.loop, self.fund), by_state)
        self._windows = self._measure_windows(pilot, group)
        width, sums = self.kernel.width, self.kernel.layout.outputs.by_period
        self._sums = aligned_zeros(
            math.ceil(self.count / width), self.cohorts["months"].max(), len(sums), width
        )

    def batches(self) -> Iterator[tuple[Records, Floats]]:
        """Yield the cohorts of some whole policies, and their results.

        These are (cohort, the cost and then its change in each direction, scenario).
        """
        market, kernel, layout = self.market, self.kernel, self.kernel.layout
        tape = aligned_zeros(market.book.months + 1, len(kernel.taped) * kernel.width)
        paths = [market.blocks(name, self.fund, kernel.width) for name in layout.paths[:-1]]
        paths.append(np.broadcast_to(tape, (len(self._sums), *tape.shape)))
        parameters = np.empty((len(layout.parameters), len(self.cohorts)))
        for values, name in zip(parameters, layout.parameters, strict=True):
            values[:] = self._windows[name] if name in self._windows else market.parameter(name, self.cohorts)
        policy, size = self.cohorts["policy"], max(8, _BATCH_VALUES // self.count)
        for first, stop in pairwise([*np.unique(np.searchsorted(policy, policy[::size])), len(policy)]):
            cohorts = self.cohorts[first:stop]
            months = cohorts["months"]
            series = np.empty((len(cohorts), months.max(), len(layout.series)))
            for place, name in enumerate(layout.series):
                series[..., place] = market.death_rates(name, cohorts)
            plans = kernel.plan(months, parameters[:, first:stop], series)
            by_row = kernel.run(months, plans, paths, self._answers(cohorts, plans), 1, self._sums)
            yield cohorts, by_row[..., : self.count]

    def by_month(self) -> Iterator[tuple[Any, Floats]]:
        """Yield each of the kernel's stores, summed over the cohorts, up to the group's last month."""
        for k, name in enumerate(self.kernel.layout.outputs.by_period):
            yield name, self._sums[:, :, k].swapaxes(0, 1).reshape(self._sums.shape[1], -1)[:, : self.count]

    def _measure_windows(self, pilot: Market, group: Ints) -> dict[Any, Floats]:
        if not (switches := self.objective.switches):
            return {}
        loop, variants = self.objective.pilot, list(pilot.book.variants)
        variant = variants[self.cohorts["variant"][0]]
        variant = replace(variant, program=replace(variant.program, loop=loop))
        run = GroupRun(pilot, group, pilot.book.months, (), tuple(loop.results), variant)
        parts = [
            {name: values for switch in switches for name, values in windows(switch, sums).items()}
            for _, sums in run.batches()
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _answers(self, cohorts: Records, plans: Floats) -> Floats:
        """Answer the plans' requests, and put each answer's position in its slot. The first is NaN.

        The two passes ask the same questions in different slots, so each is answered once.
        """
        requests, size = self.kernel.layout.requests, 1 + len(self.market.directions)
        answers = [np.full((1, size, self.count), np.nan)]
        for name in dict.fromkeys(name for name, _ in requests):
            slots, mine = self.kernel.slots(plans), [slot for other, slot in requests if other == name]
            is_in_force = np.arange(slots.shape[1]) < cohorts["months"][:, None]
            row, month, slot = np.nonzero(~np.isnan(slots[..., mine]) & is_in_force[..., None])
            asked = row, month, np.array(mine)[slot]
            arguments = slots[asked]
            slots[..., mine] = 0
            if len(row):
                questions = row * slots.shape[1] + month + 1j * arguments
                _, first, same = np.unique(questions, return_index=True, return_inverse=True)
                values, places = self.market.answer_with_changes(
                    name, cohorts, row[first], month[first], arguments[first]
                )
                slots[asked] = size * (sum(map(len, answers)) + places[same])
                answers.append(values)
        padded = np.ones((sum(map(len, answers)), size, len(self._sums) * self.kernel.width))
        np.concatenate(answers, out=padded[..., : self.count])
        return padded.reshape(-1, padded.shape[2])


@dataclass(frozen=True)
class Pathwise:
    """The derivatives of some policies' cost on each path, discounted to time 0, by (month, scenario)."""

    segment: int
    remaining: Floats  # the cost of this month and all later ones
    by_growth: dict[int, Floats]  # by fund: its growth in the month, times the derivative by that
    by_input: dict[Any, Floats]  # the derivative by each of `Market.series`
    by_state: dict[str, Floats]  # each random variable at the month's start, times the derivative by it
    doubts: tuple[str, ...]  # where the derivatives may be biased


def pathwise_derivatives(book: Book, paths: Paths, basis: str = "net_cost") -> Iterator[Pathwise]:
    """Yield the derivatives of each group of policies. A segment may have several groups."""
    ends, shape = month_ends(book, paths.times), (book.months, len(paths.scenarios))
    market = ChangingMarket(book, paths, ends, {})
    pilot = Market(book, first_paths(paths, PILOT_SCENARIOS), ends)
    for group in groups(book):
        run = AdjointRun(market, pilot, group, basis, by_state=True)
        for _ in run.batches():
            pass
        sums = {
            name: np.pad(values, [(0, shape[0] - len(values)), (0, 0)]) for name, values in run.by_month()
        }
        remaining = sums.pop(OBJECTIVE)
        by_input, by_state = (
            {name: values for (kind, name), values in sums.items() if kind == wanted}
            for wanted in ("input", "state")
        )
        by_growth = {}
        for name, values in by_input.items():
            if name == "growth":
                by_growth[run.fund] = values * market.series(name, run.fund)
            elif name[0] == "price":  # A month's growth is a factor of every later price.
                by_growth[name[1]] = (values * market.series(name, run.fund))[::-1].cumsum(axis=0)[::-1]
        segment = int(run.cohorts["segment"][0])
        yield Pathwise(segment, remaining, by_growth, by_input, by_state, run.objective.doubts)
