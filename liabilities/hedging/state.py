"""The state variables on which a segment's value is regressed. Each uses only what is known on its date."""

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

FACTORS = ("short rate", "volatility", "equity weight", "floor", "base per life", "growth")


class State(NamedTuple):
    """The state at the start of each step, after any premium. Arrays have shape (date, scenario)."""

    account: Floats  # the account value in force
    base: Floats  # the benefit base in force
    factors: Floats  # (factor, date, scenario), FACTORS, then the short rate's further factors
    weights: Floats  # (index, date, scenario): shares of the account
    net_cost: Floats  # (month, scenario): claims less fees, discounted to time 0


@dataclass(frozen=True)
class Segment:
    """The policies of one product in one fund, as a book of their own."""

    book: Book
    position: int  # among the whole book's segments
    product: int
    funds: list[tuple[Fund, float]]  # with their shares of the opening account
    scale: float = 1.0  # the multiple applied to the opening accounts

    @classmethod
    def of(cls, whole: Book, position: int) -> Self:
        book = whole.select(np.flatnonzero(whole.segment == position))
        book.cohorts["segment"] = 0
        book = replace(book, months=int(book.cohorts["months"].max()), segments=(whole.segments[position],))
        if (name := whole.segments[position][1]) == SEVERAL and name not in book.funds:
            shares = np.average(book.shares, axis=0, weights=book.account_value + 1e-300)
            funds = [(fund, share) for fund, share in zip(book.funds.values(), shares, strict=True) if share]
        else:
            funds = [(book.funds[name], 1.0)]
        return cls(book, position, int(whole.segment_product[position]), funds)

    def scaled(self, factor: float) -> Self:
        """A copy with every opening account multiplied by `factor`, and the benefit bases unchanged."""
        cohorts = self.book.cohorts.copy()
        cohorts["account"] *= factor
        return replace(self, book=replace(self.book, cohorts=cohorts), scale=factor)

    @property
    def is_heterogeneous(self) -> bool:
        """Whether there are several cohorts. The fund's cumulative growth is then a state variable too."""
        return len(self.book.cohorts) > 1

    def index_shares(self, assets: tuple[str, ...], rows: list[int]) -> Floats:
        """Each index's share of the segment's equity, used to average the indices' variances."""
        sizes = np.sum([share * abs(basket(fund, assets)[rows]) for fund, share in self.funds], axis=0)
        return ratio(sizes, sizes.sum())

    def state(self, market: HedgeMarket, totals: Totals | None = None) -> State:
        """The state along the market's paths. Pass the whole book's monthly `totals` if already projected."""
        book = self.book
        row = 0 if totals is None else self.position
        sums = project_paths(book, market.paths, period=1) if totals is None else totals
        per_month = market.per_month

        def monthly(name: str) -> Floats:
            return sums[name][row, : book.months]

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
        shares = self.index_shares(market.paths.assets, market.rows)
        vol = np.sqrt(np.einsum("i,ids->ds", shares, market.variance[:, : len(account)]))
        growth = np.log(np.maximum(self.scale * price, 0.01)) * self.is_heterogeneous
        rate, *further = market.rate_state[:, : len(account)]
        factors = np.stack([rate, vol, weights.sum(axis=0), floor, per_life, growth, *further])
        net_cost = monthly("pv_claims") - monthly("pv_fees")
        return State(account, base.repeat(per_month, axis=0), factors, weights, net_cost)

    def _holdings(self, market: HedgeMarket, dates: int) -> tuple[Floats, Floats, Floats]:
        """The unit price, index weights and CPPI floor. An account in several funds is not rebalanced."""
        steps = slice(0, dates * market.steps.step, market.steps.step)
        price, floor = np.zeros((2, *market.discount[:dates].shape))
        weights = np.zeros(market.level[:, :dates].shape)
        for fund, share in self.funds:
            held = holdings(fund, market.paths)
            value = share * held.price[steps]
            price += value
            floor += value * held.floor[steps]
            weights += value * held.weights[market.rows, steps]
        return price, ratio(weights, price), ratio(floor, price)
