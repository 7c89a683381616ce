"""The guaranteed minimum withdrawal benefit."""

from typing import ClassVar

import numpy as np
from pydantic import StrictBool

from esg.core.spec import Share
from liabilities.products.month import Month
from liabilities.products.riders.base import BenefitBase
from liabilities.products.state import Policy, State, Value
from liabilities.products.term_types import ByAge, Deferral, Frequency, at_age


class Withdrawal(BenefitBase):
    """A guaranteed minimum withdrawal benefit (GMWB), or with `lifetime` a lifetime one (GLWB).

    The policyholder may withdraw a share of the base each year, even when the account is empty.

    Examples
    --------
    >>> rider = Withdrawal(withdrawal_rate={55: 0.04, 65: 0.05}, deferral_years=10, rollup=0.06)
    >>> rider.withdrawal_rate
    {'55': 0.04, '65': 0.05}
    """

    rider_name: ClassVar[str] = "withdrawal"

    withdrawal_rate: ByAge
    """The share of the base that may be withdrawn each year, or a table of such rates from each age on. The
    younger life's age at the end of the deferral fixes the rate."""
    deferral_years: Deferral = 0.0
    """The years from issue until withdrawals start, or a table of the shares of policyholders who wait each
    whole number of years or `never` start. With a table, a policy that is not `withdrawing` is divided
    among the dates that are still to come."""
    withdrawals_per_year: Frequency = 12
    """The number of withdrawals in a year: 1, 2, 3, 4, 6 or 12."""
    utilisation: Share = 1.0
    """The share of the guaranteed amount that is withdrawn. All of it is withdrawn once the account is
    empty."""
    lifetime: StrictBool = True
    """Whether withdrawals last for life. If false, they use up a remaining balance, and whatever is left of
    it is guaranteed at maturity."""
    balance_grows: StrictBool = True
    """Whether the remaining balance gains the base's roll-ups, and steps up to the account with it."""
    ends_at_maturity: StrictBool | None = None
    """Whether a policy's `term` or `maturity_date` ends its withdrawals. If false, the policy does not
    mature, and continues for life. By default they end, with a warning if they are for life."""

    def reported_base(self) -> str:
        return "withdrawal_base" if self.lifetime else "remaining_balance"

    def on_start(self, s: State, policy: Policy) -> None:
        super().on_start(s, policy)
        if not self.lifetime:
            s.remaining_balance = policy.remaining_balance

    def withdrawal_is_due(self, m: Month) -> Value:
        if isinstance(self.withdrawals_per_year, int) and self.withdrawals_per_year == 12:
            return m.withdrawing
        return m.withdrawing & (m.duration % (12 / self.withdrawals_per_year) == 0)

    def take_withdrawal(self, s: State, m: Month) -> Value:
        """Pay each life's withdrawal from the account as far as it goes, and return the amount."""
        rate = at_age(self.withdrawal_rate, m.policy.withdrawal_age) / self.withdrawals_per_year
        amount = np.where(s.account > 0, rate * self.utilisation, rate) * s.withdrawal_base
        if not self.lifetime:
            amount = np.minimum(amount, s.remaining_balance)
            s.remaining_balance -= amount
        left = s.account - amount
        s.account = np.maximum(left, 0)
        m.pay("benefits", s.lives * amount)
        m.pay("claims", s.lives * (s.account - left), "withdrawal")
        return amount

    def on_surrender(self, s: State, kept: Value) -> None:
        super().on_surrender(s, kept)
        if not self.lifetime:
            s.remaining_balance *= kept

    def last_rollup_month(self, m: Month) -> Value:
        return m.policy.withdrawal_start if self.rollup_years is None else 12 * self.rollup_years

    def on_rollup(self, s: State, credit: Value) -> None:
        super().on_rollup(s, credit)
        if not self.lifetime and self.balance_grows:
            s.remaining_balance += credit

    def on_step_up(self, s: State) -> None:
        super().on_step_up(s)
        if not self.lifetime and self.balance_grows:
            s.remaining_balance = np.maximum(s.remaining_balance, s.account)

    def due_at_maturity(self, s: State, m: Month) -> Value | None:
        return None if self.lifetime else s.remaining_balance
