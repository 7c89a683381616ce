import json

import numpy as np
import openpyxl
import pytest
import typer
from typer.testing import CliRunner

from esg.core.errors import InputError
from esg.models.scenario_set import ScenarioSet
from esg.scenarios.cube import generate
from runs.cli.validate import validate
from runs.commands.validate import validate_cube


def cube(measure="risk_neutral", count=2000):
    rates = {"model": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.3, "vol": 0.01}
    equity = {"sp500": {"model": "black_scholes", "vol": 0.2, "drift": 0.07}}
    return generate(ScenarioSet(measure=measure, count=count, years=20, rates=rates, equity=equity), 1)


@pytest.fixture
def command(tmp_path):
    def run(dataset, *options):
        dataset.to_netcdf(tmp_path / "set.nc")
        app = typer.Typer()
        app.command()(validate)
        arguments = [str(tmp_path / "set.nc"), "--threads", "1", *map(str, options)]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return run


def test_an_honest_cube_passes_and_gets_a_workbook(command, tmp_path):
    result = command(cube(), "-o", tmp_path / "out")
    assert result.exit_code == 0
    assert "Passed all" in result.stdout
    assert len(result.stdout.splitlines()) < 25
    workbook = openpyxl.load_workbook(tmp_path / "out" / "validation.xlsx")
    assert workbook["Validation"]._charts
    assert any("pass" in row for row in workbook["Validation tests"].values)


def test_a_leaking_foreign_cube_exits_1_and_says_what_was_skipped(command):
    leaking = cube()[["equity", "discount"]].drop_attrs().assign_attrs(measure="risk_neutral")
    leaking["equity"] = leaking.equity * np.exp(-0.02 * leaking.time)
    result = command(leaking, "--json")
    printed = json.loads(result.stdout)
    assert (result.exit_code, printed["passed"]) == (1, False)
    assert {row["test"] for row in printed["checks"] if row["verdict"] == "fail"} == {"martingale", "moment"}
    assert "7 of 7 bond checks: the set does not state its model" in printed["skipped"]
    assert "FAILED" in command(leaking).stdout


def test_missed_c3_points_are_shown_and_do_not_fail_the_set(command):
    real = cube("real_world")
    printed = json.loads(command(real, "--json").stdout)
    met, missed = printed["c3_points"]["sp500"].values()
    assert printed["passed"]
    assert met + missed == 22
    assert 0 < met < 22
    assert f"sp500 meets {met} of 22 C-3 Phase II points" in command(real).stdout


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_one_scenario_is_not_called_a_pass(command, measure, tmp_path):
    result = command(cube(measure, count=1), "-o", tmp_path)
    assert result.exit_code == 0
    assert "Nothing could be tested" in result.stdout


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.nc"):
        validate_cube(tmp_path / "absent.nc")


FLAT = {"model": "hull_white", "speed": 0, "vol": 0.008, "curve": {"maturities": [1], "rates": [0.03]}}
INLINE = """
curve = { maturities = [1, 30], rates = [0.03, 0.03] }
swaptions = { expiry = [1, 2], tenor = 5, vol = 0.0082 }
implied_vols = { maturity = [1, 2], strike = 100, spot = 100, vol = 0.2 }
"""
IN_FILES = """
curve = "curve.csv"
swaptions = { file = "swaptions.csv" }
implied_vols.sp500 = { file = "vols.csv", spot = 100, units = "percent" }
"""


@pytest.fixture
def flat(tmp_path):
    (tmp_path / "curve.csv").write_text("maturity,rate\n1,3%\n30,3%\n")
    (tmp_path / "swaptions.csv").write_text("expiry,tenor,vol\n1,5,0.0082\n2,5,0.0082\n")
    (tmp_path / "vols.csv").write_text("maturity,strike,vol\n1,100,20\n2,100,20\n")
    equity = {"sp500": {"model": "black_scholes", "vol": 0.2}}
    terms = {"measure": "risk_neutral", "count": 300, "years": 2, "tenors": [1, 5]}
    return generate(ScenarioSet(**terms, rates=FLAT, equity=equity), 1)


def market_file(folder, text):
    (folder / "market.toml").write_text(text)
    return folder / "market.toml"


def test_a_market_is_the_same_inline_and_in_files_and_gets_its_sheets(command, flat, tmp_path):
    inline, in_files = (
        json.loads(command(flat, "--market", market_file(tmp_path, text), "--json", "-o", tmp_path).stdout)
        for text in (INLINE, IN_FILES)
    )
    assert inline["passed"]
    assert inline["checks"] == in_files["checks"]
    assert inline["tolerances"]["swaptions"] == 0.001
    workbook = openpyxl.load_workbook(tmp_path / "validation.xlsx")
    for name in "Market curve", "Market swaptions", "Market equity":
        simulated, *others = workbook[name]._charts[0].series
        assert simulated.errBars.plus.numRef.f.startswith(f"'{name}'!")
        assert [each.tx.v for each in others] == ["Market", "Model", "Lower limit", "Upper limit"]


def test_a_miss_exits_1_unless_the_tolerance_allows_it(command, flat, tmp_path):
    missed = INLINE.replace("vol = 0.2 ", "vol = 0.23 ")
    result = command(flat, "--market", market_file(tmp_path, missed))
    assert (result.exit_code, "implied_vols = 0.015" in result.stdout) == (1, True)
    allowed = market_file(tmp_path, f"{missed}tolerances.implied_vols = 0.07")
    assert command(flat, "--market", allowed).exit_code == 0


def test_a_vendors_table_is_tested_against_the_market(flat, tmp_path):
    table = flat[["equity", "discount"]].squeeze("asset", drop=True).to_dataframe()
    table.rename(columns={"equity": "sp500"}).to_csv(tmp_path / "vendor.csv")
    for rate, passed in ("0.03", True), ("0.035", False):
        market = market_file(tmp_path, INLINE.replace("0.03", rate))
        result = validate_cube(tmp_path / "vendor.csv", market=market, read={"measure": "risk_neutral"})
        assert result.passed == passed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "give at least one of curve"),
        ("swaption = 'swaptions.csv'", "swaption: is not a known key"),
        ("curve = 'absent.csv'", r"curve: .*absent\.csv"),
        ("swaptions = { expiry = [1, 2], tenor = [5], vol = 0.008 }", "expiry has 2, tenor has 1"),
        ("swaptions = [{ expiry = 1, tenor = 5, vol = 80 }]", "swaptions: quote 1: vol must be a decimal"),
        ("implied_vols = { maturity = 1, strike = 100, vol = 0.2, rate = 0.03 }", "give spot"),
        ("implied_vols = { maturity = 1, strike = 1, vol = 0.2 }", "give rate, or the market's curve"),
        ("implied_vols.sp = { file = 'vols.csv' }", "no asset 'sp'"),
        ("curve = 'curve.csv'\ntolerances.curve = 5", r"tolerances\.curve: 5 is outside"),
    ],
)
def test_a_bad_market_file_is_refused_by_name(flat, tmp_path, text, message):
    flat.to_netcdf(tmp_path / "set.nc")
    with pytest.raises(InputError, match=rf"market\.toml: .*{message}"):
        validate_cube(tmp_path / "set.nc", market=market_file(tmp_path, text))
