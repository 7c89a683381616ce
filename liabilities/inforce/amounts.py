"""Each policy's amounts at valuation: its account, the funds that hold it, and its benefit bases."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest
from liabilities.engine.layout import BALANCE, WITHDRAWAL, Records
from liabilities.inforce.columns import ACCOUNT_IN
from liabilities.inforce.rows import Mask, Rows, index_of, otherwise
from liabilities.inforce.terms import guarantees
from liabilities.products.kinds import RIDERS, Endowment, Product, VariableAnnuity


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


def fill_amounts(cohorts: Records, rows: Rows, terms: Records, products: Sequence[Product]) -> None:
    """Set the counts, premiums and bases. Each row has one cohort, whose account and dates are set."""
    variant = cohorts["terms"].astype(int)
    product = terms["product"][variant]
    cohorts["count"] = otherwise(rows.numbers("count", least=0), 1)
    premium = otherwise(rows.numbers("annual_premium", least=0), 0)
    single_premium = np.array([not isinstance(one, Endowment) for one in products])[product]
    rows.refuse(single_premium & (premium > 0), "annual_premium", "only an endowment has yearly premiums")
    cohorts["annual_premium"] = premium
    rows.assume(~rows.given("count"), "count", "1")
    rows.assume(~single_premium & ~rows.given("annual_premium"), "annual_premium", "0")

    has = guarantees(terms)[variant]
    bases = np.where(has, otherwise(rows.numbers("benefit_base", least=0), cohorts["account"])[:, None], 0)
    has_riders = np.array([isinstance(one, VariableAnnuity) for one in products])[product]
    for base, column in enumerate([*(f"{rider}_base" for rider in RIDERS), "remaining_balance"]):
        if base == BALANCE:
            bases[:, base] = bases[:, WITHDRAWAL] * has[:, base]
        if column in rows:
            given = rows.numbers(column, least=0)
            applies = has[:, base] & (has_riders | (base == BALANCE))
            rows.ignore(~applies & (given > 0), column)
            bases[:, base] = otherwise(np.where(applies, given, np.nan), bases[:, base])
    cohorts["base"] = bases
    _record_default_bases(rows, has, has_riders, in_force=cohorts["duration"] > 0)

    paid = cohorts["premiums_paid"] = rows.numbers("premiums_paid", least=0)
    needs_premiums = guarantees(terms)[:, :BALANCE] & (terms["rollup"] > 0)
    needs_premiums &= (terms["simple_rollup"] > 0) | (terms["rollup_cap"] < np.inf)
    rows.refuse(
        needs_premiums[variant].any(axis=1) & (cohorts["duration"] >= 12) & np.isnan(paid),
        "premiums_paid",
        "is missing, and a simple or capped roll-up needs it after the first policy year",
    )
    rows.assume(needs_premiums[variant].any(axis=1) & np.isnan(paid), "premiums_paid", "the benefit base")


def _record_default_bases(rows: Rows, has: Mask, has_riders: Mask, in_force: Mask) -> None:
    """A default base is right for new business, but puts a policy in force exactly at the money."""
    from_account = np.zeros(len(rows), bool)
    for base, rider in enumerate(RIDERS):
        blank = has[:, base] & ~(has_riders & rows.given(f"{rider}_base"))
        rows.assume(blank & has_riders, f"{rider}_base", "benefit_base")
        from_account |= blank & ~rows.given("benefit_base")
    rows.assume(from_account, "benefit_base", "account_value")
    rows.warn(
        from_account & in_force,
        "a policy in force has no benefit base",
        "The account value is taken, as if the guarantee began today. Give benefit_base or each rider's base",
    )
    no_balance = has[:, BALANCE] & ~rows.given("remaining_balance")
    rows.assume(no_balance, "remaining_balance", "the withdrawal base")
    rows.warn(
        no_balance & in_force,
        "a policy in force has no remaining_balance",
        "The whole withdrawal base is taken, as if nothing had been withdrawn",
    )
