"""A scenario set's own `bonds` and `horizon_years` reach every analysis, from a run file and in memory."""

import math

import pandas as pd
import pytest
import xarray as xr

import assets
import esg
import liabilities
import runs
from esg.core.errors import InputError, TailcubeWarning
from tests.runs.risk_runs import PUT, analysis, market
from tests.runs.small_run import write_run

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")

GILTS = esg.ScenarioSet(
    measure="risk_neutral",
    count=2,
    years=5,
    rates=esg.ConstantRate(rate=0),
    equity={"index": esg.BlackScholes(vol=0)},
)
SHOCKS = "[stresses.fall]\nequity_jump = -0.2\n[stresses.rise]\nrate_shift = 0.01\n[solvency]\n"
DEEP_PUT = PUT + "maturity_guarantee = 2\n"
# The guarantee of 200 is discounted for five years, and the account of 100 loses three years of the shift.
RISE = 200 * math.expm1(-0.05) - 100 * math.expm1(-0.03)
ONE_PUT = "policy_id,product,term\nA,put,5\n"
POLICY = pd.DataFrame([{"policy_id": "A", "product": "put", "fund": "f", "account_value": 100, "term": 5}])
TERMS = {
    "products": {"put": liabilities.GuaranteedFund(maturity_guarantee=2)},
    "funds": {"f": assets.FixedMix(weight=1)},
}


def external_cube():
    return esg.generate(GILTS).drop_attrs().assign_attrs(measure="risk_neutral")


def run_file(folder, keys, external):
    run = market(rate=0, vol=0)
    if external:
        external_cube().to_netcdf(folder / "given.nc")
        run = '[scenarios.pricing]\nfile = "given.nc"\n' + run[run.index("[funds") :]
    return write_run(folder, run.replace("[funds", keys + "\n[funds") + DEEP_PUT + SHOCKS, ONE_PUT)


@pytest.mark.parametrize("external", [False, True])
def test_a_sets_bond_fund_takes_no_equity_shock_and_is_repriced_by_rates(tmp_path, external):
    path = run_file(tmp_path, "bonds = { index = 3 }", external)
    runs.project(path, tmp_path, cubes=False, threads=1)
    assert analysis(tmp_path, "stresses").change[:, -1].values == pytest.approx([0, RISE])
    assert analysis(tmp_path, "solvency").loss.sel(shock="equity_type_1")[-1] == 0
    greeks = runs.greeks(path, tmp_path, threads=1)["pricing"]["put"]
    assert (greeks["delta"], greeks["rho"]) == pytest.approx((0, (300 - 1000) * 1e-4), rel=1e-6)


@pytest.mark.parametrize("external", [False, True])
def test_a_misspelt_bond_fund_is_refused(tmp_path, external):
    with pytest.raises(InputError, match=r"scenarios\.pricing.*bonds: .*did you mean 'index'"):
        runs.check(run_file(tmp_path, "bonds = { indx = 3 }", external), tmp_path)


def test_a_calm_external_asset_that_is_taken_as_equity_is_questioned(tmp_path):
    with pytest.warns(TailcubeWarning, match="index is taken as equity, though its volatility is only 0.0%"):
        runs.check(run_file(tmp_path, "", external=True), tmp_path)


def test_cubes_in_memory_know_their_bond_funds():
    stresses = {"fall": liabilities.Stress(equity_jump=-0.2), "rise": liabilities.Stress(rate_shift=0.01)}
    bonds = {"index": 3}
    for cube in (esg.generate(GILTS.replace(bonds=bonds)), external_cube().assign_attrs(bonds=bonds)):
        result = liabilities.stress(POLICY, cube, stresses=stresses, **TERMS)
        assert result.change[:, -1].values == pytest.approx([0, RISE])


def test_a_sets_horizon_leaves_the_other_sets_whole(tmp_path):
    short = '[scenarios.short]\nextends = "pricing"\nhorizon_years = 2\n'
    path = write_run(tmp_path, market(rate=0, vol=0) + short + DEEP_PUT + SHOCKS + "[reserves]", ONE_PUT)
    with pytest.warns(TailcubeWarning, match="short: the reserves exclude claims"):
        outputs = runs.run(path, tmp_path, threads=1)
    costs = {name: xr.load_dataset(file).net_cost.mean() for name, file in outputs.results.items()}
    assert costs == {"pricing": 100, "short": 0}
    assert xr.load_dataset(outputs.cubes["short"]).time[-1] == 2
    assert [analysis(tmp_path, "stresses", name).change[0, -1] for name in costs] == pytest.approx([20, 0])
    assert [analysis(tmp_path, "reserves", name).cte70[0] for name in costs] == pytest.approx([200, 100])


def test_cubes_in_memory_know_their_horizon():
    for cube in (esg.generate(GILTS.replace(horizon_years=2)), external_cube().assign_attrs(horizon_years=2)):
        assert liabilities.project(POLICY, cube, **TERMS).net_cost.mean() == 0
        assert liabilities.project(POLICY, cube, horizon_years=5, **TERMS).net_cost.mean() == 100
