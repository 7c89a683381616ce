"""The `project` command, and the steps that `run` shares with it."""

from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Unpack

from esg.core.errors import InputError
from esg.core.parallel import Executor
from esg.paths import Source
from esg.scenarios.cube import Stored
from esg.scenarios.generators import Generator
from runs.analyses.jobs import prepare_jobs
from runs.config.sources import open_sources
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import results_bytes, store_results
from runs.readers.formats.digests import record_file
from runs.storage.cubes import cube_bytes, cube_path, why_outdated
from runs.storage.files import atomic_write, lock_folder, require_space
from runs.storage.manifest import PROJECT
from runs.storage.publishing import publishing
from runs.storage.results import Outputs, results_path, summarise_run


@takes_execution_options
def project(
    run_file: Path | str,
    out: Path | str = "out",
    *,
    cubes: bool = True,
    **execution: Unpack[ExecutionOptions],
) -> Outputs:
    """Project each policy monthly over every scenario set, and store the results.

    Stresses, Solvency II, the general account and reserves run too, if the run file has their tables.
    All input is checked before anything is written.

    Parameters
    ----------
    run_file : path
        The run file.
    out : path
        The output folder. The results go to `out/results/SET.nc`.
    cubes : bool
        If true, read the cubes that `generate` stored in `out`; a missing or outdated cube is refused.
        If false, simulate the scenarios during the projection and store none.

    Returns
    -------
    Outputs
        The paths of the results files in `results`, and the headline figures in `summary`.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     outputs = runs.project(run_file, folder, cubes=False)
    >>> outputs.summary["pricing"]["policies"].tolist()
    [2, 2, 1, 5]
    """
    study = read_study(run_file, execution.get("threads"))
    out = Path(out)
    with study.recording(), open_sources(study) as sources:
        plan = ProjectionPlan(study, sources, out, cubes)
        if outdated := plan.outdated_cubes:
            name, cause = next(iter(outdated.items()))
            raise InputError(f"{cube_path(out, name)}: {cause}. Run `tailcube generate`, or `tailcube run`")
        plan.require_space()
        with lock_folder(out), Execution(**execution).start() as executor:
            plan.execute(executor, execution.get("scheduler"))
            return summarise_run(out)


class ProjectionPlan:
    """The projections and analyses that a run file asks for. Creating one checks the analyses' input."""

    def __init__(self, study: Study, sources: dict[str, Source], out: Path, cubes: bool) -> None:
        self._study = study
        self._sources = sources
        self._out = out
        self._jobs = prepare_jobs(study, sources)
        self.cubes = {name: one for name, one in sources.items() if cubes and isinstance(one, Generator)}

    @cached_property
    def outdated_cubes(self) -> dict[str, str]:
        """The sets whose cubes must be generated, each with the reason."""
        causes = {
            name: why_outdated(self._study.run, name, one, self._out) for name, one in self.cubes.items()
        }
        return {name: cause for name, cause in causes.items() if cause}

    def require_space(self) -> None:
        needed = sum(cube_bytes(self.cubes[name]) for name in self.outdated_cubes)
        needed += sum(results_bytes(self._study.book_on(name), one) for name, one in self._sources.items())
        require_space(self._out, needed, self._study.run.path)

    def execute(self, executor: Executor, scheduler: str | None) -> None:
        """Project every set, and then run the analyses. No stored file is replaced until all are complete.

        A remote cluster may not share this disk, so its workers simulate the scenarios again from the seeds.
        """
        with publishing(self._study, self._out, PROJECT) as new:
            for name, source in self._sources.items():
                with ExitStack() as files:
                    if name in self.cubes and not scheduler:
                        source = files.enter_context(Stored(cube_path(self._out, name)))
                    partial = files.enter_context(atomic_write(results_path(new, name)))
                    store_results(self._study, name, source, partial, self._out, executor)
            for job in self._jobs:
                job(new, executor)
            for source in self._sources.values():
                if isinstance(source, Stored):  # It was read in parts, so it must not have changed.
                    record_file(source.path)
