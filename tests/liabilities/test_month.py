"""The kernel against the slow, plainly written month. Each comparison also checks for leakage."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from liabilities.engine.projection import project_paths
from liabilities.mortality.basis import Mortality
from liabilities.outputs.trace import trace
from liabilities.products.kinds import RIDERS, Endowment, Gmwb, GuaranteedFund, VariableAnnuity
from tests.liabilities.books import assert_matches_slow_month, book_of, few_paths, market

FEES = {"me_fee": 0.013, "guarantee_fee": 0.009, "fee_base": "benefit_base", "expense": 60}
LEAVING = {"lapse": [0.02, 0.03, 0.1], "dynamic_lapse": True, "surrender_charge": [0.06, 0.03, 0]}
INCOME = {"withdrawal_rate": 0.06, "deferral_years": 5, "rollup": 0.07, "step_up": True}
BANDS = {"moneyness": [0.8, 1.1, 1.5], "rates": [[0.04, 0.25, 0.15], [0.03, 0.1], 0.04, 0.02]}
SPREAD = {"fund": None, "account_value": None, "account_value.equity": 3e4, "account_value.mixed": 5e4}
EVERY_RIDER = {
    "withdrawal": {"withdrawal_rate": 0.03, "lifetime": False, "withdrawals_per_year": 4},
    "death": {"step_up": True, "until_age": 80, "reduction": "dollar_for_dollar"},
    "accumulation": {"years": 4, "renewals": 1},
    "maturity": {"rollup": 0.04, "guarantee": 1.1},
    "income": {"rollup": 0.05, "annuity_rate": 0.09, "waiting_years": 7, "exercise_rate": 0.2},
}


def gmwb(**terms):
    return Gmwb(**(INCOME | FEES | LEAVING | terms))


def annuity(**terms):
    return VariableAnnuity(**(FEES | LEAVING | terms))


CASES = {
    "new gmwb": (gmwb(), {}),
    "gmwb in force": (gmwb(), {"duration_months": 43, "age": 66.3, "benefit_base": 130_000, "count": 7}),
    "quarterly gmwb with a term": (gmwb(withdrawals_per_year=4, mortality=False), {"term": 19.75}),
    "gmwb past the table's end": (gmwb(), {"age": 125}),
    "overridden gmwb": (gmwb(), {"withdrawal_rate": 0.08, "deferral_years": 2.5, "lapse": 0.2, "me_fee": 0}),
    "fund that falls to zero": (gmwb(), {"fund": "geared"}),
    "endowment": (Endowment(death_guarantee=1.2, rollup=0.02, **FEES, **LEAVING), {"term": 15}),
    "yearly premiums": (
        Endowment(step_up=True, **FEES, **LEAVING),
        {"term": 12.5, "account_value": 0, "annual_premium": 900, "death_guarantee": 1},
    ),
    "yearly premiums in force": (
        Endowment(**FEES),
        {"term": 9, "annual_premium": 900, "duration_months": 17},
    ),
    "guaranteed fund": (
        GuaranteedFund(maturity_guarantee=0.9, step_up=True, **FEES),
        {"term": 10, "sex": None, "age": None},
    ),
    "remaining balance": (gmwb(lifetime=False), {"term": 18}),
    "balance in force": (
        gmwb(lifetime=False, balance_grows=False),
        {"remaining_balance": 4e4, "account_value": 2e4, "benefit_base": 1e5},
    ),
    "rates by age": (gmwb(withdrawal_rate={"60": 0.04, "75": 0.06, "80": 0.07}), {}),
    "joint lives": (gmwb(withdrawal_rate={"60": 0.04, "75": 0.06}), {"joint_age": 64.5, "joint_sex": "M"}),
    "spread of starts": (gmwb(deferral_years={"0": 0.2, "4": 0.3, "9": 0.4, "never": 0.1}), {}),
    "spread of starts in force": (
        gmwb(deferral_years={"0": 0.5, "4": 0.3, "9": 0.2}),
        {"duration_months": 30},
    ),
    "partial use": (gmwb(utilisation=0.7), {}),
    "excess withdrawals": (gmwb(excess_withdrawal=0.04, lifetime=False), {"term": 20}),
    "lapses in both directions": (gmwb(dynamic_lapse={"cap": 2, "floor": 0.1, "threshold": 1}), {}),
    "lapse table": (gmwb(lapse=BANDS | {"while_withdrawing": 0.6}, dynamic_lapse=False), {}),
    "expense inflation": (gmwb(expense_inflation=0.03), {"duration_months": 5}),
    "spread account": (gmwb(), SPREAD | {"account_value.geared": 1e4}),
    "spread account with premiums": (Endowment(**FEES), SPREAD | {"term": 8, "annual_premium": 500}),
    "death, return of premium": (annuity(death={}), {}),
    "death, simple roll-up with a cap": (
        annuity(death={"rollup": 0.06, "rollup_kind": "simple", "rollup_cap": 1.5}),
        {"duration_months": 30, "premiums_paid": 90_000},
    ),
    "accumulation renewed for its term": (annuity(accumulation={"renewals": 2, "rollup": 0.03}), {"term": 5}),
    "accumulation that ends": (annuity(accumulation={"years": 3.5, "step_up": True, "guarantee": 1.3}), {}),
    "maturity, capped roll-up": (annuity(maturity={"rollup": 0.05, "rollup_cap": 1.4}), {"term": 12}),
    "income at interest": (annuity(income={"annuity_interest": 0.05, "step_up": True}), {"term": 10}),
    "income by age, on joint lives": (
        annuity(income={"annuity_rate": {"70": 0.07, "75": 0.09}, "exercise_rate": 0.3, "rollup": 0.05}),
        {"term": 12, "joint_age": 66, "joint_sex": "M"},
    ),
    "every rider": (
        annuity(**EVERY_RIDER, excess_withdrawal=0.01),
        {"term": 15, "death_base": 120_000, "rollup": 0.01, "income_rollup": 0.06, "accumulation_years": 5},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_kernel_matches_the_slow_month(case):
    totals = assert_matches_slow_month(*CASES[case])
    assert totals["claims"].sum() > 0 or "past the table" in case


@pytest.mark.parametrize("case", CASES)
def test_trace_rolls_forward_and_adds_up_to_the_results(case):
    book, path = book_of(*CASES[case]), market(3, 62).paths(range(1, 2))
    months = trace(book, "0", path).to_dataframe()
    totals = project_paths(book, path)

    def added(*names):
        return months[[name for name in names if name in months]].sum(axis=1)

    moved = added("premium", "growth", "charge", "fee", "withdrawal", "excess", "top_up")
    np.testing.assert_allclose(months.opening_account + moved, months.closing_account, 1e-12, 1e-8)
    left = added("deaths", "annuitisations", "maturities", "lapses")
    np.testing.assert_allclose(months.opening_lives - left, months.closing_lives, atol=1e-14)
    np.testing.assert_allclose(added(*(f"{rider}_claims" for rider in RIDERS)), months.claims, atol=1e-8)
    np.testing.assert_allclose(-months.fee * months.opening_lives, months.fees, atol=1e-8)
    np.testing.assert_allclose(months.claims * months.discount, months.pv_claims, atol=1e-8)
    assert abs(months.leakage).max() < 1e-8
    for name in ("pv_claims", "pv_fees", "pv_charges", "pv_benefits", "pv_premiums", "pv_expenses"):
        assert months[name].sum() == pytest.approx(totals[name].sum(), rel=1e-12)


def test_trace_shows_each_riders_base_with_its_definition():
    months = trace(book_of(*CASES["every rider"]), "0", market(1, 15).paths(range(1)))
    assert {*(f"{rider}_base" for rider in RIDERS), "remaining_balance", "annuity_value"} <= set(months)
    assert months.death_base[0] == 120_000
    assert all({"units", "long_name", "description"} == set(values.attrs) for values in months.values())


def test_a_horizon_pays_out_the_accounts():
    totals = assert_matches_slow_month(gmwb(), {}, horizon_years=7.5)
    assert np.all(totals["benefits"][0, -1] > totals["account_value"][0, -1])


def test_finer_steps_are_read_at_month_ends():
    assert_matches_slow_month(*CASES["every rider"], paths=market(2, 15, steps_per_year=48).paths(range(2)))


def test_scenarios_without_a_model_price_annuities_on_a_flat_curve():
    assert_matches_slow_month(*CASES["every rider"], paths=replace(few_paths(), model=None, short_rate=None))


@pytest.mark.parametrize("today", [date(2025, 12, 31), date(2026, 5, 1)])
def test_select_and_improving_mortality(today):
    basis = {
        "rates": {"first_age": 50, "q": np.geomspace(0.004, 0.5, 55).tolist()},
        "selection": [0.4, 0.6, 0.8],
        "improvement": {"rates": [[0.015]] * 100},
        "base_year": 2012,
    }
    row = {"duration_months": 7, "age": 68.4}
    assert_matches_slow_month(gmwb(), row, mortality=Mortality(female=basis), valuation_date=today)


def shares(most, step=0.005):
    return st.integers(0, round(most / step)).map(lambda n: n * step)


def some(**optional):
    return st.fixed_dictionaries({}, optional=optional)


def joined(*parts):
    return st.tuples(*parts).map(lambda dicts: {key: value for part in dicts for key, value in part.items()})


BASE = some(
    rollup=shares(0.1),
    rollup_years=shares(12, 0.5),
    rollup_kind=st.just("simple"),
    rollup_cap=st.sampled_from([1, 1.3, 2]),
    step_up=st.booleans(),
    step_ups_per_year=st.sampled_from([2, 4, 12]),
    greater_of=st.booleans(),
    fee=shares(0.05),
    until_age=st.integers(60, 90),
)
CHARGES = some(
    me_fee=shares(0.05),
    guarantee_fee=shares(0.3),
    fee_base=st.just("benefit_base"),
    fees_per_year=st.sampled_from([1, 4]),
    expense=shares(200, 10),
    expense_inflation=shares(0.1),
)
BY_YEAR = shares(1) | st.lists(shares(0.4), min_size=1, max_size=5)
DECREMENTS = joined(
    some(surrender_charge=BY_YEAR, excess_withdrawal=shares(0.3), free_withdrawal=shares(0.3)),
    some(lapse=BY_YEAR, dynamic_lapse=st.booleans() | some(cap=st.just(3), slope=shares(4, 0.5)))
    | st.just({"lapse": BANDS | {"while_withdrawing": 0.5}}),
)
WITHDRAWAL = joined(
    BASE,
    st.fixed_dictionaries({"withdrawal_rate": shares(0.2) | st.just({"30": 0.04, "72": 0.07})}),
    some(
        deferral_years=shares(10, 0.25) | st.just({"2": 0.5, "8": 0.25, "never": 0.25}),
        withdrawals_per_year=st.sampled_from([1, 2, 3, 4, 6]),
        utilisation=shares(1),
        withdrawal_rate_when_empty=shares(0.1) | st.just({"30": 0.02, "75": 0.03}),
        eligible_age=st.sampled_from([59.5, 70]),
        rollup_until_withdrawal=st.booleans(),
        lifetime=st.booleans(),
        balance_grows=st.booleans(),
    ),
)
BENEFIT = joined(BASE, some(guarantee=shares(1.5, 0.1), reduction=st.just("dollar_for_dollar")))
RIDER_TABLES = some(
    withdrawal=WITHDRAWAL,
    death=joined(
        BENEFIT, some(ends_when_empty=st.booleans(), earnings_share=shares(0.5), earnings_cap=shares(1))
    ),
    maturity=BENEFIT,
    accumulation=joined(BENEFIT, some(years=st.sampled_from([0.5, 3, 6]), renewals=st.integers(0, 2))),
    income=joined(
        BENEFIT,
        st.sampled_from([{"annuity_rate": 0.1}, {"annuity_interest": 0.04}]),
        some(waiting_years=shares(10, 1), exercise_rate=shares(1)),
    ),
)
GUARANTEES = some(maturity_guarantee=shares(1.5, 0.1), death_guarantee=shares(1.5, 0.1))
PRODUCTS = st.one_of(
    joined(WITHDRAWAL, CHARGES, DECREMENTS, some(mortality=st.booleans())).map(Gmwb.model_validate),
    joined(BASE, CHARGES, DECREMENTS, GUARANTEES).map(Endowment.model_validate),
    joined(BASE, CHARGES).map(GuaranteedFund.model_validate),
    joined(RIDER_TABLES, CHARGES, DECREMENTS).map(VariableAnnuity.model_validate),
)
ROWS = joined(
    st.fixed_dictionaries(
        {
            "age": st.integers(55 * 12, 122 * 12).map(lambda months: months / 12),
            "duration_months": st.integers(0, 70),
            "term": st.integers(72, 200).map(lambda months: months / 12),
            "account_value": shares(2e5, 1234.5),
            "premiums_paid": shares(2e5, 1111.1),
            "rollup_base": shares(2e5, 1313.1),
        }
    ),
    some(benefit_base=shares(3e5, 1001.7), count=shares(5, 0.5), sex=st.just("M")),
    st.sampled_from([{}, {"fund": "geared"}, SPREAD, {"joint_age": 61.5, "joint_sex": "M"}]),
)


@settings(max_examples=120)
@given(PRODUCTS, ROWS, shares(2000, 500), st.sampled_from([None, 4.25]))
def test_any_product_matches_the_slow_month(product, row, premium, horizon):
    if isinstance(product, Endowment):
        row = row | {"annual_premium": premium}
    assert_matches_slow_month(product, row, horizon_years=horizon)
