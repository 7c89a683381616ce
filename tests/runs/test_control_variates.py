import itertools
import math
import tomllib

import openpyxl
import pytest
import xarray as xr

import esg
import runs
from tests.reports.reading import text
from tests.runs.command import tailcube
from tests.runs.small_run import contents, edit, write_run

KEY = "[projection]\ncontrol_variates = true\n[policies]"


def test_only_the_risk_neutral_means_change_and_the_outputs_say_so(run_file, tmp_path):
    plain, cubes = runs.run(run_file, tmp_path), contents(tmp_path / "scenarios")
    before = {name: xr.load_dataset(path) for name, path in plain.results.items()}
    edit(run_file, "[policies]", KEY)
    controlled = runs.project(run_file, tmp_path)
    assert contents(tmp_path / "scenarios") == cubes
    for name, added in (("pricing", ["control_claims", "control_fees"]), ("real", [])):
        after = xr.load_dataset(controlled.results[name])
        xr.testing.assert_equal(after.drop_vars(added), before[name])
        assert after.book_hash == before[name].book_hash
    old, new = plain.summary["pricing"].iloc[-1], controlled.summary["pricing"].iloc[-1]
    for figure in ("guarantee_cost", "fees", "net_cost"):
        assert new[f"{figure}_std_error"] < old[f"{figure}_std_error"] / 3
        assert abs(new[figure] - old[figure]) < 4 * old[f"{figure}_std_error"]
    assert new[["cte70", "var99_5", "claim_probability"]].equals(
        old[["cte70", "var99_5", "claim_probability"]]
    )
    assert " ".join(tailcube("report", tmp_path).out.split()).count("with control variates") == 1
    summary = text(openpyxl.load_workbook(tmp_path / "report.xlsx")["Summary"])
    assert "In pricing, this sheet's cost, fees and net cost use control variates" in summary


def test_solve_uses_them_as_run_does(run_file, tmp_path, monkeypatch):
    monkeypatch.setattr("liabilities.engine.tasks._LEAST_WORK", 20_000)
    plain = runs.solve(run_file, tmp_path)["pricing"]["savings"]
    edit(run_file, "[policies]", KEY)
    fair = runs.solve(run_file, tmp_path)["pricing"]["savings"]
    assert fair["control_variates"]
    assert fair["std_error"] < plain["std_error"] / 3
    assert math.isclose(fair["guarantee_fee"], plain["guarantee_fee"], abs_tol=4 * plain["std_error"])
    edit(run_file, "guarantee_fee = 0.005", f"guarantee_fee = {fair['guarantee_fee']}")
    savings = runs.project(run_file, tmp_path, cubes=False).summary["pricing"].loc["savings"]
    assert abs(savings["net_cost"]) < 1e-6 * savings["guarantee_cost"]


def test_an_interrupted_fit_resumes_to_the_same_digits(run_file, tmp_path, monkeypatch):
    monkeypatch.setattr("liabilities.engine.tasks._LEAST_WORK", 20_000)
    monkeypatch.setattr("runs.storage.checkpoint.SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr("runs.storage.checkpoint._WORK_PER_SAVE", 0)
    edit(run_file, "[policies]", KEY)
    whole, calls = runs.project(run_file, tmp_path / "a", cubes=False, threads=1), itertools.count()

    def advance(done):
        if next(calls) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        runs.project(run_file, tmp_path / "b", cubes=False, progress=lambda stage, total: advance)
    resumed = runs.project(run_file, tmp_path / "b", cubes=False, threads=2)
    xr.testing.assert_identical(*(xr.load_dataset(each.results["pricing"]) for each in (resumed, whole)))


def test_too_few_scenarios_and_those_made_elsewhere_go_without(run_file, tmp_path):
    edit(run_file, "count = 300", "count = 100")
    with xr.open_dataset(runs.generate(run_file, tmp_path).cubes["pricing"]) as cube:
        foreign = cube[["equity", "discount"]].drop_attrs(deep=False).assign_attrs(measure="risk_neutral")
        foreign.to_netcdf(tmp_path / "vendor.nc")
    edit(run_file, "[policies]", f'[scenarios.vendor]\nfile = "{(tmp_path / "vendor.nc").as_posix()}"\n{KEY}')
    outcome = tailcube("project", run_file, "-o", tmp_path, "--json")
    assert not any(figures["control_variates"] for figures in outcome.json["sets"].values())
    warnings = " ".join(outcome.err.split())
    assert "scenarios.pricing: has no control variates, since they need 128 scenarios" in warnings
    assert "scenarios.vendor: has no control variates, since external scenarios" in warnings


@pytest.mark.parametrize(
    "rates",
    [
        'model = "g2", speeds = [0.77, 0.08], vols = [0.022, 0.015], rho = -0.7',
        'model = "hull_white", speed = 0.03, vol = { times = [2, 10], vols = [0.012, 0.007] }',
    ],
)
def test_a_controlled_maturity_guarantee_is_the_put_under_fitted_rates(rates, tmp_path):
    run = f"""
        [scenarios.pricing]
        measure = "risk_neutral"
        count = 2000
        rates = {{ {rates}, curve = {{ maturities = [1, 10], rates = [0.02, 0.03] }} }}
        equity.index = {{ model = "black_scholes", vol = 0.12, rate_correlation = 0.3 }}
        [funds]
        all = {{ kind = "fixed_mix", weight = 1 }}
        [products]
        gmab = {{ kind = "guaranteed_fund" }}
        [policies]
        file = "policies.csv"
    """
    policies = "policy_id,product,fund,account_value,benefit_base,term\n1,gmab,all,1000,1300,10\n"
    run_file = write_run(tmp_path, run, policies)
    plain = runs.project(run_file, tmp_path, cubes=False).summary["pricing"].iloc[-1]
    edit(run_file, "[policies]", KEY)
    controlled = runs.project(run_file, tmp_path, cubes=False).summary["pricing"].iloc[-1]
    model = esg.ScenarioSet(**tomllib.loads(run)["scenarios"]["pricing"])
    put = 1000 * esg.option_prices("put", 1.3, 10, model.rates, model.equity["index"])
    assert controlled.guarantee_cost_std_error < plain.guarantee_cost_std_error / 3
    assert abs(controlled.guarantee_cost - put) < 4 * controlled.guarantee_cost_std_error
