"""What a projection adds up: sums by segment, period and scenario, and sums over scenarios by policy."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.engine.layout import CLAIMS, FEES, SUMS


@dataclass(frozen=True)
class PolicySums:
    """Sums over scenarios for some policies. Those of other scenarios or other policies add with `+`."""

    positions: Ints  # in the whole book
    scenarios: Ints  # (policy,): how many were summed
    present_values: Floats  # (policy, flow), in the order of FLOWS
    spread: Floats  # (policy,): the squared deviations of net cost, summed over scenarios or their pairs
    scramblings: Floats  # (policy, scrambling): net cost; without columns unless the set is a Sobol one
    pair: int  # 2 for antithetic scenarios, else 1

    def __add__(self, other: Self) -> Self:
        if np.array_equal(self.positions, other.positions):
            return self._with_scenarios(other)
        positions = np.union1d(self.positions, other.positions)
        return self._widened(positions)._with_scenarios(other._widened(positions))

    @property
    def net_cost(self) -> Floats:
        """The mean over scenarios."""
        return (self.present_values[:, CLAIMS] - self.present_values[:, FEES]) / np.maximum(self.scenarios, 1)

    @property
    def net_cost_std_error(self) -> Floats:
        """As `esg.estimate.mean_and_error` gives it. NaN where there is only one independent draw."""
        spread, draws, count = self.spread, self.scenarios // self.pair, self.scramblings.shape[1]
        if count:
            sizes = (self.scenarios[:, None] - np.arange(count) + count - 1) // count
            spread = np.square(self.scramblings - sizes * self.net_cost[:, None]).sum(axis=1)
            draws = np.minimum(self.scenarios, count)
        return np.sqrt(spread * draws / np.where(draws > 1, draws - 1, np.nan)) / self.scenarios

    def _with_scenarios(self, other: Self) -> Self:
        scenarios = self.scenarios + other.scenarios
        between = (self.net_cost - other.net_cost) ** 2 * self.scenarios * other.scenarios / scenarios
        return replace(
            self,
            scenarios=scenarios,
            present_values=self.present_values + other.present_values,
            spread=self.spread + other.spread + self.pair * between,
            scramblings=self.scramblings + other.scramblings,
        )

    def _widened(self, positions: Ints) -> Self:
        places, wide = np.searchsorted(positions, self.positions), dict[str, Any]()
        for name in ("scenarios", "present_values", "spread", "scramblings"):
            values = getattr(self, name)
            wide[name] = np.zeros((len(positions), *values.shape[1:]), values.dtype)
            wide[name][places] = values
        return replace(self, positions=positions, **wide)


@dataclass(frozen=True)
class Totals:
    """A book on consecutive scenarios. `totals[name]` is an array (segment, period, scenario).

    Period p holds the months p·`period` to (p + 1)·`period` − 1, and the last may be short. The names:

    - claims, fees, charges, benefits, premiums, expenses: the period's flows, undiscounted. Premiums fall at
      the start of their month and the others at its end. Benefits include claims, except an accumulation
      rider's, which go into the account.
    - pv_claims, …, pv_expenses: the same flows, each discounted to time 0. They are not cumulative.
    - pv_investment_gain: Σ L·A·(G·D₁ − D₀), what the accounts earned above cash, after the funds' fees.
    - pv_fund_fees: what the funds' managers took.
    - lives, account_value, benefit_base: L, L·A and L·B at the period's end. In the last period these are
      what a horizon cut off: those accounts are also in that period's benefits.

    The totals of other policies on the same scenarios add with `+`.
    """

    period: int
    scenarios: range
    sums: Floats  # (name, segment, period, scenario)
    policies: PolicySums

    def __getitem__(self, name: str) -> Floats:
        return self.sums[SUMS.index(name)]

    def __add__(self, other: Self) -> Self:
        if (self.period, self.scenarios) != (other.period, other.scenarios):
            raise ValueError("only totals of the same scenarios and periods can be added")
        return replace(self, sums=self.sums + other.sums, policies=self.policies + other.policies)
