"""Running the compiled programs of a book's cohorts, a batch at a time."""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.compiler.absorption import with_shortcuts
from liabilities.compiler.layout import Outputs
from liabilities.compiler.native import Kernel, aligned_zeros
from liabilities.compiler.simplify import simplified
from liabilities.engine.deaths import monthly_death_rates
from liabilities.engine.market import Market
from liabilities.inforce.book import Book
from liabilities.inforce.records import Records
from liabilities.inforce.variants import Variant

_KERNELS: OrderedDict[Any, Kernel] = OrderedDict()
_KERNELS_LOCK = threading.Lock()
_KERNELS_KEPT = 512
_BATCH_VALUES = 2**15  # cohorts times scenarios: enough to hide Python's share, and little memory


def kernel_of(variant: Variant, by_period: tuple[str, ...], by_row: tuple[str, ...]) -> Kernel:
    """Compile what these results need. Variants that come to the same graph share a kernel."""
    loop, known, outputs = variant.program.loop, variant.known, Outputs(by_period, by_row)
    key = (loop.digest, tuple(known.items()), variant.non_negative, outputs)
    with _KERNELS_LOCK:
        if key not in _KERNELS:
            loop = with_shortcuts(
                simplified(loop, (*by_period, *by_row), known), "account", variant.non_negative
            )
            shared = (loop.digest, outputs)
            _KERNELS[key] = _KERNELS[shared] = _KERNELS.get(shared) or Kernel(loop, outputs)
            while len(_KERNELS) > _KERNELS_KEPT:
                _KERNELS.popitem(last=False)
        return _KERNELS[key]


def groups(book: Book) -> list[Ints]:
    """Divide the cohorts into those with one segment and one variant, each in the order of the book."""
    keys = book.cohorts["segment"].astype(int) * len(book.variants) + book.cohorts["variant"]
    order = np.argsort(keys, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(keys[order]))) if len(order) else []


class GroupRun:
    """One of `groups` on a chunk of scenarios. Run all of `batches`, and then read `by_period`."""

    def __init__(
        self,
        market: Market,
        group: Ints,
        period: int,
        by_period: tuple[str, ...],
        by_row: tuple[str, ...] = (),
        variant: Variant | None = None,
    ) -> None:
        self.market = market
        self.group = group
        self.period = period
        self.count = len(market.paths.scenarios)
        self.cohorts = market.book.cohorts[group]
        self.variant = variant or market.book.variants[self.cohorts["variant"][0]]
        self.kernel = kernel_of(self.variant, by_period, by_row)
        self._sums = aligned_zeros(
            math.ceil(self.count / self.kernel.width),
            math.ceil(self.cohorts["months"].max() / period),
            len(self.kernel.layout.outputs.by_period),
            self.kernel.width,
        )

    def batches(self) -> Iterator[tuple[Records, dict[str, Floats]]]:
        """Yield the cohorts of some whole policies, and their `by_row` results as (cohort, scenario)."""
        book, kernel, layout = self.market.book, self.kernel, self.kernel.layout
        paths = [
            self.market.blocks(name, int(self.cohorts["fund"][0]), kernel.width) for name in layout.paths
        ]
        parameters = np.empty((len(layout.parameters), len(self.group)))
        for values, name in zip(parameters, layout.parameters, strict=True):
            values[:] = book.parameter(name, self.cohorts)
        size = int(np.clip(_BATCH_VALUES // self.count // (4 if layout.requests else 1), 8, 128))
        policy = self.cohorts["policy"]
        for first, stop in pairwise([*np.unique(np.searchsorted(policy, policy[::size])), len(policy)]):
            cohorts = self.cohorts[first:stop]
            months = cohorts["months"]
            series = np.empty((len(cohorts), months.max(), 0))
            if layout.series:
                series = monthly_death_rates(cohorts, book.tables, months.max())[..., None]
            plans = kernel.plan(months, parameters[:, first:stop], series)
            by_row = kernel.run(months, plans, paths, self._answers(cohorts, plans), self.period, self._sums)
            yield cohorts, {name: by_row[:, k, : self.count] for k, name in enumerate(layout.outputs.by_row)}

    def by_period(self) -> Iterator[tuple[str, Floats]]:
        """Yield each result that is not always 0, as (period, scenario), up to the group's last period."""
        for k, name in enumerate(self.kernel.layout.outputs.by_period):
            yield name, self._sums[:, :, k].swapaxes(0, 1).reshape(self._sums.shape[1], -1)[:, : self.count]

    def _answers(self, cohorts: Records, plans: Floats) -> Floats:
        """Answer the plans' requests, and put each answer's position in its slot. The first is NaN."""
        answers = [np.full((1, self.count), np.nan)]
        for name, slot in self.kernel.layout.requests:
            slots = self.kernel.slots(plans)[..., slot]
            row, month = np.nonzero(
                ~np.isnan(slots) & (np.arange(slots.shape[1]) < cohorts["months"][:, None])
            )
            arguments = slots[row, month]
            slots[:] = 0
            if len(row):
                values, places = self.market.answer(name, cohorts, row, month, arguments)
                slots[row, month] = sum(map(len, answers)) + places
                answers.append(values)
        padded = np.ones((sum(map(len, answers)), len(self._sums) * self.kernel.width))
        np.concatenate(answers, out=padded[:, : self.count])
        return padded
