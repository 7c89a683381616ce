"""Time and memory of whole runs on all cores as they grow tenfold, and one task of a cluster's run.

`many_scenarios` needs about 8 GB of temporary disk space.
"""

import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import elapsed, scaled
from benchmarks.whole_run import compile_kernels, run_cost, write_run
from esg.core.parallel import ordered_map
from liabilities.engine.tasks import Projector, Task, plan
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


def model_points(size: float) -> Iterator[str]:
    """Run a million policies as model points, beside the whole book's time inferred from a part of it.

    The inferred time is only that of projecting, so it leaves out reading and reporting a million rows.
    """
    policies, scenarios = scaled(1_000_000, size), max(256, scaled(10_000, size))
    with tempfile.TemporaryDirectory() as name:
        run_cost(_with_points(write_run(Path(name), 200, 100), 10))  # compiles the kernels
        run_file = write_run(Path(name), policies, scenarios)
        study = read_study(run_file)
        with open_sources(study) as sources:
            projector, tasks = Projector(study.book, sources["pricing"]), plan(study.book, sources["pricing"])
            projector(tasks[0])
            sample = tasks[:: max(1, len(tasks) // 8)][:8]
            whole = elapsed(lambda: list(ordered_map(projector, sample))) * _work(tasks) / _work(sample)
        seconds, peak_mb = run_cost(_with_points(run_file, max(1, policies // 100)))
    yield (
        f"{policies:,} policies on {scenarios:,} scenarios, with 1% as model points: {seconds:.3g} s and "
        f"{peak_mb:.0f} MB. The whole book would take {whole:,.0f} s, or {whole / seconds:.3g} times as long"
    )


def _with_points(run_file: Path, count: int) -> Path:
    run_file.write_text(f"{run_file.read_text()}[projection]\nmodel_points = {count}\n")
    return run_file


def _work(tasks: list[Task]) -> int:
    return sum(len(task.policies) * len(task.scenarios) for task in tasks)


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
