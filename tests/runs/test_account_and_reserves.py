import numpy as np
import openpyxl
import pytest
import xarray as xr
from scipy.stats import norm

from esg.core.errors import InputError
from esg.simulation.simulate import Simulated
from liabilities.capital.statutory import assets_needed, reserve_and_capital
from reports.excel.workbook import write_workbook
from reports.sheets import general_account, reserves
from reports.stored.results import open_results
from runs import generate, project
from runs.config.run_file import read_run_file
from tests.reports.reading import assert_tidy, text
from tests.runs.small_run import write_run

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
MARKET = """
[scenarios.one]
measure = "{measure}"
count = {count}
years = 5
rates = {{ model = "constant", rate = 0.03 }}
equity.index = {{ model = "black_scholes", vol = {vol}, drift = {drift} }}
"""
BOOK = """
[funds.index]
kind = "fixed_mix"
weight = 1
[products.put]
kind = "endowment"
mortality = false
surrender_charge = 0.1
[policies]
file = "policies.csv"
"""
PUT = "policy_id,product,fund,account_value,term\nA,put,index,100,5\n"


def analysed(folder, tables, kind, measure="real_world", count=2, vol=0, drift=-0.1):
    market = MARKET.format(measure=measure, count=count, vol=vol, drift=drift)
    project(write_run(folder, market + BOOK + tables, PUT), folder, cubes=False, threads=1)
    return xr.load_dataset(folder / "results" / kind / "one.nc")


def put(spot, years):
    d = (np.log(spot / 100) + 0.05 * years) / (0.2 * years**0.5)
    bond = 100 * np.exp(-0.03 * years) * norm.cdf(0.2 * years**0.5 - d)
    return bond - spot * norm.cdf(-d), bond


def test_direct_iteration_finds_each_scenarios_own_amount():
    needed, slope = np.array([50.0, 120, 1e7, np.nan]), np.array([1, 30, 0.01, 1])
    found = assets_needed(
        lambda assets: np.maximum(slope * (needed - assets), needed - assets), np.full(4, 90.0)
    )
    assert found == pytest.approx([90, 120, 1e7, np.nan], rel=1e-10, nan_ok=True)


@pytest.mark.parametrize(
    "account",
    [
        "borrowing_spread = 0.05",
        "cash = -500\nborrowing_spread = 0.05",
        'bonds = [{ face = 1e6, maturity = 0.5 }]\nwhen_short = "borrow"\nborrowing_spread = 0.05',
    ],
)
def test_a_reserve_pays_no_spread_on_a_loan_that_it_makes_needless(tmp_path, account):
    expenses = BOOK.replace("mortality = false", "mortality = false\nexpense = 12")
    market = MARKET.format(measure="real_world", count=2, vol=0, drift=0.1).replace("0.03", "0")
    run = write_run(tmp_path, f"{market}{expenses}[reserves]\n[general_account]\n{account}", PUT)
    project(run, tmp_path, cubes=False, threads=1)
    assert xr.load_dataset(tmp_path / "results/reserves/one.nc")["cte70"].item() == pytest.approx(100 + 60)


def test_a_reserve_does_not_depend_on_the_cash_held_today(tmp_path):
    rates = 'model = "vasicek", initial = 0.02, mean = 0.04, speed = 0.2, vol = 0.02'
    market = MARKET.format(measure="real_world", count=64, vol=0.2, drift=0)
    run = market.replace('model = "constant", rate = 0.03', rates) + BOOK + "[reserves]\n[general_account]\n"
    found = []
    for cash in (0, 1e6):
        path = write_run(tmp_path, f"{run}reinvest_years = 5\ncash = {cash}", PUT)
        project(path, tmp_path, cubes=False, threads=1)
        found.append(xr.load_dataset(tmp_path / "results/reserves/one.nc")["scenario_reserve"].values)
    assert found[0].max() > 120
    assert found[1] == pytest.approx(found[0], rel=1e-10)


@pytest.mark.parametrize("account", ["", "[general_account]\ncash = 7\nreinvest_years = 3\n"])
def test_a_certain_claim_is_reserved_at_its_present_value(tmp_path, account):
    found = analysed(tmp_path, account + "[reserves]", "reserves")
    assert found["cte70"].item() == pytest.approx(100 + 100 * (1 - np.exp(-0.5)) * np.exp(-0.15))


