"""Question the cells of a policy table: its own terms, its ages and dates, and its amounts."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from esg.arrays import Floats
from liabilities.inforce.columns import ACCOUNT_IN, COLUMNS, FLAGS
from liabilities.inforce.rows import Mask, index_of, otherwise
from liabilities.plausibility.ranges import PRODUCT_TERMS
from liabilities.products.kinds import RIDERS, Product, riders_of
from liabilities.products.riders import Withdrawal

_OLDEST = 110
_ADULT = 18
_LONGEST_IN_FORCE = 50  # years
_OTHER_UNITS = 20  # a ratio of base to account that suggests cents or thousands


class _Policies:
    """A valid policy table, read for the purpose of questioning it."""

    def __init__(self, frame: pd.DataFrame, products: Mapping[str, Product], today: date | None) -> None:
        self.frame = frame
        self.today = today
        self._codes, names = pd.factorize(frame["product"])
        known = list(products)
        self._products = [products[known[index_of(str(name).strip(), known) or 0]] for name in names]

    def numbers(self, column: str) -> Floats:
        if column not in self.frame:
            return np.broadcast_to(np.nan, len(self.frame))
        return pd.to_numeric(self.frame[column], errors="coerce").to_numpy(float, na_value=np.nan)

    def years_since(self, column: str) -> Floats:
        if column not in self.frame or self.today is None:
            return np.broadcast_to(np.nan, len(self.frame))
        dates = pd.to_datetime(self.frame[column], errors="coerce", format="ISO8601").to_numpy()
        days = np.datetime64(self.today) - np.asarray(dates, "datetime64[D]")
        return days / np.timedelta64(1, "D") / 365.25

    def whose_product(self, test: Callable[[Any], object]) -> Mask:
        return np.array([bool(test(product)) for product in self._products], bool)[self._codes]

    def withdrawal_term(self, read: Callable[[Any], float | None]) -> Floats:
        """A number from each row's withdrawal rider. It is NaN without one."""
        riders = [riders_of(product).get("withdrawal") for product in self._products]
        return np.array([rider and read(rider) for rider in riders], float)[self._codes]

    def question(self, doubtful: Mask, column: str, what: Callable[[int], str]) -> Iterator[str]:
        """Yield one warning for all the doubtful rows. `what` describes the first."""
        if count := np.count_nonzero(doubtful):
            first = int(doubtful.argmax())
            policy = self.frame["policy_id"].iloc[first]
            yield (
                f"the policy column {column} is doubtful in {count:,} of the rows. "
                f"For policy {policy} it {what(first)}"
            )


def implausible_policies(
    frame: pd.DataFrame, products: Mapping[str, Product], today: date | None
) -> Iterator[str]:
    policies = _Policies(frame, products, today)
    for column in PRODUCT_TERMS:
        if column in COLUMNS and column in frame:
            yield from _own_term(policies, column)
    in_force = otherwise(policies.numbers("duration_months") / 12, policies.years_since("issue_date"))
    yield from _times(policies, in_force)
    yield from _rollup_while_withdrawing(policies, otherwise(in_force, 0))
    for prefix in ("", "joint_"):
        yield from _ages(policies, prefix, otherwise(in_force, 0))
    holdings = [policies.numbers(column) for column in frame if str(column).startswith(ACCOUNT_IN)]
    account = otherwise(policies.numbers("account_value"), np.nansum(holdings, axis=0))
    bases = ("benefit_base", *(f"{rider}_base" for rider in RIDERS))
    has_money = np.any([policies.numbers(column) > 0 for column in (*bases, "annual_premium")], axis=0)
    yield from policies.question(
        (account == 0) & ~has_money & ~(in_force > 0),
        "account_value",
        lambda _: "is 0, with no base and no premium, so the policy is worth nothing",
    )
    for column in bases:
        if column in frame:
            yield from _base(policies, column, account, in_force)


def _own_term(policies: _Policies, column: str) -> Iterator[str]:
    usual = PRODUCT_TERMS[column]
    values = policies.numbers(column)
    yield from policies.question(usual.excludes(values), column, lambda row: usual.describe(values[row]))


def _times(policies: _Policies, in_force: Floats) -> Iterator[str]:
    yield from policies.question(
        in_force > _LONGEST_IN_FORCE,
        "duration_months" if "duration_months" in policies.frame else "issue_date",
        lambda row: f"puts the issue {in_force[row]:.0f} years ago",
    )
    term = policies.numbers("term")
    matures = policies.whose_product(lambda product: "withdrawal" not in riders_of(product))
    mortal = policies.whose_product(lambda product: getattr(product, "mortality", False))
    yield from policies.question(
        matures & (term > np.where(mortal, 100, 50)) & (term < 999),  # 999 and 9999 stand for whole life.
        "term",
        lambda row: f"is {term[row]:g} years. If months are meant, write {term[row] / 12:.4g}",
    )


