"""The drivers that run charges off for the risk margin: expected amounts at the start of each year."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.parallel import Mapper
from esg.core.spec import Spec
from esg.paths import Source
from liabilities.engine.projection import month_ends, project_paths
from liabilities.engine.tasks import Task, plan
from liabilities.inforce.book import Book
from liabilities.outputs.totals import PROVISION, STOCKS

Driver = Literal[
    "lives",
    "account_value",
    "benefit_base",
    "claims",
    "income",
    "expenses",
    "claims_duration",
    "income_duration",
]
_SUMS = (*STOCKS, *PROVISION, "expenses")
_MOST_GROUPS = 1024


class RunOffDrivers(Spec):
    """The amount in proportion to which each shock's loss runs off, product by product.

    "lives", "account_value" and "benefit_base" are the amounts in force. "claims", "income" (fees and
    charges) and "expenses" are the present values of those still to come. "claims_duration" and
    "income_duration" weight each flow by the time until it falls due, as a lasting change of a decrement
    does. If a product's driver starts at zero or turns negative, its lives take over.
    """

    mortality: Driver = "claims"
    """The driver of the loss from higher mortality."""
    longevity: Driver = "claims"
    """The driver of the loss from lower mortality."""
    expense: Driver = "expenses"
    """The driver of the loss from higher expenses."""
    lapse_up: Driver = "income_duration"
    """The driver of the loss from more lapses."""
    lapse_down: Driver = "claims_duration"
    """The driver of the loss from fewer lapses."""
    mass_lapse: Driver = "income"
    """The driver of the loss from a mass lapse."""
    catastrophe: Driver = "benefit_base"
    """The driver of the loss from catastrophe deaths."""
    equity: Driver = "account_value"
    """The driver of the equity loss that `unavoidable_equity` keeps in the risk margin."""


@dataclass(frozen=True)
class Groups:
    """Independent groups of scenarios. They stand in for the scenarios, so that yearly arrays stay small.

    A group's value is scaled so that the plain mean and standard error over groups are the scenarios'.
    """

    labels: Ints

    @classmethod
    def of(cls, source: Source) -> Self:
        batch = np.arange(source.count) if source.batch is None else source.batch
        return cls(np.unique(batch, return_inverse=True)[1] % _MOST_GROUPS)

    def __len__(self) -> int:
        return int(self.labels.max()) + 1

    def reduce(self, samples: Floats) -> Floats:
        """Turn (row, scenario) into (row, group)."""
        return self.scaled(np.array([np.bincount(self.labels, row) for row in samples]))

    def scaled(self, sums: Floats) -> Floats:
        """Turn the sums of each group, on the last axis, into the groups' values."""
        mean = sums.sum(axis=-1, keepdims=True) / len(self.labels)
        return np.asarray(mean + (sums - mean * np.bincount(self.labels)) * len(self) / len(self.labels))


@dataclass(frozen=True)
class RunOff:
    """Each driver by (year, product, group), valued at the start of the year at today's forward prices."""

    drivers: dict[str, Floats]

    @classmethod
    def project(cls, book: Book, source: Source, prices: Floats, groups: Groups, mapper: Mapper) -> Self:
        """Project the book once. `prices` are P(0, t) at the start of each of its years."""
        sums = np.zeros((len(groups), len(_SUMS), len(prices), len(book.products)))
        tasks = plan(book, source)
        for task, values in zip(tasks, mapper(partial(_yearly_sums, book, source), tasks), strict=True):
            np.add.at(sums, groups.labels[task.scenarios.start : task.scenarios.stop], values)
        yearly = dict(zip(_SUMS, groups.scaled(np.moveaxis(sums, 0, -1)), strict=True))
        flows = {name: yearly[f"pv_{name}"] for name in ("claims", "expenses")}
        flows["income"] = yearly["pv_fees"] + yearly["pv_charges"]
        today = {name: yearly[name] for name in STOCKS}
        for name, flow in flows.items():
            today[name] = remaining = _from_each_year(flow)
            today[f"{name}_duration"] = _from_each_year(remaining) - remaining / 2
        drivers = {name: values / prices[:, None, None] for name, values in today.items()}
        drivers["yearly_expenses"] = yearly["expenses"]
        drivers["best_estimate"] = (
            drivers["account_value"] + drivers["claims"] + drivers["expenses"] - drivers["income"]
        )
        return cls(drivers)

    def of(self, amount: Floats, driver: str) -> Floats:
        """Run (product, group) off into (year, product, group), to first order in the sampling errors."""
        values = self.drivers[driver]
        mean = values.mean(axis=-1, keepdims=True)
        is_usable = (mean[0] > 0) & (mean.min(axis=0) >= -1e-9 * mean[0])
        values = np.where(is_usable, values, self.drivers["lives"])
        mean = values.mean(axis=-1, keepdims=True)
        start = np.where(mean[0] > 0, mean[0], 1)
        error = (values - mean * values[0] / start) / start
        return np.asarray(amount * mean / start + amount.mean(axis=-1, keepdims=True) * error)


def _from_each_year(flows: Floats) -> Floats:
    return flows[::-1].cumsum(axis=0)[::-1]


def _yearly_sums(book: Book, source: Source, task: Task) -> Floats:
    """The task's sums by (scenario, sum, year, product). Stocks are at each year's start, and discounted."""
    policies, paths = (
        book.select(slice(task.policies.start, task.policies.stop)),
        source.paths(task.scenarios),
    )
    sums = project_paths(policies, paths, sums=_SUMS).sums
    discount = paths.discount[month_ends(book, paths.times)][:-1:12]
    opening = policies.count, policies.account_value, policies.benefit_base
    for stock, today in zip(sums, opening, strict=False):
        stock[:, 1:] = stock[:, :-1] * discount[1:]
        stock[:, 0] = np.bincount(policies.segment, today, len(book.segments))[:, None]
    is_product = book.segment_product[:, None] == np.arange(len(book.products))
    return np.tensordot(sums, is_product.astype(float), (1, 0)).transpose(2, 0, 1, 3)
