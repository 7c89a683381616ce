"""A segment's state on each date: all that its value is taken to depend on, and nothing from later dates."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from assets.funds.rules import Fund
from assets.hedging.holdings import basket, holdings, ratio
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats
from liabilities.engine.projection import project_paths
from liabilities.inforce.book import SEVERAL, Book
from liabilities.outputs.totals import Totals

FACTORS = ("short rate", "volatility", "equity weight", "floor", "base for each life", "growth")


class State(NamedTuple):
    """Arrays (date, scenario) at the start of each step, after any premium."""

    account: Floats  # Σ L·A
    base: Floats  # Σ L·B
    factors: Floats  # (factor, date, scenario), in the order of FACTORS
    weights: Floats  # (index, date, scenario): shares of the account
    net_cost: Floats  # (month, scenario): claims less fees, discounted to time 0


@dataclass(frozen=True)
class Segment:
    """The policies of one product in one fund, as a book of their own."""

    book: Book
    place: int  # among the whole book's segments
    product: int
    funds: list[tuple[Fund, float]]  # with their shares of the opening account
    scale: float = 1.0  # of the opening accounts

    @classmethod
    def of(cls, whole: Book, place: int) -> Self:
        book = whole.select(np.flatnonzero(whole.segment == place))
        book.cohorts["segment"] = 0
        book = replace(book, months=int(book.cohorts["months"].max()), segments=(whole.segments[place],))
        if (name := whole.segments[place][1]) == SEVERAL and name not in book.funds:
            shares = np.average(book.shares, axis=0, weights=book.account_value + 1e-300)
            funds = [(fund, share) for fund, share in zip(book.funds.values(), shares, strict=True) if share]
        else:
            funds = [(book.funds[name], 1.0)]
        return cls(book, place, int(whole.segment_product[place]), funds)

    def scaled(self, factor: float) -> Self:
        """With every opening account multiplied, and the benefit bases held."""
        cohorts = self.book.cohorts.copy()
        cohorts["account"] *= factor
        return replace(self, book=replace(self.book, cohorts=cohorts), scale=factor)

    @property
    def is_mixed(self) -> bool:
        """Whether the sum of the accounts can hide how they differ. The fund's growth so far then tells."""
        return len(self.book.cohorts) > 1

    def mix(self, assets: tuple[str, ...], rows: list[int]) -> Floats:
        """Each index's share of the segment's equity. Its variance is the indices' variances in this mix."""
        sizes = np.sum([share * abs(basket(fund, assets)[rows]) for fund, share in self.funds], axis=0)
        return ratio(sizes, sizes.sum())

    def state(self, market: HedgeMarket, totals: Totals | None = None) -> State:
        """`totals` are the whole book's by month, if it has been projected already."""
        book, row = self.book, 0 if totals is None else self.place
        sums = project_paths(book, market.paths, period=1) if totals is None else totals
        months, per_month = book.months, market.per_month

        def monthly(name: str) -> Floats:
            return sums[name][row, :months]

        def opening(name: str, today: Floats) -> Floats:
            values = np.roll(monthly(name), 1, axis=0)
            values[0] = today.sum()
            return values

        premiums = monthly("premiums")
        account = (opening("account_value", book.account_value) + premiums).repeat(per_month, axis=0)
        base = opening("benefit_base", book.benefit_base) + premiums
        per_life = np.log1p(ratio(base, opening("lives", book.count))).repeat(per_month, axis=0)
        price, weights, floor = self._holdings(market, len(account))
        if per_month > 1:
            account *= ratio(price, price[::per_month].repeat(per_month, axis=0))
        mix = self.mix(market.paths.assets, market.rows)
        vol = np.sqrt(np.einsum("i,ids->ds", mix, market.variance[:, : len(account)]))
        growth = np.log(np.maximum(self.scale * price, 0.01)) * self.is_mixed
        factors = np.stack([market.rate[: len(account)], vol, weights.sum(axis=0), floor, per_life, growth])
        net_cost = monthly("pv_claims") - monthly("pv_fees")
        return State(account, base.repeat(per_month, axis=0), factors, weights, net_cost)

    def _holdings(self, market: HedgeMarket, dates: int) -> tuple[Floats, Floats, Floats]:
        """An account in several funds is never rebalanced, so each counts by what it has grown to."""
        steps = slice(0, dates * market.steps.step, market.steps.step)
        price = floor = np.zeros(market.rate[:dates].shape)
        weights = np.zeros(market.level[:, :dates].shape)
        for fund, share in self.funds:
            held = holdings(fund, market.paths)
            worth = share * held.price[steps]
            price, floor = price + worth, floor + worth * held.floor[steps]
            weights += worth * held.weights[market.rows, steps]
        return price, ratio(weights, price), ratio(floor, price)
