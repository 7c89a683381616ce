"""The base class of every product, and the eight steps of its month."""

from functools import reduce
from typing import ClassVar

import numpy as np

from esg.core.user_code import place_of
from liabilities.compiler.mistakes import FormulaError
from liabilities.compiler.tracing import step
from liabilities.products.behaviour import DynamicLapse, LapseTable
from liabilities.products.common_terms import Charges, Decrements
from liabilities.products.month import RIDERS, Month, pay_leavers
from liabilities.products.riders import BenefitBase, Withdrawal
from liabilities.products.state import Policy, State, Value
from liabilities.products.term_types import ends_period, in_year

STEPS = (
    "receive_premium",
    "grow_account",
    "deduct_charges",
    "pay_deaths",
    "pay_withdrawal",
    "update_bases",
    "pay_maturity",
    "pay_lapses",
)


class Product(Decrements, Charges):
    """An account with fees, deaths and lapses, and no guarantee. Subclass it, or any built-in kind.

    A subclass declares its terms as fields, and overrides steps of the month. Each step is written for one
    policy on one path, in Python's and NumPy's arithmetic. `start(s, policy)` runs once. Each month then
    calls `receive_premium`, `grow_account`, `deduct_charges`, `pay_deaths`, `pay_withdrawal`,
    `update_bases`, `pay_maturity` and `pay_lapses`, with the state `s` and the month `m`.

    Examples
    --------
    A loyalty bonus of 1% of the account on each of the first five anniversaries:

    >>> class Loyal(Product):
    ...     bonus: float = 0.01
    ...
    ...     def update_bases(self, s, m):
    ...         if m.anniversary and m.duration <= 60:
    ...             credit = self.bonus * s.account
    ...             s.account += credit
    ...             m.pay("claims", s.lives * credit)
    >>> Loyal(me_fee=0.012).bonus
    0.01
    """

    takes_premiums: ClassVar[bool] = True
    holds_fund: ClassVar[bool] = True  # If not, the account pays none of its fund's fees and costs.

    kind: str = "formula"
    """The kind of product, as a run file names it."""

    def riders(self) -> list[BenefitBase]:
        """The guarantees. Without any, there is still a benefit base, which returns the premiums."""
        return [BenefitBase()]

    def start(self, s: State, policy: Policy) -> None:
        """Set the state at valuation."""
        s.account = policy.account_value
        s.lives = policy.count
        for rider in self.riders():
            rider.on_start(s, policy)

    @step
    def receive_premium(self, s: State, m: Month) -> None:
        """1. At the start of each policy year, add the yearly premium to the account and the bases."""
        premium = m.policy.annual_premium
        if (premium > 0) & (m.duration % 12 == 1):
            s.account += premium
            m.pay("premiums", s.lives * premium)
            for rider in self.riders():
                rider.on_premium(s, premium)

    def grow_account(self, s: State, m: Month) -> None:
        """2. Grow the account with its fund."""
        s.account *= m.growth

    @step
    def deduct_charges(self, s: State, m: Month) -> None:
        """3. Take the M&E fee and then the guarantees' fees from the account, and incur the expenses."""
        charge = s.account * (self.me_fee / 12)
        s.account -= charge
        m.pay("charges", s.lives * charge)

        riders = self.riders()
        only_rider = riders[0].rider_name if len(riders) == 1 else None
        self._deduct_fee(s, m, self.guarantee_fee, self.fee_base, only_rider)
        for rider in riders:
            self._deduct_fee(s, m, rider.fee, rider.reported_base(), rider.rider_name)

        expense = self.expense / 12 * (1 + self.expense_inflation) ** (m.projection_year - 1)
        m.pay("expenses", s.lives * expense)

    def pay_deaths(self, s: State, m: Month) -> None:
        """4. Pay those who die the account, or the death guarantee if that is more."""
        if self.mortality:
            guarantees = {rider.rider_name: rider.due_on_death(s, m) for rider in self.riders()}
            pay_leavers(s, m, m.death_rate, guarantees)

    def pay_withdrawal(self, s: State, m: Month) -> None:
        """5. Pay the guaranteed withdrawal, and at an anniversary the excess withdrawal."""
        for rider in self.riders():
            if isinstance(rider, Withdrawal):
                self._pay_guaranteed_withdrawal(s, m, rider)
        self._pay_excess_withdrawal(s, m)

    @step
    def update_bases(self, s: State, m: Month) -> None:
        """6. Roll up and then step up each base, on its dates. Then top up the account, if due."""
        if m.anniversary:
            for rider in self.riders():
                rider.on_anniversary(s, m)
        else:
            for rider in self.riders():
                rider.between_anniversaries(s, m)
        for rider in self.riders():
            rider.after_bases(s, m)

    @step
    def pay_maturity(self, s: State, m: Month) -> None:
        """7. At maturity, pay every life the best of the account and the guarantees."""
        if m.matures:
            pay_leavers(s, m, 1, {rider.rider_name: rider.due_at_maturity(s, m) for rider in self.riders()})
        else:
            for rider in self.riders():
                rider.before_maturity(s, m)

    @step
    def pay_lapses(self, s: State, m: Month) -> None:
        """8. Pay those who lapse the account less the surrender charge. An empty account does not lapse."""
        rate = step(self.lapse_rate)(s, m)
        if rate is None:
            raise FormulaError(
                f"{place_of(self.lapse_rate)}: lapse_rate must return the month's share of lives"
            )
        if self._has_own_lapse_rate() and m.lapses_are_shocked:
            rate = _monthly(m.shocked_lapse(1 - (1 - rate) ** 12))
        leaving = s.lives * np.where(s.account > 0, rate, 0)
        just_withdrawn = m.anniversary * m.shocked_lapse(self.excess_withdrawal)
        free = np.maximum(self.free_withdrawal - just_withdrawn, 0)
        self._pay_surrender(m, leaving * s.account, free)
        s.lives -= leaving

    def lapse_rate(self, s: State, m: Month) -> Value:
        """Return the share of the lives who lapse in the month."""

        def monthly(rates: Value, factor: Value = 1) -> Value:
            # A stress acts before the dynamic multiplier, unless it acts on a subclass's final rate.
            yearly = in_year(rates, m.policy_year) * factor
            return _monthly(yearly if self._has_own_lapse_rate() else m.shocked_lapse(yearly))

        guaranteed = self.largest_guarantee(s)
        if isinstance(table := self.lapse, LapseTable):
            factor = np.where(m.withdrawing, table.while_withdrawing, 1)
            rate = monthly(table.rates[0], factor)
            for edge, rates in zip(table.moneyness, table.rates[1:], strict=True):
                rate = np.where(guaranteed >= edge * s.account, monthly(rates, factor), rate)
            return rate
        if not self.dynamic_lapse:
            return monthly(self.lapse)
        dynamic = DynamicLapse() if self.dynamic_lapse is True else self.dynamic_lapse
        return dynamic.scaled(monthly(self.lapse), guaranteed / s.account)

    def largest_guarantee(self, s: State) -> Value:
        """Return the amount that, divided by the account, is the moneyness."""
        return reduce(np.maximum, [rider.guaranteed_amount(s) for rider in self.riders()] or [0.0])

    def _has_own_lapse_rate(self) -> bool:
        return type(self).lapse_rate is not Product.lapse_rate

    @step
    def _deduct_fee(self, s: State, m: Month, rate: Value, base: str, rider: str | None) -> None:
        if (rate > 0) & ends_period(self.fees_per_year, m.duration):
            fee = np.minimum(s.account, rate / self.fees_per_year * getattr(s, base))
            s.account -= fee
            m.pay("fees", s.lives * fee, rider if rider in RIDERS else None)

    @step
    def _pay_guaranteed_withdrawal(self, s: State, m: Month, withdrawal: Withdrawal) -> None:
        if withdrawal.withdrawal_is_due(m):
            before = s.account
            amount = withdrawal.take_withdrawal(s, m)
            kept = np.where(before > 0, s.account / before, amount == 0)
            for rider in self.riders():
                rider.on_withdrawal(s, amount, kept)

    @step
    def _pay_excess_withdrawal(self, s: State, m: Month) -> None:
        share = m.shocked_lapse(self.excess_withdrawal)
        if (share > 0) & m.anniversary & ~m.matures:
            amount, kept = s.account * share, np.where(s.account > 0, 1 - share, 1)
            s.account -= amount
            self._pay_surrender(m, s.lives * amount, np.minimum(self.free_withdrawal / share, 1))
            m.note("excess", amount)
            for rider in self.riders():
                rider.on_surrender(s, kept)

    def _pay_surrender(self, m: Month, amount: Value, free_share: Value) -> None:
        charge = amount * (in_year(self.surrender_charge, m.policy_year) * (1 - free_share))
        m.pay("benefits", amount - charge)
        m.pay("charges", charge)


def _monthly(yearly: Value) -> Value:
    return 1 - (1 - yearly) ** (1 / 12)
