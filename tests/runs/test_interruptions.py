"""Whatever stops a run, earlier outputs stay whole."""

import errno
import itertools
import os
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr

import runs
from runs.storage.files import lock_folder
from tests.runs.command import tailcube
from tests.runs.small_run import contents, edit

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture
def out(run_file, tmp_path):
    runs.run(run_file, tmp_path / "out")
    return tmp_path / "out"


HEED_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
LIMIT_FILES = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))"


def command(first, *arguments):
    script = f"{first}; from runs.cli.app import program; program()"
    return [sys.executable, "-c", script, *map(str, arguments)]


@posix_only
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_signal_leaves_earlier_outputs_whole(run_file, out, stop):
    before = contents(out)
    edit(run_file, "count = 300", "count = 3000000")
    process = subprocess.Popen(
        command(HEED_CTRL_C, "run", run_file, "-o", out, "--no-cubes"),
        stderr=subprocess.PIPE,
    )
    while process.poll() is None and not list(out.glob("results/.*.partial")):
        time.sleep(0.02)
    process.send_signal(getattr(signal, stop))
    printed = process.communicate()[1].decode()
    assert before.items() <= contents(out).items()
    if stop == "SIGINT":
        assert (process.returncode, "Interrupted" in printed, "Traceback" in printed) == (130, True, False)
    assert tailcube("report", out).code == 0
    assert not list(out.rglob("results/*.partial"))


@posix_only
def test_an_interruption_that_a_library_wraps_in_its_own_error_is_still_one(run_file, tmp_path, monkeypatch):
    def wrapping(*_):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise RuntimeError("a library's own error") from None

    monkeypatch.setattr("runs.config.study.read_run_file", wrapping)
    outcome = tailcube("run", run_file, "-o", tmp_path / "out")
    assert (outcome.code, "Interrupted" in outcome.err) == (130, True)


@posix_only
def test_a_disk_that_fills_is_named_and_loses_nothing(run_file, out):
    before = contents(out)
    edit(run_file, "seed = 1", "seed = 2")
    done = subprocess.run(
        command(LIMIT_FILES, "run", run_file, "-o", out),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "pricing.nc: cannot be written" in done.stderr
    assert contents(out) == before


def test_a_workbook_open_in_excel_is_named(out, monkeypatch):
    def locked(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    before = contents(out)
    monkeypatch.setattr("pathlib.Path.replace", locked)
    outcome = tailcube("report", out)
    assert (outcome.code, "open in Excel" in outcome.err, contents(out)) == (2, True, before)


def test_a_second_run_into_one_folder_is_refused(run_file, out):
    with lock_folder(out):
        outcome = tailcube("run", run_file, "-o", out)
    assert (outcome.code, "another tailcube is writing" in outcome.err) == (2, True)


@pytest.mark.parametrize("stop_after", [1, 4, 5])
def test_an_interrupted_projection_resumes_to_the_same_digits(run_file, tmp_path, monkeypatch, stop_after):
    monkeypatch.setattr("liabilities.engine.tasks._LEAST_WORK", 20_000)
    monkeypatch.setattr("runs.storage.checkpoint.SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr("runs.storage.checkpoint._WORK_PER_SAVE", 0)
    whole = runs.project(run_file, tmp_path / "a", cubes=False)
    calls, stages = itertools.count(), []

    def advance(done):
        if next(calls) == stop_after:
            raise KeyboardInterrupt

    def progress(stage, total):
        stages.append((stage, total))
        return advance

    with pytest.raises(KeyboardInterrupt):
        runs.project(run_file, tmp_path / "b", cubes=False, progress=progress)
    resumed = runs.project(run_file, tmp_path / "b", cubes=False, progress=progress)
    tasks = stages[0][1]
    assert stages[1] == (f"Projecting pricing, resuming after {stop_after} of {tasks} tasks", tasks)
    for name, path in whole.results.items():
        xr.testing.assert_identical(xr.load_dataset(resumed.results[name]), xr.load_dataset(path))
    assert not (tmp_path / "b/.resume").exists()