def _rollup_while_withdrawing(policies: _Policies, in_force: Floats) -> Iterator[str]:
    """Most contracts end the roll-up at the first withdrawal, which `rollup_years` alone does not."""

    def term(key: str) -> Floats:
        own = otherwise(policies.numbers(f"withdrawal_{key}"), policies.numbers(key))
        return otherwise(own, policies.withdrawal_term(lambda rider: getattr(rider, key)))

    unstated = policies.withdrawal_term(lambda one: "rollup_until_withdrawal" not in one.model_fields_set) > 0
    if not unstated.any():
        return
    start = otherwise(policies.numbers("deferral_years"), policies.withdrawal_term(_first_start))
    if "withdrawing" in policies.frame:
        answers = policies.frame["withdrawing"].astype(str).str.strip().str.casefold().map(FLAGS)
        start = np.where(answers == "yes", 0, start)
    doubtful = (
        unstated & (term("rollup") > 0) & (np.floor(term("rollup_years")) > np.maximum(start, in_force))
    )
    if count := np.count_nonzero(doubtful):
        first = policies.frame.iloc[int(doubtful.argmax())]
        yield (
            f"the base keeps rolling up after withdrawals start in {count:,} of the rows; the first is "
            f"policy {first['policy_id']}, of product {first['product']}. If the first withdrawal ends the "
            "roll-up, set rollup_until_withdrawal = true beside rollup_years; if not, set it to false"
        )


def _first_start(rider: Withdrawal) -> float:
    if not isinstance(starts := rider.deferral_years, dict):
        return starts
    return min((int(years) for years in starts if years.isdecimal() and starts[years]), default=np.inf)


def _ages(policies: _Policies, prefix: str, in_force: Floats) -> Iterator[str]:
    """Extracts write an unknown date of birth as 1 January 1900, and an absent second life as aged 0."""
    sources = {
        f"{prefix}age": policies.numbers(f"{prefix}age"),
        f"{prefix}birth_date": policies.years_since(f"{prefix}birth_date"),
        f"{prefix}issue_age": policies.numbers(f"{prefix}issue_age") + in_force,
    }
    unread = policies.whose_product(lambda product: getattr(product, "mortality", False))
    for_adults = policies.whose_product(
        lambda one: prefix or riders_of(one).keys() & {"withdrawal", "income"}
    )
    for column, age in sources.items():
        if column in policies.frame:
            doubtful = unread & ((age > _OLDEST) | (for_adults & (age < _ADULT)))
            yield from policies.question(doubtful, column, _aged(age))
            unread = unread & np.isnan(age)


def _aged(age: Floats) -> Callable[[int], str]:
    return lambda row: f"gives an age of {age[row]:.0f}. Leave a cell blank if it holds a placeholder"


def _base(policies: _Policies, column: str, account: Floats, in_force: Floats) -> Iterator[str]:
    base = policies.numbers(column)
    rider = column.removesuffix("_base")
    if rider == "benefit":
        has_own = np.any([~np.isnan(policies.numbers(f"{name}_base")) for name in RIDERS], axis=0)
        judged = policies.whose_product(riders_of) & ~has_own
    else:
        judged = policies.whose_product(lambda product: rider in riders_of(product))
        judged &= base > 0  # Otherwise the rider was not chosen, or has expired.
    judged &= (account > 0) & ~(policies.numbers("annual_premium") > 0)

    def beside_account(row: int) -> str:
        return f"is {base[row]:,.2f}, beside an account of {account[row]:,.2f}"

    # Withdrawals can leave one account far below its base, but not a new one, nor most of a large book.
    high = judged & (base > _OTHER_UNITS * account)
    if high.sum() < max(10, 0.9 * judged.sum()):
        high &= ~(in_force >= 1)
    expired = policies.whose_product(lambda product: "accumulation" in riders_of(product)) & (base == 0)
    low = judged & ~expired & (_OTHER_UNITS * base < account)
    yield from policies.question(
        high | low, column, lambda row: f"{beside_account(row)}. Are both given, and in the same units?"
    )
    grown = judged & ~high & np.isnan(in_force) & (base > 1.25 * account)
    yield from policies.question(
        grown & policies.whose_product(_depends_on_duration),
        column,
        lambda row: (
            f"{beside_account(row)}, yet the policy is taken as issued today. "
            "Give its duration_months or issue_date"
        ),
    )


def _depends_on_duration(product: Product) -> bool:
    return any(rider.rollup or getattr(rider, "deferral_years", 0) for rider in riders_of(product).values())
