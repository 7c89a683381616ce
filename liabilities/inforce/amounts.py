"""Each policy's money today: its account, the funds that hold it, and its benefit bases."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest
from liabilities.engine.layout import BALANCE, WITHDRAWAL, Records
from liabilities.inforce.columns import ACCOUNT_IN
from liabilities.inforce.rows import Rows, otherwise, place_of
from liabilities.inforce.terms import guarantees
from liabilities.products.kinds import RIDERS, Endowment, Product, VariableAnnuity


class Accounts(NamedTuple):
    """`fund` is −1 for a spread account. `shares` is (row, fund), and has no columns if none is spread."""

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
        if (place := place_of(name, funds)) < 0:
            raise InputError(f"policies.accounts: there is no fund '{name}'; {suggest(name, funds)}")
        amounts = rows.numbers(column, least=0)
        held[:, place] += otherwise(amounts, 0)
        listed[:, place] |= ~np.isnan(amounts)

    total = held.sum(axis=1)
    spread = (total > 0) | (listed.any(axis=1) & ~rows.given("fund"))
    fund = np.where(spread, -1, rows.choices("fund", funds, needed=~spread).clip(0))
    rows.refuse(
        spread & (abs(value - total) > 1 + 1e-6 * total),
        "account_value",
        lambda row: f"is {value[row]:,.2f}, but the funds add up to {total[row]:,.2f}",
    )
    rows.refuse(~spread & np.isnan(value), "account_value", "is missing")
    held = np.where(total[:, None] > 0, held, listed & spread[:, None])  # An empty one is split evenly.
    shares = held / np.where(spread, held.sum(axis=1), 1)[:, None]
    return Accounts(np.where(spread, total, value), fund, shares)


def fill_amounts(cohorts: Records, rows: Rows, terms: Records, products: Sequence[Product]) -> None:
    """Set the counts, premiums and bases of one cohort a row, which has its account and its dates."""
    variant = cohorts["terms"].astype(int)
    product = terms["product"][variant]
    cohorts["count"] = otherwise(rows.numbers("count", least=0), 1)
    premium = otherwise(rows.numbers("annual_premium", least=0), 0)
    single = np.array([not isinstance(one, Endowment) for one in products])[product]
    rows.refuse(single & (premium > 0), "annual_premium", "only an endowment has yearly premiums")
    cohorts["annual_premium"] = premium

    has = guarantees(terms)[variant]
    bases = np.where(has, otherwise(rows.numbers("benefit_base", least=0), cohorts["account"])[:, None], 0)
    has_riders = np.array([isinstance(one, VariableAnnuity) for one in products])[product]
    for k, column in enumerate([*(f"{rider}_base" for rider in RIDERS), "remaining_balance"]):
        if k == BALANCE:
            bases[:, k] = bases[:, WITHDRAWAL] * has[:, k]
        if column in rows:
            given, taken = rows.numbers(column, least=0), has[:, k] & (has_riders | (k == BALANCE))
            rows.ignore(~taken & (given > 0), column)
            bases[:, k] = otherwise(np.where(taken, given, np.nan), bases[:, k])
    cohorts["base"] = bases

    paid = cohorts["premiums_paid"] = rows.numbers("premiums_paid", least=0)
    on_premiums = guarantees(terms)[:, :BALANCE] & (terms["rollup"] > 0)
    on_premiums &= (terms["simple_rollup"] > 0) | (terms["rollup_cap"] < np.inf)
    rows.refuse(
        on_premiums[variant].any(axis=1) & (cohorts["duration"] >= 12) & np.isnan(paid),
        "premiums_paid",
        "is missing, and a simple or capped roll-up needs it after the first policy year",
    )
