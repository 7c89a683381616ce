"""The columns of a policy table, each with its meaning and unit, and the error that reports bad rows.

`DESCRIPTIONS` is the source of the manual's reference of policy columns.
"""

from collections.abc import Hashable
from typing import Any, Literal

from esg.core.errors import InputError
from esg.core.spec import Fee, NonNegative, Rate, Share
from liabilities.products.kinds import RIDERS
from liabilities.products.riders import Cap, Frequency, Multiple, Period, YearsFromIssue

ColumnKind = Literal["text", "sex", "yes or no", "number", "date"]
Problem = tuple[Hashable, str, str]

ACCOUNT_IN = "account_value."  # followed by a fund's name, for an account that is held in several
FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "t", "1", "1.0", "ja", "j", "wahr", "oui", "vrai"), "yes"),
    **dict.fromkeys(("no", "n", "false", "f", "0", "0.0", "nein", "falsch", "non", "faux"), "no"),
}

_NAMES = {
    "policy_id": "The policy's identifier, as text. Required, and unique.",
    "product": "The name of the policy's product. Required.",
    "fund": "The name of the fund that holds the account. Required, unless the account is given by fund.",
}
_SEXES = {
    "sex": "The insured's sex, M or F. Required if the product has mortality.",
    "joint_sex": "The second life's sex, M or F, for a policy that lasts until the second death.",
}
_STATES = {
    "withdrawing": "Whether guaranteed withdrawals have started. With an empty account they always have. "
    "Default: as `deferral_years` implies. Required once all the dates in a table of deferrals have gone by.",
}
_TIMES = {
    "age": "The insured's age at valuation, in years with any fraction. Required with mortality.",
    "joint_age": "The second life's age at valuation, in years with any fraction.",
    "issue_age": "The insured's age at issue, in years, for rows without `age` or `birth_date`.",
    "joint_issue_age": "The second life's age at issue, for rows without `joint_age` or `joint_birth_date`.",
    "duration_months": "The time since issue, in completed months. Default: 0.",
    "term": "The time from issue to maturity, in years. Default: for life, if there is no maturity benefit.",
    "remaining_term": "The time from valuation to maturity, in years, for rows without `term` or its date.",
}
_DATES = {
    "birth_date": "The insured's date of birth, in place of `age`. It needs `valuation_date`.",
    "joint_birth_date": "The second life's date of birth, in place of `joint_age`.",
    "issue_date": "The date of issue, in place of `duration_months`. It needs `valuation_date`.",
    "maturity_date": "The date of maturity, in place of `term`. A part of a month counts as a whole one.",
}
_AMOUNTS = {
    "account_value": "One policy's account at valuation, in currency. Required, unless given by fund in "
    "columns `account_value.FUND`. For new business it is the single premium, or 0 with `annual_premium`.",
    "benefit_base": "One policy's benefit base at valuation, in currency. Default: `account_value`.",
    "annual_premium": "An endowment's premium at issue and at each anniversary, in currency. Default: 0.",
    "count": "The number of policies that the row stands for. Default: 1.",
    "premiums_paid": "Premiums to date, less reductions for withdrawals, in currency. Default: the benefit "
    "base. Required from the second policy year if a roll-up is simple or capped.",
    "remaining_balance": "The total that a withdrawal guarantee which is not for life has still to pay, in "
    "currency. Default: the withdrawal rider's benefit base.",
    **{
        f"{rider}_base": f"The {rider} rider's benefit base, in currency. Default: `benefit_base`."
        for rider in RIDERS
    },
}
# The columns that override a product's term for one row: the values allowed, and the term's meaning.
_BASE_TERMS: dict[str, tuple[Any, str]] = {
    "rollup": (Fee, "the yearly roll-up rate, as a decimal"),
    "rollup_years": (YearsFromIssue, "the last anniversary with a roll-up, in years from issue"),
    "rollup_cap": (Cap, "the limit on the roll-up, as a multiple of premiums paid"),
}
_OVERRIDES: dict[str, tuple[Any, str]] = {
    "me_fee": (Fee, "the yearly mortality and expense fee, as a decimal share of the account"),
    "guarantee_fee": (Fee, "the yearly guarantee fee, as a decimal share of the product's `fee_base`"),
    "expense": (NonNegative, "the insurer's yearly expense for one policy, in currency"),
    "expense_inflation": (Rate, "the yearly growth of expenses, as a decimal"),
    "lapse": (Share, "the yearly lapse rate in every policy year, as a decimal"),
    "surrender_charge": (Share, "the surrender charge in every policy year, as a decimal"),
    "excess_withdrawal": (Share, "the decimal share of the account that is surrendered at each anniversary"),
    "withdrawal_rate": (Share, "the yearly guaranteed withdrawal, as a decimal share of the benefit base"),
    "deferral_years": (YearsFromIssue, "the start of withdrawals, in years from issue"),
    "withdrawals_per_year": (Frequency, "the number of withdrawals in a year: 1, 2, 3, 4, 6 or 12"),
    "utilisation": (Share, "the decimal share of the guaranteed withdrawal that is taken"),
    "accumulation_years": (Period, "the length of the accumulation guarantee's period, in years"),
    "annuity_rate": (Share, "the yearly guaranteed income, as a decimal share of the benefit base"),
    "annuity_interest": (Rate, "the yearly interest rate that prices the guaranteed annuity, as a decimal"),
    "waiting_years": (YearsFromIssue, "the income rider's waiting period, in years from issue"),
    "exercise_rate": (Share, "the decimal share of lives that annuitise each year while in the money"),
    **_BASE_TERMS,
    **{
        f"{rider}_{term}": (allowed, f"{meaning}, of the {rider} rider alone")
        for rider in RIDERS
        for term, (allowed, meaning) in _BASE_TERMS.items()
    },
    **{
        f"{rider}_guarantee": (Multiple, f"the guaranteed {rider} benefit, as a multiple of its benefit base")
        for rider in RIDERS
        if rider != "withdrawal"
    },
}

BASE_TERMS = {term: allowed for term, (allowed, _) in _BASE_TERMS.items()}
OVERRIDES = {column: allowed for column, (allowed, _) in _OVERRIDES.items()}
AMOUNTS = tuple(_AMOUNTS)
COLUMNS: dict[str, ColumnKind] = {
    **dict.fromkeys(_NAMES, "text"),
    **dict.fromkeys(_SEXES, "sex"),
    **dict.fromkeys(_STATES, "yes or no"),
    **dict.fromkeys((*_TIMES, *AMOUNTS, *OVERRIDES), "number"),
    **dict.fromkeys(_DATES, "date"),
}
DESCRIPTIONS = _NAMES | _SEXES | _STATES | _TIMES | _DATES | _AMOUNTS
DESCRIPTIONS |= {name: f"For this row, overrides {meaning}." for name, (_, meaning) in _OVERRIDES.items()}


class PolicyError(InputError):
    """The bad cells of a policy table. Each problem is (the row's index label, the column, the cause)."""

    def __init__(self, problems: list[Problem]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = [f"row {row}, column {column}: {cause}" for row, column, cause in self.problems[:10]]
        if len(self.problems) > len(lines):
            lines.append(f"and {len(self.problems) - len(lines):,} more")
        return "\n".join(lines)
