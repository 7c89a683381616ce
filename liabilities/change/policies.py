"""Which step each difference between the expected policies and the actual ones belongs to."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints
from liabilities.change.expected import SEGMENT_STEPS, Expected, by_id, state_columns
from liabilities.change.terms import step_of_columns
from liabilities.change.valuation import Resolved
from liabilities.inforce.columns import ACCOUNT_IN
from liabilities.inforce.records import BASES
from liabilities.inforce.rows import Mask, Rows

MARKET_VALUES = ("account_value", "index_return", "interim_value")


def with_defaults(valuation: Resolved) -> pd.DataFrame:
    """The policies by id, with the amounts that their blanks stand for."""
    book = valuation.book
    first = book.cohorts[book.starts[:-1]]
    amounts = {name: first[name] for name in BASES} | {"account_value": first["account"]}
    for name, values in book.columns.items():
        if name.endswith("_rollup_base"):
            amounts[name.removeprefix("policy.")] = values
    return by_id(valuation.inputs.policies).assign(**amounts, count=book.count)


@dataclass(frozen=True)
class PolicyChanges:
    """Makes the policy table after any of the steps. `expected` is the valuation after the time step."""

    period: Expected
    opening: Resolved
    expected: Resolved | None  # None if no policy is expected to remain
    closing: Resolved

    @cached_property
    def before(self) -> pd.DataFrame:
        return with_defaults(self.expected) if self.expected else self.after.iloc[:0]

    @cached_property
    def after(self) -> pd.DataFrame:
        return with_defaults(self.closing)

    @cached_property
    def continuing(self) -> pd.Index:
        return self.before.index.intersection(self.after.index, sort=False)

    @cached_property
    def arrived(self) -> pd.Index:
        """The policies that the opening book does not have."""
        known = pd.Index(self.opening.book.policy_ids).union(self.before.index, sort=False)
        return self.after.index.difference(known, sort=False)

    @cached_property
    def overdue(self) -> pd.Index:
        """The policies that were expected to end, and are still in force."""
        return self.after.index.difference(self.continuing.append(self.arrived), sort=False)

    @cached_property
    def pair(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The continuing policies, expected and actual, with the same rows and columns."""
        columns = self.before.columns.union(self.after.columns, sort=False)
        before, after = (one.reindex(self.continuing, columns=columns) for one in (self.before, self.after))
        return before, after

    @cached_property
    def cells(self) -> dict[str, dict[str, Mask]]:
        """By step and column, the continuing rows whose cell takes its actual value in that step."""
        before, after = self.pair
        everywhere = np.ones(len(before), bool)
        status = [np.array(Rows(one).flags("withdrawing")) for one in self.pair]
        switched = (status[0] != status[1]).any(axis=0)
        by_fund = [str(column) for column in before if str(column).startswith(ACCOUNT_IN)]
        is_spread = (before[by_fund].notna() | after[by_fund].notna()).any(axis=1).to_numpy()
        cells = {
            "decrements": {"count": everywhere, "withdrawing": everywhere, "deferral_years": switched},
            "fund_returns": dict.fromkeys((*MARKET_VALUES, *by_fund), everywhere) | {"fund": is_spread},
        }
        follows_funds = self.period.follows_funds.reindex(self.continuing)
        for column in follows_funds.columns.difference(["count", *SEGMENT_STEPS, *cells["fund_returns"]]):
            cells["fund_returns"][column] = follows_funds[column].to_numpy(bool)
        given = Rows(by_id(self.closing.inputs.policies).loc[self.continuing]).given
        for column in BASES:  # A base that is left blank is the account value, and so moves with it.
            sources = {column, "benefit_base", "withdrawal_base" if column == "remaining_balance" else column}
            is_account = ~np.any([given(name) for name in sources], axis=0)
            cells["fund_returns"][column] = cells["fund_returns"].get(column, False) | is_account
        products = [self.closing.inputs.products, self.expected.inputs.products if self.expected else {}]
        overrides = step_of_columns([one for each in products for one in each.values()])
        for column, step in (overrides | SEGMENT_STEPS).items():
            cells.setdefault(step, {})[column] = ~switched if column == "deferral_years" else everywhere
        return {
            step: {column: rows for column, rows in columns.items() if column in before}
            for step, columns in cells.items()
        }

    @property
    def opening_counts(self) -> Floats:
        """The continuing policies' counts at the opening date."""
        book = self.opening.book
        return pd.Series(book.count, book.policy_ids).reindex(self.continuing).to_numpy()

    def used_bases(self, variants: Ints) -> dict[str, Mask]:
        """For each base's column, whether each of these variants of the expected book reads it."""
        assert self.expected is not None
        read = [state_columns(self.expected, variant) for variant in range(len(self.expected.book.variants))]
        return {column: np.array([column in one for one in read])[variants] for column in BASES}

    def after_steps(self, steps: Collection[str]) -> pd.DataFrame:
        before, after = self.pair
        continuing = before.copy()
        for step in steps:
            for column, rows in self.cells.get(step, {}).items():
                if not before[column].equals(after[column]):
                    kind = float if before[column].dtype == after[column].dtype == float else object
                    continuing[column] = (
                        after[column].astype(kind).where(rows, continuing[column].astype(kind))
                    )
        parts = [continuing]
        if "decrements" in steps:
            parts.append(self.after.loc[self.overdue])
        else:
            parts.append(self.before.drop(self.continuing))
        if "new_business" in steps:
            parts.append(self.after.loc[self.arrived])
        return pd.concat([part for part in parts if len(part)] or parts[:1])

    def with_actual_rows(self, state: Resolved, ids: Collection[object]) -> Resolved:
        """Give these policies all their closing data, for terms that need a column that they lacked."""
        policies = state.inputs.policies
        actual = self.after[self.after.index.isin(ids)]
        return Resolved(replace(state.inputs, policies=pd.concat([policies.drop(actual.index), actual])))
