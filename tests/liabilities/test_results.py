"""Results against published values and closed forms, and against other ways of splitting the work."""

import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

from esg.core.errors import InputError, TailcubeWarning
from esg.core.parallel import spans
from esg.estimate import mean_and_error
from esg.simulation.simulate import Simulated
from liabilities.engine.projection import project_paths
from liabilities.engine.tasks import Projector, Tally, Task
from liabilities.mortality.basis import Mortality
from liabilities.outputs.results import by_scenario, overall, project
from liabilities.products.kinds import Endowment, Gmwb, GuaranteedFund, VariableAnnuity
from runs.config.study import read_study
from tests.liabilities.books import book_of, market
from tests.liabilities.test_month import CASES

EQUITY = {"fund": "equity", "account_value": 100}


def put(spot, strike, years, rate, vol):
    spread = vol * math.sqrt(years)
    d1 = (math.log(spot / strike) + rate * years) / spread + spread / 2
    return strike * math.exp(-rate * years) * norm.cdf(spread - d1) - spot * norm.cdf(-d1)


def assert_costs(book, source, expected):
    results = project(book, source, threads=1)
    assert abs(results.policy_pv_claims.item() - expected) < 3.5 * mean_and_error(results.pv_claims[0])[1]


def mixed_book():
    names = ("gmwb in force", "yearly premiums", "spread of starts", "spread account", "every rider")
    rows = [
        {"term": 15} | CASES[name][1] | {"product": name, "age": age} for age in (60, 72) for name in names
    ]
    return book_of({name: CASES[name][0] for name in names}, *rows, rows[0] | {"fund": "equity"})


@pytest.mark.parametrize(("rate", "fee"), [(0.04, 17.70), (0.05, 28.34), (0.08, 67.01), (0.10, 95.84)])
def test_static_gmwb_breaks_even_at_the_fair_fees_of_luo_and_shevchenko(rate, fee):
    """Claims are worth as much as fees, at the monthly fee that equals their continuous one."""
    monthly = -12 * math.expm1(-fee / 1e4 / 12)
    product = Gmwb(withdrawal_rate=rate, withdrawals_per_year=4, guarantee_fee=monthly, mortality=False)
    source = market(40_000, 1 / rate, rates=0.05, vol=0.2)
    results = project(book_of(product, EQUITY | {"term": 1 / rate}), source, threads=1)
    net_cost, error = mean_and_error(results.pv_claims[0] - results.pv_fees[0])
    assert abs(net_cost) < 3.5 * error < 0.05 * results.policy_pv_fees.item()


def test_a_guaranteed_fund_is_a_black_scholes_put():
    book = book_of(GuaranteedFund(me_fee=0.012, rollup=0.01), EQUITY | {"term": 7})
    assert_costs(book, market(30_000, 7, rates=0.03), put(100 * 0.999**84, 100 * 1.01**7, 7, 0.03, 0.25))


def test_a_death_benefit_is_a_strip_of_puts():
    force = 0.08
    book = book_of(
        VariableAnnuity(death={}),
        EQUITY | {"term": 5},
        mortality=Mortality(female={"a": force, "b": 0, "c": 0.1}),
    )
    deaths = -np.diff(np.exp(-force * np.arange(61) / 12))
    expected = sum(dying * put(100, 100, (m + 1) / 12, 0.03, 0.25) for m, dying in enumerate(deaths))
    assert_costs(book, market(30_000, 5, rates=0.03), expected)


def test_a_renewed_accumulation_benefit_is_a_chain_of_puts():
    book = book_of(VariableAnnuity(accumulation={"renewals": 2}, mortality=False), EQUITY | {"term": 3})
    assert_costs(book, market(30_000, 9, rates=0.03), 100 * ((1 + put(1, 1, 3, 0.03, 0.25)) ** 3 - 1))


def test_an_income_benefit_on_an_empty_account_is_a_deferred_annuity():
    source, mortality = market(10_000, 10), Mortality()
    row = {"account_value": 0, "benefit_base": 100, "term": 10}
    survival = np.cumprod(1 - mortality.female.q(np.arange(70, 125)))[9:]
    expected = 6 * survival @ source.model.rates.discount(10.0 + np.arange(len(survival)))
    assert_costs(book_of(VariableAnnuity(income={"annuity_rate": 0.06}), row), source, expected)


def test_joint_lives_last_until_the_second_death():
    def lives(**row):
        book = book_of(Endowment(), {"term": 30} | row)
        return project_paths(book, market(1, 30).paths(range(1)))["lives"][0, :, 0]

    hers, his = lives(), lives(age=75, sex="M")
    np.testing.assert_allclose(lives(joint_age=75, joint_sex="M"), 1 - (1 - hers) * (1 - his), atol=1e-14)


