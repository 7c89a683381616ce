"""The guaranteed minimum withdrawal benefit."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, StrictBool

from esg.core.spec import Number, Share
from liabilities.products.month import Month
from liabilities.products.riders.base import BenefitBase
from liabilities.products.state import Policy, State, Value
from liabilities.products.term_types import ByAge, Deferral, Frequency, at_age, ends_period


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
    withdrawal_rate_when_empty: ByAge | None = None
    """The rate, or table of rates, that replaces `withdrawal_rate` once the account is empty. By default the
    rate does not change."""
    eligible_age: Annotated[Number, Field(ge=0, le=120)] | None = None
    """The age, in years with any fraction, that the younger life must reach before withdrawals start. An
    earlier start under `deferral_years` waits until then."""
    rollup_until_withdrawal: StrictBool = False
    """Whether the roll-up ends at the earlier of `rollup_years` and the start of withdrawals. If false,
    `rollup_years` alone decides, where it is given."""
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
        return m.withdrawing & ends_period(self.withdrawals_per_year, m.duration)

    def take_withdrawal(self, s: State, m: Month) -> Value:
        """Pay each life's withdrawal from the account as far as it goes, and return the amount."""
        rate = when_empty = at_age(self.withdrawal_rate, m.policy.withdrawal_age) / self.withdrawals_per_year
        if self.withdrawal_rate_when_empty is not None:
            when_empty = at_age(self.withdrawal_rate_when_empty, m.policy.withdrawal_age)
            when_empty /= self.withdrawals_per_year
        amount = np.where(s.account > 0, rate * self.utilisation, when_empty) * s.withdrawal_base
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
        last = super().last_rollup_month(m)
        if self.rollup_years is None or self.rollup_until_withdrawal:
            return np.minimum(last, m.policy.withdrawal_start)
        return last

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
