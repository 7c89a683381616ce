"""The `run` command."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from esg.core.errors import warn
from runs.commands.project import ProjectionPlan
from runs.config.sources import open_sources
from runs.config.study import read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.storage.cubes import cube_path, is_intact, store_cube
from runs.storage.files import lock_folder
from runs.storage.results import Outputs, summarise_run


@takes_execution_options
def run(
    run_file: Path | str,
    out: Path | str = "out",
    *,
    cubes: bool = True,
    **execution: Unpack[ExecutionOptions],
) -> Outputs:
    """Generate the scenarios, project the policies and write the workbook.

    A stored cube is reused if its parameters are unchanged and it is intact. All input is checked before
    anything is written.

    Parameters
    ----------
    run_file : path
        The run file.
    out : path
        The output folder, which receives `scenarios`, `results` and `report.xlsx`.
    cubes : bool
        If false, simulate the scenarios during the projection and store no cubes.

    Returns
    -------
    Outputs
        The paths written, and each set's headline figures.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     outputs = runs.run(run_file, folder)
    >>> list(outputs.summary), outputs.report.name
    (['pricing', 'real'], 'report.xlsx')
    """
    study = read_study(run_file, execution.get("threads"))
    out = Path(out)
    with study.recording(), open_sources(study) as sources:
        plan = ProjectionPlan(study, sources, out, cubes)
        plan.require_space()
        with lock_folder(out), Execution(**execution).start() as executor:
            for name, source in plan.cubes.items():
                path = cube_path(out, name)
                cause = plan.outdated_cubes.get(name, "")
                is_damaged = "is damaged" in cause if cause else not is_intact(source, path)
                if is_damaged:
                    warn(f"{path}: was damaged or altered, and is generated again")
                if cause or is_damaged:
                    store_cube(study.run, name, source, out, executor)
            plan.execute(executor, execution.get("scheduler"))
            advance = executor.progress("Writing the report", 1)
            outputs = summarise_run(out, out / "report.xlsx")
            advance(1)
    return replace(outputs, cubes={name: cube_path(out, name) for name in plan.cubes})
