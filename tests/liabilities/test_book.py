"""How a policy table becomes a book, and how a bad one is refused."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from esg.core.errors import InputError
from liabilities.inforce.book import resolve
from liabilities.inforce.columns import PolicyError
from liabilities.mortality.basis import Mortality
from liabilities.products.kinds import Endowment, Gmwb, GuaranteedFund, VariableAnnuity
from tests.liabilities.books import FUNDS, book_of, table

PRODUCTS = {
    "p": Gmwb(withdrawal_rate=0.05, surrender_charge=[0.05, 0.02, 0]),
    "savings": Endowment(),
    "immortal": Gmwb(withdrawal_rate=0.05, mortality=False),
    "banded": Gmwb(withdrawal_rate={"65": 0.05}, deferral_years={"2": 0.5, "5": 0.5}),
    "capped": VariableAnnuity(death={"rollup": 0.05, "rollup_cap": 2}),
    "gmab": VariableAnnuity(accumulation={"years": 10}),
    "gmib": VariableAnnuity(income={"annuity_rate": {"80": 0.09}}),
}
FROM_40 = {"first_age": 40, "q": [0.01] * 60}
TODAY = date(2025, 12, 31)
BAD_ROWS = [
    ({"policy_id": "0"}, "policy_id", "'0' is also in row 0"),
    ({"policy_id": None}, "policy_id", "is missing"),
    ({"product": "saving", "age": None}, "product", "did you mean 'savings'?"),
    ({"fund": "mixd"}, "fund", "did you mean 'mixed'?"),
    ({"fund": None}, "fund", "is missing"),
    ({"account_value": -5}, "account_value", "-5 is negative"),
    ({"account_value": None}, "account_value", "is missing"),
    ({"account_value": "n/a"}, "account_value", "'n/a' is not a number"),
    ({"account_value.equity": 5000}, "account_value", "the funds add up to 5,000.00"),
    ({"count": np.inf}, "count", "is not a number"),
    ({"withdrawal_rate": 5}, "withdrawal_rate", "for 5% write 0.05"),
    ({"guarantee_fee": 90}, "guarantee_fee", "for 90 bp write 0.009"),
    ({"withdrawals_per_year": 5}, "withdrawals_per_year", "not one of 1, 2, 3, 4, 6 and 12"),
    ({"deferral_years": -1}, "deferral_years", "-1 should be greater than or equal to 0"),
    ({"annual_premium": 100}, "annual_premium", "only an endowment"),
    ({"sex": None}, "sex", "is missing"),
    ({"sex": "X"}, "sex", "'X' is not M or F"),
    ({"joint_age": 60}, "joint_sex", "is missing"),
    ({"age": None}, "age", "is missing"),
    ({"age": 39.9}, "age", "39 is below the mortality table, which starts at 40"),
    ({"age": 1960}, "age", "is not an age"),
    ({"age": 60, "birth_date": date(1950, 1, 1)}, "age", "birth_date makes it 75.92"),
    ({"issue_date": date(2026, 1, 1)}, "issue_date", "is after the valuation date"),
    ({"duration_months": 2.5}, "duration_months", "not a whole number"),
    ({"duration_months": 120, "term": 10}, "term", "past its term"),
    ({"product": "savings"}, "term", "is missing"),
    ({"product": "immortal"}, "term", "horizon_years"),
    ({"product": "banded", "age": 60}, "age", "is 62 when withdrawals start"),
    ({"product": "banded", "duration_months": 61}, "withdrawing", "start dates have gone by"),
    ({"product": "banded", "duration_months": 61, "withdrawing": "no"}, "deferral_years", "have gone by"),
    ({"withdrawing": "maybe"}, "withdrawing", "'maybe' is not yes or no"),
    ({"withdrawing": True, "deferral_years": 5}, "withdrawing", "is yes, but deferral_years"),
    ({"withdrawing": "N", "deferral_years": 1, "duration_months": 13}, "withdrawing", "is no, but"),
    (
        {"birth_date": date(1955, 6, 2), "issue_date": date(1955, 6, 1)},
        "issue_date",
        "before the date of birth",
    ),
    ({"duration_months": 900}, "duration_months", "before the birth of a life aged 70"),
    ({"product": "capped", "duration_months": 30}, "premiums_paid", "is missing"),
    ({"product": "gmab", "term": 5}, "term", "before the accumulation guarantee"),
    ({"product": "gmib", "term": 5}, "age", "is 75 at maturity"),
]


def problems(*rows, **settings):
    with pytest.raises(PolicyError) as refusal:
        book_of(PRODUCTS, *rows, **settings)
    return refusal.value.problems


def test_every_bad_row_is_reported_at_once_and_only_for_its_cause():
    rows = [{}, *(row for row, _, _ in BAD_ROWS)]
    found = problems(*rows, mortality=Mortality(male=FROM_40, female=FROM_40), valuation_date=TODAY)
    assert [problem[:2] for problem in found] == [(i, bad[1]) for i, bad in enumerate(BAD_ROWS, 1)]
    for (_, _, cause), (_, _, expected) in zip(found, BAD_ROWS, strict=True):
        assert expected in cause


def test_a_date_needs_a_valuation_date():
    [(_, column, cause)] = problems({"age": None, "birth_date": date(1950, 1, 1)})
    assert column == "birth_date" and "valuation_date" in cause


def test_a_sex_without_rates_is_refused():
    [(_, column, cause)] = problems({}, mortality=Mortality(male=FROM_40))
    assert column == "sex" and "no female" in cause


def test_a_refusal_survives_pickling():
    assert "row 2, column age: bad" in str(pickle.loads(pickle.dumps(PolicyError([(2, "age", "bad")]))))


def test_an_empty_table_and_an_unknown_account_are_refused():
    with pytest.raises(InputError, match="no policies"):
        resolve(pd.DataFrame(), PRODUCTS, FUNDS)
    with pytest.raises(InputError, match="did you mean 'equity'"):
        book_of(PRODUCTS, {"account_value.equit": 1})


def test_names_match_whatever_their_case_unless_that_is_ambiguous():
    book = book_of(PRODUCTS, {"product": "SAVINGS", "fund": "Equity", "term": 5, "sex": "male"})
    assert book.segments == (("savings", "equity"),)
    with pytest.raises(PolicyError, match="no product 'Ab'"):
        book_of({"ab": PRODUCTS["p"], "AB": PRODUCTS["p"]}, {"product": "Ab"})


def test_unused_values_are_warned_of():
    book = book_of(
        PRODUCTS, {"product": "savings", "term": 5, "withdrawal_rate": 0.05, "utilisation": 0, "ag": 1}
    )
    assert len(book.warnings) == 2
    assert "did you mean 'age'" in book.warnings[0] and "withdrawal_rate is ignored" in book.warnings[1]


def test_a_second_sex_without_a_second_age_is_warned_of():
    assert "no joint_age" in book_of(PRODUCTS, {"joint_sex": "M"}).warnings[0]


def test_ages_and_terms_in_twelfths_are_whole_months():
    months = np.arange(1, 1300)
    rows = ({"age": m // 12 + m % 12 / 12, "term": m * (1 / 12), "deferral_years": m / 12} for m in months)
    cohorts = book_of(PRODUCTS, *rows).cohorts
    for found in (cohorts["age"][:, 0], cohorts["term"], cohorts["deferral"]):
        np.testing.assert_array_equal(found, months)


@pytest.mark.parametrize(
    ("today", "issue", "duration"),
    [
        (date(2025, 12, 31), date(2020, 1, 1), 71),
        (date(2025, 12, 31), date(2025, 12, 31), 0),
        (date(2025, 6, 30), date(2025, 1, 31), 5),
        (date(2025, 6, 14), date(2025, 1, 15), 4),
        (date(2025, 6, 15), date(2025, 1, 15), 5),
        (date(2025, 2, 28), date(2024, 2, 29), 12),
        (date(2025, 3, 30), date(2024, 4, 30), 11),
        (date(2025, 3, 31), date(2024, 4, 30), 11),
    ],
)
def test_dates_become_completed_months(today, issue, duration):
    dates = {"issue_date": issue, "maturity_date": issue.replace(issue.year + 12)}
    row = dates | {"age": None, "birth_date": issue.replace(issue.year - 60)}
    [cohort] = book_of(PRODUCTS, row, valuation_date=today).cohorts
    assert (cohort["duration"], cohort["term"], cohort["age"][0]) == (duration, 144, 720 + duration)


def test_a_book_needs_scenarios_until_its_last_life_ends():
    mortality = Mortality(female=FROM_40)
    assert book_of(PRODUCTS, {"age": 90.5}, mortality=mortality).months == 115
    assert book_of(PRODUCTS, {"age": 90.5, "term": 9999}, mortality=mortality).months == 115
    assert book_of(PRODUCTS, {"term": 10, "duration_months": 7}).months == 113
    assert book_of(PRODUCTS, {"product": "immortal"}, horizon_years=20).cut_off
    assert not book_of(PRODUCTS, {"term": 20}, horizon_years=20).cut_off


def test_a_row_without_lives_needs_no_scenarios_and_is_not_cut_off():
    for horizon in (None, 20):
        book = book_of(PRODUCTS, {"term": 10}, {"term": 30, "count": 0}, horizon_years=horizon)
        assert (book.months, book.cohorts["months"].max(), book.cut_off) == (120, 120, False)
    assert book_of(PRODUCTS, {"term": 30, "count": 0}).months == 360


def test_opening_amounts_are_times_the_count():
    book = book_of(
        PRODUCTS,
        {"count": 2, "benefit_base": 120_000, "duration_months": 12},
        {"surrender_charge": 0.5},
        {"product": "banded", "count": 3},
    )
    np.testing.assert_allclose(book.account_value, [200_000, 100_000, 300_000])
    np.testing.assert_allclose(book.benefit_base, [240_000, 100_000, 300_000])
    np.testing.assert_allclose(book.surrender_value, [196_000, 50_000, 300_000])
    np.testing.assert_allclose(book.select([2, 0]).count, [3, 2])


def test_resolving_leaves_the_table_as_it_was():
    policies = table({"lapse": 0.1}, {"product": "banded"})
    before = policies.copy()
    resolve(policies, PRODUCTS, FUNDS)
    pd.testing.assert_frame_equal(policies, before)


@pytest.mark.parametrize(
    ("kind", "terms", "cause"),
    [
        (Gmwb, {"withdrawal_rate": {"sixty": 0.05}}, "not a whole number"),
        (Gmwb, {"withdrawal_rate": 0.05, "deferral_years": {"5": 0.5}}, "add up to 0.5"),
        (Endowment, {"maturity_guarantee": 100}, "for 100% write 1"),
        (Endowment, {"lapse": {"moneyness": [1], "rates": [0.1]}}, "needs 2 entries"),
        (Endowment, {"lapse": {"moneyness": [1], "rates": [0.1, 0]}, "dynamic_lapse": True}, "leave out"),
        (Endowment, {"dynamic_lapse": {"floor": 2}}, "above cap"),
        (Endowment, {"lapse": float("nan")}, "outside 0 to 1"),
        (GuaranteedFund, {"lapse": 0.1}, "is not a known term"),
        (VariableAnnuity, {"income": {}}, "either annuity_rate or annuity_interest"),
        (VariableAnnuity, {"death": {}, "mortality": False}, "needs mortality"),
    ],
)
def test_contradictory_terms_are_refused(kind, terms, cause):
    with pytest.raises(ValidationError, match=cause):
        kind(**terms)
