"""The hedge command, from a run file to the workbook."""

import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xarray as xr
from scipy.special import ndtr

from esg.core.errors import InputError, TailcubeWarning
from esg.core.parallel import Executor
from esg.scenarios.cube import generate
from liabilities.hedging.hedger import fit_hedger, hedging_model
from reports.excel.workbook import write_workbook
from reports.sheets import hedge as hedge_sheets
from reports.sheets import path_values
from reports.stored.results import open_results
from runs.cli import hedge as command
from runs.commands.hedge import hedge
from runs.config.sources import open_sources
from runs.config.study import read_study
from tests.esg.markets import scenario_set
from tests.reports.reading import tables
from tests.runs.small_run import RUN, edit, write_run

PUT = """
[scenarios.pricing]
measure = "risk_neutral"
count = 4000
rates = { model = "constant", rate = 0.03 }
equity.index = { model = "black_scholes", vol = 0.2, drift = 0.07 }

[scenarios.real]
extends = "pricing"
measure = "real_world"

[funds.index]
kind = "fixed_mix"
weight = 1

[products.put]
kind = "guaranteed_fund"

[policies]
file = "policies.csv"
"""
POLICY = "policy_id,product,fund,account_value,term\n1,put,index,100,7\n"
PROGRAMME = """
[hedge]
band = 0.05
fit_count = 2048
delta = { kind = "futures", transaction_cost = 0.001 }
vega = { kind = "variance_swap", maturity = 10, transaction_cost = 0.001 }
rho = { kind = "bond", maturity = 10 }
"""


def stored(out, name):
    return xr.load_dataset(out / "results" / "hedge" / f"{name}.nc", decode_timedelta=False)


def test_a_monthly_delta_hedge_of_a_seven_year_put_is_nearly_as_good_as_black_scholes_own(tmp_path):
    run_file = write_run(tmp_path, PUT, POLICY)
    answers = hedge(run_file, tmp_path, threads=1)
    with open_sources(read_study(run_file)) as sources:
        for name, source in sources.items():
            paths, found = source.paths(range(4000)), answers[name]["put"]
            level, left = 100 * paths.equity[0], 7 - paths.times[:-1, None]
            delta = -ndtr(-(np.log(level[:-1] / 100) + 0.05 * left) / (0.2 * np.sqrt(left)))
            cost = paths.discount[-1] * np.maximum(100 - level[-1], 0)
            exact = cost - (delta * np.diff(level * paths.discount, axis=0)).sum(axis=0)
            assert found["unhedged_std"] == pytest.approx(cost.std(ddof=1))
            assert found["hedged_std"] < min(0.15 * found["unhedged_std"], 1.05 * exact.std())
    assert (
        abs(answers["pricing"]["put"]["mean_gain"]) < 3.5 * answers["pricing"]["put"]["mean_gain_std_error"]
    )


def test_matching_gamma_with_puts_leaves_less_than_delta_alone(tmp_path):
    left = []
    for gamma in ("", 'gamma = { kind = "put", maturity = 1 }'):
        run_file = write_run(tmp_path, f"{PUT}[hedge]\ndelta = {{}}\n{gamma}".replace("4000", "500"), POLICY)
        left.append(hedge(run_file, tmp_path, threads=1)["pricing"]["put"]["hedged_std"])
    assert left[1] < 0.7 * left[0]


def test_banos_hedge_error_shrinks_with_rebalancing_and_jumps_leave_a_part(tmp_path):
    hedge(Path(__file__).parents[2] / "examples" / "hedge_banos.toml", tmp_path, threads=1)
    heston, svjd = (stored(tmp_path, name).isel(line=0) for name in ("heston", "svjd"))
    assert heston.frequency.values.tolist() == [1, 4, 12, 48]
    error = heston.frequency_std.values
    assert np.all(error[1:] < 0.65 * error[:-1])  # √(1/4) and √(1/3), were the greeks exact
    assert error[-1] < 0.05 * heston.unhedged_std
    assert svjd.hedged_std - heston.hedged_std > 4 * (svjd.hedged_std_std_error + heston.hedged_std_std_error)


@pytest.fixture(scope="module")
def hedged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hedged")
    run_file = write_run(folder, RUN + PROGRAMME)
    return run_file, hedge(run_file, folder, threads=1)


def test_parts_add_up_and_the_unhedged_cost_is_the_projections(hedged):
    run_file, answers = hedged
    assert list(answers) == ["pricing", "real"]
    assert list(answers["real"]) == ["income", "savings"]
    found, results = (
        stored(run_file.parent, "pricing"),
        xr.load_dataset(run_file.parent / "results/pricing.nc"),
    )
    net_cost = (results.pv_claims - results.pv_fees).transpose("product", "scenario")
    assert found.net_cost[:-1, 0].values == pytest.approx(net_cost.values)
    assert found.part_mean.sum("part").values == pytest.approx(found.net_cost.mean("scenario").values)
    assert found.part_share.sum("part").values == pytest.approx(1)
    assert (abs(found.mean_gain) < 3.5 * found.mean_gain_std_error).all()
    assert (found.mean_cost > 0).all()
    profit = found.period_mean.sum("time")
    opening = found.part_mean.sel(part="Opening value").values
    loss = found.net_cost.mean("scenario").values - opening
    assert -profit.sel(item=["Unhedged", "Hedged"]).values == pytest.approx(
        loss, abs=1e-5 * abs(opening).max()
    )
    parts = profit.sel(item=["Equity", "Rates", "Volatility", "Unexplained"]).sum("item")
    assert parts.values == pytest.approx(profit.sel(item="Unhedged").values, abs=1e-5 * abs(opening).max())
    assert (found.hedged_std < 0.3 * found.unhedged_std).all()


