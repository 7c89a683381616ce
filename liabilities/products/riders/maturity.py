"""The guaranteed minimum maturity benefit."""

from typing import ClassVar

from liabilities.products.month import Month
from liabilities.products.riders.base import Benefit
from liabilities.products.state import State, Value


class MaturityBenefit(Benefit):
    """A guaranteed minimum maturity benefit (GMMB).

    At maturity, the policy pays the larger of the account and `guarantee` times the base.
    """

    rider_name: ClassVar[str] = "maturity"
    needs_term: ClassVar[bool] = True

    def due_at_maturity(self, s: State, m: Month) -> Value:
        return self.guaranteed_amount(s)
