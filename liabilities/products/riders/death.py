"""The guaranteed minimum death benefit."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import StrictBool

from esg.core.spec import Share
from liabilities.products.month import Month
from liabilities.products.riders.base import FROM_BENEFIT, Benefit
from liabilities.products.state import State, Value
from liabilities.products.term_types import Multiple


class DeathBenefit(Benefit):
    """A guaranteed minimum death benefit (GMDB).

    On death, the policy pays the larger of the account and `guarantee` times the base, plus any earnings
    enhancement.

    Examples
    --------
    >>> DeathBenefit(step_up=True, earnings_share=0.4, ends_when_empty=True).guarantee
    1.0
    """

    rider_name: ClassVar[str] = "death"

    ends_when_empty: StrictBool = False
    """Whether the benefit ends once the account is empty."""
    earnings_share: Share = 0.0
    """An earnings enhancement: the share of the account's excess over the premiums paid that is added to the
    death benefit."""
    earnings_cap: Multiple | None = None
    """The most earnings that count for `earnings_share`, as a multiple of the premiums paid. By default there
    is no cap."""

    def due_on_death(self, s: State, m: Month) -> Value:
        due = self.guaranteed_amount(s)
        if self.earnings_share > 0:
            paid = self.own_state(s).premiums_paid
            earnings = np.maximum(s.account - paid, 0)
            if self.earnings_cap is not None:
                earnings = np.minimum(earnings, self.earnings_cap * paid)
            due = np.maximum(due, s.account) + self.earnings_share * earnings
        return np.where(s.account > 0, due, 0) if self.ends_when_empty else due

    def after_bases(self, s: State, m: Month) -> None:
        if self.ends_when_empty:
            self.adjust(s, lambda amount: np.where(s.account > 0, amount, 0))


DeathRider = Annotated[DeathBenefit | None, FROM_BENEFIT]
