"""Each policy's amounts at valuation: its account, the funds that hold it, and its benefit bases."""

from typing import NamedTuple

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest
from liabilities.inforce.columns import ACCOUNT_IN
from liabilities.inforce.records import Records
from liabilities.inforce.rows import Mask, Rows, index_of, otherwise
from liabilities.inforce.terms import Terms
from liabilities.products.indexed import IndexedAnnuity
from liabilities.products.kinds import VariableAnnuity
from liabilities.products.month import RIDERS
from liabilities.products.product import Product


class Accounts(NamedTuple):
    """`fund` is −1 for a multi-fund account, as in the engine. `shares` is (row, fund), or has no columns."""

    value: Floats
    fund: Ints
    shares: Floats


def read_accounts(rows: Rows, funds: list[str]) -> Accounts:
    value = rows.numbers("account_value", least=0)
    columns = [column for column in map(str, rows.frame.columns) if column.startswith(ACCOUNT_IN)]
    held = np.zeros((len(rows), len(funds) if columns else 0))
    listed = np.zeros(held.shape, bool)
    for column in columns:
        name = column.removeprefix(ACCOUNT_IN)
        if (place := index_of(name, funds)) is None:
            raise InputError(f"policies.accounts: there is no fund '{name}'; {suggest(name, funds)}")
        amounts = rows.numbers(column, least=0)
        held[:, place] += otherwise(amounts, 0)
        listed[:, place] |= ~np.isnan(amounts)

    total = held.sum(axis=1)
    multi_fund = (total > 0) | (listed.any(axis=1) & ~rows.given("fund"))
    fund = np.where(multi_fund, -1, rows.choices("fund", funds, needed=~multi_fund).clip(0))
    rows.refuse(
        multi_fund & (abs(value - total) > 1 + 1e-6 * total),
        "account_value",
        lambda row: f"is {value[row]:,.2f}, but the funds add up to {total[row]:,.2f}",
    )
    rows.refuse(~multi_fund & np.isnan(value), "account_value", "is missing")
    # An empty account is split evenly among the funds that its row lists.
    held = np.where(total[:, None] > 0, held, listed & multi_fund[:, None])
    shares = held / np.where(multi_fund, held.sum(axis=1), 1)[:, None]
    return Accounts(np.where(multi_fund, total, value), fund, shares)


def fill_amounts(cohorts: Records, rows: Rows, terms: Terms) -> None:
    """Set the counts, premiums and bases. Each row has one cohort, whose account and dates are set."""
    cohorts["count"] = otherwise(rows.numbers("count", least=0), 1)
    premium = otherwise(rows.numbers("annual_premium", least=0), 0)
    single_premium = ~terms.each(_takes_premiums)
    rows.refuse(single_premium & (premium > 0), "annual_premium", "only an endowment has yearly premiums")
    cohorts["annual_premium"] = premium
    rows.assume(~rows.given("count"), "count", "1")
    rows.assume(~single_premium & ~rows.given("annual_premium"), "annual_premium", "0")
    _fill_bases(cohorts, rows, terms)

    paid = cohorts["premiums_paid"] = rows.numbers("premiums_paid", least=0)
    needs_premiums = np.zeros(len(rows), bool)
    for rider in filter(terms.is_used, ("benefit", *RIDERS)):
        is_simple = np.equal(terms.given(rider, "rollup_kind", ""), "simple")[terms.product]
        is_capped = terms.number(rider, "rollup_cap") > 0
        needs_premiums |= (terms.number(rider, "rollup") > 0) & (is_simple | is_capped)
    rows.refuse(
        needs_premiums & (cohorts["duration"] >= 12) & np.isnan(paid),
        "premiums_paid",
        "is missing, and a simple or capped roll-up needs it after the first policy year",
    )
    has_earnings = terms.number("death", "earnings_share") > 0
    rows.refuse(
        has_earnings & (cohorts["duration"] > 0) & np.isnan(paid),
        "premiums_paid",
        "is missing, and an earnings enhancement needs it for a policy in force",
    )
    rows.assume((needs_premiums | has_earnings) & np.isnan(paid), "premiums_paid", "the benefit base")


def _takes_premiums(product: Product) -> bool:
    return product.takes_premiums or type(product).receive_premium is not Product.receive_premium


def fill_opening_values(cohorts: Records, terms: Terms) -> None:
    """Set today's largest base and surrender charge. Each row has one cohort, whose bases are set."""
    for place, product in enumerate(terms.products):
        mine = np.flatnonzero(terms.product == place)
        bases = [cohorts[rider.reported_base()][mine] for rider in product.riders()]
        cohorts["largest_base"][mine] = np.max(bases, axis=0, initial=0)
        rates = np.array(product.surrender_charge, ndmin=1)
        cohorts["surrender_charge"][mine] = rates[np.minimum(cohorts["duration"][mine] // 12, len(rates) - 1)]
    if "surrender_charge" in terms.overrides:
        cohorts["surrender_charge"] = otherwise(
            terms.overrides["surrender_charge"], cohorts["surrender_charge"]
        )
    free = terms.each(lambda product: product.free_withdrawal)
    cohorts["surrender_charge"] *= 1 - otherwise(terms.overrides.get("free_withdrawal", free), free)


def _fill_bases(cohorts: Records, rows: Rows, terms: Terms) -> None:
    """Only a variable or an indexed annuity's riders have columns of their own."""
    cohorts["benefit_base"] = otherwise(rows.numbers("benefit_base", least=0), cohorts["account"])
    has_riders = terms.each(lambda product: isinstance(product, VariableAnnuity | IndexedAnnuity))
    has_balance = np.logical_not(terms.given("withdrawal", "lifetime", True))[terms.product]
    columns = {f"{rider}_base": (terms.has(rider) & has_riders, "benefit_base") for rider in RIDERS}
    columns["remaining_balance"] = (has_balance, "withdrawal_base")
    for column, (applies, default) in columns.items():
        cohorts[column] = cohorts[default]
        if column in rows:
            given = rows.numbers(column, least=0)
            rows.ignore(~applies & (given > 0), column)
            cohorts[column] = otherwise(np.where(applies, given, np.nan), cohorts[default])
    _record_default_bases(rows, terms, has_riders, has_balance, in_force=cohorts["duration"] > 0)


def _record_default_bases(
    rows: Rows, terms: Terms, has_riders: Mask, has_balance: Mask, in_force: Mask
) -> None:
    """A default base is right for new business, but puts a policy in force exactly at the money."""
    from_account = np.zeros(len(rows), bool)
    for rider in filter(terms.is_used, ("benefit", *RIDERS)):
        blank = terms.has(rider) & ~(has_riders & rows.given(f"{rider}_base"))
        rows.assume(blank & has_riders, f"{rider}_base", "benefit_base")
        from_account |= blank & ~rows.given("benefit_base")
    rows.assume(from_account, "benefit_base", "account_value")
    rows.warn(
        from_account & in_force,
        "a policy in force has no benefit base",
        "The account value is taken, as if the guarantee began today. Give benefit_base or each rider's base",
    )
    no_balance = has_balance & ~rows.given("remaining_balance")
    rows.assume(no_balance, "remaining_balance", "the withdrawal base")
    rows.warn(
        no_balance & in_force,
        "a policy in force has no remaining_balance",
        "The whole withdrawal base is taken, as if nothing had been withdrawn",
    )
