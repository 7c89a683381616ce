import json
import shutil
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
import xarray as xr

import runs
from esg.scenarios.cube import Stored
from liabilities.outputs.results import project
from runs.config.study import read_study
from tests.runs.command import tailcube
from tests.runs.small_run import contents, edit


def test_the_demo_writes_everything_and_passes_its_checks(tmp_path):
    outcome = tailcube("demo", "-o", tmp_path, "--json")
    assert "Warning" not in outcome.err
    written = {path.relative_to(tmp_path).as_posix() for path in contents(tmp_path)}
    stored = {f"{folder}/{name}.nc" for folder in ("scenarios", "results") for name in ("pricing", "real")}
    assert written == stored | {
        "run.toml",
        "policies.csv",
        "report.xlsx",
        "trace.xlsx",
        "results/manifest.json",
    }
    with xr.open_dataset(tmp_path / "results/pricing.nc") as results:
        assert results.sizes["segment"] == 9
        assert "fail" not in results.check_verdict
        cost = float(results.pv_claims.sum("product").mean())
    assert outcome.json["sets"]["pricing"]["book"]["guarantee_cost"] == pytest.approx(cost, rel=1e-12)
    first_sheet = openpyxl.load_workbook(tmp_path / "report.xlsx").worksheets[0]
    assert pytest.approx(cost, rel=1e-12) in [cell for row in first_sheet.values for cell in row]

    edit(tmp_path / "run.toml", "seed = 1", "seed = 2")
    before, again = contents(tmp_path), tailcube("demo", "-o", tmp_path)
    assert (again.code, contents(tmp_path)) == (2, before)


def test_streamed_results_are_those_of_one_projection_in_memory(run_file, tmp_path, monkeypatch):
    monkeypatch.setattr("liabilities.engine.tasks._LEAST_WORK", 20_000)
    outputs = runs.run(run_file, tmp_path / "out")
    with Stored(outputs.cubes["real"]) as cube:
        expected = project(read_study(run_file).book, cube)
    stored = xr.load_dataset(outputs.results["real"])
    xr.testing.assert_allclose(stored[list(expected)], expected, rtol=1e-12, atol=1e-7)
    assert list(stored.policy) == ["007", "B2", "=1+1"]
    assert [file["path"] for file in json.loads(stored.input_files)] == ["run.toml", "policies.csv"]


def test_the_three_steps_give_what_run_gives_with_or_without_cubes(run_file, tmp_path):
    whole = tailcube("run", run_file, "-o", tmp_path / "a", "--no-cubes", "--threads", 1, "--json").json
    assert not (tmp_path / "a/scenarios").exists()
    for command in ("generate", "project"):
        assert tailcube(command, run_file, "-o", tmp_path / "b").code == 0
    shutil.rmtree(tmp_path / "b/scenarios")
    run_file.unlink()
    assert tailcube("report", tmp_path / "b", "--json").json["sets"] == whole["sets"]


def test_a_cube_is_reused_only_while_its_parameters_are_unchanged(run_file, tmp_path):
    def generated():
        outcome = tailcube("run", run_file, "-o", tmp_path)
        assert outcome.code == 0
        return [name for name in ("pricing", "real") if f"Generating {name}" in outcome.err]

    assert "pricing.nc: is missing" in tailcube("project", run_file, "-o", tmp_path).err
    assert generated() == ["pricing", "real"]
    edit(run_file, "withdrawal_rate = 0.07", "withdrawal_rate = 0.06")
    assert generated() == []
    edit(run_file, "drift = 0.0864", "drift = 0.07")
    assert "real.nc: is outdated" in tailcube("project", run_file, "-o", tmp_path).err
    assert generated() == ["real"]
    edit(tmp_path / "policies.csv", "100000,20", "100000,25")
    assert generated() == ["pricing", "real"]
    (tmp_path / "scenarios/real.nc").write_bytes(b"cut short")
    assert generated() == ["real"]


def test_a_cube_from_elsewhere_projects_as_our_own_does(run_file, tmp_path):
    ours = runs.run(run_file, tmp_path / "a")
    theirs = xr.load_dataset(ours.cubes["pricing"])[["equity", "discount"]].drop_attrs()
    theirs.transpose("scenario", "time", "asset").assign_attrs(measure="risk_neutral").to_netcdf(
        tmp_path / "v.nc"
    )
    edit(run_file, "[funds.managed]", '[scenarios.vendor]\nfile = "v.nc"\n[funds.managed]')
    summary = runs.run(run_file, tmp_path / "a").summary
    np.testing.assert_array_equal(summary["vendor"], summary["pricing"])


def test_a_horizon_is_warned_of_by_the_command_and_the_workbook(run_file, tmp_path):
    edit(run_file, "seed = 1", "seed = 1\nyears = 15")
    assert "the policies need 20 years" in tailcube("run", run_file, "-o", tmp_path).err
    edit(run_file, "[policies]", "[projection]\nhorizon_years = 15\n[policies]")
    assert "Still in force" in tailcube("run", run_file, "-o", tmp_path).err
    first_sheet = openpyxl.load_workbook(tmp_path / "report.xlsx").worksheets[0]
    assert any("horizon" in str(cell) for row in first_sheet.values for cell in row)


def test_a_trace_adds_up_to_the_stored_result(run_file, tmp_path):
    results = xr.load_dataset(runs.run(run_file, tmp_path).results["real"]).sel(product="income", scenario=17)
    options = ["--policy", "007", "--scenario", 17, "--set", "real", "-o", tmp_path, "--json"]
    traced = tailcube("trace", run_file, *options).json
    for flow in ("pv_claims", "pv_fees", "pv_benefits"):
        assert traced[flow] == pytest.approx(float(results[flow]), rel=1e-12)
    assert "1 to 300, not 301" in tailcube("trace", run_file, "--policy", "007", "--scenario", 301).err


def test_help_does_not_import_numba():
    script = "import sys, runs.cli.app as a; a.app(['--help'], standalone_mode=False); print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "Usage" in printed
    assert not {"numba", "numpy", "pandas", "xarray"} & set(printed.split())
