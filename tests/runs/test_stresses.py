import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import runs
from esg.core.errors import InputError, TailcubeWarning
from esg.scenarios.cube import generate
from reports.excel.workbook import write_workbook
from reports.metrics.attribution import contribution, tail_of
from reports.metrics.tail import tail_expectation
from reports.sheets import stresses, tail_parts
from reports.stored.results import open_results
from tests.esg.markets import BLACK_SCHOLES, constant, scenario_set
from tests.reports.reading import assert_tidy, charted, tables
from tests.runs.risk_runs import EXAMPLE, EXAMPLE_POLICIES, PUT, analysis, assert_near, market, projected, put
from tests.runs.small_run import POLICIES, RUN


def net_costs(folder, name="pricing"):
    results = xr.load_dataset(folder / "results" / f"{name}.nc")
    return (results.pv_claims - results.pv_fees).transpose("product", "scenario").values


def test_market_stresses_of_a_put_match_black_scholes(tmp_path):
    cases = {
        "equity_jump = -0.3": put(70),
        "equity_jump = { index = 0.2 }": put(120),
        "vol_shift = 0.05": put(vol=0.25),
        "rate_shift = { 9 = 0.03, 1 = 0.01 }": put(rate=0.05),
        "equity_jump = -0.1\nvol_shift = -0.05\nrate_shift = -0.01": put(90, 0.02, 0.15),
        "scenarios.pricing.equity.index.vol = 0.3": put(vol=0.3),
        "products.put.maturity_guarantee = 1.1": put(strike=110),
        "funds.equity.fee = 0.02": put(100 * np.exp(-0.1)),
    }
    run = market() + PUT + "".join(f"[stresses.s{i}]\n{keys}\n" for i, keys in enumerate(cases))
    found = projected(tmp_path, "stresses", run)
    for i, expected in enumerate(cases.values()):
        assert_near(found.sel(stress=f"s{i}", line="put"), "change", expected - put())


def test_the_examples_stresses_move_net_cost_as_their_names_say(tmp_path):
    found = projected(
        tmp_path, "stresses", EXAMPLE.replace("4096", "128").replace("smooth", "pricing"), EXAMPLE_POLICIES
    )
    gains = found.stress[found.change.sel(line="Whole book") < 0]
    assert list(gains) == ["rally", "steeper", "dearer_income"]
    assert float(analysis(tmp_path, "solvency").time_value.min()) > 0


def test_multipliers_equal_a_run_with_those_assumptions(tmp_path):
    run = RUN + "[stresses.plain]\nmortality_multiplier = 0.8\nlapse_multiplier = 2\n[stresses.spelt]\n"
    run += "mortality.multiplier = 0.8\nproducts.income.lapse = [0.04, 0.06, 0.1]\n"
    found, base = projected(tmp_path, "stresses", run, POLICIES), net_costs(tmp_path)
    edited = RUN.replace("[0.02, 0.03, 0.05]", "[0.04, 0.06, 0.1]") + "[mortality]\nmultiplier = 0.8\n"
    (tmp_path / "run.toml").write_text(edited)
    runs.project(tmp_path / "run.toml", tmp_path / "edited", cubes=False, threads=1)
    stressed = net_costs(tmp_path / "edited")
    tails = [tail_expectation(costs.sum(axis=0), 0.98)[0] for costs in (base, stressed)]
    for name in ("plain", "spelt"):
        assert found.change.sel(stress=name).values[:2] == pytest.approx((stressed - base).mean(axis=1))
        assert float(found.cte_change.sel(stress=name, level=0.98)) == pytest.approx(tails[1] - tails[0])


@pytest.mark.parametrize("sampling", ["count = 333", "count = 334\nantithetic = true"])
def test_policies_and_products_add_up_to_the_cte_in_the_workbook(tmp_path, sampling):
    run = RUN.replace("count = 300", sampling) + "[stresses.up]\nequity_jump = 0.05\n"
    projected(tmp_path, "stresses", run + "[stresses.crash]\nequity_jump = -0.4\n", POLICIES)
    costs, parts = net_costs(tmp_path, "real"), analysis(tmp_path, "tail_parts", "real")
    for level in (0.7, 0.98):
        policies, whole = parts.sel(level=level), costs.sum(axis=0)
        assert float(policies.policy_cte.sum()) == pytest.approx(tail_expectation(whole, level)[0], rel=1e-12)
        part, error = contribution(costs[0], tail_of(whole, level))  # This product has one policy.
        assert float(policies.policy_cte[0]) == pytest.approx(part, rel=1e-12)
        assert float(policies.policy_cte_std_error[0]) == pytest.approx(error, rel=0.2)

    with open_results(sorted(tmp_path.glob("results/*.nc"))) as sets:
        write_workbook(tmp_path / "risk.xlsx", stresses.sheets(sets) + tail_parts.sheets(sets))
    workbook = openpyxl.load_workbook(tmp_path / "risk.xlsx")
    assert_tidy(workbook, tmp_path / "risk.xlsx")
    by_product, _, by_policy = tables(workbook["CTE parts"])
    shown = by_product.query("Level == 0.98")["real (real-world)/Contribution"].to_list()
    assert shown[0] + shown[1] == pytest.approx(shown[2]) == by_policy["CTE 98%/Contribution"].iloc[-1]
    changes = analysis(tmp_path, "stresses").change.sel(stress=["crash", "up"], line="Whole book")
    assert charted(workbook, workbook["Stresses"]._charts[0].series[0]) == pytest.approx(changes.values)


