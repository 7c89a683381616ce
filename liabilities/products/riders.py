"""The five guarantees that an account can carry. Each has a benefit base of its own."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from esg.core.spec import Fee, Number, Rate, Share, Spec, Whole, decimal_between
from liabilities.products.behaviour import one_of

NO_START = "never"


def _divides_the_year(count: int) -> int:
    if count not in (1, 2, 3, 4, 6, 12):
        raise ValueError(f"{count} is not one of 1, 2, 3, 4, 6 and 12")
    return count


def _years_as_keys(*words: str) -> BeforeValidator:
    def check(table: dict[object, object]) -> dict[str, object]:
        if not table:
            raise ValueError("the table is empty")
        for key in map(str, table):
            if key not in words and not (key.isdecimal() and int(key) <= 200):
                raise ValueError(
                    f"the key '{key}' is not " + " or ".join(["a whole number of years", *words])
                )
        return {str(key): value for key, value in table.items()}

    return BeforeValidator(check)


def _adding_to_one(shares: dict[str, float]) -> dict[str, float]:
    if not math.isclose(total := sum(shares.values()), 1, abs_tol=1e-6):
        raise ValueError(f"the shares add up to {total:g}, not 1; `{NO_START}` takes those who never start")
    return shares


Multiple = Annotated[Number, decimal_between(0, 10)]
Cap = Annotated[Number, decimal_between(1, 20)]
YearsFromIssue = Annotated[Number, Field(ge=0, le=200)]
Period = Annotated[Number, Field(ge=1 / 12, le=200)]
Frequency = Annotated[Whole, AfterValidator(_divides_the_year)]
_AgeBands = Annotated[dict[str, Share], _years_as_keys()]
_Starts = Annotated[dict[str, Share], _years_as_keys(NO_START), AfterValidator(_adding_to_one)]
ByAge = Annotated[float | dict[str, float], one_of(Share, table=_AgeBands)]
Deferral = Annotated[float | dict[str, float], one_of(YearsFromIssue, table=_Starts)]


class Base(Spec):
    """How a benefit base grows at anniversaries. With the defaults it is a return of premium.

    A simple roll-up adds `rollup` times the premiums paid, and no roll-up lifts the base above `rollup_cap`
    times them. Then a step-up lifts it to the account. Both stop after `until_age`.
    """

    rollup: Fee = 0.0
    rollup_years: YearsFromIssue | None = None
    rollup_kind: Literal["compound", "simple"] = "compound"
    rollup_cap: Cap | None = None
    step_up: StrictBool = False
    until_age: Annotated[Whole, Field(ge=0, le=200)] | None = None


class Withdrawal(Base):
    """A share of the base can be taken each year, even from an empty account (GMWB).

    That goes on for life, or without `lifetime` until a remaining balance is used up. A table of rates gives
    each from an age on, and the age at the end of the deferral fixes the rate. A table of deferrals gives the
    share of policyholders who wait that long.
    """

    withdrawal_rate: ByAge
    deferral_years: Deferral = 0.0
    withdrawals_per_year: Frequency = 12
    utilisation: Share = 1.0
    lifetime: StrictBool = True
    balance_grows: StrictBool = True


class Benefit(Base):
    """At least `guarantee` times the base is paid, on death (GMDB) or at maturity (GMMB).

    `reduction` is how a guaranteed withdrawal under the same policy lowers this base.
    """

    guarantee: Multiple = 1.0
    reduction: Literal["pro_rata", "dollar_for_dollar"] = "pro_rata"


class Accumulation(Benefit):
    """The account is topped up to the guarantee every `years`, and a renewal starts from there (GMAB).

    Without `years` a period is the policy's term, and each renewal extends the policy by as much.
    """

    years: Period | None = None
    renewals: Annotated[Whole, Field(ge=0, le=200)] = 0


class Income(Benefit):
    """The base can buy a life annuity, paid yearly in advance, on guaranteed terms (GMIB).

    The terms are `annuity_rate`, the income for each unit of base, or `annuity_interest`, at which the
    annuity is priced. Where that annuity is worth more than the account, everyone takes it at maturity, and
    the share `exercise_rate` does at each anniversary from `waiting_years` on.
    """

    annuity_rate: ByAge | None = None
    annuity_interest: Rate | None = None
    waiting_years: YearsFromIssue = 0.0
    exercise_rate: Share = 0.0

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if (self.annuity_rate is None) == (self.annuity_interest is None):
            raise ValueError("give either annuity_rate or annuity_interest")
        return self
