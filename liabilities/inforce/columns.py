"""The columns of a policy table, each with its meaning and unit, and the error that reports bad rows.

`DESCRIPTIONS` is the source of the manual's reference of policy columns.
"""

from collections.abc import Hashable
from typing import Literal

from esg.core.errors import InputError
from liabilities.products.kinds import AnyProduct, Endowment, Gmwb, GuaranteedFund, VariableAnnuity
from liabilities.products.month import RIDERS
from liabilities.products.numeric_terms import possible_columns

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
    "base. Required from the second policy year if a roll-up is simple or capped, or earnings are enhanced.",
    "remaining_balance": "The total that a withdrawal guarantee which is not for life has still to pay, in "
    "currency. Default: the withdrawal rider's benefit base.",
    **{
        f"{rider}_base": f"The {rider} rider's benefit base, in currency. Default: `benefit_base`."
        for rider in RIDERS
    },
    "rollup_base": "The roll-up of a base with `greater_of`, in currency. The base's own column then holds "
    "the ratchet, or the greater of the two. Required once the base can have stepped up.",
    **{
        f"{rider}_rollup_base": f"The same for the {rider} rider alone. Default: `rollup_base`."
        for rider in RIDERS
    },
}
SEGMENT_COLUMNS = {
    "index_return": "An indexed annuity's price return since its current segment began, as a decimal. "
    "Default: 0, with a warning in mid-segment.",
    "segment_cap": "The cap of an indexed annuity's current segment, as a decimal. Default: `cap`.",
    "segment_rate": "The continuously compounded zero rate for the length of the current segment, when it "
    "began. Default: today's, with a warning in mid-segment.",
    "option_cost": "The cost of the current segment's options when it began, as a share of the account. "
    "Default: their value at `segment_rate` and `implied_vol`.",
    "interim_value": "One policy's interim value at valuation, in currency. It sets only today's surrender "
    "value. Default: its formula, with rates at `segment_rate`, or at 0 without that.",
}
_ACCOUNTING = {
    "attributed_fee_ratio": "The share of the policy's fees that was attributed to its market risk benefit "
    "at issue, from 0 to 1. Default: solved today for new business. Required for others that have one.",
    "issue_credit_spread": "The insurer's own-credit spread at issue, continuously compounded. Default: "
    "`own_credit_spread` for new business, and otherwise 0, with a warning.",
    "deaths": "How many of the row's policies ended by death since the last valuation. `rollforward` reads "
    "it from the closing file, to tell deaths from lapses. Default: 0.",
}
# What formulas read of these, with their defaults filled in.
STATES = {
    *(f"{rider}_rollup_base" for rider in ("benefit", *RIDERS)),
    *(f"{prefix}{column}" for column in SEGMENT_COLUMNS for prefix in ("", "has_")),
}
# The columns that override a term of a built-in kind for one row.
OVERRIDES = {
    column: f"For this row, overrides `{term}` with a number. {field.description}"
    for column, term, field in possible_columns(AnyProduct)
}
# The columns that only an indexed annuity uses.
INDEXED_ANNUITY_COLUMNS = {*SEGMENT_COLUMNS, *OVERRIDES} - {
    column for column, _, _ in possible_columns(Gmwb | Endowment | GuaranteedFund | VariableAnnuity)
}
AMOUNTS = tuple(_AMOUNTS)
COLUMNS: dict[str, ColumnKind] = {
    **dict.fromkeys(_NAMES, "text"),
    **dict.fromkeys(_SEXES, "sex"),
    **dict.fromkeys(_STATES, "yes or no"),
    **dict.fromkeys((*_TIMES, *AMOUNTS, *SEGMENT_COLUMNS, *_ACCOUNTING, *OVERRIDES), "number"),
    **dict.fromkeys(_DATES, "date"),
}
DESCRIPTIONS = _NAMES | _SEXES | _STATES | _TIMES | _DATES | _AMOUNTS | SEGMENT_COLUMNS
DESCRIPTIONS |= _ACCOUNTING | OVERRIDES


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
