"""The terms of today's riders, against the slow month, identities and sums by hand."""

import json

import numpy as np
import pytest
import xarray as xr

import runs
from esg import InputError
from liabilities import DeathBenefit, Gmwb, GompertzMakeham, Mortality, Stress, VariableAnnuity
from liabilities.engine.projection import project_paths
from liabilities.outputs.totals import SPLITS
from liabilities.risk.assumption_shocks import with_mortality
from liabilities.risk.changed_terms import changed_terms
from runs.config.stress_cases import _changed_study
from runs.config.study import read_study
from tests.liabilities.books import FUNDS, assert_matches_slow_month, book_of, few_paths

LAW = GompertzMakeham(a=0.002, b=0.00005, c=0.095)
OWN = Mortality(male=LAW, female={"rates": LAW, "selection": [0.5, 0.8]})
INCOME = {"withdrawal_rate": 0.07, "rollup": 0.06, "rollup_years": 10}
STARTS = {"0": 0.2, "5": 0.4, "10": 0.3, "never": 0.1}
GREATER = {"rollup": 0.05, "step_up": True, "greater_of": True}
CASES = {
    "roll-up until withdrawal": (Gmwb(**INCOME, deferral_years=STARTS, rollup_until_withdrawal=True), {}),
    "greater of, in force": (
        VariableAnnuity(withdrawal=INCOME | GREATER, death=GREATER | {"reduction": "dollar_for_dollar"}),
        {"duration_months": 31, "benefit_base": 120_000, "rollup_base": 105_000},
    ),
    "quarterly ratchets and fees": (
        VariableAnnuity(
            withdrawal=INCOME | {"step_up": True, "step_ups_per_year": 4, "fee": 0.01},
            death={"step_up": True, "step_ups_per_year": 12, "until_age": 80, "fee": 0.004},
            guarantee_fee=0.002,
            fees_per_year=4,
        ),
        {"duration_months": 7},
    ),
    "lower payout": (Gmwb(withdrawal_rate=0.12, withdrawal_rate_when_empty=0.03), {}),
    "eligible age": (
        Gmwb(withdrawal_rate={"59": 0.1, "65": 0.12}, eligible_age=59.5, deferral_years=STARTS, rollup=0.05),
        {"age": 53.25, "duration_months": 20, "term": 40},
    ),
    "free withdrawals": (
        Gmwb(**INCOME, lapse=0.05, surrender_charge=0.07, excess_withdrawal=0.06, free_withdrawal=0.1),
        {},
    ),
    "earnings": (VariableAnnuity(death=DeathBenefit(earnings_share=0.4, earnings_cap=0.2)), {}),
    "death benefit that ends": (
        VariableAnnuity(
            withdrawal={"withdrawal_rate": 0.12},
            death={"rollup": 0.1, "reduction": "dollar_for_dollar", "ends_when_empty": True},
        ),
        {},
    ),
    "own mortality": (
        VariableAnnuity(income={"annuity_rate": 0.2}, mortality=OWN),
        {"term": 9, "joint_age": 66, "joint_sex": "M"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_terms_match_the_slow_month(case):
    assert assert_matches_slow_month(*CASES[case])["claims"].sum() > 0


def test_the_greater_of_two_bases_is_the_greater_of_each_alone():
    def base(**terms):
        return project_paths(book_of(VariableAnnuity(death=terms), {}), few_paths())["benefit_base"]

    greater = base(**GREATER)
    np.testing.assert_allclose(greater, np.maximum(base(rollup=0.05), base(step_up=True)), 1e-12)
    assert base(rollup=0.05, step_up=True).sum() > greater.sum()


def test_each_riders_fee_is_on_its_own_base_and_under_its_name():
    product = VariableAnnuity(withdrawal={"withdrawal_rate": 0.05, "fee": 0.012}, death={"fee": 0.003})
    book = book_of(product, {"withdrawal_base": 150_000, "death_base": 80_000})
    flows = project_paths(book, few_paths(), period=1).split_flows[:, 0, 0] / 3
    assert [flows[SPLITS.index(f"fees.{name}")] for name in ("withdrawal", "death")] == pytest.approx(
        [150, 20]
    )


def test_a_column_headed_fee_is_not_a_riders_fee():
    def fees(**row):
        return project_paths(book_of(Gmwb(withdrawal_rate=0.05), row), few_paths(), period=1)["fees"][0, 0, 0]

    assert (fees(fee=0.012), fees(withdrawal_fee=0.012)) == pytest.approx((0, 100))


def test_the_free_share_counts_in_todays_surrender_value():
    book = book_of(Gmwb(withdrawal_rate=0.05, surrender_charge=0.07, free_withdrawal=0.1), {})
    assert book.surrender_value == pytest.approx([100_000 - 0.07 * 90_000])


@pytest.mark.parametrize(
    ("terms", "row", "warned"),
    [
        ({"deferral_years": STARTS}, {}, True),
        ({"deferral_years": 10}, {"withdrawing": "yes", "duration_months": 30}, True),
        ({"deferral_years": 10}, {}, False),
        ({}, {"duration_months": 130}, False),
        ({"rollup_until_withdrawal": False}, {}, False),
    ],
)
def test_a_rollup_that_outlasts_the_deferral_is_questioned(terms, row, warned):
    assert ("keeps rolling up" in str(book_of(Gmwb(**INCOME, **terms), row).warnings)) == warned


@pytest.mark.parametrize(
    ("death", "column"), [(GREATER, "rollup_base"), ({"earnings_share": 0.4}, "premiums_paid")]
)
def test_a_policy_in_force_must_give_its_state(death, column):
    with pytest.raises(InputError, match=f"column {column}: is missing"):
        book_of(VariableAnnuity(death=death), {"duration_months": 30})


def test_shocks_and_stresses_reach_a_products_own_mortality():
    def alive(book):
        return project_paths(book, few_paths())["lives"][-1, :20]

    products = {"p": Gmwb(withdrawal_rate=0.05), "own": Gmwb(withdrawal_rate=0.05, mortality=OWN)}
    expected = alive(with_mortality(book_of(products["p"], {}, mortality=OWN), 1.2))
    np.testing.assert_allclose(
        alive(with_mortality(book_of(products, {}, {"product": "own"}), 1.2)), expected
    )
    changed, _, _ = changed_terms(Stress(mortality={"multiplier": 1.2}), products, FUNDS, Mortality())
    np.testing.assert_allclose(alive(book_of(changed, {}, {"product": "own"})), expected)


RUN = """
[scenarios.rn]
measure = "risk_neutral"
count = 4
rates = { model = "constant", rate = 0.03 }
equity.us = { model = "black_scholes", vol = 0 }
[funds.f]
kind = "fixed_mix"
weight = 1
[mortality]
a = 0.002
b = 0.00005
c = 0.095
[policies]
file = "policies.csv"
defaults = { fund = "f", sex = "M", age = 70, account_value = 100, term = 1 }
[products]
own = { kind = "endowment", death_guarantee = 2, mortality = { file = "q.csv" } }
shared = { kind = "endowment", death_guarantee = 2 }
adjusted = { kind = "endowment", death_guarantee = 2, mortality = { multiplier = 0.5 } }
[stresses.heavy]
mortality = { multiplier = 2 }
"""


def test_a_products_own_mortality_in_a_run_file(tmp_path):
    def write_table(q):
        (tmp_path / "q.csv").write_text(
            "age,q\n" + "".join(f"{age},{q}\n" for age in range(60, 99)) + "99,1\n"
        )

    write_table(0.1)
    (tmp_path / "policies.csv").write_text("policy_id,product\n1,own\n2,shared\n3,adjusted\n")
    (path := tmp_path / "run.toml").write_text(RUN)
    runs.run(path, tmp_path)
    with xr.open_dataset(tmp_path / "results" / "rn.nc") as results:
        assert "q.csv" in results.attrs["input_files"]
        assert "q.csv" in json.dumps(json.loads(results.attrs["parameters"])["products"]["own"]["mortality"])
        stored = results.attrs["book_hash"]

    def death_rates(book):
        return book.tables.death_rates[book.cohorts["sex"][:, 0], 70, 0]

    study = read_study(path)
    own, shared, adjusted = death_rates(study.book)
    assert (own, adjusted) == pytest.approx((0.1, shared / 2))
    stressed = _changed_study(study, study.run.tables.stresses["heavy"])
    assert death_rates(stressed.book) == pytest.approx([0.2, 2 * shared, 2 * shared])
    write_table(0.11)
    assert study.hashes("rn")["book_hash"] == stored != read_study(path).hashes("rn")["book_hash"]
