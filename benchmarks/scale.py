"""Whole runs at ten times the policies and ten times the scenarios, and a cube far larger than memory used.

It needs about 8 GB of temporary disk space.
"""

import pickle
import tempfile
import time
from pathlib import Path

from benchmarks.timing import Comparison
from benchmarks.whole_run import run_cost, write_run
from liabilities.engine.tasks import Projector, plan
from runs.config.sources import open_sources
from runs.config.study import read_study

GROWTH = {
    "ten times the policies": ((10_000, 256), (100_000, 256)),
    "ten times the scenarios": ((10, 30_000), (10, 300_000)),
}


def compare() -> list[Comparison]:
    found = []
    with tempfile.TemporaryDirectory() as name:
        for work, sizes in GROWTH.items():
            small, large = (run_cost(write_run(Path(name), *size)) for size in sizes)
            note = f"{sizes[0]} to {sizes[1]}: peak memory {small.peak_mb:.0f} to {large.peak_mb:.0f} MB"
            found.append(Comparison(work, "the smaller run", large.seconds, small.seconds, 1 / 11, note))
    return found


def cluster_traffic(policies: int = 1_000_000, scenarios: int = 10_000) -> dict[str, float]:
    """What a cluster would carry for a large run, from one of its real tasks."""
    with tempfile.TemporaryDirectory() as name:
        study = read_study(write_run(Path(name), policies, scenarios))
        with open_sources(study) as sources:
            work, tasks = Projector(study.book, sources["pricing"]), plan(study.book, sources["pricing"])
            work(tasks[0])
            start = time.perf_counter()
            result = work(tasks[1])
            seconds = time.perf_counter() - start
            return {
                "tasks": len(tasks),
                "seconds a task": seconds,
                "MB sent once to each worker": len(pickle.dumps(work)) / 1e6,
                "MB returned by a task": len(pickle.dumps(result)) / 1e6,
            }


if __name__ == "__main__":
    print(cluster_traffic())
