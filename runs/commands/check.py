"""All of a run file checked without computing, and a rough idea of what its run would take."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from esg.core.errors import InputError, warn
from esg.core.parallel import thread_count
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source, chunk_size
from esg.scenarios.cube import Stored
from esg.simulation.simulate import Simulated
from liabilities.inforce.book import Book
from runs.analyses.jobs import prepare_jobs
from runs.commands.greeks import validate_greeks
from runs.config.run_file import RunFile, read_run_file
from runs.config.sources import open_sources, simulated_source
from runs.config.study import Study, read_study
from runs.execution.projection import results_bytes
from runs.readers.formats.documents import located, read_toml
from runs.readers.scenarios.external import read_scenarios
from runs.storage.cubes import cube_bytes, why_outdated
from runs.storage.files import require_space

# Seconds on one core.
_PER_STEP, _PER_POLICY_MONTH, _PER_BYTE, _PER_POLICY, _START = 20e-9, 2e-9, 2e-9, 1e-4, 3.0
# Bytes in memory.
_PROGRAM, _OF_CHUNK, _OF_SCENARIO, _OF_POLICY = 3.5e8, 4e7, 1000, 2000


@dataclass(frozen=True)
class Checked:
    """`sets` has a row for each scenario set. The estimates are those of `tailcube run`."""

    sets: pd.DataFrame = field(default_factory=pd.DataFrame)
    policies: int = 0
    contracts: int = 0
    seconds: float = 0
    memory_bytes: int = 0
    disk_bytes: int = 0


def check(
    run_file: Path | str, out: Path | str = "out", *, cubes: bool = True, threads: int | None = None
) -> Checked:
    """Refuse what any command would refuse of this file before it starts. Nothing is written."""
    path, out = Path(run_file), Path(out)
    document, problems = read_toml(path), list[str]()
    contracts = _attempt(problems, _count_contracts, path) if "price" in document else 0
    figures: dict[str, Any] = {}
    if document.keys() != {"price"}:
        checker = _check_sets if document.keys() <= {"scenarios", "price"} else _check_run
        figures = _attempt(problems, checker, path, out, cubes, thread_count(threads))
    _refuse(problems)
    require_space(out, figures.get("disk_bytes", 0), path)
    return Checked(contracts=contracts, **figures)


def _attempt(problems: list[str], step: Callable, *arguments: object) -> Any:
    """Keep a refusal for later, so that independent mistakes are reported together."""
    try:
        return step(*arguments)
    except InputError as error:
        problems += str(error).splitlines()
        return None


def _refuse(problems: list[str]) -> None:
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))


def _count_contracts(path: Path) -> int:
    from runs.commands.price import read_contracts

    return len(read_contracts(path))


def _check_sets(path: Path, out: Path, cubes: bool, threads: int) -> dict[str, Any]:
    """A file of scenario sets alone, which is all that `generate` needs."""
    run, sources = read_run_file(path), dict[str, Source]()
    with ExitStack() as files:
        for name, given in run.sets.items():
            if not isinstance(given, ScenarioSet):
                with located(path, f"scenarios.{name}"):
                    source = read_scenarios(given, path.parent)
                sources[name] = files.enter_context(source) if isinstance(source, Stored) else source
            elif given.years is None:
                raise InputError(f"{path}: scenarios.{name}.years: is required without [policies]")
            else:
                sources[name] = simulated_source(run, name, given)
        warn(f"{path}: has no [policies], so it can be generated but not run")
        return _estimates(run, None, sources, out, cubes, threads)


def _check_run(path: Path, out: Path, cubes: bool, threads: int) -> dict[str, Any]:
    study, problems = read_study(path), list[str]()
    with open_sources(study) as sources:
        for step in (prepare_jobs, _check_greeks, _check_hedge):
            _attempt(problems, step, study, sources)
        _refuse(problems)
        return _estimates(study.run, study.book, sources, out, cubes, threads)


def _check_greeks(study: Study, sources: dict[str, Source]) -> None:
    if "greeks" in study.run.tables.model_fields_set:
        validate_greeks(study, sources)


def _check_hedge(study: Study, sources: dict[str, Source]) -> None:
    if "hedge" in study.run.tables.model_fields_set:
        from liabilities.hedging.hedger import prepare_hedge

        modelled = {name: source for name, source in sources.items() if source.model}
        for name, source in (modelled or sources).items():
            prepare_hedge(study, name, source)


def _estimates(
    run: RunFile, book: Book | None, sources: dict[str, Source], out: Path, cubes: bool, threads: int
) -> dict[str, Any]:
    sets = pd.DataFrame([_of_set(run, book, name, one, out, cubes, threads) for name, one in sources.items()])
    policies = len(book) if book else 0
    chunk = max(8 * min(chunk_size(one), one.count) * _series(one) for one in sources.values())
    held = sum(
        8 * one.count * _series(one) for one in sources.values() if not isinstance(one, Simulated | Stored)
    )
    memory = _PROGRAM + held + (threads + 1) * (chunk + _OF_CHUNK) + _OF_POLICY * policies
    return {
        "sets": sets,
        "policies": policies,
        "seconds": float(_START + sets["seconds"].sum() + _PER_POLICY * policies * len(sets)),
        "memory_bytes": int(memory + _OF_SCENARIO * sets["scenarios"].max()),
        "disk_bytes": int(sets["disk_bytes"].sum()),
    }


def _series(source: Source) -> int:
    """The numbers in one scenario."""
    return len(source.times) * (2 * len(source.assets) + 2)


def _of_set(
    run: RunFile, book: Book | None, name: str, source: Source, out: Path, cubes: bool, threads: int
) -> dict[str, Any]:
    cube, disk = "not stored" if isinstance(source, Simulated) else "from a file", 0
    if isinstance(source, Simulated) and cubes:
        outdated = why_outdated(run, name, source, out)
        cube, disk = ("to generate", cube_bytes(source)) if outdated else ("reused", 0)
    one_pass = _PER_STEP * source.count * len(source.times) * len(source.assets)
    work = one_pass * (cube == "to generate")
    if book:
        one_pass += _PER_POLICY_MONTH * source.count * float(book.cohorts["months"].sum())
        work += one_pass * (1 + _reruns(run, source))
        disk += results_bytes(book, source)
    return {
        "set": name,
        "measure": source.measure,
        "scenarios": source.count,
        "years": float(source.times[-1]),
        "cube": cube,
        "seconds": work / threads + _PER_BYTE * disk,
        "disk_bytes": disk,
    }


def _reruns(run: RunFile, source: Source) -> int:
    """About how many further projections the run file's analyses make on this set."""
    asked, real = run.tables.model_fields_set, source.measure == "real_world"
    reruns = {
        "stresses": len(run.tables.stresses) + 2,
        "solvency": 0 if real else 12,
        "general_account": 4,
        "reserves": (10 if "hedge" in asked else 2) * real,
    }
    return sum(count for table, count in reruns.items() if table in asked)
