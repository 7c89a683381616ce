"""The single and yearly premiums of a unit-linked endowment."""

from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.core.spec import NonNegative, Whole, Years
from esg.models.equity import Equity
from esg.models.rates import Rates
from esg.pricing.characteristic import why_no_formula
from esg.pricing.transform import ClosedForm
from esg.simulation.monte_carlo import MonteCarlo
from liabilities.mortality.basis import Basis, OptionalBasis
from liabilities.mortality.laws import NORWAY_2018
from liabilities.unit_linked.policy import EntryAge, MarkovPolicy, Payment, Transition, check_covered
from liabilities.unit_linked.reserves import reserves


class UnitLinked(MonteCarlo):
    """max(S, `guarantee`) at `term` to a survivor, and max(S, `death_benefit`) at death if that is given.

    After Baños, Lagunas-Merino and Ortiz-Latorre (2020), sections 5.1 and 5.2. Without `mortality`, `sex`
    chooses the fit to Norway in 2018.
    """

    kind: Literal["unit_linked"] = "unit_linked"
    age: EntryAge
    term: Years
    guarantee: NonNegative
    death_benefit: NonNegative | None = None
    sex: Literal["M", "F"] | None = None
    mortality: OptionalBasis = None
    valuation_date: date | None = None
    rates: Rates
    equity: Equity
    method: Literal["closed_form", "transform", "monte_carlo"] | None = None
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 12

    @model_validator(mode="after")
    def _can_be_priced(self) -> Self:
        check_covered(self.basis, self.age, self.term, self.valuation_date)
        if self.method != "monte_carlo" and (cause := why_no_formula(self.rates, self.equity)):
            raise ValueError(f'{cause} has no closed form or transform; use method = "monte_carlo"')
        if self.method == "closed_form" and not isinstance(self.equity, ClosedForm):
            raise ValueError(f'the {self.equity.model} model has no closed form; use method = "transform"')
        return self

    @property
    def basis(self) -> Basis:
        if self.mortality is not None:
            return self.mortality
        if self.sex is None:
            raise ValueError('give mortality, or sex = "M" or "F" for the built-in fit to Norway in 2018')
        return Basis(rates=NORWAY_2018[self.sex])

    @property
    def benefits(self) -> list[Payment]:
        payments = [Payment(state="alive", at=(self.term,), units=1, amount=self.guarantee)]
        if self.death_benefit is not None:
            payments.append(Payment(state="alive", to="dead", units=1, amount=self.death_benefit))
        return payments

    def premiums(self, amount: float) -> Payment:
        """`amount` from a survivor at the start of each policy year."""
        return Payment(state="alive", at=tuple(np.arange(np.ceil(self.term))), amount=-amount)

    def policy(self, *payments: Payment) -> MarkovPolicy:
        """These payments on this life, whose states are alive and dead."""
        return MarkovPolicy(
            age=self.age,
            term=self.term,
            transitions=(Transition(state="alive", to="dead", force=self.basis),),
            payments=payments,
            valuation_date=self.valuation_date,
        )


def price_unit_linked(contract: UnitLinked, threads: int | None = None) -> dict[str, Any]:
    """The single premium `value`, and level premiums of equal value: yearly in advance, and continuous."""
    simulation = contract if contract.method == "monte_carlo" else None

    def worth(*payments: Payment) -> tuple[float, float]:
        policy = contract.policy(*payments)
        table = reserves(policy, contract.rates, contract.equity, monte_carlo=simulation, threads=threads)
        return float(table.at["alive", "reserve"]), float(table.at["alive", "std_error"])

    value, error = worth(*contract.benefits)
    in_advance = -worth(contract.premiums(1))[0]
    continuous = worth(Payment(state="alive", amount=1))[0]
    survival = worth(Payment(state="alive", at=(contract.term,), units=1))[0] / contract.equity.spot
    result = {
        "value": value,
        "std_error": error,
        "annual_premium": value / in_advance,
        "annual_premium_std_error": error / in_advance,
        "continuous_premium": value / continuous,
        "continuous_premium_std_error": error / continuous,
        "survival": max(survival, 0.0),
    }
    return {key: figure for key, figure in result.items() if simulation or not key.endswith("std_error")}
