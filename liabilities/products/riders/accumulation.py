"""The guaranteed minimum accumulation benefit."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from esg.core.spec import Whole
from liabilities.compiler.tracing import step
from liabilities.products.month import Month
from liabilities.products.riders.base import Benefit
from liabilities.products.state import State, Value
from liabilities.products.term_types import Period


class Accumulation(Benefit):
    """A guaranteed minimum accumulation benefit (GMAB).

    At the end of each period, the insurer tops the account up to `guarantee` times the base.

    Examples
    --------
    >>> Accumulation(years=10, renewals=1).years
    10.0
    """

    rider_name: ClassVar[str] = "accumulation"

    years: Period | None = None
    """The length of a period, in years from issue. By default it is the policy's term, and each renewal
    extends the policy by another term."""
    renewals: Annotated[Whole, Field(ge=0, le=200)] = 0
    """The number of further periods. Each resets the base and the premiums paid to the account value. After
    the last period the base is 0."""

    def last_month(self, m: Month) -> Value:
        return m.policy.accumulation_months * (1 + self.renewals)

    def can_grow(self, m: Month) -> Value:
        return (m.duration <= self.last_month(m)) & super().can_grow(m)

    @step
    def after_bases(self, s: State, m: Month) -> None:
        """Top the account up. The guarantee then starts again from there, or ends."""
        if (m.duration % m.policy.accumulation_months == 0) & (m.duration <= self.last_month(m)):
            top_up = np.maximum(self.guaranteed_amount(s) - s.account, 0)
            m.pay("claims", s.lives * top_up, "accumulation")
            s.account += top_up
            self.adjust(s, lambda _: np.where(m.duration < self.last_month(m), s.account, 0))
