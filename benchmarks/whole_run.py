"""The `tailcube run` command from start to exit: its start-up, its overhead and its use of two threads."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import runs
from benchmarks.timing import Comparison, best_times, scaled

RUN = """
[scenarios.pricing]
measure = "risk_neutral"
count = {scenarios}
rates = {{ model = "vasicek", initial = 0.02, mean = 0.03, speed = 0.3, vol = 0.01 }}
[scenarios.pricing.equity.index]
model = "svjd"
v0 = 0.0314
kappa = 0.2145
theta = 0.0314
xi = 0.0955
rho = -0.65
jump_intensity = 0.45
jump_mean = -0.044
jump_vol = 0.088
[funds.managed]
kind = "target_vol"
target = 0.12
window = 0.5
[products.income]
kind = "gmwb"
withdrawal_rate = 0.05
deferral_years = 10
rollup = 0.05
step_up = true
me_fee = 0.013
guarantee_fee = 0.009
fee_base = "benefit_base"
lapse = [0.02, 0.03, 0.05]
dynamic_lapse = true
[policies]
file = "policies.csv"
defaults = {{ product = "income", fund = "managed" }}
"""
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_TIMED_RUN = """
import atexit, pathlib, sys, time
sys.modules["dask"] = None
import runs.cli.app, liabilities.engine.tasks
plain, seconds = liabilities.engine.tasks.project_paths, []
def timed(*arguments, **options):
    start = time.perf_counter()
    totals = plain(*arguments, **options)
    seconds.append(time.perf_counter() - start)
    return totals
liabilities.engine.tasks.project_paths = timed
atexit.register(lambda: pathlib.Path(sys.argv[4], "seconds").write_text(str(sum(seconds))))
runs.cli.app.program()
"""


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def write_run(folder: Path, policies: int, scenarios: int) -> Path:
    random = np.random.default_rng(1)
    table = {
        "policy_id": np.arange(policies),
        "sex": random.choice(["M", "F"], policies),
        "age": random.uniform(55, 75, policies).round(2),
        "account_value": random.uniform(5e4, 2e5, policies).round(2),
        "duration_months": random.integers(0, 120, policies),
    }
    pd.DataFrame(table).to_csv(folder / "policies.csv", index=False)
    (folder / "run.toml").write_text(RUN.format(scenarios=scenarios))
    return folder / "run.toml"


def cost_of(*arguments: object) -> Cost:
    """Measure the wall-clock time and peak resident memory of a new Python process, on Linux.

    A child process inherits its parent's peak memory, so it is started from a small intermediate process.
    """
    command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, *map(str, arguments)]
    seconds, kilobytes = subprocess.check_output(command).split()
    return Cost(float(seconds), int(kilobytes) / 1024)


def run_cost(run_file: Path) -> Cost:
    """Measure `tailcube run` into an empty folder."""
    with tempfile.TemporaryDirectory(dir=run_file.parent) as out:
        return cost_of("-m", "runs", "run", run_file, "-o", out)


def compile_kernels(folder: Path) -> None:
    """Fill the kernel cache with a small run, so that no measurement includes compilation."""
    run_cost(write_run(folder, 10, 100))


def whole_and_kernels(run_file: Path) -> tuple[float, float]:
    """Return the seconds of one run from start to exit, and those spent pricing funds and projecting."""
    with tempfile.TemporaryDirectory() as out:
        whole = cost_of("-c", _TIMED_RUN, "run", run_file, "-o", out, "--threads", 1).seconds
        return whole, float(Path(out, "seconds").read_text())


def startup(size: float) -> Iterator[str]:
    """Time a run of 10 policies on 100 scenarios, beside importing the libraries that it needs."""
    libraries = "import numba, xarray, netCDF4, pandas, pyarrow, pydantic.main, typer, rich, xlsxwriter"
    with tempfile.TemporaryDirectory() as name:
        compile_kernels(Path(name))
        run_file = write_run(Path(name), 10, 100)
        run, imports = best_times(
            partial(run_cost, run_file), partial(cost_of, "-c", libraries), repeats=scaled(5, size)
        )
    yield f"A small run takes {run:.2f} s, and importing its libraries alone takes {imports:.2f} s"


def two_threads(size: float) -> Iterator[Comparison]:
    policies = scaled(4000, size)
    with tempfile.TemporaryDirectory() as name:
        run_file = write_run(Path(name), policies, 1000)

        def project(threads: int) -> xr.Dataset:
            with tempfile.TemporaryDirectory() as out:
                outputs = runs.project(run_file, Path(out), cubes=False, threads=threads)
                return xr.load_dataset(outputs.results["pricing"])

        xr.testing.assert_identical(project(2), project(1))
        two, one = best_times(partial(project, 2), partial(project, 1), repeats=3)
    yield Comparison(f"{policies:,} policies on 1,000 scenarios and two threads", "one thread", two, one)


def overhead(size: float) -> Iterator[str]:
    policies = scaled(10_000, size)
    with tempfile.TemporaryDirectory() as name:
        compile_kernels(Path(name))
        whole, kernels = whole_and_kernels(write_run(Path(name), policies, 1000))
    assert kernels > 0, "the run did not call the timed kernel"
    yield f"{policies:,} policies on 1,000 scenarios take {whole:.3g} s, {kernels / whole:.0%} in kernels"
