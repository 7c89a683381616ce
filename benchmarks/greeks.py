"""Greeks on the policies of Gan and Valdez, on one thread except for the whole book."""

import os
import resource
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.release import PEER, ROOT, both_versions, python
from benchmarks.timing import Comparison, best_times, elapsed, scaled
from esg.core.parallel import Executor, threaded
from esg.estimate import cte_and_error
from liabilities.engine.tasks import claims_and_fees, net_costs
from liabilities.risk.greeks import compute_greeks
from liabilities.risk.settings import Greeks
from runs.config.sources import open_sources
from runs.config.study import read_study

EXAMPLE = "examples/gan_valdez.toml"
DATA = Path(os.environ.get("TAILCUBE_SHARED_DATA", ROOT.parent / "shared/data")).resolve()
INFORCE = DATA / "va/inforce.csv"
PUBLISHED_HOURS = 108
_TIMED_CALL = """
import sys, tempfile, time, warnings
import runs
warnings.simplefilter("ignore")
with tempfile.TemporaryDirectory() as out:
    start = time.perf_counter()
    runs.greeks(sys.argv[1], out, threads=1)
    print(time.perf_counter() - start)
"""


def _has_data() -> bool:
    if not INFORCE.is_file():
        print(f"Skipped, since {INFORCE} is absent")
    return INFORCE.is_file()


def _write_run(path: Path, source: Path, scenarios: int, more: str = "", inforce: Path = INFORCE) -> Path:
    text = (source / EXAMPLE).read_text().replace("../../shared/data", DATA.as_posix())
    text = text.replace(INFORCE.as_posix(), inforce.as_posix())
    path.write_text(text.replace("count = 1000", f"count = {scenarios}") + more)
    return path


def against_the_release(size: float) -> Iterator[Comparison]:
    """The whole command, from the run file to stored greeks. A small run first compiles the kernels."""
    if not _has_data():
        return
    with both_versions() as (folder, (ours, release)):

        def seconds(source: Path, more: str = "") -> float:
            for count in (2, scaled(1000, size, 2)):
                run_file = _write_run(folder / "run.toml", release, count, more)
                printed = python(source, "-c", _TIMED_CALL, run_file)
            return float(printed)

        theirs = seconds(release)
        yield Comparison("All greeks of 1,900 policies", PEER, seconds(ours), theirs)
        first_order = seconds(ours, "\n[greeks]\ngamma = false\n")
        yield Comparison("The same without gammas, which the release cannot skip", PEER, first_order, theirs)


def against_one_projection(size: float) -> Iterator[str]:
    if not _has_data():
        return
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        study = read_study(_write_run(Path(folder, "run.toml"), ROOT, scaled(1000, size, 2)))
        with study.recording(), open_sources(study) as sources:
            book, source, executor = study.book_on("pricing"), sources["pricing"], Executor(threaded(1))
            projection, greeks = best_times(
                lambda: net_costs(book, source, executor.map, lambda tasks: None),
                lambda: compute_greeks(book, source, Greeks(gamma=False), executor, "pricing"),
                repeats=3,
            )
    yield f"All first-order greeks cost {greeks / projection:.2g} projections of net cost ({greeks:.3g} s)"


def whole_book(size: float) -> Iterator[str]:
    """The 1,900 policies are repeated a hundred times. Each copy is projected on its own, on all cores."""
    if not _has_data():
        return
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        policies = pd.concat([pd.read_csv(INFORCE, dtype=str)] * scaled(100, size), ignore_index=True)
        policies.assign(recordID=policies.index).to_csv(inforce := Path(folder, "inforce.csv"), index=False)
        study = read_study(_write_run(Path(folder, "run.toml"), ROOT, 1000, inforce=inforce))
        with study.recording(), open_sources(study) as sources:
            book, executor = study.book_on("pricing"), Executor(threaded(None))
            start = time.process_time()
            seconds = elapsed(
                lambda: compute_greeks(book, sources["pricing"], Greeks(gamma=False), executor, "pricing")
            )
            cpu_hours = (time.process_time() - start) / 3600
    yield (
        f"First-order greeks of {len(policies):,} policies on 1,000 scenarios: {seconds:.3g} s on all cores, "
        f"or {cpu_hours:.2g} CPU hours, with a peak of "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2g} GB. Gan and Valdez report "
        f"{PUBLISHED_HOURS} CPU hours for 190,000, on their own machine and market"
    )


def of_model_points(size: float) -> Iterator[str]:
    """Compare a hundredth of a book with all of it, on all scenarios. Ten varied copies make the book."""
    if not _has_data():
        return
    policies = pd.concat([pd.read_csv(INFORCE)] * scaled(10, size), ignore_index=True)
    random, funds = np.random.default_rng(0), [f"FundValue{fund}" for fund in range(1, 11)]
    policies[funds] *= random.lognormal(0, 0.3, policies[funds].shape)
    policies[funds] *= random.lognormal(0, 0.15, (len(policies), 1))
    policies = policies.assign(recordID=policies.index, birthDate=random.permutation(policies["birthDate"]))
    found, count = [], len(policies) // 100
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        policies.to_csv(inforce := Path(folder, "inforce.csv"), index=False)
        run_file = _write_run(Path(folder, "run.toml"), ROOT, 1000, inforce=inforce)
        text = run_file.read_text()
        for setting in ("", f"model_points = {count}"):
            run_file.write_text(text.replace("[projection]", f"[projection]\n{setting}"))
            found.append(_cost_and_greeks(run_file))
    (claims, mean, *ctes, whole), (_, point_mean, *point_ctes, points) = found
    cte70, cte98 = np.divide(point_ctes, ctes) - 1
    yield (
        f"{count} points for {len(policies):,} policies miss the mean by {(point_mean - mean) / claims:+.2%} "
        f"of claims, CTE 70 by {cte70:+.2%} and CTE 98 by {cte98:+.2%}"
    )
    for greek in ("delta", "vega", "rho"):
        gaps = abs(points[greek] - whole[greek]).values
        shares, errors = gaps / abs(whole[greek].values), gaps / whole[f"{greek}_std_error"].values
        yield (
            f"{greek}: {shares[-1]:.1%} for the book. By product the median is {np.median(shares[:-1]):.1%}, "
            f"and the largest {shares[:-1].max():.0%}, or {errors[:-1].max():.1f} Monte Carlo errors"
        )


def _cost_and_greeks(run_file: Path) -> tuple:
    """Return mean claims, the mean and two CTEs of net cost, and the first-order greeks."""
    study = read_study(run_file, threads=1)
    with study.recording(), open_sources(study) as sources:
        book, source, executor = study.book_on("pricing"), sources["pricing"], Executor(threaded(1))
        claims, fees = claims_and_fees(book, source, executor.map, lambda tasks: None).sum(axis=0)
        ctes = [cte_and_error(claims - fees, level)[0] for level in (0.7, 0.98)]
        greeks = compute_greeks(book, source, Greeks(gamma=False), executor, "pricing")
    return claims.mean(), (claims - fees).mean(), *ctes, greeks
