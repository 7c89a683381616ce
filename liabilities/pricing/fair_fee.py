"""The least guarantee fee at which a product's net cost is zero."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

HIGHEST_FEE = 0.5
_FIRST_TRY = 0.002
_PRECISION = 1e-9
_MOST_TRIES = 60


class Trial(NamedTuple):
    fee: float
    net_cost: float
    std_error: float


@dataclass
class FeeSearch:
    """Told the net cost at `fee`, it proposes the next `fee`, until it is `done`.

    Net cost need not fall as the fee rises, since fees drain the account and so bring claims on. The search
    therefore climbs from zero by secants of limited length, and stays inside the first bracket that it finds.
    The caller drives it, so that one projection can serve the searches of all products.
    """

    fee: float = 0.0
    done: bool = False
    trials: list[Trial] = field(default_factory=list)

    def tell(self, net_cost: float, std_error: float) -> None:
        if self.done:
            return
        self.trials.append(Trial(self.fee, net_cost, std_error))
        following = self.fee if net_cost == 0 else self._next_fee()
        self.done = abs(following - self.fee) < _PRECISION or len(self.trials) == _MOST_TRIES
        if not self.done:
            self.fee = following

    def _next_fee(self) -> float:
        if len(self.trials) == 1:
            return _FIRST_TRY
        last, slope = self.trials[-1], self._slope()
        secant = last.fee - last.net_cost / slope if slope < 0 else math.inf
        high = min((trial.fee for trial in self.trials if trial.net_cost < 0), default=None)
        if high is None:
            return min(secant, 2 * last.fee + 0.01, HIGHEST_FEE)
        low = max(trial.fee for trial in self.trials if trial.net_cost > 0 and trial.fee < high)
        return secant if low <= secant <= high else (low + high) / 2

    def _slope(self) -> float:
        before, last = self.trials[-2:]
        return (last.net_cost - before.net_cost) / (last.fee - before.fee)

    def result(self) -> dict[str, float | str | None]:
        """The fee's standard error is the net cost's over the slope. Where there is no fee, the reason."""
        last, least = self.trials[-1], min(self.trials, key=lambda trial: trial.net_cost)
        if len(self.trials) == 1:
            return {"guarantee_fee": 0.0, "std_error": 0.0}
        if last.fee == HIGHEST_FEE and least.net_cost > 0:
            reason = (
                f"no fee up to {HIGHEST_FEE:.0%} a year covers the cost, since fees only come out of the "
                f"account. The least net cost found is {least.net_cost:,.6g}, at a fee of {least.fee:.2%}"
            )
            return {"guarantee_fee": None, "std_error": None, "reason": reason}
        return {"guarantee_fee": last.fee, "std_error": last.std_error / (abs(self._slope()) or math.nan)}
