"""A run file's scenario sets, opened as sources of paths."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from esg.academy.funds import durations_among, mixes_among
from esg.core.errors import warn
from esg.core.parallel import spans
from esg.models.rate_drift import implausible_drift
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source, chunk_size
from esg.scenarios.cube import InMemory, Stored
from esg.scenarios.cube_checks import stated_bonds
from esg.scenarios.generators import Definition, Generator, generator_of
from esg.simulation.model_warnings import model_warnings
from runs.config.run_file import RunFile
from runs.config.study import Study
from runs.readers.formats.digests import record_file
from runs.readers.formats.documents import located
from runs.readers.scenarios.external import ScenarioFile, read_scenarios


@contextmanager
def open_sources(study: Study, names: Iterable[str] | None = None) -> Iterator[dict[str, Source]]:
    """Open the named scenario sets, or all of them, and check that each can project the book."""
    sources: dict[str, Source] = {}
    with ExitStack() as files:
        with study.recording():
            for name in study.run.sets if names is None else names:
                given = study.run.sets[name]
                if isinstance(given, Definition):
                    sources[name] = simulated_source(study.run, name, study.with_years(given))
                else:
                    sources[name] = external_source(study.run, name, given, files)
                study.check_source(name, sources[name])
        yield sources


def simulated_source(run: RunFile, name: str, model: Definition) -> Generator:
    """The source that simulates the set `name` from its model and seed."""
    if isinstance(model, ScenarioSet):
        for message in model_warnings(model):
            warn(f"scenarios.{name}.{message}")
        if drift := implausible_drift(model):
            warn(f"scenarios.{name}: {drift}")
    with located(run.path, f"scenarios.{name}"):
        return generator_of(model)


def external_source(run: RunFile, name: str, settings: ScenarioFile, files: ExitStack) -> Source:
    """The source that reads the set `name` from its files. A cube stays open until `files` closes."""
    with located(run.path, f"scenarios.{name}"):
        source = read_scenarios(settings, run.path.parent)
    if isinstance(source, Stored):
        files.enter_context(source)
        record_file(source.path)
        # Reading a cube validates its values. Do it now, so that a bad value cannot stop a long run late.
        for scenarios in spans(source.count, chunk_size(source)):
            source.paths(scenarios)
    return with_bonds(source, settings, f"{run.path}: scenarios.{name}")


def with_bonds(source: InMemory, settings: ScenarioFile, place: str) -> InMemory:
    """The external set, with its bond funds as `settings` state them or as their names show."""
    if settings.bonds is not None:
        source.bonds = stated_bonds(settings.bonds, source.assets, place)
    elif source.definition is None and {"intgov", "ltcorp"} & {asset.casefold() for asset in source.assets}:
        # These names belong to the Academy's fund files.
        source.bonds = durations_among(source.assets) | source.bonds
        source.mixes = mixes_among(source.assets)
    return source
