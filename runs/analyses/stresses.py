"""Run and store the stresses of a run file."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.risk.attribution import policy_contributions
from liabilities.risk.revaluation import Revaluer, warn_of_horizon
from liabilities.risk.stress_case import StressCase
from liabilities.risk.stresses import stress_changes, warn_of_no_effect
from runs.analyses.jobs import Job
from runs.config.stress_cases import RunFileStress
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import store_analysis


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    stresses = [RunFileStress(study, name, sources) for name in study.run.tables.stresses]
    for name in sources if stresses else ():
        warn_of_horizon(study.book_on(name), f"{name}: the stresses")
    return partial(_run, study, sources, stresses)


def _run(
    study: Study, sources: dict[str, Source], stresses: list[RunFileStress], out: Path, executor: Executor
) -> None:
    settings = {name: one.model_dump(exclude_unset=True) for name, one in study.run.tables.stresses.items()}
    results = []
    for name, source in sources.items():
        book = study.book_on(name)
        advance = executor.progress(f"Stressing {name}", len(stresses) + 2)
        revaluer = Revaluer(executor.map, advance, f"scenarios.{name}")
        with located(study.run.path):
            base = revaluer.costs_by_basis(book, source)
            contributions = policy_contributions(book, source, base["net_cost"], executor.map)
            advance(1)
            cases = _cases_on(name, stresses)
            changes = stress_changes(book, source, base, cases, revaluer, study.run.tables.reinsurance)
        store_analysis("tail_parts", contributions, {}, study, name, source, out)
        if changes.sizes["stress"]:
            store_analysis("stresses", changes, settings, study, name, source, out)
        results.append(changes)
    warn_of_no_effect(results)


def _cases_on(name: str, stresses: list[RunFileStress]) -> Iterator[tuple[StressCase, Source | None]]:
    """Keep only one stress's scenario file open at a time."""
    for stress in stresses:
        with stress.open_source(name) as source:
            yield stress.cases[name], source
