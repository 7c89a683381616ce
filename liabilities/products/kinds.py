"""Products: named sets of terms over one monthly engine."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from esg.core.spec import Fee, NonNegative, Rate, Share, Spec
from liabilities.products.behaviour import ByPolicyYear, Dynamic, Lapse, LapseTable
from liabilities.products.riders import Accumulation, Base, Benefit, Income, Multiple, Withdrawal

RIDERS = ("withdrawal", "death", "accumulation", "maturity", "income")


class Charges(Spec):
    """What the insurer takes from the account each year, and what a life costs it."""

    me_fee: Fee = 0.0
    guarantee_fee: Fee = 0.0
    fee_base: Literal["account", "benefit_base"] = "account"
    expense: NonNegative = 0.0
    expense_inflation: Rate = 0.0


class Decrements(Spec):
    """How lives and money leave before maturity."""

    mortality: StrictBool = True
    lapse: Lapse = 0.0
    dynamic_lapse: Dynamic = False
    surrender_charge: ByPolicyYear = 0.0
    excess_withdrawal: Share = 0.0

    @model_validator(mode="after")
    def _moneyness_counts_once(self) -> Self:
        if isinstance(self.lapse, LapseTable) and self.dynamic_lapse:
            raise ValueError("a lapse table already depends on moneyness, so leave out dynamic_lapse")
        return self


class Gmwb(Decrements, Charges, Withdrawal):
    """A variable annuity with a guaranteed minimum withdrawal benefit."""

    kind: Literal["gmwb"] = "gmwb"


class Endowment(Decrements, Charges, Base):
    """A unit-linked endowment, with shares of one base guaranteed at maturity and on death."""

    kind: Literal["endowment"] = "endowment"
    maturity_guarantee: Multiple = 1.0
    death_guarantee: Multiple = 0.0


class GuaranteedFund(Charges, Base):
    """A fund with a guarantee at maturity. Nobody dies or lapses."""

    kind: Literal["guaranteed_fund"] = "guaranteed_fund"
    maturity_guarantee: Multiple = 1.0


class VariableAnnuity(Decrements, Charges):
    """An account with any of the five riders."""

    kind: Literal["variable_annuity"] = "variable_annuity"
    withdrawal: Withdrawal | None = None
    death: Benefit | None = None
    accumulation: Accumulation | None = None
    maturity: Benefit | None = None
    income: Income | None = None

    @model_validator(mode="after")
    def _lives_can_end(self) -> Self:
        if not self.mortality and (self.death or self.income):
            raise ValueError("a death or income rider needs mortality")
        return self


Product = Annotated[Gmwb | Endowment | GuaranteedFund | VariableAnnuity, Field(discriminator="kind")]


def riders_of(product: Product) -> dict[str, Base]:
    """The product's guarantees by name, whatever its kind."""
    match product:
        case Gmwb():
            return {"withdrawal": product}
        case VariableAnnuity():
            return {name: rider for name in RIDERS if (rider := getattr(product, name))}
    base = {term: getattr(product, term) for term in Base.model_fields}
    maturity = Benefit(guarantee=product.maturity_guarantee, **base)
    if isinstance(product, GuaranteedFund):
        return {"maturity": maturity}
    return {"maturity": maturity, "death": Benefit(guarantee=product.death_guarantee, **base)}


def decrements_of(product: Product) -> Decrements:
    return Decrements(mortality=False) if isinstance(product, GuaranteedFund) else product
