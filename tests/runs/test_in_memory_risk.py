"""The in-memory greeks, stresses and fair fees against the commands, on the same input."""

import numpy as np
import pytest
import xarray as xr

import esg
import liabilities
import runs
from esg.core.errors import InputError, TailcubeWarning
from liabilities import GuaranteedFund, Stress
from runs.config.study import read_study
from tests.runs.risk_runs import ONE_PUT, PUT, analysis, assert_near, market, put
from tests.runs.small_run import POLICIES, RUN, write_run

STRESSES = """
[stresses]
crash = { equity_jump = -0.3, vol_shift = 0.05, lapse_multiplier = 0.5, rate_shift = { 1 = 0.01, 9 = 0 } }
terms = { products.savings.guarantee_fee = 0.007, products.income.lapse = 0.1 }
longer = { mortality = { multiplier = 0.8, age_shift = -1 } }
rates = { scenarios.pricing.rates = { initial = 0.03, mean = 0.04 } }
"""


def in_memory(run_file, name="pricing"):
    study = read_study(run_file)
    cube = esg.generate(study.with_years(study.run.sets[name]))
    terms = {"products": study.run.tables.products, "funds": study.run.funds, "threads": 1}
    return study.policies.frame, cube, terms


@pytest.fixture
def one_put(tmp_path):
    return in_memory(write_run(tmp_path, market() + PUT, ONE_PUT))


def test_greeks_equal_the_commands(tmp_path):
    run_file = write_run(tmp_path, RUN + "[greeks]\nkey_rates = [2, 10]", POLICIES)
    runs.greeks(run_file, tmp_path, threads=1)
    policies, cube, terms = in_memory(run_file)
    found = liabilities.greeks(policies, cube, settings=liabilities.Greeks(key_rates=(2, 10)), **terms)
    xr.testing.assert_allclose(found, analysis(tmp_path, "greeks"), rtol=1e-9)
    assert found.vega.notnull().all()

    stored = xr.load_dataset(tmp_path / "results" / "pricing.nc")
    xr.testing.assert_allclose(liabilities.project(policies, cube, **terms).net_cost, stored.net_cost)
    np.testing.assert_array_equal(stored.net_cost, stored.pv_claims - stored.pv_fees)


def test_stresses_and_policy_contributions_equal_the_commands(tmp_path):
    run_file = write_run(tmp_path, RUN + STRESSES, POLICIES)
    runs.project(run_file, tmp_path, cubes=False, threads=1)
    policies, cube, terms = in_memory(run_file)
    stresses = read_study(run_file).run.tables.stresses
    found = liabilities.stress(policies, cube, stresses=stresses, by_policy=True, **terms)
    stored = xr.merge([analysis(tmp_path, "stresses"), analysis(tmp_path, "tail_parts")])
    xr.testing.assert_allclose(found.drop_vars("policy"), stored, rtol=1e-9)
    assert list(found.policy) == list(policies.policy_id)


@pytest.mark.parametrize("controlled", [False, True])
def test_fair_fees_equal_the_commands(tmp_path, controlled):
    run = market(count=256) + PUT + f"[projection]\ncontrol_variates = {str(controlled).lower()}"
    fair = runs.solve(write_run(tmp_path, run, ONE_PUT), tmp_path, threads=1)["pricing"]["put"]
    policies, cube, terms = in_memory(tmp_path / "run.toml")
    found = liabilities.fair_fees(policies, cube, control_variates=controlled, **terms).sel(product="put")
    assert float(found.guarantee_fee) == pytest.approx(fair["guarantee_fee"], rel=1e-9)
    assert float(found.guarantee_fee_std_error) == pytest.approx(fair["std_error"], rel=1e-6)


def test_stresses_of_terms_and_of_the_market_match_black_scholes(one_put):
    policies, cube, terms = one_put
    cases = {
        "spec": (Stress(products={"put": GuaranteedFund(maturity_guarantee=1.1)}), put(strike=110)),
        "fund": (Stress(funds={"equity": {"fee": 0.02}}), put(100 * np.exp(-0.1))),
        "vol": (Stress(scenarios={"equity": {"index": {"vol": 0.3}}}), put(vol=0.3)),
        "curve": (Stress(rate_shift={1: 0.01, 9: 0.03}), put(rate=0.05)),
    }
    found = liabilities.stress(
        policies, cube, stresses={key: case[0] for key, case in cases.items()}, **terms
    )
    for name, (_, expected) in cases.items():
        assert_near(found.sel(stress=name, line="put"), "change", expected - put())


def test_a_change_of_mortality_by_sex_equals_a_projection_on_that_mortality(tmp_path):
    policies, cube, terms = in_memory(write_run(tmp_path, RUN, POLICIES))
    base = liabilities.Mortality()
    lower = base.replace(male=base.male.replace(multiplier=0.8), female=base.female.replace(multiplier=0.6))
    stresses = {
        "keys": Stress(mortality={"multiplier": 0.8, "female": {"multiplier": 0.6}}),
        "spec": Stress(mortality=lower),
    }
    found = liabilities.stress(policies, cube, stresses=stresses, **terms).change.sel(line="Whole book")
    before, after = (liabilities.project(policies, cube, mortality=one, **terms) for one in (base, lower))
    expected = (after.net_cost - before.net_cost).sum("product").mean()
    assert found.values == pytest.approx([float(expected)] * 2)


@pytest.mark.parametrize(
    "edit",
    [
        lambda cube: cube.isel(scenario=slice(1024, 2048)),
        lambda cube: cube.assign(equity=cube.equity * np.exp(-0.02 * cube.time)),
    ],
)
def test_a_sliced_or_edited_cube_is_not_simulated_again(one_put, edit):
    policies, cube, terms = one_put
    cube = edit(cube)
    with pytest.warns(TailcubeWarning, match="there is no vega"):
        found = liabilities.greeks(policies, cube, settings=liabilities.Greeks(key_rates=()), **terms)
    assert found.vega.isnull().all()
    projected = liabilities.project(policies, cube, **terms).net_cost.mean()
    assert float(found.net_cost.sel(line="put")) == pytest.approx(float(projected))
    with pytest.raises(InputError, match=r"stresses\.rate: .*cannot be changed"):
        liabilities.stress(
            policies, cube, stresses={"rate": Stress(scenarios={"rates": {"rate": 0}})}, **terms
        )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"products": {"putt": {"me_fee": 0.01}}}, "did you mean 'put'"),
        ({"products": {"put": {"me_fe": 0.01}}}, "me_fe"),
        ({"equity_jump": {"indx": -0.3}}, "did you mean 'index'"),
        ({"vol_shift": -0.3}, "below 0"),
        ({"scenarios": {"pricing": {"seed": 2}}}, "seed: cannot change"),
        ({"scenarios": {"one": {}, "other": {}}}, "the cube's own scenario set"),
        ({"mortality": {"multiplyer": 2}}, "multiplyer"),
    ],
)
def test_bad_stresses_are_refused(one_put, changes, cause):
    policies, cube, terms = one_put
    with pytest.raises(InputError, match=f"(?s)stresses.bad.*{cause}"):
        liabilities.stress(policies, cube, stresses={"bad": Stress(**changes)}, **terms)


@pytest.mark.parametrize("analyse", [liabilities.greeks, liabilities.fair_fees])
def test_prices_need_risk_neutral_scenarios(one_put, analyse):
    policies, cube, terms = one_put
    with pytest.raises(InputError, match="risk_neutral"):
        analyse(policies, cube.assign_attrs(measure="real_world"), **terms)
