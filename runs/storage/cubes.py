"""The scenarios folder: storing a run's cubes, and telling whether a stored cube is still valid."""

import json
from pathlib import Path

import numpy as np

from esg.academy.rates import MATURITIES
from esg.core.checksum import has_checksum
from esg.core.errors import InputError
from esg.core.parallel import Executor, spans
from esg.paths import chunk_size
from esg.scenarios.cube import SERIES, Stored, write_cube
from esg.scenarios.generators import Generator
from runs.config.file_names import file_stem
from runs.config.run_file import RunFile
from runs.storage.files import atomic_write


def cube_path(out: Path, name: str) -> Path:
    return out / "scenarios" / f"{file_stem(name)}.nc"


def cube_bytes(source: Generator) -> int:
    if model := source.model:
        series = 2 * len(source.assets) + 1 + len(model.rates.factors) + len(model.tenors or ())
    else:
        series = len(source.assets) + 2 + 2 * len(MATURITIES)
    return source.count * len(source.times) * series * np.dtype(source.definition.precision).itemsize


def why_outdated(run: RunFile, name: str, source: Generator, out: Path) -> str | None:
    """Why the stored cube cannot be used for `source`, or None if it can.

    Scenarios do not depend on `years`, so a longer cube is valid if the run file gives no `years`.
    """
    path = cube_path(out, name)
    years_given = source.definition == run.sets[name]
    if not path.is_file():
        return "is missing"
    try:
        with Stored(path) as stored:
            model, count, steps = stored.definition, stored.count, len(stored.times)
    except InputError as error:
        return str(error).removeprefix(f"{path}: ")
    if model is None or type(model) is not type(source.definition):
        return "was not made from this run file"
    wanted = source.definition.model_dump(exclude={"years"})
    found = model.model_dump(exclude={"years"})
    if changed := [key for key in wanted if json.dumps(wanted[key]) != json.dumps(found[key])]:
        return f"is outdated: the run file has since changed {' and '.join(changed)}"
    if count != source.count:
        return "was not made from this run file"
    if steps < len(source.times) or (years_given and steps != len(source.times)):
        return f"is outdated: it has {model.years:g} years, and {source.definition.years:g} are needed"
    return None


def is_intact(source: Generator, path: Path) -> bool:
    """Compare a cube without a checksum, as the first release wrote them, with the paths of its seed."""
    if has_checksum(path):
        return True
    try:
        with Stored(path) as stored:
            for scenarios in spans(source.count, chunk_size(source)):
                found, wanted = stored.paths(scenarios), source.paths(scenarios)
                for series in SERIES:
                    values, expected = getattr(found, series.name), getattr(wanted, series.name)
                    if expected is None:
                        continue
                    if values is None or not np.allclose(values[..., : len(source.times), :], expected):
                        return False
    except InputError:
        return False
    return True


def store_cube(run: RunFile, name: str, source: Generator, out: Path, executor: Executor) -> Path:
    inputs = json.dumps(run.records(run.set_inputs[name]))
    advance = executor.progress(f"Generating {name}", source.count)
    with atomic_write(cube_path(out, name)) as partial:
        write_cube(source, partial, {"scenario_set": name, "input_files": inputs}, executor.map, advance)
    return cube_path(out, name)
