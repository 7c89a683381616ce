"""The guaranteed minimum death benefit."""

from typing import ClassVar

from liabilities.products.month import Month
from liabilities.products.riders.base import Benefit
from liabilities.products.state import State, Value


class DeathBenefit(Benefit):
    """A guaranteed minimum death benefit (GMDB).

    On death, the policy pays the larger of the account and `guarantee` times the base.
    """

    rider_name: ClassVar[str] = "death"

    def due_on_death(self, s: State, m: Month) -> Value:
        return self.guaranteed_amount(s)
