"""Greeks on the policies of Gan and Valdez, on one thread except for the whole book."""

import os
import resource
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.release import PEER, ROOT, both_versions, python
from benchmarks.timing import Comparison, best_times, elapsed, scaled
from esg.core.parallel import Executor, threaded
from liabilities.engine.tasks import net_costs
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