def test_the_boundary_scenario_counts_by_its_fraction():
    first, second = np.array([9.0, 1, 0, 2, 0]), np.array([1.0, 7, 1, 0, 0])
    tail = tail_of(first + second, 0.7)
    assert [contribution(part, tail)[0] for part in (first, second)] == pytest.approx([9.5 / 1.5, 4.5 / 1.5])


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=1), st.floats(0, 0.999))
def test_parts_add_up_whatever_the_ties(pairs, level):
    parts = np.array(pairs, float).T
    tail = tail_of(parts.sum(axis=0), level)
    total = sum(contribution(part, tail)[0] for part in parts)
    assert total == pytest.approx(tail_expectation(parts.sum(axis=0), level)[0], abs=1e-9)


def test_a_parts_standard_error_matches_its_spread_over_samples():
    samples = np.random.default_rng(1).normal(size=(400, 2, 2000))
    parts, errors = np.transpose([contribution(a, tail_of(a + 2 * b, 0.95)) for a, b in samples])
    assert errors.mean() == pytest.approx(parts.std(), rel=3 / np.sqrt(800))


def test_sets_from_elsewhere_take_jumps_and_other_files_but_no_vol_shift(tmp_path):
    for name, vol in (("theirs", 0.2), ("wild", 0.3)):
        generate(scenario_set(BLACK_SCHOLES | {"vol": vol}, constant(0.03), count=2000)).to_netcdf(
            tmp_path / f"{name}.nc"
        )
    run = '[scenarios.pricing]\nfile = "theirs.nc"\n[funds' + market().split("[funds")[1] + PUT
    run += "[stresses]\nfall.equity_jump = -0.2\nvol.vol_shift = 0.1\nwild.scenarios.pricing.file = 'wild.nc'"
    with pytest.warns(TailcubeWarning) as warned:
        found = projected(tmp_path, "stresses", run).sel(line="put")
    assert ["stresses.vol is left out on pricing" in str(one.message) for one in warned] == [True]
    assert list(found.stress) == ["fall", "wild"]
    assert_near(found.sel(stress="fall"), "change", put(80) - put())
    assert_near(found.sel(stress="wild"), "change", put(vol=0.3) - put())


def test_a_stress_that_a_policy_column_hides_is_warned_of(tmp_path):
    run = market(count=32) + PUT + "[stresses.fee]\nproducts.put.guarantee_fee = 0.02"
    with pytest.warns(TailcubeWarning) as warned:
        projected(tmp_path, "stresses", run, "policy_id,product,term,guarantee_fee\nA,put,5,0.01\n")
    assert [str(one.message) for one in warned] == [
        "stresses.fee does not reach 1 of put's rows, which have their own guarantee_fee",
        "stresses.fee changes no net cost in any scenario",
    ]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("equity_jump = -30", "stresses.bad.equity_jump: .*write -0.3"),
        ("equity_jump = { indx = -0.3 }", "did you mean 'index'"),
        ("lapse_multiplyer = 2", "did you mean 'lapse_multiplier'"),
        ("rate_shift = { long = 0.01 }", "'long' is not a maturity"),
        ("vol_shift = -0.3", "stresses.bad: vol_shift takes a volatility of 0.2"),
        ("products.putt.me_fee = 0.01", "stresses.bad: .*no table products.putt; did you mean 'put'"),
        ("products.put.me_fe = 0.01", "stresses.bad: products.put.me_fe: is not a known key"),
        ("scenarios.pricing.seed = 2", "stresses.bad: scenarios.pricing.seed: cannot change"),
        ("scenarios.pricing.years = 2", "stresses.bad: scenarios.pricing: the scenarios end after 2"),
    ],
)
def test_bad_stresses_are_refused_before_any_work(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        projected(tmp_path, "stresses", f"{market()}{PUT}[stresses.bad]\n{keys}")
    assert not (tmp_path / "results").exists()


def test_a_rate_shift_reprices_an_income_guarantee_as_higher_rates_do(tmp_path):
    run = RUN + "[products.annuity]\nkind = 'variable_annuity'\nincome.annuity_interest = 0.05\n[stresses]\n"
    run += "shift.rate_shift = 0.01\nspelt.scenarios.pricing.rates = { initial = 0.03, mean = 0.04 }\n"
    with pytest.warns(TailcubeWarning, match="stresses.longer: .*also reprices the income"):
        found = projected(
            tmp_path,
            "stresses",
            run + "longer.mortality_multiplier = 0.8",
            POLICIES + "C,annuity,F,55,1e5,10",
        )
    for each in (found, analysis(tmp_path, "stresses", "real")):
        np.testing.assert_allclose(
            each.change.sel(stress="shift"), each.change.sel(stress="spelt"), rtol=1e-8
        )
        assert each.change.sel(stress="shift", line="annuity") < 0


def test_workers_give_the_same_stresses_parts_and_charges(tmp_path):
    pytest.importorskip("distributed")
    run = RUN + "[solvency]\n[stresses.all]\nequity_jump = -0.1\nrate_shift = 0.01\nvol_shift = 0.02"
    projected(tmp_path, "stresses", run, POLICIES)
    runs.project(tmp_path / "run.toml", tmp_path / "cluster", cubes=False, workers=1)
    for kind in ("stresses", "tail_parts", "solvency"):
        xr.testing.assert_equal(analysis(tmp_path, kind), analysis(tmp_path / "cluster", kind))
