"""A cohort's record, the mortality tables, and what formulas can read of a cohort as `policy.NAME`."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.arrays import Floats, Ints
from liabilities.products.month import RIDERS

Records = NDArray[np.void]
NEVER = 10**7  # a number of months that no projection reaches
OLDEST = 200
BASES = ("benefit_base", *(f"{rider}_base" for rider in RIDERS), "remaining_balance")
# The terms from which a cohort's dates are resolved, before any formula runs.
DATING_TERMS = (
    "deferral_years",
    "withdrawal.deferral_years",
    "eligible_age",
    "withdrawal.eligible_age",
    "accumulation.years",
    "accumulation.renewals",
)

_AMOUNTS = ("count", "account", "annual_premium", "premiums_paid", *BASES, "largest_base", "surrender_charge")
_PLACES = ("policy", "variant", "segment", "fund")
_MONTHS = ("months", "lifetime", "duration", "term", "deferral", "accumulation_period")

# The lives of one policy who start withdrawals on one date. Times are whole months, `age` included;
# `duration`, `term` and `deferral` count from issue. A `fund` of −1 is a spread account.
# `sex` is a place in `Tables`. `surrender_charge` is the share of the account that surrender today forfeits.
COHORT = np.dtype(
    [
        *((name, "f8") for name in _AMOUNTS),
        *((name, "i4") for name in (*_PLACES, *_MONTHS)),
        *((name, "i2", 2) for name in ("age", "sex")),
        *((name, "?") for name in ("mortal", "joint")),
    ],
    align=True,
)


class Tables(NamedTuple):
    """The mortality that is looked up. The last index of each axis of ages or years repeats.

    The first axis has men and then women, for the projection's basis and then for each product's own.
    """

    death_rates: Floats  # (sex, age, policy year)
    improvement: Floats  # (sex, age, calendar year)
    first_month: int  # whole months of the first calendar year that have gone by


def age_at(cohorts: Records, months_from_issue: Ints) -> Ints:
    """Return the younger life's age in whole years."""
    younger = cohorts["age"].min(axis=1).astype(int)
    return ((younger + months_from_issue - cohorts["duration"]) // 12).clip(0, OLDEST)


# These take the place of any policy column of the same name, since they include its default.
RESOLVED: dict[str, Callable[[Records], Any]] = {
    **{name: itemgetter(name) for name in ("count", "annual_premium", *BASES)},
    "account_value": itemgetter("account"),
    "duration_months": itemgetter("duration"),
    "term_months": itemgetter("term"),
    "projected_months": itemgetter("months"),
    "withdrawal_start": itemgetter("deferral"),
    "accumulation_months": itemgetter("accumulation_period"),
    "age_months": lambda cohorts: cohorts["age"][:, 0],
    "younger_age_months": lambda cohorts: cohorts["age"].min(axis=1),
    "withdrawal_age": lambda cohorts: age_at(cohorts, cohorts["deferral"]),
    "has_premiums_paid": lambda cohorts: ~np.isnan(cohorts["premiums_paid"]),
    "premiums_paid": lambda cohorts: np.where(
        np.isnan(cohorts["premiums_paid"]), cohorts["benefit_base"], cohorts["premiums_paid"]
    ),
}
