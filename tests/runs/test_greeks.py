import json
import math

import numpy as np
import openpyxl
import pytest

from esg.core.errors import InputError, TailcubeWarning
from esg.scenarios.cube import generate
from reports.excel.workbook import write_workbook
from reports.sheets.greeks import sheets
from reports.stored.results import open_results
from runs.cli.greeks import greeks as command
from runs.commands.greeks import greeks
from tests.esg.markets import BLACK_SCHOLES, constant, scenario_set
from tests.reports.reading import assert_tidy, tables
from tests.runs.risk_runs import EXAMPLE, EXAMPLE_POLICIES, ONE_PUT, PUT, analysis, assert_near, market, put
from tests.runs.small_run import write_run

NO_KEYS = "[greeks]\nkey_rates = []\n"
MIXED = """
[funds.mix]
kind = "fixed_mix"
weights = { home = 0.3, abroad = 0.2, bonds = 0.4 }
[policies]
file = "policies.csv"
defaults = { fund = "mix", account_value = 100, benefit_base = 200 }
"""


def greeks_of(folder, run, policies=ONE_PUT):
    return greeks(write_run(folder, run, policies), folder, threads=1)["pricing"]


def test_a_guaranteed_fund_has_the_greeks_of_a_black_scholes_put(tmp_path):
    found = greeks_of(tmp_path, market(count=32_768) + PUT + "[greeks]\nkey_rates = [2, 6, 10]\n")["put"]
    rho = (put(rate=0.0301) - put(rate=0.0299)) / 2
    assert_near(found, "delta", (put(101) - put(99)) / 2)
    assert_near(found, "gamma", put(101) + put(99) - 2 * put())
    assert_near(found, "vega", (put(vol=0.21) - put(vol=0.19)) / 2)
    assert_near(found, "rho", rho)
    assert_near(found, "rho_2y", rho / 4)
    assert_near(found, "rho_6y", 3 * rho / 4)
    assert found["rho_10y"] == pytest.approx(0, abs=1e-12)
    assert found["delta_index"] == found["delta"]


def test_standard_errors_match_the_spread_over_seeds(tmp_path):
    found = []
    for seed in range(24):
        (folder := tmp_path / str(seed)).mkdir()
        run = market(count=256, sobol=False).replace("sobol", f"seed = {seed}\nsobol") + PUT + NO_KEYS
        found.append(greeks_of(folder, run)["put"])
    for name in ("delta", "vega", "rho"):
        stated = np.mean([one[f"{name}_std_error"] for one in found])
        assert np.std([one[name] for one in found], ddof=1) == pytest.approx(stated, rel=3 / math.sqrt(46))


def test_indices_and_bond_funds_by_hand(tmp_path):
    """A sure claim of 200·exp(−5r) − 100: only the strike's bond and the fund's bonds feel a shift."""
    run = market(vol=0).split("equity.index")[0] + 'equity.bonds = { model = "bond_fund", maturity = 7 }\n'
    for index in ("home", "abroad", "unused"):
        run += f'equity.{index} = {{ model = "black_scholes", vol = 0 }}\n'
    found = greeks_of(tmp_path, run + MIXED + PUT)["put"]
    assert [found[key] for key in ("delta", "delta_home", "delta_abroad")] == pytest.approx(
        [-0.5, -0.3, -0.2]
    )
    assert found["rho"] == pytest.approx(1e-4 * (40 * 7 - 5 * 200 * math.exp(-0.15)), rel=1e-6)
    assert not {"delta_bonds", "delta_unused"} & found.keys()


def test_a_set_from_elsewhere_has_all_but_vega(tmp_path, capsys):
    assets = dict.fromkeys(("home", "abroad", "bonds"), BLACK_SCHOLES | {"vol": 0})
    cube = generate(scenario_set(assets, constant(0.03), count=2))[["equity", "discount"]]
    cube.attrs = {"measure": "risk_neutral"}
    cube.to_netcdf(tmp_path / "theirs.nc")
    run = '[scenarios.pricing]\nfile = "theirs.nc"\n' + MIXED + PUT
    with pytest.warns(TailcubeWarning, match="home, abroad, bonds are all taken as equity"):
        assert greeks_of(tmp_path, run)["put"]["delta"] == pytest.approx(-0.9)
    command(write_run(tmp_path, run + "[greeks]\nbonds = { bonds = 7 }", ONE_PUT), tmp_path, 1, as_json=True)
    found = json.loads(capsys.readouterr().out)["pricing"]["put"]
    assert found["delta"] == pytest.approx(-0.5)
    assert found["rho"] == pytest.approx(1e-4 * (40 * 7 - 5 * 200 * math.exp(-0.15)), rel=1e-6)
    assert found["vega"] is None
    assert "cannot be simulated again" in found["reason"]


