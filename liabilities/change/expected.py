"""The policies as they are expected to stand some months on, rolled by their products' own formulas.

Every asset earns the forward rates, and lives leave at the assumed rates of death and lapse.
"""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints
from esg.paths import Source
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from esg.scenarios.stressed import Shocked
from liabilities.accounting.treaties import net_of
from liabilities.change.valuation import Resolved
from liabilities.engine.batches import GroupRun, groups
from liabilities.engine.market import Market
from liabilities.engine.projection import month_ends
from liabilities.inforce.book import Book
from liabilities.inforce.columns import ACCOUNT_IN, COLUMNS
from liabilities.inforce.records import BASES, NEVER, Records
from liabilities.inforce.rows import Rows, index_of
from liabilities.inforce.timeline import duration_and_term
from liabilities.products.indexed import IndexedAnnuity
from liabilities.products.riders import BenefitBase
from liabilities.products.segments import NO_CAP
from liabilities.risk.assumption_shocks import with_mortality

FLOWS = tuple(pv + flow for pv in ("", "pv_") for flow in ("claims", "fees", "charges", "expenses"))
STARTED = " (withdrawing)"
"""Ends the id of the row for those of a policy's lives who are expected to have started withdrawals."""
SEGMENT_STEPS = {"segment_rate": "rates", "option_cost": "rates", "segment_cap": "terms"}
"""The step of each column that fixes an indexed annuity's current segment."""
_EXTREME_RETURNS = (-0.5, 1.0)


class Expected(NamedTuple):
    """What the period is expected to bring."""

    policies: pd.DataFrame  # a policy table at the closing date, indexed by its ids
    follows_funds: pd.DataFrame  # for each column that was rolled, the rows in which fund returns move it
    flows: pd.DataFrame  # FLOWS in the period, for all lives, by the id of each opening policy
    discount: Floats  # the discount factor at the start, and at each month's end
    pv_net_income: float  # the book's fees and charges less its claims and expenses, net of reinsurance
    count_without_deaths: pd.Series  # by the id of each opening policy

    @property
    def accumulation(self) -> float:
        """What 1 in cash grows to."""
        return float(1 / self.discount[-1])


class _Period(Book):
    """A book that is projected for the period, whose end is not a horizon that pays accounts out."""

    def parameter(self, name: str, cohorts: Records) -> Floats | float:
        return NEVER if name == "policy.projected_months" else super().parameter(name, cohorts)


def by_id(policies: pd.DataFrame) -> pd.DataFrame:
    ids = policies["policy_id"].astype(str).to_numpy(object)
    return policies.assign(policy_id=ids).set_axis(pd.Index(ids, object))