def test_a_hedgers_monthly_gains_are_the_whole_books(hedged):
    study = read_study(hedged[0])
    with open_sources(study) as sources:
        programme = study.run.tables.hedge
        hedger = fit_hedger(
            study.book, programme, hedging_model(study.book, programme, sources["real"]), Executor(map)
        )
        hedger = pickle.loads(pickle.dumps(hedger))
        paths = sources["real"].paths(range(100, 200))
    gains = hedger.gains(paths)
    unhedged, left = stored(hedged[0].parent, "real").net_cost.values[-1, :, 100:200]
    assert gains.shape == (240, 100)
    assert gains.sum(axis=0) == pytest.approx(unhedged - left)


def test_the_sheets_show_the_stored_figures(hedged):
    folder, answers = hedged[0].parent, hedged[1]
    with open_results(sorted(folder.glob("results/*.nc"))) as sets:
        write_workbook(folder / "hedge.xlsx", hedge_sheets.sheets(sets) + path_values.sheets(sets))
    workbook = openpyxl.load_workbook(folder / "hedge.xlsx")
    shown = tables(workbook["Hedge"])[0]["Hedged/Standard deviation"]
    assert shown[1] == pytest.approx(answers["pricing"]["savings"]["hedged_std"])
    checked = tables(workbook["Path value check"])[1]["Value/Nested"]
    assert checked.tolist() == pytest.approx(stored(folder, "pricing").nested_value.values.T.ravel())


def test_a_riskless_month_on_one_scenario_prints_zeros(tmp_path, capsys):
    run = PUT.replace("4000", "1").replace("weight = 1", "weight = 0") + "[hedge]\nfit_count = 1024"
    command.hedge(
        write_run(tmp_path, run, POLICY.replace(",7", ",0.08333")), tmp_path, threads=1, as_json=True
    )
    printed = capsys.readouterr().out
    assert '"hedged_std": 0.0' in printed and '"effectiveness": null' in printed
    with open_results(sorted(tmp_path.glob("results/*.nc"))) as sets:
        write_workbook(tmp_path / "hedge.xlsx", hedge_sheets.sheets(sets) + path_values.sheets(sets))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("rebalances_per_year = 52", "48 is about weekly"),
        ("rebalances_per_year = 48", "scenarios.pricing: .*steps_per_year must be a multiple"),
        ("bnd = 0.1", "did you mean 'band'"),
        ('vega = { kind = "bond", maturity = 5 }', "hedge.vega"),
        ('vega = { kind = "put", maturity = 5 }', "hedge.vega on sp500: .*rate_correlation"),
    ],
)
def test_a_programme_that_cannot_run_is_refused_before_any_work(tmp_path, table, message):
    run_file = write_run(tmp_path, f"{RUN}[hedge]\n{table}")
    edit(run_file, "rho = -0.65", "rho = -0.65\nrate_correlation = 0.2")
    with pytest.raises(InputError, match=message):
        hedge(run_file, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_external_set_is_skipped_or_refused(tmp_path):
    cube = generate(scenario_set(count=10, years=1))[["equity", "discount"]]
    cube.attrs = {"measure": "real_world"}
    cube.to_netcdf(tmp_path / "theirs.nc")
    theirs, policy = '[scenarios.theirs]\nfile = "theirs.nc"\n', POLICY.replace(",7", ",1")
    with pytest.raises(InputError, match=r"scenarios\.theirs: a hedge needs the model"):
        hedge(write_run(tmp_path, theirs + PUT[PUT.index("[funds") :], policy), tmp_path)
    with pytest.warns(TailcubeWarning, match="theirs is not hedged"):
        answers = hedge(write_run(tmp_path, theirs + PUT.replace("4000", "10"), policy), tmp_path, threads=1)
    assert list(answers) == ["pricing", "real"]


def test_a_fit_that_breaks_down_is_warned_of(tmp_path):
    run_file = write_run(tmp_path, PUT.replace("4000", "128") + "[hedge]\nfit_count = 1024", POLICY)
    edit(run_file, "weight = 1", "weight = 6")
    edit(run_file, '"black_scholes"', '"merton", jump_intensity = 0.6, jump_mean = -0.7, jump_vol = 0.85')
    with pytest.warns(TailcubeWarning) as caught:
        hedge(run_file, tmp_path, threads=1)
    assert any("far from those of nested simulation" in str(warning.message) for warning in caught)
