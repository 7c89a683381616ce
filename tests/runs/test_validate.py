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
