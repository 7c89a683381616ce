"""A safeguarded secant search for the lowest guarantee fee, or the cap, at which net cost is zero."""

import math
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from liabilities.products.indexed import HIGHEST_CAP

HIGHEST_FEE = 0.5
_PRECISION = 1e-9
_MOST_TRIALS = 60


class Trial(NamedTuple):
    fee: float
    net_cost: float
    std_error: float


@dataclass
class FeeSearch:
    """Given the net cost at `fee`, the search proposes the next `fee`, until it is `done`.

    Net cost need not fall as the fee rises, since fees drain the account and so increase claims. The search
    therefore rises from zero by secant steps of limited length, and stays within the first bracket it finds.
    The caller drives it, so that one projection can serve the searches of all products.
    """

    term: ClassVar[str] = "guarantee_fee"
    highest: ClassVar[float] = HIGHEST_FEE

    first_step: float = 0.002
    fee: float = 0.0
    done: bool = False
    trials: list[Trial] = field(default_factory=list)

    def record(self, net_cost: float, std_error: float) -> None:
        if self.done:
            return
        self.trials.append(Trial(self.fee, net_cost, std_error))
        is_over = net_cost == 0 or (net_cost < 0 and len(self.trials) == 1)
        next_fee = self.fee if is_over else self._next_fee()
        self.done = abs(next_fee - self.fee) < _PRECISION or len(self.trials) == _MOST_TRIALS
        if not self.done:
            self.fee = next_fee

    def _next_fee(self) -> float:
        if len(self.trials) == 1:
            return self.first_step
        last = self.trials[-1]
        slope = self._slope()
        secant = last.fee - last.net_cost / slope if slope < 0 else math.inf
        high = min((trial.fee for trial in self.trials if trial.net_cost < 0), default=None)
        if high is None:
            return min(secant, 2 * last.fee + 0.01, self.highest)
        low = max(trial.fee for trial in self.trials if trial.net_cost > 0 and trial.fee < high)
        return secant if low <= secant <= high else (low + high) / 2

    def _slope(self) -> float:
        before, last = self.trials[-2:]
        return (last.net_cost - before.net_cost) / (last.fee - before.fee)

    def result(self) -> tuple[float, float, str]:
        """Return the fee, its standard error, and the reason if there is no fee.

        The standard error is that of net cost, divided by the slope of net cost in the fee.
        """
        if len(self.trials) == 1:
            surplus = -self.trials[0].net_cost
            return (math.nan, math.nan, self._none_needed(surplus)) if surplus > 0 else (0.0, 0.0, "")
        last = self.trials[-1]
        lowest = min(self.trials, key=lambda trial: trial.net_cost)
        if last.fee == self.highest and lowest.net_cost > 0:
            return math.nan, math.nan, self._none_enough(lowest)
        return last.fee, last.std_error / (abs(self._slope()) or math.nan), ""

    def _none_needed(self, surplus: float) -> str:
        return f"without a guarantee_fee, the other fees already exceed the claims by {surplus:,.6g}"

    def _none_enough(self, lowest: Trial) -> str:
        return (
            f"no fee up to {HIGHEST_FEE:.0%} a year covers the cost, since fees only come out of the "
            f"account. The lowest net cost found is {lowest.net_cost:,.6g}, at a fee of {lowest.fee:.2%}"
        )


class CapSearch(FeeSearch):
    """The same search for an indexed annuity's cap. A higher cap raises net cost, so the sign is reversed."""

    term = "cap"
    highest = HIGHEST_CAP

    def record(self, net_cost: float, std_error: float) -> None:
        super().record(-net_cost, std_error)

    def _none_needed(self, surplus: float) -> str:
        return f"no cap is low enough: at a cap of 0, net cost is still {surplus:,.6g}"

    def _none_enough(self, lowest: Trial) -> str:
        return f"no cap is needed: at a cap of {HIGHEST_CAP:.0%}, net cost is still {-lowest.net_cost:,.6g}"
