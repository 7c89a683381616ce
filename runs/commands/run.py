"""The functions behind the main commands. Each checks all its input before it starts or writes anything."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack

import pandas as pd

from esg.core.errors import InputError, warn
from esg.core.parallel import Executor
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source
from esg.scenarios.cube import Stored
from esg.simulation.simulate import Simulated
from runs.analyses.jobs import jobs_of
from runs.config.run_file import read_run_file
from runs.config.sources import open_sources, simulated_source
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import results_bytes, store_results
from runs.storage.checkpoint import forget_progress
from runs.storage.cubes import cube_bytes, cube_path, store_cube, why_outdated
from runs.storage.files import atomic_write, lock_folder, require_space
from runs.storage.results import results_path, stored_results, summaries, write_run_report


@dataclass(frozen=True)
class Outputs:
    """What a command wrote, by scenario set. `summary` has a row for each product, and one for the book."""

    cubes: dict[str, Path] = field(default_factory=dict)
    results: dict[str, Path] = field(default_factory=dict)
    summary: dict[str, pd.DataFrame] = field(default_factory=dict)
    report: Path | None = None


@takes_execution_options
def generate(
    run_file: Path | str,
    out: Path | str = "out",
    **execution: Unpack[ExecutionOptions],
) -> Outputs:
    """Simulate each scenario set into `out/scenarios`. Sets that name a file are used as they are."""
    run, out = read_run_file(run_file), Path(out)
    models = {name: given for name, given in run.sets.items() if isinstance(given, ScenarioSet)}
    if open_ended := [name for name, model in models.items() if model.years is None]:
        if run.tables.policies is None:
            raise InputError(f"{run.path}: scenarios.{open_ended[0]}.years: is required without [policies]")
        study = read_study(run.path)
        models = {name: study.with_years(model) for name, model in models.items()}
    sources = {name: simulated_source(run, name, model) for name, model in models.items()}
    require_space(out, sum(map(cube_bytes, sources.values())), f"{run.path}: at this count, the cubes")
    with lock_folder(out), Execution(**execution).start() as executor:
        return Outputs({name: store_cube(run, name, one, out, executor) for name, one in sources.items()})


@takes_execution_options
def project(
    run_file: Path | str,
    out: Path | str = "out",
    *,
    cubes: bool = True,
    **execution: Unpack[ExecutionOptions],
) -> Outputs:
    """Project the book over each stored cube into `out/results`; without `cubes`, straight from the seeds."""
    study, out = read_study(run_file), Path(out)
    with open_sources(study) as sources:
        stored, jobs = _to_store(sources) if cubes else {}, jobs_of(study, sources)
        for name, cause in _outdated(study, stored, out).items():
            raise InputError(f"{cube_path(out, name)}: {cause}. Run `tailcube generate`, or `tailcube run`")
        _require_space(study, sources, [], out)
        with lock_folder(out), Execution(**execution).start() as executor:
            results = _project_all(
                study, sources, [] if execution.get("scheduler") else list(stored), out, executor
            )
            for job in jobs:
                job(out, executor)
            return Outputs(results=results, summary=summaries(results.values()))


def report(out: Path | str = "out") -> Outputs:
    """Build `out/report.xlsx` from `out/results` alone."""
    out = Path(out)
    if not (files := stored_results(out)):
        raise InputError(f"{out / 'results'}: holds no results. Run `tailcube project`, or `tailcube run`")
    with lock_folder(out):
        workbook = write_run_report(files, out)
        summary = summaries(files)
    return Outputs(results={path.stem: path for path in files}, summary=summary, report=workbook)


@takes_execution_options
def run(
    run_file: Path | str,
    out: Path | str = "out",
    *,
    cubes: bool = True,
    **execution: Unpack[ExecutionOptions],
) -> Outputs:
    """Generate, project and report. A stored cube is reused if its parameters are unchanged."""
    study, out = read_study(run_file), Path(out)
    with open_sources(study) as sources:
        stored, jobs = _to_store(sources) if cubes else {}, jobs_of(study, sources)
        _require_space(study, sources, [stored[name] for name in _outdated(study, stored, out)], out)
        with lock_folder(out), Execution(**execution).start() as executor:
            for name in _outdated(study, stored, out):
                store_cube(study.run, name, stored[name], out, executor)
            results = _project_all(
                study, sources, [] if execution.get("scheduler") else list(stored), out, executor
            )
            for job in jobs:
                job(out, executor)
            for other in sorted(set(stored_results(out)) - set(results.values())):
                warn(f"{other}: is of a set that the run file no longer has, and is left out of the report")
            advance = executor.progress("Writing the report", 1)
            workbook = write_run_report(list(results.values()), out)
            advance(1)
            paths = {name: cube_path(out, name) for name in stored}
            return Outputs(paths, results, summaries(results.values()), workbook)


def _to_store(sources: dict[str, Source]) -> dict[str, Simulated]:
    return {name: source for name, source in sources.items() if isinstance(source, Simulated)}


def _outdated(study: Study, sources: dict[str, Simulated], out: Path) -> dict[str, str]:
    causes = {name: why_outdated(study.run, name, source, out) for name, source in sources.items()}
    return {name: cause for name, cause in causes.items() if cause}


def _require_space(study: Study, sources: dict[str, Source], to_generate: list[Simulated], out: Path) -> None:
    needed = sum(map(cube_bytes, to_generate)) + sum(
        results_bytes(study.book, one) for one in sources.values()
    )
    require_space(out, needed, f"{study.run.path}: at this count, the outputs")


def _project_all(
    study: Study, sources: dict[str, Source], stored: list[str], out: Path, executor: Executor
) -> dict[str, Path]:
    """The sets named in `stored` are read from their cubes. No results are replaced until all are made."""
    with ExitStack() as files:
        for name, source in sources.items():
            if name in stored:
                source = files.enter_context(Stored(cube_path(out, name)))
            partial = files.enter_context(atomic_write(results_path(out, name)))
            store_results(study, name, source, partial, out, executor)
    forget_progress(out)
    return {name: results_path(out, name) for name in sources}
