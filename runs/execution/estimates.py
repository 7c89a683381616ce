"""Rough estimates of a run's time, memory and disk space, made without running it."""

from pathlib import Path
from typing import Any

import pandas as pd

from esg.paths import Source, chunk_size
from esg.scenarios.cube import Stored
from esg.scenarios.generators import Generator
from liabilities.inforce.book import Book
from runs.config.run_file import RunFile
from runs.execution.projection import results_bytes
from runs.storage.cubes import cube_bytes, why_outdated

# Typical costs on one core, in seconds.
_START_UP = 3.0
_SIMULATION_STEP = 20e-9
_POLICY_MONTH = 2e-9
_BYTE_WRITTEN = 2e-9
_POLICY_SET_UP = 1e-4

# Typical memory use, in bytes.
_PROGRAM_BYTES = 3.5e8
_BYTES_PER_CHUNK = 4e7
_BYTES_PER_SCENARIO = 1000
_BYTES_PER_POLICY = 2000


def estimate_run(
    run: RunFile, books: dict[str, Book], sources: dict[str, Source], out: Path, cubes: bool, threads: int
) -> dict[str, Any]:
    """The totals for a run, and in `sets` a row for each scenario set. Without books, only cubes count."""
    sets = pd.DataFrame(
        [_estimate_set(run, books.get(name), name, one, out, cubes, threads) for name, one in sources.items()]
    )
    policies = max(map(len, books.values()), default=0)
    chunk = max(min(chunk_size(one), one.count) * _scenario_bytes(one) for one in sources.values())
    in_memory = [one for one in sources.values() if not isinstance(one, Generator | Stored)]
    memory = _PROGRAM_BYTES + sum(one.count * _scenario_bytes(one) for one in in_memory)
    memory += (threads + 1) * (chunk + _BYTES_PER_CHUNK) + _BYTES_PER_POLICY * policies
    return {
        "sets": sets,
        "seconds": float(_START_UP + sets["seconds"].sum() + _POLICY_SET_UP * policies * len(sets)),
        "memory_bytes": int(memory + _BYTES_PER_SCENARIO * sets["scenarios"].max()),
        "disk_bytes": int(sets["disk_bytes"].sum()),
    }


def _scenario_bytes(source: Source) -> int:
    return 8 * len(source.times) * (2 * len(source.assets) + 2)


def _estimate_set(
    run: RunFile, book: Book | None, name: str, source: Source, out: Path, cubes: bool, threads: int
) -> dict[str, Any]:
    one_pass = _SIMULATION_STEP * source.count * len(source.times) * len(source.assets)
    work, disk = 0.0, 0
    if not isinstance(source, Generator):
        cube = "from a file"
    elif not cubes:
        cube = "not stored"
    elif why_outdated(run, name, source, out):
        cube = "to generate"
        work, disk = one_pass, cube_bytes(source)
    else:
        cube = "reused"
    if book:
        one_pass += _POLICY_MONTH * source.count * float(book.cohorts["months"].sum())
        work += one_pass * (1 + _extra_projections(run, source))
        disk += results_bytes(book, source)
    return {
        "set": name,
        "measure": source.measure,
        "scenarios": source.count,
        "years": float(source.times[-1]),
        "cube": cube,
        "seconds": work / threads + _BYTE_WRITTEN * disk,
        "disk_bytes": disk,
    }


def _extra_projections(run: RunFile, source: Source) -> int:
    """About how many further projections the run file's analyses make on this set."""
    asked = run.tables.model_fields_set
    counts = {"stresses": len(run.tables.stresses) + 2, "general_account": 4}
    if source.measure == "real_world":
        counts["reserves"] = 10 if "hedge" in asked else 2
    else:
        counts["solvency"] = 15 if run.tables.solvency.compare_rules else 13
    return sum(count for table, count in counts.items() if table in asked)
