"""The projection beside that of version 0.1.0. Each side runs in its own processes, on one thread.

The release comes from the folder that TAILCUBE_RELEASE names, or else from this repository's history.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.timing import Comparison, best_times, scaled
from benchmarks.whole_run import write_run

RELEASE = "500f14b"
PEER = "the release"
ROOT = Path(__file__).resolve().parents[1]
_TIMED_CALL = """
import sys, tempfile, time, warnings
import runs
warnings.simplefilter("ignore")
for run_file in sys.argv[2:]:
    seconds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as out:
            start = time.perf_counter()
            eval(sys.argv[1])
            seconds.append(time.perf_counter() - start)
    print(min(seconds))
"""


@contextmanager
def both_versions() -> Iterator[tuple[Path, tuple[Path, Path]]]:
    """Give a scratch folder, and the source folders of this version and of the release."""
    with tempfile.TemporaryDirectory() as name:
        release = Path(os.environ.get("TAILCUBE_RELEASE", Path(name, "release")))
        if not release.is_dir():
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(release, filter="data")
        yield Path(name), (ROOT, release)


def python(source: Path, *arguments: object, **variables: str) -> str:
    path = os.pathsep.join(filter(None, [str(source), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = os.environ | variables | {"PYTHONPATH": path}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout


def project(source: Path, run_file: Path) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as out:
        python(source, "-m", "runs", "project", run_file, "-o", out, "--no-cubes", "--threads", 1)
        return xr.load_dataset(Path(out, "results/pricing.nc"))


def check_agreement(sources: tuple[Path, Path], run_file: Path) -> None:
    """This also fills both versions' caches of kernels."""
    ours, theirs = (project(source, run_file) for source in sources)
    for name in ("policy_pv_claims", "policy_pv_fees", "policy_pv_benefits"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-10, atol=1e-6)


def seconds_of(call: str, sources: tuple[Path, Path], *run_files: Path) -> np.ndarray:
    """Time a call of `runs`, by run file and version, without Python's start or the imports."""
    printed = [python(source, "-c", _TIMED_CALL, call, *run_files).split() for source in sources]
    return np.array(printed, dtype=float).T


def projections(size: float) -> Iterator[Comparison]:
    with both_versions() as (folder, sources):
        counts, run_files = (scaled(500, size), scaled(4500, size)), []
        for count in counts:
            (folder / str(count)).mkdir()
            run_files.append(write_run(folder / str(count), count, 1000))
        check_agreement(sources, run_files[0])
        sides = [partial(project, source, run_file) for source in sources for run_file in run_files]
        times = np.reshape(best_times(*sides, repeats=2), (2, 2))
        further = np.diff(times)[:, 0] / (counts[1] - counts[0])
        yield Comparison(
            "A further GMWB policy on 1,000 scenarios, through `tailcube project`", PEER, *further
        )

        # Every trial fee projects net cost alone, and both versions try the same fees.
        (times,) = seconds_of(
            "runs.solve(run_file, threads=1)", sources, write_run(folder, scaled(1000, size), 512)
        )
        yield Comparison("The trial fees of `solve`", PEER, *times)

        yield from gan_valdez(folder, sources, size)


def gan_valdez(folder: Path, sources: tuple[Path, Path], size: float) -> Iterator[Comparison]:
    data = Path(os.environ.get("TAILCUBE_SHARED_DATA", ROOT.parent / "shared/data")).resolve()
    if not (data / "va/inforce.csv").is_file():
        print(f"The Gan and Valdez file is skipped, since {data / 'va/inforce.csv'} is absent")
        return
    example = sources[1] / "examples/gan_valdez.toml"
    text = example.read_text().replace("../../shared/data", data.as_posix())
    run_files = []
    for count in (scaled(256, size, 2), scaled(1280, size, 2)):
        run_files.append(folder / f"gan_valdez_{count}.toml")
        run_files[-1].write_text(text.replace("count = 1000", f"count = {count}"))
    check_agreement(sources, run_files[0])
    few, many = seconds_of("runs.project(run_file, out, cubes=False, threads=1)", sources, *run_files)
    yield Comparison("The Gan and Valdez file, from reading it to stored results", PEER, *many)
    yield Comparison("The same file's further scenarios", PEER, *(many - few))


def first_demo(size: float) -> Iterator[Comparison]:
    """Each run has an empty cache of kernels. The demo has a fixed size."""

    def demo(source: Path) -> None:
        with tempfile.TemporaryDirectory() as name:
            arguments = ("-m", "runs", "demo", "-o", Path(name, "demo"), "--threads", 1)
            python(source, *arguments, NUMBA_CACHE_DIR=str(Path(name, "kernels")))

    with both_versions() as (_, sources):
        times = best_times(*(partial(demo, source) for source in sources), repeats=scaled(2, size))
    yield Comparison("The first `tailcube demo` after installing", PEER, *times)