def test_a_reserve_is_at_least_the_cash_surrender_value(tmp_path):
    market = MARKET.format(measure="real_world", count=2, vol=0, drift=0.2)
    book = BOOK.replace("mortality = false", "mortality = false\nme_fee = 0.1")
    project(write_run(tmp_path, market + book + "[reserves]", PUT), tmp_path, cubes=False, threads=1)
    assert xr.load_dataset(tmp_path / "results/reserves/one.nc")["cte98"].item() == pytest.approx(90)


def test_cte_capital_and_the_blend_by_hand():
    unhedged = np.arange(1.0, 101)
    found = reserve_and_capital(np.array([unhedged, unhedged / 2]), 0.2)
    assert found["cte70"] == pytest.approx([85.5, 42.75, 51.3])
    assert found["capital"] == pytest.approx([3.5, 1.75, 2.1])
    assert reserve_and_capital(np.array([unhedged, unhedged + 1]), 0.2)["cte70"][2] == pytest.approx(86.5)


def test_a_put_has_its_black_scholes_liabilities_duration_and_shortfall(tmp_path):
    table = "[general_account]\nbonds = [{ face = 20, maturity = 5 }]"
    found = analysed(tmp_path, table, "general_account", "risk_neutral", 8000, 0.2)
    value, bond = put(100, 5)
    today = general_account.today(found).frame.to_numpy()
    assert today[0, [1, 3]] == pytest.approx([20 * np.exp(-0.15), 5])
    assert abs(today[3, 1] - value) < 3.5 * today[3, 2]
    assert abs(today[3, 3] - 5 * bond / value) < 3.5 * today[3, 4]
    chance, error = general_account.by_year(found).frame[general_account.EXHAUSTED].iloc[-1]
    assert abs(chance - norm.cdf((np.log(0.8) - 0.05) / (0.2 * 5**0.5))) < 3.5 * error
    spot = 100 * Simulated(read_run_file(tmp_path / "run.toml").sets["one"]).paths(range(8000)).equity[0, 24]
    exact, year = put(spot, 3)[0], found.sel(year_end=2)
    noise = float((year["later_outgo"] - exact).std()) * np.sqrt(8 / 6000)  # of a fit of eight terms
    assert np.sqrt(np.mean((year["liabilities"].values - exact) ** 2)) < 2 * noise


def test_a_hedge_lowers_a_puts_capital_and_reaches_the_workbook(tmp_path):
    tables = "[general_account]\ncash = 10\n[reserves]\nerror_factor = 0.25\n[hedge]"
    found = analysed(tmp_path, tables, "reserves", count=1000, vol=0.2, drift=0.05)
    unhedged, hedged, blended = found["cte98"].values
    # A hedge of N trades misses by about √(π/4N)·vega·vol. A normal CTE 98 is 2.4 of those.
    miss = np.sqrt(np.pi / 240) * 100 * norm.pdf(0.25 / 0.2 / 5**0.5) * 5**0.5 * 0.2
    assert 2 * miss < hedged - 100 - put(100, 5)[0] < 4 * miss < unhedged - 100 - put(100, 5)[0]
    assert blended == pytest.approx(0.75 * hedged + 0.25 * unhedged)
    with open_results(sorted(tmp_path.glob("results/*.nc"))) as sets:
        write_workbook(tmp_path / "a.xlsx", [*general_account.sheets(sets), *reserves.sheets(sets)])
    workbook = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert_tidy(workbook, tmp_path / "a.xlsx")
    assert "Left out" in text(workbook["Reserves"])


def test_a_set_without_a_model_holds_cash_but_no_bonds(tmp_path):
    market = MARKET.format(measure="real_world", count=2, vol=0, drift=0.1)
    cube = xr.load_dataset(generate(write_run(tmp_path, market), tmp_path, threads=1).cubes["one"])
    cube[["equity", "discount"]].drop_attrs().assign_attrs(measure="real_world").to_netcdf(tmp_path / "x.nc")
    run = '[scenarios.one]\nfile = "x.nc"\n' + BOOK + "[general_account]\ncash = 1\n"
    project(write_run(tmp_path, run, PUT), tmp_path, threads=1)
    assets = xr.load_dataset(tmp_path / "results/general_account/one.nc")["assets"]
    assert assets.sel(year_end=5).values == pytest.approx(np.exp(0.15))
    with pytest.raises(InputError, match=r"scenarios\.one: the scenario set has no interest rate model"):
        project(write_run(tmp_path, run + "reinvest_years = 5", PUT), tmp_path, threads=1)
