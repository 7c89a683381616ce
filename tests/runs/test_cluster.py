"""A real scheduler and worker processes, on loopback."""

import socket

import pytest
import xarray as xr

import runs
from tests.runs.command import tailcube
from tests.runs.small_run import edit

distributed = pytest.importorskip("distributed", reason="needs the dask extra")


def assert_same_files(first, second):
    for name, path in first.items():
        xr.testing.assert_identical(xr.load_dataset(second[name]), xr.load_dataset(path))


def test_local_workers_give_the_same_bits_as_one_thread(run_file, tmp_path):
    edit(run_file, "count = 300", "count = 4000")
    alone, shared = (
        runs.run(run_file, tmp_path / "a", threads=1),
        runs.run(run_file, tmp_path / "b", workers=2),
    )
    assert_same_files(alone.cubes, shared.cubes)
    assert_same_files(alone.results, shared.results)


def test_killing_a_worker_in_mid_run_changes_nothing(run_file, tmp_path, monkeypatch):
    import psutil

    monkeypatch.setattr("liabilities.engine.tasks._LEAST_WORK", 20_000)
    edit(run_file, "count = 300", "count = 2000")
    alone = runs.project(run_file, tmp_path / "a", cubes=False, threads=1)
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, distributed.Client(cluster) as client:
        tasks_done, killed = [], []

        def advance(done):
            tasks_done.append(done)
            if len(tasks_done) == 6:
                busiest = max((held := client.has_what()), key=lambda worker: len(held[worker]))
                killed.extend(n.pid for n in cluster.workers.values() if n.worker_address == busiest)
                psutil.Process(killed[0]).kill()

        address = cluster.scheduler_address
        shared = runs.project(
            run_file, tmp_path / "b", cubes=False, scheduler=address, progress=lambda *_: advance
        )
    assert len(killed) == 1
    assert_same_files(alone.results, shared.results)


def test_a_scheduler_that_is_not_there_is_refused(run_file, tmp_path, monkeypatch):
    monkeypatch.setattr("runs.execution.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:  # Our own port, bound and never listening.
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        outcome = tailcube("run", run_file, "-o", tmp_path, "--scheduler", address)
    assert (outcome.code, "cannot reach a cluster" in outcome.err) == (2, True)
