"""A plainly wrong closing valuation gets one warning, and a right one gets none."""

from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

import assets
import esg
import liabilities
from esg.core.errors import TailcubeWarning, noting
from liabilities.change.mismatches import warn_of_mismatches
from liabilities.change.walk import Walk

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
OPENED, CLOSED = date(2025, 3, 31), date(2025, 6, 30)
BOOK = pd.DataFrame({"policy_id": [f"{k:03}" for k in range(1, 11)]}).assign(
    product="put", fund="equity", account_value=100.0, term=3, count=10.0
)
NUMBERED, DATED = BOOK.assign(duration_months=12), BOOK.assign(issue_date="2024-03-15")
AGED = BOOK.assign(age=60.0, sex="M")
LATER = DATED.assign(account_value=95.0, count=9.0)
MARKET = esg.ScenarioSet(
    measure="risk_neutral",
    count=16,
    rates=esg.ConstantRate(rate=0.03),
    equity={"index": esg.BlackScholes(vol=0.2)},
)
OPENING = liabilities.Valuation(
    DATED,
    MARKET,
    products={"put": liabilities.GuaranteedFund(guarantee_fee=0.05)},
    funds={"equity": assets.FixedMix(weight=1)},
    valuation_date=OPENED,
)


def warnings_of(before, after, day):
    walk = Walk(replace(OPENING, policies=before), replace(OPENING, policies=after, valuation_date=day))
    with noting(found := []):
        warn_of_mismatches(walk, "june.csv")
    return found


def with_sale(policies, issued):
    return pd.concat([policies, policies[:1].assign(policy_id="N", issue_date=issued)], ignore_index=True)


@pytest.mark.parametrize(
    ("before", "after", "day", "message"),
    [
        (DATED, DATED, CLOSED, "10 of the 10 continuing policies have exactly their opening account"),
        (NUMBERED, NUMBERED, CLOSED, "It may be the opening date's data"),
        (NUMBERED, NUMBERED.assign(account_value=95.0), CLOSED, "duration_months has not moved"),
        (NUMBERED, NUMBERED.assign(duration_months=15), OPENED, "still 2025-03-31, but duration_months has"),
        (NUMBERED, NUMBERED.assign(duration_months=15, account_value=95.0), date(2026, 6, 30), "moved by 3"),
        (AGED, AGED.assign(age=60.25), OPENED, "most ages have risen"),
        (DATED, LATER, OPENED, "lives have left and most accounts have moved"),
        (DATED, LATER.assign(policy_id=range(1, 11)), CLOSED, "such as '1' for '001'"),
        (DATED, LATER.replace({"policy_id": {"007": "7.0"}}), CLOSED, "such as '7.0' for '007'"),
        (DATED, DATED.assign(policy_id="A" + BOOK["policy_id"]), OPENED, "The ids may have changed"),
        (DATED, LATER[:6], CLOSED, "4 of the 10 policies that were expected to continue are not in"),
        (DATED, DATED[:5], OPENED, "It may be incomplete"),
        (DATED, with_sale(LATER, "2025-03-20"), CLOSED, "issued before the opening date"),
    ],
)
def test_a_wrong_closing_valuation_is_named_with_its_cause(before, after, day, message):
    (found,) = warnings_of(before, after, day)
    assert found.startswith("closing: ") and "june.csv" in found and message in found


@pytest.mark.parametrize(
    ("before", "after", "day"),
    [
        (DATED, with_sale(LATER[1:], "2025-04-01"), CLOSED),
        (NUMBERED, NUMBERED.assign(duration_months=15, account_value=95.0), date(2025, 6, 27)),
        (DATED, DATED.assign(account_value=70.0), OPENED),
        (DATED, DATED, OPENED),
        (DATED, DATED[:8], OPENED),
        (DATED, with_sale(DATED, "2024-01-01"), OPENED),
    ],
)
def test_an_ordinary_quarter_or_a_comparison_on_one_date_has_no_warning(before, after, day):
    assert warnings_of(before, after, day) == []


def test_stale_policies_are_warned_of_in_memory_and_the_expected_ones_are_not():
    with pytest.warns(TailcubeWarning, match="closing: 3 month.* in the policy table"):
        expected = liabilities.rollforward(OPENING, replace(OPENING, valuation_date=CLOSED)).expected
    assert warnings_of(DATED, expected.policies, CLOSED) == []
