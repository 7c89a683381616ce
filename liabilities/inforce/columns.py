"""The columns of a policy table, and how its bad rows are refused."""

from collections.abc import Hashable
from typing import Any, Literal

from esg.core.errors import InputError
from esg.core.spec import Fee, NonNegative, Rate, Share
from liabilities.products.kinds import RIDERS
from liabilities.products.riders import Cap, Frequency, Multiple, Period, YearsFromIssue

ColumnKind = Literal["text", "sex", "number", "date"]
Problem = tuple[Hashable, str, str]

ACCOUNT_IN = "account_value."  # followed by a fund's name, for an account that is spread over several
BASE_TERMS = {"rollup": Fee, "rollup_years": YearsFromIssue, "rollup_cap": Cap}

# The columns that override a product's term for one row, with the values that each may take.
OVERRIDES: dict[str, Any] = {
    "me_fee": Fee,
    "guarantee_fee": Fee,
    "expense": NonNegative,
    "expense_inflation": Rate,
    "lapse": Share,
    "surrender_charge": Share,
    "excess_withdrawal": Share,
    "withdrawal_rate": Share,
    "deferral_years": YearsFromIssue,
    "withdrawals_per_year": Frequency,
    "utilisation": Share,
    "accumulation_years": Period,
    "annuity_rate": Share,
    "annuity_interest": Rate,
    "waiting_years": YearsFromIssue,
    "exercise_rate": Share,
    **BASE_TERMS,
    **{f"{rider}_{term}": form for rider in RIDERS for term, form in BASE_TERMS.items()},
    **{f"{rider}_guarantee": Multiple for rider in RIDERS if rider != "withdrawal"},
}
AMOUNTS = (
    "account_value",
    "benefit_base",
    "annual_premium",
    "count",
    "premiums_paid",
    "remaining_balance",
    *(f"{rider}_base" for rider in RIDERS),
)
COLUMNS: dict[str, ColumnKind] = {
    **dict.fromkeys(("policy_id", "product", "fund"), "text"),
    **dict.fromkeys(("sex", "joint_sex"), "sex"),
    **dict.fromkeys(("age", "joint_age", "duration_months", "term", *AMOUNTS, *OVERRIDES), "number"),
    **dict.fromkeys(("birth_date", "joint_birth_date", "issue_date", "maturity_date"), "date"),
}


class PolicyError(InputError):
    """Every bad cell of a policy table, as (the row's index label, our name of the column, the cause)."""

    def __init__(self, problems: list[Problem]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = [f"row {row}, column {column}: {cause}" for row, column, cause in self.problems[:10]]
        if len(self.problems) > len(lines):
            lines.append(f"and {len(self.problems) - len(lines):,} more")
        return "\n".join(lines)
