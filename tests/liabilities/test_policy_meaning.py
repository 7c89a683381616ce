"""Whether withdrawals have started, when they end, and the defaults that a book records."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from liabilities import Endowment, Gmwb, Mortality, VariableAnnuity, control_totals
from liabilities.inforce.columns import PolicyError
from liabilities.outputs.results import project
from tests.liabilities.books import book_of, market, table

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")

GLWB = Gmwb(withdrawal_rate={55: 0.04, 75: 0.06}, deferral_years={0: 0.2, 5: 0.4, 10: 0.3, "never": 0.1})
SEASONED = {"age": 76, "account_value": 60_000, "benefit_base": 160_000, "duration_months": 132}
TEN_PER_CENT = Mortality(female={"first_age": 40, "q": [0.1] * 60})


def claims(product, *rows, **projection):
    book = book_of(product, *rows, mortality=TEN_PER_CENT, **projection)
    return project(book, market(8, 35, rates=0.04)).policy_pv_claims.values


@pytest.mark.parametrize("product", [GLWB, Gmwb(withdrawal_rate=0.06, deferral_years=20, rollup=0.05)])
@pytest.mark.parametrize("stated", [None, "no", "yes"])
def test_an_empty_account_costs_a_life_annuity(product, stated):
    years = np.arange(1, 12 * 24 + 1) / 12  # Death is certain at 100.
    annuity = (0.9**years * np.exp(-0.04 * years)).sum() / 12
    [cost] = claims(product, SEASONED | {"account_value": 0, "withdrawing": stated})
    assert cost == pytest.approx(160_000 * 0.06 * annuity, rel=1e-6)


@pytest.mark.parametrize("yes", ["yes", " Y", True, 1, 1.0, "TRUE"])
def test_a_withdrawing_row_costs_what_one_with_its_start_date_does(yes):
    said, dated = claims(GLWB, SEASONED | {"withdrawing": yes}, SEASONED | {"deferral_years": 10})
    assert said == pytest.approx(dated) and said > 0


def test_a_row_past_the_last_start_date_must_say_which_it_is():
    with pytest.raises(PolicyError) as refusal:
        book_of(GLWB, SEASONED | {"duration_months": 120}, SEASONED | {"duration_months": 121})
    assert [problem[:2] for problem in refusal.value.problems] == [(1, "withdrawing")]
    [warning] = book_of(GLWB, SEASONED | {"withdrawing": "no"}).warnings
    assert "never withdraw" in warning
    assert claims(GLWB, SEASONED | {"withdrawing": "no"}) == 0


def test_a_row_between_start_dates_is_taken_not_to_have_started_with_a_warning():
    row = SEASONED | {"duration_months": 61}
    assert "taken not to have started" in book_of(GLWB, row).warnings[0]
    assert book_of(GLWB, row | {"withdrawing": "no"}).warnings == ()
    blank, no = claims(GLWB, row, row | {"withdrawing": "no"})
    assert blank == pytest.approx(no)


def test_a_row_that_has_not_started_by_the_products_date_starts_now_at_todays_rate():
    product = GLWB.replace(deferral_years=0)
    late, dated = claims(product, SEASONED | {"withdrawing": "no"}, SEASONED | {"deferral_years": 11})
    assert late == pytest.approx(dated)
    assert "taken to start now" in book_of(product, SEASONED | {"withdrawing": "no"}).warnings[0]


@settings(max_examples=40)
@given(st.integers(1, 200), st.sampled_from(["yes", "no"]))
def test_a_stated_row_keeps_its_lives_and_warns_only_of_a_doubtful_rate(duration, stated):
    book = book_of(GLWB, SEASONED | {"duration_months": duration, "withdrawing": stated, "count": 3})
    assert book.count == pytest.approx([3])
    crossed_a_band = stated == "yes" and duration > 12
    assert any("today's age" in warning for warning in book.warnings) == crossed_a_band


@pytest.mark.parametrize("ending", [{"term": 20}, {"maturity_date": date(2034, 12, 31)}])
def test_a_maturity_ends_lifetime_withdrawals_only_with_a_word(ending):
    product = Gmwb(withdrawal_rate=0.06)
    today = {"valuation_date": date(2025, 12, 31)}
    [warning] = book_of(product, SEASONED | ending, **today).warnings
    assert f"column {next(iter(ending))} ends lifetime withdrawals" in warning
    costs = {}
    for ends in (None, True, False):
        terms = product.replace(ends_at_maturity=ends)
        costs[ends], for_life = claims(terms, SEASONED | ending, SEASONED, **today)
        assert len(book_of(terms, SEASONED | ending, **today).warnings) == (ends is None)
    assert costs[None] == costs[True] < costs[False] == pytest.approx(for_life)


def test_a_rider_that_pays_at_maturity_needs_the_policy_to_end():
    with pytest.raises(ValidationError, match="ends_at_maturity cannot be false"):
        VariableAnnuity(withdrawal={"withdrawal_rate": 0.05, "ends_at_maturity": False}, maturity={})


def test_an_age_at_issue_and_a_remaining_term_mean_what_age_and_term_do():
    row = {"duration_months": 30, "benefit_base": 150_000}
    usual = row | {"age": 72.5, "term": 10}
    other = row | {"age": None, "issue_age": 70, "remaining_term": 7.5}
    first, second = claims(Endowment(death_guarantee=1), usual, other)
    assert first == pytest.approx(second)


def test_defaults_are_counted_where_they_apply_and_a_missing_base_is_warned_of_in_force():
    products = {"p": VariableAnnuity(death={}, withdrawal={"withdrawal_rate": 0.05})}
    bases = {"death_base": 1e5, "withdrawal_base": 1e5}
    in_force = {"duration_months": 12, "withdrawing": "yes"}
    book = book_of(products, {"count": 2}, in_force | bases, in_force | {"death_base": 1e5})
    taken = {default.column: default.rows for default in book.defaults}
    assert taken == {
        "duration_months": 1,
        "count": 2,
        "withdrawal_base": 2,
        "death_base": 1,
        "benefit_base": 2,
    }
    [warning] = book.warnings
    assert "no benefit base in 1 of the rows; the first is policy 2" in warning


def test_a_missing_balance_is_warned_of_in_force():
    [warning] = book_of(Gmwb(withdrawal_rate=0.07, lifetime=False), SEASONED).warnings
    assert "no remaining_balance" in warning


def test_control_totals_add_up_an_account_that_is_held_in_several_funds():
    policies = table({"count": 2}, {"account_value": None, "account_value.a": 10, "account_value.b": 5})
    totals = control_totals(policies).set_index("item")
    assert totals.loc["rows"].tolist() == [2, 2, 3]
    assert totals.loc["account_value"].tolist() == [2, 100_015, 200_015]
    assert totals.loc["account_value.b"].tolist() == [1, 5, 5]
