"""The state of a cell along some paths. Each date uses only what is known on that date."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assets.hedging.holdings import basket
from assets.hedging.valuation_dates import HedgeMarket
from esg.arrays import Floats, ratio
from liabilities.compiler.graph import Node
from liabilities.compiler.simplify import simplified
from liabilities.engine.batches import GroupRun, groups
from liabilities.engine.market import Market
from liabilities.engine.projection import month_ends
from liabilities.hedging.cells import Cell
from liabilities.inforce.variants import Variant

COSTS = {
    "net_cost": {"pv_claims": 1, "pv_fees": -1},
    "total": {"pv_claims": 1, "pv_fees": -1, "pv_expenses": 1, "pv_charges": -1},
}
"""The sign of each present value in the cost, by basis."""
_TINY = 1e-9


class State(NamedTuple):
    """The state at the start of each step, after any premium. The last axes are (date, scenario)."""

    lives: Floats
    account: Floats  # the account value in force
    variables: Floats  # each of `StateReader.variables`, summed over the lives
    factors: Floats  # the rate factors, volatility, and then the state of the funds
    shares: Floats  # by exposure: the share of the account in each fund, and 1 for each index that is read
    weights: Floats  # (exposure, index, date, scenario): what each exposure holds of each index
    cost: Floats  # (month, scenario), discounted to time 0


class StateReader:
    """Projects a cell for every variable on which its cost depends, whether built in or a user's own.

    The cell's exposures are its funds, and then the `indices` that its formulas read by name.
    """

    def __init__(self, cell: Cell, basis: str) -> None:
        self.cell, self.basis = cell, basis
        variants = {
            int(place): cell.book.variants[place] for place in np.unique(cell.book.cohorts["variant"])
        }
        loops = [simplified(one.program.loop, COSTS[basis], one.known) for one in variants.values()]
        names = dict.fromkeys(name for loop in loops for name in loop.initial if name.isidentifier())
        # A base that never changes is no variable of the simplified loop, but it sets the moneyness.
        programs = [variant.program for variant in variants.values()]
        names |= dict.fromkeys(name for one in programs for name in one.variables if name.endswith("_base"))
        self.variables = [name for name in names if name not in ("account", "lives")]
        read = dict.fromkeys(name for loop in loops for name in loop.names("path"))
        self.indices = [name[1] for name in read if name[0] == "index_growth"]
        self._variants = {place: self._with_sums(variant) for place, variant in variants.items()}
        self._is_spread = bool(cell.book.cohorts["fund"][0] < 0)

    def index_shares(self, market: HedgeMarket) -> Floats:
        """Each index's share of the cell's equity at the start, used to average the indices' variances."""
        book, assets = self.cell.book, market.paths.assets
        funds = list(book.funds.values())
        held = book.shares.T @ (book.account_value + _TINY) if self._is_spread else np.ones(len(funds))
        sizes = np.sum([held[fund] * abs(basket(funds[fund], assets)) for fund in self.cell.funds], axis=0)
        sizes = (ratio(sizes, np.sum(sizes)) + np.isin(assets, self.indices))[market.rows]
        return ratio(sizes, sizes.sum())

    def read(self, market: HedgeMarket, scale: float = 1.0) -> State:
        """The state along the market's paths, with the opening accounts multiplied by `scale`."""
        cell, per_month = self.cell.scaled(scale), market.per_month
        sums = self._sums(cell, market)
        dates = cell.book.months * per_month
        steps = slice(0, dates * market.steps.step, market.steps.step)
        funds = list(cell.book.funds.values())
        held = [market.holdings(funds[fund]) for fund in cell.funds]
        prices = np.array([one.price[steps] for one in held])
        weights = np.array([one.weights[market.rows, steps] for one in held])

        def by_date(name: str) -> Floats:
            return sums[name].repeat(per_month, axis=0)

        account, shares = by_date("account"), np.ones(prices.shape)
        if self._is_spread:
            amounts = prices * [by_date(f"units.{fund}") for fund in cell.funds]
            shares = ratio(amounts, amounts.sum(axis=0))
        if per_month > 1:
            account *= ratio(
                np.ones(()), (shares * ratio(_at_month_starts(prices, per_month), prices)).sum(0)
            )
        variance = np.einsum("i,ids->ds", self.index_shares(market), market.variance[:, :dates])
        floor = (shares * [one.floor[steps] for one in held]).sum(axis=0)
        by_index = np.einsum("fds,fids->ids", shares, weights)
        factors = [*market.rate_state[:, :dates], np.sqrt(variance), floor, *by_index]
        if len(cell.book.cohorts) > 1:  # The funds' history says how the policies have drawn apart.
            growth = np.log(np.maximum(scale * (shares * prices).sum(axis=0), 0.01))
            factors += [growth, np.maximum.accumulate(growth) - growth]
        if self.indices:
            direct = np.equal.outer(self.indices, list(market.indices))[..., None, None]
            weights = np.concatenate([weights, direct * np.ones(weights.shape[1:])])
            shares = np.concatenate([shares, np.ones((len(direct), *account.shape))])
        variables = np.reshape([by_date(name) for name in self.variables], (-1, *account.shape))
        cost = np.sum([sign * sums[name] for name, sign in COSTS[self.basis].items()], axis=0)
        return State(by_date("lives"), account, variables, np.array(factors), shares, weights, cost)

    def _sums(self, cell: Cell, market: HedgeMarket) -> dict[str, Floats]:
        book, paths = cell.book, market.paths
        names = ["lives", "account", *self.variables, *(f"units.{fund}" for fund in cell.funds)]
        sums = {name: np.zeros((book.months, len(paths.scenarios))) for name in (*names, *COSTS[self.basis])}
        inputs = Market(book, paths, month_ends(book, paths.times))
        for group in groups(book):
            variant = self._variants[book.cohorts["variant"][group[0]]]
            run = GroupRun(inputs, group, 1, tuple(variant.program.loop.results), (), variant)
            for _ in run.batches():
                pass
            for name, values in run.by_period():
                sums[name][: len(values)] += values
        return sums

    def _with_sums(self, variant: Variant) -> Variant:
        """The variant whose results are its costs, and its variables times its lives after the premium."""
        loop = variant.program.loop
        nodes = list(loop.nodes)

        def node(operation: str, *arguments: int, value: object = None) -> int:
            nodes.append(Node(operation, arguments, value))
            return len(nodes) - 1

        opening = {name: loop.results[f"receive_premium/{name}"] for name in loop.initial}
        results = {name: loop.results[name] for name in COSTS[self.basis]} | {"lives": opening["lives"]}
        for name in ("account", *self.variables):
            if name in opening:
                results[name] = node("multiply", opening["lives"], opening[name])
        if self.cell.book.cohorts["fund"][0] < 0:
            # An empty account has a mix too, which its next premium buys.
            account = node("add", opening["account"], node("constant", value=_TINY))
            units = node(
                "multiply", opening["lives"], node("multiply", account, loop.results["opening/fund.units"])
            )
            for fund in self.cell.funds:
                results[f"units.{fund}"] = node("multiply", units, node("parameter", value=f"share.{fund}"))
        loop = replace(loop, nodes=tuple(nodes), results=results)
        return replace(variant, program=replace(variant.program, loop=loop))


def _at_month_starts(values: Floats, per_month: int) -> Floats:
    return values[:, ::per_month].repeat(per_month, axis=1)
