"""The five riders of a variable annuity. Each is a guarantee with its own benefit base."""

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
        raise ValueError(
            f"the shares add up to {total:g}, not 1; `{NO_START}` is the key for those who never start"
        )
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


class BenefitBase(Spec):
    """How a benefit base grows. With the defaults, the guarantee is a return of premium.

    At each policy anniversary the base first rolls up, and then steps up.
    """

    rollup: Fee = 0.0
    """The yearly rate at which the base rolls up, as a decimal."""
    rollup_years: YearsFromIssue | None = None
    """The last anniversary with a roll-up, in years from issue. By default a withdrawal base rolls up until
    withdrawals start, and any other base has no limit."""
    rollup_kind: Literal["compound", "simple"] = "compound"
    """A compound roll-up multiplies the base by 1 + `rollup`. A simple one adds `rollup` times the premiums
    paid."""
    rollup_cap: Cap | None = None
    """The multiple of the premiums paid above which the base does not roll up. By default there is no cap.
    Whatever reduces the base reduces the premiums paid in the same way."""
    step_up: StrictBool = False
    """Whether the base rises to the account value at each anniversary (an annual ratchet)."""
    until_age: Annotated[Whole, Field(ge=0, le=200)] | None = None
    """The first life's last whole age, in years, at which the base rolls up or steps up. By default there is
    no limit."""


class Withdrawal(BenefitBase):
    """A guaranteed minimum withdrawal benefit (GMWB), or with `lifetime` a lifetime one (GLWB).

    The policyholder may withdraw a share of the base each year, even when the account is empty.

    Examples
    --------
    >>> rider = Withdrawal(withdrawal_rate={55: 0.04, 65: 0.05}, deferral_years=10, rollup=0.06)
    >>> rider.withdrawal_rate
    {'55': 0.04, '65': 0.05}
    """

    withdrawal_rate: ByAge
    """The share of the base that may be withdrawn each year, or a table of such rates from each age on. The
    younger life's age at the end of the deferral fixes the rate."""
    deferral_years: Deferral = 0.0
    """The years from issue until withdrawals start, or a table of the shares of policyholders who wait each
    whole number of years or `never` start. With a table, a policy that is not `withdrawing` is divided
    among the dates that are still to come."""
    withdrawals_per_year: Frequency = 12
    """The number of withdrawals in a year: 1, 2, 3, 4, 6 or 12."""
    utilisation: Share = 1.0
    """The share of the guaranteed amount that is withdrawn. All of it is withdrawn once the account is
    empty."""
    lifetime: StrictBool = True
    """Whether withdrawals last for life. If false, they use up a remaining balance, and whatever is left of
    it is guaranteed at maturity."""
    balance_grows: StrictBool = True
    """Whether the remaining balance gains the base's roll-ups, and steps up to the account with it."""
    ends_at_maturity: StrictBool | None = None
    """Whether a policy's `term` or `maturity_date` ends its withdrawals. If false, the policy does not
    mature, and continues for life. By default they end, with a warning if they are for life."""


class Benefit(BenefitBase):
    """A guaranteed minimum death benefit (GMDB) or maturity benefit (GMMB).

    On death or at maturity, the policy pays the larger of the account and `guarantee` times the base.

    Examples
    --------
    >>> Benefit(step_up=True, until_age=80).guarantee
    1.0
    """

    guarantee: Multiple = 1.0
    """The guaranteed amount, as a multiple of the base."""
    reduction: Literal["pro_rata", "dollar_for_dollar"] = "pro_rata"
    """How a guaranteed withdrawal under the same policy reduces this base: by the share of the account that
    it takes, or by its amount."""


class Accumulation(Benefit):
    """A guaranteed minimum accumulation benefit (GMAB).

    At the end of each period, the insurer tops the account up to `guarantee` times the base.

    Examples
    --------
    >>> Accumulation(years=10, renewals=1).years
    10.0
    """

    years: Period | None = None
    """The length of a period, in years from issue. By default it is the policy's term, and each renewal
    extends the policy by another term."""
    renewals: Annotated[Whole, Field(ge=0, le=200)] = 0
    """The number of further periods. Each resets the base and the premiums paid to the account value. After
    the last period the base is 0."""


class Income(Benefit):
    """A guaranteed minimum income benefit (GMIB).

    `guarantee` times the base can buy a life annuity, paid yearly in advance. If the annuity is worth more
    than the account, every policyholder takes it at maturity. It is valued with the projection's mortality
    and the scenario's bond prices; for external scenarios the curve is flat at the month's rate. That value
    is paid at once as a benefit, so the annuity's later risks are not projected.

    Examples
    --------
    >>> Income(annuity_rate=0.05, rollup=0.04, waiting_years=10, exercise_rate=0.1).annuity_rate
    0.05
    """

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
