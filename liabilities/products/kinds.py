"""The kinds of product. Each is a set of terms for the same monthly projection."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from esg.core.spec import Fee, NonNegative, Rate, Share, Spec
from liabilities.products.behaviour import ByPolicyYear, Dynamic, Lapse, LapseTable
from liabilities.products.riders import Accumulation, Benefit, BenefitBase, Income, Multiple, Withdrawal

RIDERS = ("withdrawal", "death", "accumulation", "maturity", "income")


class Charges(Spec):
    """The insurer's fees and expenses."""

    me_fee: Fee = 0.0
    """The yearly mortality and expense (M&E) fee, as a share of the account. It is taken monthly, and counts
    among charges and not in net cost."""
    guarantee_fee: Fee = 0.0
    """The yearly fee for the guarantees, as a share of `fee_base`. It is taken monthly from the account, for
    as long as the account can pay it."""
    fee_base: Literal["account", "benefit_base"] = "account"
    """The amount on which the guarantee fee is charged. With several riders, the benefit base is the largest
    of their bases."""
    expense: NonNegative = 0.0
    """The insurer's yearly expense for each life in force, in today's money."""
    expense_inflation: Rate = 0.0
    """The rise in `expense` after each projection year, as a decimal."""


class Decrements(Spec):
    """Deaths, lapses and excess withdrawals before maturity."""

    mortality: StrictBool = True
    """Whether lives die, at the rates of the projection's mortality."""
    lapse: Lapse = 0.0
    """The yearly lapse rate: a number, a list by policy year whose last entry repeats, or a `LapseTable` by
    moneyness. A policy with an empty account does not lapse."""
    dynamic_lapse: Dynamic = False
    """Whether lapses fall when the guarantee is in the money. True uses the defaults of `DynamicLapse`. It
    cannot be combined with a lapse table."""
    surrender_charge: ByPolicyYear = 0.0
    """The share of the account that the insurer keeps on a lapse or an excess withdrawal: a number, or a list
    by policy year whose last entry repeats."""
    excess_withdrawal: Share = 0.0
    """The share of the account that is withdrawn, beyond any guaranteed amount, at each anniversary before
    maturity. Every base falls by the same share."""

    @model_validator(mode="after")
    def _one_dynamic_rule(self) -> Self:
        if isinstance(self.lapse, LapseTable) and self.dynamic_lapse:
            raise ValueError("a lapse table already depends on moneyness, so leave out dynamic_lapse")
        return self


class Gmwb(Decrements, Charges, Withdrawal):
    """A variable annuity with a guaranteed minimum withdrawal benefit (GMWB), by default for life.

    It takes the terms of the `Withdrawal` rider directly.

    Examples
    --------
    >>> Gmwb(withdrawal_rate=0.05, deferral_years=10, rollup=0.07, guarantee_fee=0.009).lifetime
    True
    """

    kind: Literal["gmwb"] = "gmwb"
    """The kind of product, as a run file names it."""


class Endowment(Decrements, Charges, BenefitBase):
    """A unit-linked endowment, with guarantees at maturity and on death that share one benefit base.

    It is the only kind of product whose policies may have an `annual_premium`.

    Examples
    --------
    >>> Endowment(death_guarantee=1, me_fee=0.01, lapse=[0.02, 0.03, 0.05]).maturity_guarantee
    1.0
    """

    kind: Literal["endowment"] = "endowment"
    """The kind of product, as a run file names it."""
    maturity_guarantee: Multiple = 1.0
    """The least amount paid at maturity, as a multiple of the benefit base."""
    death_guarantee: Multiple = 0.0
    """The least amount paid on death, as a multiple of the benefit base."""


class GuaranteedFund(Charges, BenefitBase):
    """A fund with a guarantee at maturity, and without deaths or lapses.

    Examples
    --------
    >>> GuaranteedFund(maturity_guarantee=0.9, guarantee_fee=0.01).fee_base
    'account'
    """

    kind: Literal["guaranteed_fund"] = "guaranteed_fund"
    """The kind of product, as a run file names it."""
    maturity_guarantee: Multiple = 1.0
    """The least amount paid at maturity, as a multiple of the benefit base."""


class VariableAnnuity(Decrements, Charges):
    """A variable annuity with any of five riders, each with its own benefit base.

    At maturity a policy is paid the best that any of its riders offers, not their sum.

    Examples
    --------
    >>> annuity = VariableAnnuity(
    ...     withdrawal=Withdrawal(withdrawal_rate=0.05), death=Benefit(step_up=True), guarantee_fee=0.012
    ... )
    >>> annuity.death.step_up
    True
    """

    kind: Literal["variable_annuity"] = "variable_annuity"
    """The kind of product, as a run file names it."""
    withdrawal: Withdrawal | None = None
    """The guaranteed minimum withdrawal benefit (GMWB or GLWB), if any."""
    death: Benefit | None = None
    """The guaranteed minimum death benefit (GMDB), if any."""
    accumulation: Accumulation | None = None
    """The guaranteed minimum accumulation benefit (GMAB), if any."""
    maturity: Benefit | None = None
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


Product = Annotated[Gmwb | Endowment | GuaranteedFund | VariableAnnuity, Field(discriminator="kind")]


def riders_of(product: Product) -> dict[str, BenefitBase]:
    """Return the guarantees of any kind of product as riders, by name."""
    match product:
        case Gmwb():
            return {"withdrawal": product}
        case VariableAnnuity():
            return {name: rider for name in RIDERS if (rider := getattr(product, name))}
    base = {term: getattr(product, term) for term in BenefitBase.model_fields}
    maturity = Benefit(guarantee=product.maturity_guarantee, **base)
    if isinstance(product, GuaranteedFund):
        return {"maturity": maturity}
    return {"maturity": maturity, "death": Benefit(guarantee=product.death_guarantee, **base)}


def decrements_of(product: Product) -> Decrements:
    return Decrements(mortality=False) if isinstance(product, GuaranteedFund) else product
