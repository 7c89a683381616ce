"""A run's scenario sets as sources, and the cubes that store them."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from esg.core.errors import InputError, noting, warn
from esg.core.parallel import Executor, spans
from esg.models.equity import StochasticVariance
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source, chunk_size
from esg.scenarios.cube import Stored, write_cube
from esg.simulation.simulate import Simulated
from runs.config.run_file import RunFile
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.readers.scenarios.external import read_scenarios
from runs.storage.files import whole_file


def cube_path(out: Path, name: str) -> Path:
    return out / "scenarios" / f"{name}.nc"


def cube_bytes(source: Simulated) -> int:
    series = 2 * len(source.assets) + 2
    return source.count * len(source.times) * series * np.dtype(source.model.precision).itemsize


def simulated(run: RunFile, name: str, model: ScenarioSet) -> Simulated:
    for asset, equity in model.risky_assets.items():
        if isinstance(equity, StochasticVariance) and equity.kappa > model.steps_per_year:
            warn(
                f"scenarios.{name}.equity.{asset}: with kappa = {equity.kappa:g} the variance reverts in a "
                f"step, which biases the paths. Raise steps_per_year to {12 * math.ceil(equity.kappa / 6)}"
            )
    with located(run.path, f"scenarios.{name}"):
        return Simulated(model)


@contextmanager
def open_sources(study: Study, names: Iterable[str] | None = None) -> Iterator[dict[str, Source]]:
    """The sets, checked against the book: each simulated from its seed, or read from its file."""
    sources: dict[str, Source] = {}
    with ExitStack() as files:
        with noting(study.warnings):
            for name in study.run.sets if names is None else names:
                sources[name] = _source(study, name, files)
                study.check_source(name, sources[name])
        for source in sources.values():
            if isinstance(source, Stored):  # Reading checks the values: better now than after hours of work.
                for scenarios in spans(source.count, chunk_size(source)):
                    source.paths(scenarios)
        yield sources


def _source(study: Study, name: str, files: ExitStack) -> Source:
    given = study.run.sets[name]
    if isinstance(given, ScenarioSet):
        return simulated(study.run, name, study.with_years(given))
    with located(study.run.path, f"scenarios.{name}"):
        source = read_scenarios(given, study.run.path.parent)
    return files.enter_context(source) if isinstance(source, Stored) else source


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
    with whole_file(cube_path(out, name)) as partial:
        write_cube(source, partial, {"scenario_set": name, "input_files": inputs}, executor.map, advance)
    return cube_path(out, name)
