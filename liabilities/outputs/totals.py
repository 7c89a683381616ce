"""What a projection adds up: sums by segment, period and scenario, and sums over scenarios by policy."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.products.month import FLOWS, PARTS

STOCKS = ("lives", "account_value", "benefit_base")
PRESENT_VALUES = tuple(f"pv_{name}" for name in (*FLOWS, "investment_gain", "fund_fees", "fund_costs"))
SUMS = (*FLOWS, *PRESENT_VALUES, *STOCKS)
NET_COST = ("pv_claims", "pv_fees")
PROVISION = (*NET_COST, "pv_charges", "pv_expenses")
SPLITS = tuple(f"{flow}.{part}" for flow, parts in PARTS.items() if len(parts) > 1 for part in parts)
CLAIMS, FEES = FLOWS.index("claims"), FLOWS.index("fees")


@dataclass(frozen=True)
class PolicySums:
    """Sums over scenarios for some policies. Use `+` to add the same policies' sums over other scenarios."""

    positions: Ints  # in the whole book
    scenarios: Ints  # (policy,): how many were summed
    present_values: Floats  # (policy, flow), in the order of FLOWS; 0 for a flow that was not asked for
    squared_deviations: Floats  # (policy,): of net cost, summed over scenarios or antithetic pairs
    scramblings: Floats  # (policy, scrambling): net cost; without columns unless the set is a Sobol one
    pair: int  # 2 for antithetic scenarios, else 1

    @classmethod
    def concatenate(cls, slices: list[Self]) -> Self:
        """Join the sums of consecutive slices of the policies."""
        names = [field.name for field in fields(cls) if field.name != "pair"]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(one, name) for one in slices]) for name in names
        }
        return replace(slices[0], **arrays)

    @property
    def net_cost(self) -> Floats:
        """The mean over scenarios."""
        return (self.present_values[:, CLAIMS] - self.present_values[:, FEES]) / np.maximum(self.scenarios, 1)

    @property
    def net_cost_std_error(self) -> Floats:
        """The standard error as in `esg.estimate.mean_and_error`, or NaN with only one independent draw."""
        squares = self.squared_deviations
        draws = self.scenarios // self.pair
        if count := self.scramblings.shape[1]:
            sizes = (self.scenarios[:, None] - np.arange(count) + count - 1) // count
            squares = np.square(self.scramblings - sizes * self.net_cost[:, None]).sum(axis=1)
            draws = np.minimum(self.scenarios, count)
        return np.sqrt(squares * draws / np.where(draws > 1, draws - 1, np.nan)) / self.scenarios

    def __add__(self, other: Self) -> Self:
        scenarios = self.scenarios + other.scenarios
        between = (self.net_cost - other.net_cost) ** 2 * self.scenarios * other.scenarios / scenarios
        return replace(
            self,
            scenarios=scenarios,
            present_values=self.present_values + other.present_values,
            squared_deviations=self.squared_deviations + other.squared_deviations + self.pair * between,
            scramblings=self.scramblings + other.scramblings,
        )


@dataclass(frozen=True)
class Totals:
    """A book's sums on consecutive scenarios. `totals[name]` is an array (segment, period, scenario).

    Period p holds the months p·`period` to (p + 1)·`period` − 1, and the last may be short. The names:

    - claims, fees, charges, benefits, premiums, expenses: the period's flows, undiscounted. Premiums fall at
      the start of their month and the others at its end. Benefits include claims, except an accumulation
      rider's, which go into the account.
    - pv_claims, …, pv_expenses: the same flows, each discounted to time 0. They are not cumulative.
    - pv_investment_gain: the present value of what the accounts earned above cash, after the funds' fees.
    - pv_fund_fees, pv_fund_costs: those of the fund managers' fees, and of the funds' trading and carry.
    - lives, account_value, benefit_base: the amounts in force at the period's end. In the last period they
      are what is in force at the horizon: those accounts are also in that period's benefits.
    """

    period: int
    scenarios: range
    sums: Floats  # (name, segment, period, scenario)
    policies: PolicySums
    names: tuple[str, ...]  # all of SUMS, unless fewer were asked for
    split_values: Floats  # (split, segment, scenario): the present values of SPLITS
    split_flows: Floats  # (split, segment, period): undiscounted, and summed over the scenarios

    def __getitem__(self, name: str) -> Floats:
        return self.sums[self.names.index(name)]
