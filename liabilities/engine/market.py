"""What formulas read from the scenarios: series for every month, and prices that they ask for in some."""

from functools import cached_property
from typing import Any

import numpy as np

from assets.funds.costs import monthly_costs
from assets.funds.prices import monthly_growth, unit_prices
from esg.arrays import Floats, Ints
from esg.paths import Paths
from liabilities.compiler.native import in_blocks
from liabilities.engine.deaths import monthly_death_rates
from liabilities.inforce.book import Book
from liabilities.inforce.records import Records, Tables

SHORTEST_BOND = 1e-6  # years: a yield for no time at all is the limit


class Market:
    """A chunk of scenarios at a book's month ends. `ends` selects those, and time 0, on the time axis."""

    def __init__(self, book: Book, paths: Paths, ends: slice) -> None:
        self.book = book
        self.paths = paths
        self.ends = ends
        self._funds = list(book.funds.values())
        self._blocks: dict[Any, Floats] = {}

    def series(self, name: Any, fund: int) -> Floats:
        """Return a `path` input of a program as (month, scenario), for an account in this fund."""
        paths, ends, months = self.paths, self.ends, self.book.months
        match name:
            case "discount":
                return paths.discount[ends][1:]
            case "opening_discount":
                return paths.discount[ends][:-1]
            case "growth":
                return monthly_growth(self._funds[fund], paths, months)
            case "costs":
                costs = monthly_costs(self._funds[fund], paths, months)
                return np.zeros((months, len(paths.scenarios))) if costs is None else costs
            case "price", held:
                return unit_prices(self._funds[held], paths)[ends][1:]
            case "cost", held:
                opening_price = np.insert(self.series(("price", held), held)[:-1], 0, 1.0, axis=0)
                return opening_price * self.series("costs", held)
            case "index_growth", asset:
                levels = paths.equity[paths.assets.index(asset), ends]
                return np.divide(
                    levels[1:], levels[:-1], out=np.zeros(levels[1:].shape), where=levels[:-1] > 0
                )
            case "short_rate" if paths.short_rate is not None:
                return paths.short_rate[ends][1:]
            case "short_rate":
                return -12 * np.diff(np.log(paths.discount[ends]), axis=0)
        raise KeyError(name)

    def blocks(self, name: Any, fund: int, width: int) -> Floats:
        """Return `series` as a kernel reads it. The two discount factors share their memory."""
        is_discount = name in ("discount", "opening_discount")
        key = "discount" if is_discount else (name, fund if name in ("growth", "costs") else None)
        if (key, width) not in self._blocks:
            values = self.paths.discount[self.ends] if is_discount else self.series(name, fund)
            self._blocks[key, width] = in_blocks(values, width, self.book.months + 1)
        return self._blocks[key, width][:, int(name == "discount") :]

    def answer(
        self, name: str, cohorts: Records, row: Ints, month: Ints, argument: Floats
    ) -> tuple[Floats, Ints]:
        """Answer requests of one name. Return the answers as (answer, scenario), and each request's."""
        if name in ("zero_rate", "opening_zero_rate"):
            month = month - (name == "opening_zero_rate")
            distinct, places = np.unique(month + 1j * argument, return_inverse=True)
            years = np.where(distinct.imag < 0, np.nan, np.maximum(distinct.imag, SHORTEST_BOND))[:, None]
            return -self.paths.curves.log_prices(
                self._steps(distinct.real.astype(int)), years
            ) / years, places
        survival = yearly_survival(cohorts, self.book.tables, row, month)
        return self.annuities(name, survival[:, None], month, argument)[:, 0], np.arange(len(row))

    def annuities(self, name: str, payments: Floats, month: Ints, interest: Floats) -> Floats:
        """Turn expected payments (request, stream, whole years) into values (request, stream, scenario)."""
        years = np.arange(payments.shape[2], dtype=float)
        values = np.empty((*payments.shape[:2], len(self.paths.scenarios)))
        if name == "annuity":
            values[:] = (payments * (1 + interest[:, None, None]) ** -years).sum(axis=2, keepdims=True)
            return values
        intercepts, loadings = self._curve_coefficients
        weights = payments * np.exp(intercepts[month, None, : len(years)])
        for each in np.unique(month):
            asked = np.flatnonzero(month == each)
            length = np.count_nonzero(payments[asked].any(axis=(0, 1)))
            exponents = np.einsum(
                "vk,vs->ks", -loadings[:, :length], self.paths.curves.state[:, self._steps(each)]
            )
            prices = np.exp(exponents, out=exponents)
            values[asked] = np.einsum("rjk,ks->rjs", weights[asked, :, :length], prices)
        return values

    def _steps(self, months: Any) -> Any:
        return (months + 1) * self.ends.step

    @cached_property
    def _curve_coefficients(self) -> tuple[Floats, Floats]:
        years = np.arange(self.book.cohorts["lifetime"].max() // 12 + 1.0)
        return self.paths.curves.coefficients(self._steps(np.arange(self.book.months)), years)


def yearly_survival(cohorts: Records, tables: Tables, row: Ints, month: Ints) -> Floats:
    """(request, years): the chance of living from the end of the request's month for so many years."""
    longest = max(cohorts["lifetime"].max(), month.max() + 1)
    alive = (1 - monthly_death_rates(cohorts, tables, longest)).cumprod(axis=1)
    later = month[:, None] + 12 * np.arange(cohorts["lifetime"].max() // 12 + 1)
    chances = alive[row[:, None], later.clip(max=longest - 1)] * (later < cohorts["lifetime"][row, None])
    survival = chances / np.maximum(chances[:, :1], 1e-300)
    survival[:, 0] = 1
    return survival
