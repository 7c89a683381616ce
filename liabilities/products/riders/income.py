"""The guaranteed minimum income benefit."""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from esg.core.spec import Rate, Share
from liabilities.compiler.tracing import step
from liabilities.products.month import Month, pay_leavers
from liabilities.products.riders.base import Benefit
from liabilities.products.state import State, Value
from liabilities.products.term_types import ByAge, YearsFromIssue, at_age


class Income(Benefit):
    """A guaranteed minimum income benefit (GMIB).

    `guarantee` times the base can buy a life annuity, paid yearly in advance. If the annuity is worth more
    than the account, every policyholder takes it at maturity. It is valued with the product's mortality
    and the scenario's bond prices; for external scenarios without yields the curve is flat at the month's
    rate. That value is paid at once as a benefit, so the annuity's later risks are not projected.

    Examples
    --------
    >>> Income(annuity_rate=0.05, rollup=0.04, waiting_years=10, exercise_rate=0.1).annuity_rate
    0.05
    """

    rider_name: ClassVar[str] = "income"
    needs_term: ClassVar[bool] = True

    annuity_rate: ByAge | None = None
    """The yearly income for each unit of base, or a table of such rates from each age at purchase on. Give
    either this or `annuity_interest`."""
    annuity_interest: Rate | None = None
    """The guaranteed yearly interest rate at which the annuity is priced, as a decimal."""
    waiting_years: YearsFromIssue = 0.0
    """The years from issue before the annuity can first be taken."""
    exercise_rate: Share = 0.0
    """The share of policyholders who take the annuity at each anniversary before maturity, if it is worth
    more than the account."""

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if (self.annuity_rate is None) == (self.annuity_interest is None):
            raise ValueError("give either annuity_rate or annuity_interest")
        return self

    def due_at_maturity(self, s: State, m: Month) -> Value:
        """The value of the annuity that the base buys now."""
        if self.annuity_rate is None:
            income = 1 / m.annuity_factor(self.annuity_interest)
        else:
            income = at_age(self.annuity_rate, m.younger_age)
        value = self.guaranteed_amount(s) * income * m.annuity_factor()
        m.note("annuity_value", value)
        return value

    @step
    def before_maturity(self, s: State, m: Month) -> None:
        if m.anniversary & (self.exercise_rate > 0) & (m.duration + 1e-9 >= 12 * self.waiting_years):
            value = self.due_at_maturity(s, m)
            pay_leavers(s, m, np.where(value > s.account, self.exercise_rate, 0), {"income": value})
