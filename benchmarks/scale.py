"""Time and memory of whole runs on all cores as they grow tenfold, and one task of a cluster's run.

`many_scenarios` needs about 8 GB of temporary disk space.
"""

import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import elapsed, scaled
from benchmarks.whole_run import compile_kernels, run_cost, write_run
from liabilities.engine.tasks import Projector, plan
from runs.config.sources import open_sources
from runs.config.study import read_study


def many_policies(size: float) -> Iterator[str]:
    return _whole_runs([(scaled(policies, size), 256) for policies in (10_000, 100_000)])


def many_scenarios(size: float) -> Iterator[str]:
    return _whole_runs([(10, scaled(scenarios, size)) for scenarios in (30_000, 300_000)])


def _whole_runs(shapes: list[tuple[int, int]]) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as name:
        compile_kernels(Path(name))
        for policies, scenarios in shapes:
            seconds, peak_mb = run_cost(write_run(Path(name), policies, scenarios))
            yield f"{policies:,} policies on {scenarios:,} scenarios: {seconds:.3g} s and {peak_mb:.0f} MB"


def cluster_task(size: float) -> Iterator[str]:
    """Run one real task of a million policies on 10,000 scenarios, and measure what a cluster would send."""
    policies = scaled(1_000_000, size)
    with tempfile.TemporaryDirectory() as name:
        study = read_study(write_run(Path(name), policies, 10_000))
        with open_sources(study) as sources:
            projector = Projector(study.book, sources["pricing"])
            tasks = plan(study.book, sources["pricing"])
            result = projector(tasks[0])
            seconds = elapsed(lambda: projector(tasks[1]))
            sent, returned = (len(pickle.dumps(value)) / 1e6 for value in (projector, result))
    yield f"{policies:,} policies on 10,000 scenarios make {len(tasks):,} tasks of {seconds:.2g} s"
    yield f"Each worker receives {sent:.3g} MB once, and each task returns {returned:.2g} MB"