def test_volatility_targeting_removes_vega_and_jumps_take_back_cost(tmp_path):
    run = EXAMPLE.split("[greeks]")[0] + NO_KEYS
    rows = "".join(EXAMPLE_POLICIES.splitlines(keepends=True)[:3])
    smooth, jumpy = greeks(write_run(tmp_path, run, rows), tmp_path, threads=1).values()
    assert abs(smooth["managed"]["vega"]) < 0.2 * smooth["plain"]["vega"]
    assert jumpy["managed"]["vega"] < -4 * jumpy["managed"]["vega_std_error"]
    extra = jumpy["managed"]["net_cost"] - smooth["managed"]["net_cost"]
    assert extra > 4 * math.hypot(*(one["managed"]["net_cost_std_error"] for one in (smooth, jumpy)))


def test_the_parts_add_up_in_the_file_and_the_workbook(run_file, tmp_path):
    found = greeks(run_file, tmp_path, threads=1)
    assert {name: list(products) for name, products in found.items()} == {"pricing": ["income", "savings"]}
    assert greeks(run_file, tmp_path, threads=2)["pricing"]["income"] == pytest.approx(
        found["pricing"]["income"]
    )
    stored = analysis(tmp_path, "greeks")
    np.testing.assert_allclose(stored.key_rate_rho.sum("key_rate"), stored.rho, rtol=1e-12)
    for name in ("delta", "vega", "rho"):
        assert stored[f"policy_{name}"].sum() == pytest.approx(float(stored[name][-1]), rel=1e-10)

    with open_results([tmp_path / "results" / "pricing.nc"]) as sets:
        write_workbook(tmp_path / "greeks.xlsx", sheets(sets))
    workbook = openpyxl.load_workbook(tmp_path / "greeks.xlsx")
    assert_tidy(workbook, tmp_path / "greeks.xlsx")
    shown, of_book, by_key, assumptions = tables(workbook["Greeks"])
    deltas = [product["delta"] for product in found["pricing"].values()]
    assert list(shown["Delta (1%)/Value"]) == pytest.approx([*deltas, sum(deltas)])
    cell = by_key.set_index("Product")["10-year/Rho (1 bp)"]["savings"]
    assert of_book["Whole book/Rho (1 bp)"].sum() == pytest.approx(shown["Rho (1 bp)/Value"].iloc[-1])
    assert cell == pytest.approx(found["pricing"]["savings"]["rho_10y"])
    lapses = found["pricing"]["income"]["lapse_sensitivity"]
    assert assumptions["Lapse rates × 1.01/Value"].iloc[0] == pytest.approx(lapses)


def test_greeks_of_the_total_without_gammas(tmp_path):
    run = market(count=256) + PUT + '[greeks]\ngamma = false\nbasis = "total"\n'
    found = greeks_of(tmp_path, run)["put"]
    assert found["gamma"] is found["gamma_index_std_error"] is None
    assert found["total_cost"] == pytest.approx(found["net_cost"])
    with open_results([tmp_path / "results" / "pricing.nc"]) as sets:
        write_workbook(tmp_path / "greeks.xlsx", sheets(sets))
    assert "Gamma (1%)/Value" not in tables(openpyxl.load_workbook(tmp_path / "greeks.xlsx")["Greeks"])[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("key_rates = [5, 2]", "greeks.key_rates: .*strictly increases"),
        ("key_rate = [5]", "did you mean 'key_rates'"),
        ("bonds = { indx = 5 }", "greeks.bonds: no set has an asset 'indx'; did you mean 'index'"),
    ],
)
def test_bad_settings_are_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        greeks_of(tmp_path, f"{market()}{PUT}[greeks]\n{keys}")
    assert not (tmp_path / "results").exists()
