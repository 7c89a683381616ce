"""A run's scenario sets as sources, and the cubes that store them."""

import json
from pathlib import Path

import numpy as np

from esg.core.errors import InputError
from esg.core.parallel import Executor
from esg.scenarios.cube import Stored, write_cube
from esg.simulation.simulate import Simulated
from runs.config.run_file import RunFile
from runs.storage.files import atomic_write


def cube_path(out: Path, name: str) -> Path:
    return out / "scenarios" / f"{name}.nc"


def cube_bytes(source: Simulated) -> int:
    series = 2 * len(source.assets) + 2
    return source.count * len(source.times) * series * np.dtype(source.model.precision).itemsize


def why_outdated(run: RunFile, name: str, source: Simulated, out: Path) -> str | None:
    """Why the set's stored cube cannot stand for `source`; None if it can.

    Scenarios do not depend on `years`, so a longer cube will do where the run file leaves that open.
    """
    path, exact_years = cube_path(out, name), source.model == run.sets[name]
    if not path.is_file():
        return "is missing"
    try:
        with Stored(path) as stored:
            model, count, steps = stored.model, stored.count, len(stored.times)
    except InputError as error:
        return str(error).removeprefix(f"{path}: ")
    if model is None or count != model.count:
        return "was not made from this run file"
    ours, theirs = source.model.model_dump(exclude={"years"}), model.model_dump(exclude={"years"})
    if changed := [key for key in ours if json.dumps(ours[key]) != json.dumps(theirs[key])]:
        return f"is outdated: the run file has since changed {' and '.join(changed)}"
    if steps < len(source.times) or (exact_years and steps != len(source.times)):
        return f"is outdated: it has {model.years:g} years, and {source.model.years:g} are needed"
    return None


def store_cube(run: RunFile, name: str, source: Simulated, out: Path, executor: Executor) -> Path:
    inputs = json.dumps([file.record(run.path.parent) for file in run.set_inputs[name]])
    advance = executor.progress(f"Generating {name}", source.count)
    with atomic_write(cube_path(out, name)) as partial:
        write_cube(source, partial, {"scenario_set": name, "input_files": inputs}, executor.map, advance)
    return cube_path(out, name)
