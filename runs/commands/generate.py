"""The `generate` command."""

from contextlib import ExitStack
from pathlib import Path
from typing import Unpack

from esg.core.errors import InputError, warn
from esg.scenarios.generators import Definition
from runs.config.run_file import RunFile, read_run_file
from runs.config.sources import external_source, simulated_source
from runs.config.study import read_whole_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.readers.scenarios.external import ScenarioFile
from runs.storage.cubes import cube_bytes, cube_path, store_cube
from runs.storage.files import lock_folder, require_space
from runs.storage.results import Outputs


@takes_execution_options
def generate(run_file: Path | str, out: Path | str = "out", **execution: Unpack[ExecutionOptions]) -> Outputs:
    """Simulate each of a run file's scenario sets, and store it as a cube.

    External sets, which name a file, are checked but not stored. A set without `years` is as long as the
    policies need.

    Parameters
    ----------
    run_file : path
        The run file. It needs no `[policies]` if every set gives its `years`.
    out : path
        The output folder. The cubes go to `out/scenarios/SET.nc`.

    Returns
    -------
    Outputs
        The paths of the cubes, in `cubes`.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     outputs = runs.generate(run_file, folder)
    >>> outputs.cubes["pricing"].name
    'pricing.nc'
    """
    run = read_run_file(run_file)
    out = Path(out)
    models = {name: given for name, given in run.sets.items() if isinstance(given, Definition)}
    if without_years := [name for name, model in models.items() if model.years is None]:
        if run.tables.policies is None:
            raise InputError(
                f"{run.path}: scenarios.{without_years[0]}.years: is required without [policies]"
            )
        study = read_whole_study(run)
        models = {name: study.with_years(model) for name, model in models.items()}
    sources = {name: simulated_source(run, name, model) for name, model in models.items()}
    _check_external_sets(run, [cube_path(out, name).resolve() for name in sources])
    if not sources:
        warn(f"{run.path}: every scenario set is read from a file, so there is nothing to generate")
    require_space(out, sum(map(cube_bytes, sources.values())), run.path)
    with lock_folder(out), Execution(**execution).start() as executor:
        return Outputs({name: store_cube(run, name, one, out, executor) for name, one in sources.items()})


def _check_external_sets(run: RunFile, cubes: list[Path]) -> None:
    """Read each external set as `check` does, unless it names one of the `cubes` that are to be written."""
    for name, given in run.sets.items():
        is_to_be_written = any(file.path.resolve() in cubes for file in run.set_inputs[name])
        if isinstance(given, ScenarioFile) and not is_to_be_written:
            with ExitStack() as files:
                external_source(run, name, given, files)
