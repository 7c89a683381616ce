"""The terms that every kind of product has."""

from typing import Annotated, Literal, Self

from pydantic import StrictBool, model_validator

from esg.core.spec import Fee, NonNegative, Rate, Share, Spec
from liabilities.mortality.basis import Mortality
from liabilities.products.behaviour import Dynamic, Lapse, LapseTable
from liabilities.products.term_types import ByPolicyYear, Frequency, one_of


class Charges(Spec):
    """The insurer's fees and expenses."""

    me_fee: Fee = 0.0
    """The yearly mortality and expense (M&E) fee, as a share of the account. It is taken monthly, and counts
    among charges and not in net cost."""
    guarantee_fee: Fee = 0.0
    """The yearly fee for the guarantees, as a share of `fee_base`. It is taken from the account, for as
    long as the account can pay it."""
    fee_base: Literal["account", "benefit_base"] = "account"
    """The amount on which the guarantee fee is charged. With several riders, the benefit base is the largest
    of their bases."""
    fees_per_year: Frequency = 12
    """The number of times in a policy year that the guarantee fee and the riders' fees are taken, in arrears:
    1, 2, 3, 4, 6 or 12. Those who leave between these dates pay nothing for the part period."""
    expense: NonNegative = 0.0
    """The insurer's yearly expense for each life in force, in today's money."""
    expense_inflation: Rate = 0.0
    """The rise in `expense` after each projection year, as a decimal."""


class Decrements(Spec):
    """Deaths, lapses and excess withdrawals before maturity."""

    mortality: Annotated[bool | Mortality, one_of(StrictBool, table=Mortality)] = True
    """Whether lives die, at the rates of the projection's mortality. Or the product's own basis: a table with
    the keys of `[mortality]`, or in Python a `Mortality`."""
    lapse: Lapse = 0.0
    """The yearly lapse rate: a number, a list by policy year whose last entry repeats, or a `LapseTable` by
    moneyness. A policy with an empty account does not lapse."""
    dynamic_lapse: Dynamic = False
    """Whether lapses fall when the guarantee is in the money. True uses the defaults of `DynamicLapse`. It
    cannot be combined with a lapse table."""
    surrender_charge: ByPolicyYear = 0.0
    """The share of the account that the insurer keeps on a lapse or an excess withdrawal: a number, or a list
    by policy year whose last entry repeats."""
    free_withdrawal: Share = 0.0
    """The share of the account that can be taken each policy year, by an excess withdrawal or on a lapse,
    free of the surrender charge."""
    excess_withdrawal: Share = 0.0
    """The share of the account that is withdrawn, beyond any guaranteed amount, at each anniversary before
    maturity. Every base falls by the same share."""

    @model_validator(mode="after")
    def _one_dynamic_rule(self) -> Self:
        if isinstance(self.lapse, LapseTable) and self.dynamic_lapse:
            raise ValueError("a lapse table already depends on moneyness, so leave out dynamic_lapse")
        return self
