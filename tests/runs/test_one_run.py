"""A report shows one run: all of it, and nothing else."""

import errno
import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
import xarray as xr

import runs
from esg.core.errors import InputError, noting, warn
from runs.config.file_names import file_stem, is_same_file
from runs.execution.cluster import mapper_for
from runs.storage.staging import Staging
from tests.reports.reading import tables, text
from tests.runs.command import tailcube
from tests.runs.small_run import contents, edit, write_run

pytestmark = pytest.mark.filterwarnings("ignore::esg.TailcubeWarning")

RUN = """
policies.file = "policies.csv"
products.gmab = { kind = "endowment", guarantee_fee = 0.01 }
funds.equity = { kind = "fixed_mix", weight = 1 }
[scenarios.pricing]
measure = "risk_neutral"
count = 128
seed = 1
rates = { model = "constant", rate = 0.03 }
equity.index = { model = "black_scholes", vol = 0.2 }
[scenarios.second]
extends = "pricing"
seed = 2
"""
STRESS = "[stresses.fall]\nequity_jump = -0.3\n"
POLICIES = "policy_id,product,fund,sex,age,account_value,term\n1,gmab,equity,F,60,100000,5\n"


@pytest.fixture
def run_file(tmp_path):
    return write_run(tmp_path, RUN + STRESS, POLICIES)


@pytest.fixture
def out(run_file, tmp_path):
    runs.run(run_file, tmp_path / "out")
    return tmp_path / "out"


def reported(out):
    return openpyxl.load_workbook(runs.report(out).report)


def input_files(book):
    return {tuple(row) for row in tables(book["Input files"])[0].values}


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def at_stage(wanted, action):
    def progress(stage, total):
        if stage == wanted:
            action()
        return lambda done: None

    return progress


def interrupt():
    raise KeyboardInterrupt


def test_a_removed_analysis_and_a_renamed_set_stay_out_of_the_report_but_on_disk(run_file, out):
    before = contents(out)
    edit(run_file, STRESS, "")
    edit(run_file, "scenarios.second", "scenarios.other")
    printed = tailcube("run", run_file, "-o", out).err
    assert "second.nc: the run file no longer has this scenario set" in printed
    book = reported(out)
    assert list(runs.report(out).summary) == ["pricing", "other"]
    assert "Stresses" not in book and "CTE parts" in book
    assert "stored files of earlier runs are left out" in text(book["Summary"])
    for name in ("second.nc", "stresses/pricing.nc"):
        assert (out / "results" / name).read_bytes() == before[out / "results" / name]


def test_an_interruption_between_two_sets_stresses_changes_nothing(run_file, out):
    before = contents(out)
    edit(run_file, "-0.3", "-0.5")
    with pytest.raises(KeyboardInterrupt):
        runs.run(run_file, out, progress=at_stage("Stressing second", interrupt))
    assert contents(out) == before


@pytest.mark.parametrize("name", ["pricing.nc", "second.nc", "stresses/second.nc", "manifest.json"])
def test_one_open_file_keeps_every_earlier_file(run_file, out, monkeypatch, name):
    def replace(source, target):
        if out / "results" / name in (source, target):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        os.replace(source, target)  # noqa: PTH105

    before = contents(out)
    edit(run_file, "guarantee_fee = 0.01", "guarantee_fee = 0.02")
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(InputError, match=f"{Path(name).name}: cannot be replaced"):
        runs.run(run_file, out)
    assert contents(out) == before


def test_a_kill_at_any_point_of_the_swap_is_undone(tmp_path, monkeypatch):
    names = ["a.nc", "added.nc", "kind/a.nc"]
    for moves in range(5):
        staging = Staging(tmp_path / str(moves))
        for folder, files in ((staging.results, names[::2]), (staging.new, names)):
            (folder / "kind").mkdir(parents=True)
            for name in files:
                (folder / name).write_text(str(folder))
        left = iter([Path.replace] * moves)
        with monkeypatch.context() as patch, pytest.raises(StopIteration):
            patch.setattr(Path, "replace", lambda *paths, left=left: next(left)(*paths))
            staging.commit(names)
        Staging(tmp_path / str(moves)).undo()
        assert contents(staging.results) == {
            staging.results / name: bytes(staging.results) for name in names[::2]
        }


def test_later_commands_join_the_report_until_their_settings_change(run_file, out):
    runs.greeks(run_file, out)
    runs.solve(run_file, out)
    runs.run(run_file, out)
    assert {"Greeks", "Fair fees", "Stresses"} <= set(reported(out).sheetnames)
    edit(run_file, STRESS, "[greeks]\nkey_rates = [2, 4]\n")
    runs.run(run_file, out)
    book = reported(out)
    assert "Greeks" not in book and "Fair fees" in book
    assert "greeks of pricing was made with other settings" in text(book["Summary"])
    runs.greeks(run_file, out)
    assert "Greeks" in reported(out)


def test_greeks_add_no_set_to_another_run(run_file, out):
    edit(run_file, "scenarios.second", "scenarios.other")
    assert (
        "holds the results of another book or other scenarios" in tailcube("greeks", run_file, "-o", out).err
    )
    assert list(runs.report(out).summary) == ["pricing", "second"]
    runs.run(run_file, out)
    assert "other" in text(reported(out)["Greeks"])


def test_a_file_copied_from_another_run_is_refused(run_file, out, tmp_path):
    edit(run_file, "-0.3", "-0.5")
    runs.project(run_file, tmp_path / "new", cubes=False)
    shutil.copy(tmp_path / "new/results/stresses/second.nc", out / "results/stresses")
    with pytest.raises(InputError, match=r"second\.nc: is from another run"):
        runs.report(out)


