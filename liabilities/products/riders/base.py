"""What all riders share: a benefit base, and the events of the month that a rider can respond to."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

from esg.core.merge import as_table
from esg.core.spec import Fee, Spec, Whole
from liabilities.compiler.tracing import step
from liabilities.products.month import Month
from liabilities.products.state import Policy, RiderState, State, Value
from liabilities.products.term_types import Cap, Multiple, StepUps, YearsFromIssue, ends_period


class BenefitBase(Spec):
    """How a benefit base grows. With the defaults, the guarantee is a return of premium.

    At each policy anniversary the base first rolls up, and then steps up.
    """

    rider_name: ClassVar[str] = "benefit"
    needs_term: ClassVar[bool] = False

    rollup: Fee = 0.0
    """The yearly rate at which the base rolls up, as a decimal."""
    rollup_years: YearsFromIssue | None = None
    """The last anniversary with a roll-up, in years from issue. By default a withdrawal base rolls up until
    withdrawals start, and any other base has no limit."""
    rollup_kind: Literal["compound", "simple"] = "compound"
    """A compound roll-up multiplies the base by 1 + `rollup`. A simple one adds `rollup` times the premiums
    paid."""
    rollup_cap: Cap | None = None
    """The multiple of the premiums paid above which the base does not roll up. By default there is no cap.
    Whatever reduces the base reduces the premiums paid in the same way."""
    step_up: StrictBool = False
    """Whether the base rises to the account value on each step-up date (a ratchet)."""
    step_ups_per_year: StepUps = 1
    """With `step_up`, the number of step-up dates in a policy year: 1, 2, 4 or 12."""
    greater_of: StrictBool = False
    """Whether the roll-up and the ratchet are kept apart, and the base is the greater of the two. Otherwise
    the roll-up also builds on earlier step-ups."""
    until_age: Annotated[Whole, Field(ge=0, le=200)] | None = None
    """The first life's last whole age, in years, at which the base rolls up or steps up. By default there is
    no limit."""
    fee: Fee = 0.0
    """The yearly fee on this rider's own base, or on its remaining balance if it has one. It is taken from
    the account after the product's `guarantee_fee`."""

    def own_state(self, s: State) -> RiderState:
        return RiderState(s, self.rider_name)

    def reported_base(self) -> str:
        """Name the variable that counts towards the product's `benefit_base`."""
        return f"{self.rider_name}_base"

    def guaranteed_amount(self, s: State) -> Value:
        """The amount by which moneyness is measured."""
        return getattr(s, self.reported_base())

    def due_on_death(self, s: State, m: Month) -> Value | None:
        """The least that a death pays, if the rider guarantees it."""
        return None

    def due_at_maturity(self, s: State, m: Month) -> Value | None:
        """The least that maturity pays, if the rider guarantees it."""
        return None

    def on_start(self, s: State, policy: Policy) -> None:
        own = self.own_state(s)
        own.base = getattr(policy, f"{self.rider_name}_base")
        own.premiums_paid = np.where(policy.has_premiums_paid, policy.premiums_paid, own.base)
        if self.greater_of:
            own.rollup_base = getattr(policy, f"{self.rider_name}_rollup_base")

    def adjust(self, s: State, change: Callable[[Value], Value]) -> None:
        """Change the base, the premiums paid and any roll-up that is kept apart, all in the same way."""
        own = self.own_state(s)
        own.base = change(own.base)
        own.premiums_paid = change(own.premiums_paid)
        if self.greater_of:
            own.rollup_base = change(own.rollup_base)

    def on_premium(self, s: State, premium: Value) -> None:
        self.adjust(s, lambda amount: amount + premium)

    def on_withdrawal(self, s: State, amount: Value, kept: Value) -> None:
        """A guaranteed withdrawal of `amount` has left the share `kept` of the account."""

    def on_surrender(self, s: State, kept: Value) -> None:
        """All but the share `kept` of the policy has been surrendered."""
        self.adjust(s, lambda amount: amount * kept)

    def can_grow(self, m: Month) -> Value:
        return True if self.until_age is None else m.age < self.until_age + 1

    @step
    def on_anniversary(self, s: State, m: Month) -> None:
        if not self.can_grow(m):
            return
        if self.rollup > 0 and m.duration <= self.last_rollup_month(m) + 1e-9:
            credit = self.rollup_credit(s)
            if self.greater_of:  # The base is already at least the ratchet, so it need only keep up.
                own = self.own_state(s)
                own.rollup_base += credit
                credit = np.maximum(own.rollup_base - own.base, 0)
            self.on_rollup(s, credit)
        if self.step_up:
            self.on_step_up(s)

    @step
    def between_anniversaries(self, s: State, m: Month) -> None:
        is_frequent = self.step_up and self.step_ups_per_year > 1
        if is_frequent and ends_period(self.step_ups_per_year, m.duration) & self.can_grow(m):
            self.on_step_up(s)

    def last_rollup_month(self, m: Month) -> Value:
        return np.inf if self.rollup_years is None else 12 * self.rollup_years

    def rollup_credit(self, s: State) -> Value:
        own = self.own_state(s)
        rolled = own.rollup_base if self.greater_of else own.base
        credit = self.rollup * (own.premiums_paid if self.rollup_kind == "simple" else rolled)
        if self.rollup_cap is None:
            return credit
        return np.minimum(credit, np.maximum(self.rollup_cap * own.premiums_paid - rolled, 0))

    def on_rollup(self, s: State, credit: Value) -> None:
        self.own_state(s).base += credit

    def on_step_up(self, s: State) -> None:
        own = self.own_state(s)
        own.base = np.maximum(own.base, s.account)

    def after_bases(self, s: State, m: Month) -> None:
        """Every month, once all the bases have rolled up and stepped up."""

    def before_maturity(self, s: State, m: Month) -> None:
        """In the maturity step of every month in which the policy does not mature."""


class Benefit(BenefitBase):
    """A guaranteed minimum death benefit (GMDB) or maturity benefit (GMMB).

    On death or at maturity, the policy pays the larger of the account and `guarantee` times the base.

    Examples
    --------
    >>> Benefit(step_up=True, until_age=80).guarantee
    1.0
    """

    guarantee: Multiple = 1.0
    """The guaranteed amount, as a multiple of the base."""
    reduction: Literal["pro_rata", "dollar_for_dollar"] = "pro_rata"
    """How a guaranteed withdrawal under the same policy reduces this base: by the share of the account that
    it takes, or by its amount."""

    def guaranteed_amount(self, s: State) -> Value:
        return self.guarantee * self.own_state(s).base

    def on_withdrawal(self, s: State, amount: Value, kept: Value) -> None:
        if self.reduction == "pro_rata":
            self.on_surrender(s, kept)
        else:
            self.adjust(s, lambda before: np.maximum(before - amount, 0))


# A plain `Benefit` becomes a death or a maturity benefit, according to the key that holds it.
FROM_BENEFIT = BeforeValidator(lambda rider: as_table(rider) if type(rider) is Benefit else rider)