def expect(opening: Resolved, months: int, closing_date: date | None, source: Source) -> Expected:
    """Roll the policies forward, at the forward rates of `source`."""
    policies = by_id(opening.inputs.policies).drop(columns="deaths", errors="ignore")
    if months == 0:
        flows = pd.DataFrame(0.0, policies.index, list(FLOWS))
        count = pd.Series(opening.book.count, policies.index)
        return Expected(policies, policies[[]], flows, np.ones(1), 0.0, count)
    book = _Period(**vars(opening.book_until(months / 12)))
    forward = CertaintyEquivalent(source)
    values = _roll(opening, book, forward)
    flows = values[list(FLOWS)].groupby(book.cohorts["policy"]).sum().set_axis(policies.index)
    treaties = opening.inputs.reinsurance
    net = _roll(opening, net_of(book, treaties), forward) if treaties else values
    income = float((net["pv_fees"] + net["pv_charges"] - net["pv_claims"] - net["pv_expenses"]).sum())
    count = _roll(opening, with_mortality(book, 0), forward)["count"].groupby(book.cohorts["policy"]).sum()
    values = values.drop(columns=list(FLOWS))
    follows_funds = pd.DataFrame(False, values.index, values.columns)
    for jump in _EXTREME_RETURNS:
        shocked = _roll(opening, book, Shocked(forward, dict.fromkeys(forward.assets, jump)))
        follows_funds |= (shocked[values.columns] - values).abs() > 1e-9 * values.abs()

    cohorts = book.cohorts
    started = cohorts["deferral"] < cohorts["duration"] + months
    keys, row = np.unique(2 * cohorts["policy"].astype(int) + started, return_inverse=True)
    table = _aged(policies, months).iloc[keys // 2].reset_index(drop=True)
    for column, rolled in _merged(values, row).items():
        table[column] = rolled.fillna(_numbers(table, str(column)))
    was_divided = (np.diff(book.starts) > 1)[keys // 2]
    says_no = Rows(table).flags("withdrawing")[1]
    if (stated := was_divided | says_no).any():
        status = pd.Series(np.where(keys % 2, "yes", "no"), dtype=object)
        table["withdrawing"] = status.where(stated, table.get("withdrawing"))
    table.loc[table["policy_id"].duplicated(), "policy_id"] += STARTED
    table = by_id(_without_stale_segments(table))

    duration, term = duration_and_term(Rows(table), closing_date)
    renews = np.bincount(row, cohorts["term"] > cohorts["duration"] + months) > 0
    matured = ~renews | ((term <= duration) & (term == cohorts["term"][book.starts[keys // 2]]))
    in_force = ~matured & ((table["count"] > 0) | (book.count[keys // 2] == 0)).to_numpy()
    follows_funds = follows_funds.groupby(row).any().set_axis(table.index)
    discount = np.interp(np.arange(months + 1) / 12, forward.times, forward.paths(range(1)).discount[:, 0])
    return Expected(
        table[in_force], follows_funds[in_force], flows, discount, income, count.set_axis(policies.index)
    )


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    return pd.Series(Rows(table).numbers(column), table.index)


def _aged(policies: pd.DataFrame, months: int) -> pd.DataFrame:
    """Move on the times that are given as numbers. Those given as dates follow the valuation date."""
    changes = {"age": months / 12, "joint_age": months / 12, "remaining_term": -months / 12}
    moved = {name: _numbers(policies, name) + by for name, by in changes.items() if name in policies}
    duration = _numbers(policies, "duration_months")
    duration = duration.where(duration.notna() | Rows(policies).given("issue_date"), 0) + months
    return policies.assign(**moved, **({"duration_months": duration} if duration.notna().any() else {}))


def _merged(values: pd.DataFrame, row: Ints) -> pd.DataFrame:
    """Join the cohorts of each row. They differ only if they started withdrawals on different dates."""
    lives = values["count"].groupby(row)
    weights = (values["count"] / lives.transform("sum")).fillna(1 / lives.transform("size"))
    return values.mul(weights, axis=0).groupby(row).sum(min_count=1).assign(count=lives.sum())


def _roll(opening: Resolved, book: Book, source: Source) -> pd.DataFrame:
    """Return each cohort's closing state, under the policy columns that give it, and its flows."""
    paths = source.paths(range(1))
    market = Market(book, paths, month_ends(book, paths.times))
    values: dict[str, Floats] = {}

    def column(name: str) -> Floats:
        return values.setdefault(name, np.full(len(book.cohorts), 0.0 if name in FLOWS else np.nan))

    for name in FLOWS:
        column(name)
    for group in groups(book):
        names = state_columns(opening, book.cohorts["variant"][group[0]])
        names = {f"closing/{variable}": name for name, variable in names.items()}
        names |= dict(zip(FLOWS, FLOWS, strict=True))
        for name in names.values():
            column(name)[group] = 0  # The kernel leaves out a result that is always 0.
        first = 0
        for cohorts, results in GroupRun(market, group, book.months, (), tuple(names)).batches():
            for result, by_cohort in results.items():
                column(names[result])[group[first : first + len(cohorts)]] = by_cohort[:, 0]
            first += len(cohorts)
    values |= _accounts_by_fund(opening, book, market, values["account_value"])
    if "index_return" in values:
        values["index_return"] -= 1
    return pd.DataFrame(values)


def _without_stale_segments(table: pd.DataFrame) -> pd.DataFrame:
    """Leave blank what the reader works out: an interim value, no cap, and a segment that has yet to open."""
    if "index_return" in table:
        table.loc[table["index_return"] == 0, table.columns.intersection(list(SEGMENT_STEPS))] = np.nan
    if "segment_cap" in table:
        table["segment_cap"] = _numbers(table, "segment_cap").where(lambda cap: cap < NO_CAP)
    return table.drop(columns="interim_value", errors="ignore")


def _accounts_by_fund(opening: Resolved, book: Book, market: Market, accounts: Floats) -> dict[str, Floats]:
    if not book.shares.size:
        return {}
    prices = [market.series(("price", fund), fund)[-1, 0] for fund in range(len(book.funds))]
    held = book.shares[book.cohorts["policy"]] * prices
    held *= (accounts / np.maximum(held.sum(axis=1), 1e-300))[:, None]
    held[book.shares[book.cohorts["policy"]] == 0] = np.nan
    places = {
        column: index_of(column.removeprefix(ACCOUNT_IN), list(book.funds))
        for column in map(str, opening.inputs.policies.columns)
        if column.startswith(ACCOUNT_IN)
    }
    return {column: held[:, place] for column, place in places.items() if place is not None}


def state_columns(valuation: Resolved, variant: int) -> dict[str, str]:
    """Name the variable of the state that each policy column starts.

    A formula's own variable counts if `start` sets it to a column, or reads a column of the same name.
    """
    book = valuation.book
    program = book.variants[variant].program
    product = valuation.inputs.products[book.products[book.variants[variant].product]]
    columns = {"account_value": "account", "count": "lives"}
    for variable in program.variables:
        node = program.loop.nodes[program.loop.initial[variable]]
        name = node.value.removeprefix("policy.") if node.operation == "parameter" else variable
        if name in BASES and variable in BASES and node.operation == "parameter":
            has_own_column = name == "remaining_balance" or not isinstance(product, BenefitBase)
            columns[name if has_own_column else "benefit_base"] = variable
        elif f"policy.{name}" in book.columns and (name == variable or name not in COLUMNS):
            columns.setdefault(name, variable)
    if isinstance(product, IndexedAnnuity):
        columns["index_return"] = "index"
    riders = product.riders()
    needing = [
        rider
        for rider in riders
        if rider.rollup_kind == "simple" or rider.rollup_cap or getattr(rider, "earnings_share", 0)
    ]
    for rider in (needing or (riders if "premiums_paid" in valuation.inputs.policies else []))[:1]:
        if (variable := f"{rider.rider_name}_premiums_paid") in program.variables:
            columns["premiums_paid"] = variable
    return columns


def equity_exposures(book: Book, source: Source, indices: list[str]) -> Floats:
    """Return the share by which each policy's account moves for each unit of a jump in these indices."""
    forward, jump = CertaintyEquivalent(source), 1e-3
    growth = []
    for paths in (one.paths(range(1)) for one in (forward, Shocked(forward, dict.fromkeys(indices, jump)))):
        market = Market(replace(book, months=1), paths, month_ends(book, paths.times))
        growth.append(np.array([market.series("growth", fund)[0, 0] for fund in range(len(book.funds))]))
    by_fund = (growth[1] / growth[0] - 1) / jump
    fund = book.cohorts["fund"][book.starts[:-1]]
    return np.where(fund < 0, book.shares @ by_fund if book.shares.size else 0, by_fund[fund])