def test_every_input_has_the_hash_of_the_bytes_that_were_read(run_file, tmp_path):
    table = tmp_path / "heavy.csv"
    table.write_text("age,q\n" + "".join(f"{age},0.05\n" for age in range(120)) + "120,1\n")
    edit(run_file, STRESS, '[stresses.heavy]\nmortality.file = "heavy.csv"\n')
    files = {"run file": run_file, "policies": tmp_path / "policies.csv", "stresses": table}
    expected = {(role, path.name, sha256(path)) for role, path in files.items()}

    def save():
        for path in files.values():
            path.write_bytes(path.read_bytes() + b"\n")

    runs.run(run_file, tmp_path, progress=at_stage("Generating pricing", save))
    assert input_files(reported(tmp_path)) == expected


def zero_4_kb(path):
    whole = path.read_bytes()
    middle = len(whole) // 2
    path.write_bytes(whole[:middle] + bytes(4096) + whole[middle + 4096 :])


@pytest.mark.parametrize("has_checksum", [True, False])
def test_a_damaged_cube_is_named_and_made_again(run_file, out, has_checksum):
    expected = runs.report(out).summary["pricing"]
    cube = out / "scenarios/pricing.nc"
    if has_checksum:
        zero_4_kb(cube)
        assert "pricing.nc: is damaged" in tailcube("project", run_file, "-o", out).err
    else:
        dataset = xr.load_dataset(cube)
        dataset["equity"][0, 30] = 0
        dataset.to_netcdf(cube)
    assert "pricing.nc: was damaged" in tailcube("run", run_file, "-o", out).err
    assert runs.report(out).summary["pricing"].equals(expected)


@pytest.mark.parametrize("name", ["pricing.nc", "stresses/pricing.nc", "manifest.json"])
def test_damaged_results_are_named_and_a_new_run_repairs_them(run_file, out, name):
    zero_4_kb(out / "results" / name)
    with pytest.raises(InputError, match=f"{Path(name).name}: is damaged"):
        runs.report(out)
    runs.project(run_file, out)
    assert "Stresses" in reported(out)


@pytest.mark.parametrize("fault", ["cut short", "renamed field"])
def test_an_unusable_checkpoint_is_discarded(run_file, out, monkeypatch, fault):
    expected = runs.report(out).summary["pricing"]
    monkeypatch.setattr("runs.storage.checkpoint.SECONDS_BETWEEN_SAVES", 0)
    with pytest.raises(KeyboardInterrupt):
        runs.project(run_file, out, progress=at_stage("Projecting second", interrupt))
    (tally,) = out.glob(".resume/*/tally.npz")
    saved = tally.read_bytes()
    tally.write_bytes(saved[:99] if fault == "cut short" else saved.replace(b"closed_sums", b"closed_sumz"))
    assert "the checkpoint cannot be used" in tailcube("project", run_file, "-o", out).err
    assert runs.report(out).summary["pricing"].equals(expected)


def test_every_warning_reaches_the_workbook(run_file, out):
    shutil.copy(out / "scenarios/second.nc", out.parent / "theirs.nc")
    edit(run_file, 'extends = "pricing"\nseed = 2', 'file = "theirs.nc"')
    edit(
        run_file, STRESS, STRESS + "[stresses.vol]\nvol_shift = 0.1\n[stresses.none]\nlapse_multiplier = 2\n"
    )
    printed = tailcube("run", run_file, "-o", out).err.splitlines()
    warned = {line.removeprefix("Warning: ") for line in printed if line.startswith("Warning: ")}
    assert any("stresses.vol is left out" in line for line in warned) and any(
        "none" in line for line in warned
    )
    assert warned <= set(tables(reported(out)["Warnings"])[0]["Warning"])


def test_the_summary_says_when_mortality_is_the_demonstration_one(run_file, out):
    assert "demonstration" in text(reported(out)["Summary"])
    edit(run_file, 'kind = "endowment"', 'kind = "guaranteed_fund"')
    runs.run(run_file, out)
    assert "demonstration" not in text(reported(out)["Summary"])


def test_a_folder_without_a_manifest_reports_all_that_it_holds(run_file, out):
    (out / "results/manifest.json").unlink()
    runs.greeks(run_file, out)
    assert {"Greeks", "Stresses"} <= set(reported(out).sheetnames)


def test_names_that_windows_reserves_are_not_used_for_files(run_file, tmp_path):
    assert [file_stem(name) for name in ("CON", "aux.2", "Com1", "console")] == [
        "_CON",
        "_aux.2",
        "_Com1",
        "console",
    ]
    assert is_same_file("con", "_CON") and is_same_file("\u00e9", "E\u0301") and not is_same_file("a", "b")
    edit(run_file, "scenarios.second", "scenarios.con")
    assert runs.run(run_file, tmp_path).results["con"].name == "_con.nc"
    assert not list(tmp_path.rglob("con.*"))
    assert "con (risk-neutral)" in text(reported(tmp_path)["Stresses"])


@pytest.mark.skipif(sys.platform != "linux", reason="needs the C locale's ASCII file names")
def test_a_folder_beyond_ascii_works_under_an_ascii_locale(run_file, out, tmp_path):
    folder = tmp_path / "Prämien 準備金"
    folder.mkdir()
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "runs", "run", write_run(folder, RUN + STRESS, POLICIES), "-o", folder]
    done = subprocess.run([*command, "--json"], env=os.environ | locale, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)
    assert runs.report(folder).summary["pricing"].equals(runs.report(out).summary["pricing"])


def test_warnings_on_a_cluster_are_noted():
    pytest.importorskip("distributed")
    messages = []
    with noting(messages), mapper_for(workers=1) as mapper:
        list(mapper(warn, ["from a worker"]))
    assert messages == ["from a worker"]
