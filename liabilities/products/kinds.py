"""The built-in kinds of product. Each is a `Product` with riders, or is its own rider."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, WrapValidator, model_validator

from esg.core.spec import Spec
from liabilities.products.indexed import IndexedAnnuity
from liabilities.products.month import RIDERS, Month
from liabilities.products.product import Product
from liabilities.products.riders import (
    Accumulation,
    BenefitBase,
    Income,
    MaturityBenefit,
    Withdrawal,
)
from liabilities.products.riders.base import FROM_BENEFIT
from liabilities.products.riders.death import DeathRider
from liabilities.products.state import State, Value
from liabilities.products.term_types import Multiple


class Gmwb(Product, Withdrawal):
    """A variable annuity with a guaranteed minimum withdrawal benefit (GMWB), by default for life.

    It takes the terms of the `Withdrawal` rider directly.

    Examples
    --------
    >>> Gmwb(withdrawal_rate=0.05, deferral_years=10, rollup=0.07, guarantee_fee=0.009).lifetime
    True
    """

    takes_premiums: ClassVar[bool] = False

    kind: Literal["gmwb"] = "gmwb"
    """The kind of product, as a run file names it."""

    def riders(self) -> list[BenefitBase]:
        return [self]


class Endowment(Product, BenefitBase):
    """A unit-linked endowment, with guarantees at maturity and on death that share one benefit base.

    It is the only built-in kind whose policies may have an `annual_premium`.

    Examples
    --------
    >>> Endowment(death_guarantee=1, me_fee=0.01, lapse=[0.02, 0.03, 0.05]).maturity_guarantee
    1.0
    """

    needs_term: ClassVar[bool] = True

    kind: Literal["endowment"] = "endowment"
    """The kind of product, as a run file names it."""
    maturity_guarantee: Multiple = 1.0
    """The least amount paid at maturity, as a multiple of the benefit base."""
    death_guarantee: Multiple = 0.0
    """The least amount paid on death, as a multiple of the benefit base."""

    def riders(self) -> list[BenefitBase]:
        return [self]

    def guaranteed_amount(self, s: State) -> Value:
        return np.maximum(self.maturity_guarantee, self.death_guarantee) * s.benefit_base

    def due_on_death(self, s: State, m: Month) -> Value:
        return self.death_guarantee * s.benefit_base

    def due_at_maturity(self, s: State, m: Month) -> Value:
        return self.maturity_guarantee * s.benefit_base


class GuaranteedFund(Product, BenefitBase):
    """A fund with a guarantee at maturity, and without deaths or lapses.

    Examples
    --------
    >>> GuaranteedFund(maturity_guarantee=0.9, guarantee_fee=0.01).fee_base
    'account'
    """

    rider_name: ClassVar[str] = "maturity"
    needs_term: ClassVar[bool] = True
    takes_premiums: ClassVar[bool] = False
    # For this kind these are constants, and not terms.
    mortality: ClassVar[bool] = False  # type: ignore[misc]
    lapse: ClassVar[float] = 0.0  # type: ignore[misc]
    dynamic_lapse: ClassVar[bool] = False  # type: ignore[misc]
    surrender_charge: ClassVar[float] = 0.0  # type: ignore[misc]
    excess_withdrawal: ClassVar[float] = 0.0  # type: ignore[misc]
    free_withdrawal: ClassVar[float] = 0.0  # type: ignore[misc]

    kind: Literal["guaranteed_fund"] = "guaranteed_fund"
    """The kind of product, as a run file names it."""
    maturity_guarantee: Multiple = 1.0
    """The least amount paid at maturity, as a multiple of the benefit base."""

    def riders(self) -> list[BenefitBase]:
        return [self]

    def due_at_maturity(self, s: State, m: Month) -> Value:
        return self.maturity_guarantee * s.benefit_base


class VariableAnnuity(Product):
    """A variable annuity with any of five riders, each with its own benefit base.

    At maturity a policy is paid the best that any of its riders offers, not their sum.

    Examples
    --------
    >>> from liabilities import Benefit
    >>> annuity = VariableAnnuity(
    ...     withdrawal=Withdrawal(withdrawal_rate=0.05), death=Benefit(step_up=True), guarantee_fee=0.012
    ... )
    >>> annuity.death.step_up
    True
    """

    takes_premiums: ClassVar[bool] = False

    kind: Literal["variable_annuity"] = "variable_annuity"
    """The kind of product, as a run file names it."""
    withdrawal: Withdrawal | None = None
    """The guaranteed minimum withdrawal benefit (GMWB or GLWB), if any."""
    death: DeathRider = None
    """The guaranteed minimum death benefit (GMDB), if any."""
    accumulation: Accumulation | None = None
    """The guaranteed minimum accumulation benefit (GMAB), if any."""
    maturity: Annotated[MaturityBenefit | None, FROM_BENEFIT] = None
    """The guaranteed minimum maturity benefit (GMMB), if any."""
    income: Income | None = None
    """The guaranteed minimum income benefit (GMIB), if any."""

    @model_validator(mode="after")
    def _riders_have_mortality(self) -> Self:
        if not self.mortality and (self.death or self.income):
            raise ValueError("a death or income rider needs mortality")
        return self

    @model_validator(mode="after")
    def _matures_if_a_rider_needs_it(self) -> Self:
        if self.withdrawal and self.withdrawal.ends_at_maturity is False and (self.maturity or self.income):
            raise ValueError(
                "a maturity or income rider ends the policy, so ends_at_maturity cannot be false"
            )
        return self

    def riders(self) -> list[BenefitBase]:
        return [rider for name in RIDERS if (rider := getattr(self, name))]


class Formula(Spec):
    """A product of your own, written as a class in a Python file. Reading the run file runs that file.

    The table's other keys are the terms of the class, including those that it inherits.
    """

    model_config = ConfigDict(extra="allow")

    kind: Literal["formula"] = "formula"
    """The kind of product, as a run file names it."""
    formula: str
    """The file, relative to the run file, and the name of the class, as in `"products.py:Sticky"`."""


def _as_product(value: Any, validate: Any) -> Product:
    product = value if isinstance(value, Product) else validate(value)
    if isinstance(product, Formula):
        raise ValueError("only a run file can name a formula. In Python, give an instance of the class")
    return product


# What validates a product: the table of a built-in kind, or an instance of any class of product.
if TYPE_CHECKING:
    AnyProduct = Product
else:
    AnyProduct = Annotated[
        Gmwb | Endowment | GuaranteedFund | VariableAnnuity | IndexedAnnuity | Formula,
        Field(discriminator="kind"),
        WrapValidator(_as_product),
    ]


def riders_of(product: Product) -> dict[str, BenefitBase]:
    """Return the guarantees of any kind of product as riders, by name."""
    return {rider.rider_name: rider for rider in product.riders()}
