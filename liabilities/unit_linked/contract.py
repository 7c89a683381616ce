"""The single and yearly premiums of a unit-linked endowment."""

from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.core.spec import NonNegative, Whole, Years
from esg.models.equity import Equity
from esg.models.rates import Rates
from esg.pricing.characteristic import why_no_formula
from esg.pricing.figures import with_std_error
from esg.pricing.transform import ClosedForm
from esg.simulation.monte_carlo import MonteCarlo
from liabilities.mortality.basis import Basis, OptionalBasis
from liabilities.mortality.laws import NORWAY_2018
from liabilities.unit_linked.policy import EntryAge, MarkovPolicy, Payment, Transition, check_covered
from liabilities.unit_linked.reserves import reserves


class UnitLinked(MonteCarlo):
    """A unit-linked endowment with a guarantee, after Baños, Lagunas-Merino and Ortiz-Latorre (2020).

    With S the price of one fund unit, the policy pays max(S, `guarantee`) on survival to `term`, and max(S,
    `death_benefit`) on earlier death if that is given (the paper's sections 5.1 and 5.2).

    `runs.price_contract` returns the single premium as `value`, the equivalent level premiums as
    `annual_premium` (yearly in advance) and `continuous_premium`, and the probability of `survival`.

    Examples
    --------
    Without a guarantee, a policy that pays the unit on death or survival is worth the unit.

    >>> import esg, liabilities, runs
    >>> policy = liabilities.UnitLinked(
    ...     age=40, sex="F", term=10, guarantee=0, death_benefit=0,
    ...     rates=esg.ConstantRate(rate=0.01), equity=esg.BlackScholes(spot=100, vol=0.2),
    ... )
    >>> round(runs.price_contract(policy)["value"], 4)
    100.0
    """

    kind: Literal["unit_linked"] = "unit_linked"
    """Selects this contract in a price file."""
    age: EntryAge
    """The life's exact age today, in years."""
    term: Years
    """The policy's term, in years."""
    guarantee: NonNegative
    """The minimum benefit at maturity, in the same units as the equity's spot price."""
    death_benefit: NonNegative | None = None
    """The minimum benefit on death, in the same units. With 0 the fund unit is paid; by default nothing is
    paid on death.
    """
    sex: Literal["M", "F"] | None = None
    """"M" or "F". Without `mortality`, it selects the built-in fit to Norway's population in 2018."""
    mortality: OptionalBasis = None
    """The life's mortality basis, law or life table."""
    valuation_date: date | None = None
    """Today's date. It is needed only if the basis has mortality improvement."""
    rates: Rates
    """The interest rate model."""
    equity: Equity
    """The model of the fund's unit price."""
    method: Literal["closed_form", "transform", "monte_carlo"] | None = None
    """"monte_carlo" simulates the guarantees. Otherwise they are priced in closed form where the model has
    one, and by Fourier transform where it does not. "closed_form" refuses a model that has none.
    """
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 12
    """The number of simulation steps a year, for the method "monte_carlo"."""

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        check_covered(self.basis, self.age, self.term, self.valuation_date)
        if self.method != "monte_carlo" and (cause := why_no_formula(self.rates, self.equity)):
            raise ValueError(f'{cause} has no closed form or transform; use method = "monte_carlo"')
        if self.method == "closed_form" and not isinstance(self.equity, ClosedForm):
            raise ValueError(f'the {self.equity.model} model has no closed form; use method = "transform"')
        return self

    @property
    def basis(self) -> Basis:
        """The mortality basis in use: `mortality`, or else the built-in one for `sex`."""
        if self.mortality is not None:
            return self.mortality
        if self.sex is None:
            raise ValueError('give mortality, or sex = "M" or "F" for the built-in fit to Norway in 2018')
        return Basis(rates=NORWAY_2018[self.sex])

    @property
    def benefits(self) -> list[Payment]:
        """The maturity benefit, and the death benefit if there is one."""
        payments = [Payment(state="alive", at=(self.term,), units=1, amount=self.guarantee)]
        if self.death_benefit is not None:
            payments.append(Payment(state="alive", to="dead", units=1, amount=self.death_benefit))
        return payments

    def premiums(self, amount: float) -> Payment:
        """A premium of `amount`, paid at the start of each policy year while the life survives."""
        return Payment(state="alive", at=tuple(np.arange(np.ceil(self.term))), amount=-amount)

    def policy(self, *payments: Payment) -> MarkovPolicy:
        """A policy with these payments on this life, with the states "alive" and "dead"."""
        return MarkovPolicy(
            age=self.age,
            term=self.term,
            transitions=(Transition(state="alive", to="dead", force=self.basis),),
            payments=payments,
            valuation_date=self.valuation_date,
        )


def price_unit_linked(contract: UnitLinked, threads: int | None = None) -> dict[str, Any]:
    """Compute the single premium and the equivalent level premiums. `UnitLinked` lists the results."""
    simulation = contract if contract.method == "monte_carlo" else None

    def present_value(*payments: Payment) -> tuple[float, float]:
        policy = contract.policy(*payments)
        table = reserves(policy, contract.rates, contract.equity, monte_carlo=simulation, threads=threads)
        return float(table.at["alive", "reserve"]), float(table.at["alive", "std_error"])

    value, error = present_value(*contract.benefits)
    annuity_due = -present_value(contract.premiums(1))[0]
    continuous_annuity = present_value(Payment(state="alive", amount=1))[0]
    survival = present_value(Payment(state="alive", at=(contract.term,), units=1))[0] / contract.equity.spot
    annuities = {"value": 1.0, "annual_premium": annuity_due, "continuous_premium": continuous_annuity}
    result: dict[str, Any] = {}
    for name, annuity in annuities.items():
        premium = value / annuity
        result |= with_std_error(name, premium, error / annuity) if simulation else {name: premium}
    return result | {"survival": max(survival, 0.0)}
