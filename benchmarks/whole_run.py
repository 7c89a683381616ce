"""The `tailcube run` command from start to exit, beside its kernels; and two threads beside one."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import runs
from benchmarks.timing import Comparison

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
def timed(*arguments):
    start = time.perf_counter()
    totals = plain(*arguments)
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
    """Wall-clock time and peak resident memory of a fresh Python process, on Linux.

    A child inherits its parent's peak, so a small process stands in between.
    """
    command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, *map(str, arguments)]
    seconds, kilobytes = subprocess.check_output(command).split()
    return Cost(float(seconds), int(kilobytes) / 1024)


def run_cost(run_file: Path, *options: object, repeats: int = 1) -> Cost:
    """The least of several runs, each into an empty folder."""
    costs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory(dir=run_file.parent) as out:
            costs.append(cost_of("-m", "runs", "run", run_file, "-o", out, *options))
    return min(costs)


def whole_and_kernels(run_file: Path) -> tuple[float, float]:
    """The seconds of one run from start to exit, and those of them spent pricing funds and projecting."""
    with tempfile.TemporaryDirectory() as out:
        whole = cost_of("-c", _TIMED_RUN, "run", run_file, "-o", out, "--threads", 1).seconds
        return whole, float(Path(out, "seconds").read_text())


def compare() -> list[Comparison]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_file = write_run(folder, 10, 100)
        runs.run(run_file, folder / "compiled")
        small = run_cost(run_file, repeats=3).seconds
        libraries = "import numba, xarray, netCDF4, pandas, pyarrow, pydantic.main, typer, rich, xlsxwriter"
        imports = min(cost_of("-c", libraries) for _ in range(3)).seconds

        run_file, results, seconds = write_run(folder, 10_000, 1_000), {}, {}
        for threads in (1, 2):
            start = time.perf_counter()
            outputs = runs.project(run_file, folder, cubes=False, threads=threads)
            seconds[threads] = time.perf_counter() - start
            results[threads] = xr.load_dataset(outputs.results["pricing"])
        xr.testing.assert_identical(*results.values())
        whole, kernels = whole_and_kernels(run_file)
    book = "10,000 policies on 1,000 scenarios"
    return [
        Comparison(
            "a small run", "importing its libraries", small, imports, None, f"{small - imports:.2f} s more"
        ),
        Comparison(f"projecting {book} on two threads", "one thread", seconds[2], seconds[1], 1.8),
        Comparison(f"a whole run of {book}", "its kernels", whole, kernels, 1 / 1.3),
    ]
