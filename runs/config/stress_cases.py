"""One `[stresses.NAME]` table, with the run file and the scenario sets read again under its changes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from esg.core.errors import InputError
from esg.core.merge import merged
from esg.paths import Source
from esg.scenarios.generators import Generator
from liabilities.risk.changed_terms import check_changed_names
from liabilities.risk.settings import Stress
from liabilities.risk.stress_case import StressCase
from liabilities.risk.stresses import check_stress
from runs.config.product_mortality import with_stressed_mortality
from runs.config.run_file import run_file_of
from runs.config.sources import open_sources
from runs.config.study import Study
from runs.readers.formats.documents import located, read_toml
from runs.readers.mortality.basis import read_mortality

_NAMED_TABLES = ("scenarios", "funds", "products")


class RunFileStress:
    """Creating one checks the stress on every scenario set, so that bad input is refused before any work."""

    def __init__(self, study: Study, name: str, sources: dict[str, Source]) -> None:
        stress = study.run.tables.stresses[name]
        self._base = study
        self._sources = sources
        self._key = f"stresses.{name}"
        with located(study.run.path):
            check_stress(name, stress, sources.values(), study.policies.frame)
        with self._naming_the_stress():
            self._changed = _changed_study(study, stress)
            self.cases = {one: StressCase(name, stress, self._changed.book_on(one)) for one in sources}
        for set_name in sources:
            with self.open_source(set_name) as source:
                if source is None:
                    self.cases[set_name].warn_of_omission(set_name)

    @contextmanager
    def open_source(self, name: str) -> Iterator[Source | None]:
        """Open the set `name` under the stress, or give None if the stress cannot be applied to it."""
        study = self._changed
        source = self._sources[name]
        with ExitStack() as files:
            with self._naming_the_stress():
                if isinstance(source, Generator) or study.run.sets[name] != self._base.run.sets[name]:
                    source = files.enter_context(open_sources(study, [name]))[name]
                study.check_source(name, source)
                stressed = self.cases[name].stressed_source(self._sources[name], source, f"scenarios.{name}")
            yield stressed

    @contextmanager
    def _naming_the_stress(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            path = f"{self._base.run.path}: "
            causes = [f"{path}{self._key}: {line.removeprefix(path)}" for line in str(error).splitlines()]
            raise InputError("\n".join(causes)) from None


def _changed_study(study: Study, stress: Stress) -> Study:
    changes = stress.model_dump(include={*_NAMED_TABLES, "mortality"}, exclude_defaults=True)
    if not changes:
        return study
    path = study.run.path
    document = read_toml(path)
    check_changed_names(stress, document, _NAMED_TABLES)
    document = with_stressed_mortality(document, changes.get("mortality", {}))
    run = run_file_of(merged(document, changes), path)
    mortality = read_mortality(run.tables.mortality, path)[0] if stress.mortality else study.mortality
    return replace(study, run=run, mortality=mortality, warnings=[])