def test_gpvad_is_the_greatest_deficiency_at_a_year_end():
    """Without growth or interest: fees of 12 a year, and 100 of claims after a year and a half."""
    product = GuaranteedFund(guarantee_fee=0.06, fee_base="benefit_base", expense=2)
    rows = [EQUITY | {"account_value": 118, "benefit_base": 200, "term": 1.5}]
    source = market(2, 5, rates=0, vol=0)
    assert project(book_of(product, *rows), source).gpvad.values == pytest.approx(100 - 18 + 3)
    rows.append(EQUITY | {"account_value": 1000, "benefit_base": 200, "term": 5})
    assert project(book_of(product, *rows), source).gpvad.values == pytest.approx(85 - 2 * 10)
    assert project(book_of(product, rows[1]), source).gpvad.values == pytest.approx(0)


def test_investment_gains_and_fund_fees_cancel_under_the_risk_neutral_measure():
    results = project(mixed_book(), market(4000, 15, vol=0.05), threads=1)
    mean, error = mean_and_error(results.pv_investment_gain + results.pv_fund_fees)
    assert np.all(abs(mean) < 3.5 * error) and np.all(results.pv_fund_fees.mean("scenario") > 10 * error)


@pytest.mark.parametrize("sampling", [{}, {"antithetic": True}, {"sobol": True}])
def test_results_do_not_depend_on_chunks_or_slices_of_policies(sampling):
    book, source = mixed_book(), market(300, 15, **sampling)
    whole = project(book, source, threads=1)
    projector = pickle.loads(pickle.dumps(Projector(book, source, observes=False)))
    tally = Tally()
    tasks = [Task(scenarios, policies) for scenarios in spans(300, 138) for policies in spans(len(book), 3)]
    chunks = [totals for task in tasks if (totals := tally.add(projector(task)))]
    parts = [xr.Dataset(by_scenario(book, totals)) for totals in chunks]
    joined = xr.concat(parts, "scenario").assign(overall(book, tally))
    assert set(joined) == set(whole) - {"batch"}
    for name in joined:
        xr.testing.assert_allclose(joined[name].variable, whole[name].variable, rtol=1e-12, atol=1e-9)

    for i in (0, 2):
        alone = project_paths(book.select([i]), source.paths(range(300)))
        mean, error = mean_and_error((alone["pv_claims"] - alone["pv_fees"]).sum(axis=(0, 1)), source.batch)
        assert (whole.policy_pv_claims - whole.policy_pv_fees)[i] == pytest.approx(mean, rel=1e-10)
        assert whole.policy_net_cost_std_error[i] == pytest.approx(error, rel=1e-10)


def test_months_add_up_to_years_and_policies_to_the_book():
    book, paths = mixed_book(), market(150, 15).paths(range(150))
    yearly, monthly = project_paths(book, paths), project_paths(book, paths, period=1)
    np.testing.assert_allclose(
        monthly["claims"].reshape(-1, 15, 12, 150).sum(axis=2), yearly["claims"], 1e-12
    )
    np.testing.assert_array_equal(monthly["account_value"][:, 11::12], yearly["account_value"])
    claims = yearly["pv_claims"].sum()
    assert monthly.policies.present_values[:, 0].sum() == pytest.approx(claims, rel=1e-12)


def test_short_scenarios_are_refused_with_the_years_needed():
    with pytest.raises(InputError, match=r"need 20 years.*horizon_years"):
        project(book_of(Endowment(), {"term": 19.5}), market(2, 10))


def test_a_horizon_warns_of_what_was_in_force():
    book = book_of(GuaranteedFund(), EQUITY | {"term": 20, "count": 3}, horizon_years=10)
    with pytest.warns(TailcubeWarning, match="3.00 lives, with accounts of 300 and benefit bases of 300"):
        results = project(book, market(2, 10, rates=0, vol=0))
    assert results.policy_pv_benefits.item() == pytest.approx(300)


def test_gan_and_valdez_in_force_runs_unedited(shared_data):
    study = read_study(Path(__file__).parents[2] / "examples" / "gan_valdez.toml")
    book, in_force = study.book, pd.read_csv(shared_data / "va" / "inforce.csv")
    assert (len(book), len(book.products), len(book.funds), book.warnings) == (1900, 19, 10, ())
    np.testing.assert_allclose(book.account_value, in_force.filter(like="FundValue").sum(axis=1))
    first = book.cohorts[0]  # issued on 1 October 2009 for 24 years, to a man born on 1 April 1962
    assert (first["duration"], first["accumulation_period"], first["age"][0]) == (56, 288, 52 * 12 + 2)

    results = project(book, Simulated(study.with_years(study.run.sets["pricing"]).replace(count=32)), 1)
    money_in = book.account_value.sum() + (results.pv_claims + results.pv_investment_gain).sum("product")
    np.testing.assert_allclose(
        money_in, (results.pv_benefits + results.pv_fees + results.pv_charges).sum("product")
    )
    cost = results.pv_claims.mean("scenario")
    for benefit in ("DB", "AB", "IB", "MB"):
        assert 0 < cost.sel(product=f"{benefit}RP") < cost.sel(product=f"{benefit}RU")
