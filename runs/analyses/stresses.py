"""The run file's stresses, each rerun on the same random numbers."""

from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.core.variables import Variable
from esg.paths import Source
from liabilities.risk.attribution import LEVEL, LEVELS, policy_parts
from liabilities.risk.revaluation import Revaluer, by_line, estimated, lines
from reports.metrics.tail import mean, tail_expectation, tail_terms
from runs.analyses.jobs import Job
from runs.config.stress_cases import StressCase
from runs.config.study import Study
from runs.storage.results import store_analysis

_STRESS = Variable("stress", ("stress",), "text", "Stress", "The stress's name in the run file")
_CHANGE = Variable("change", ("stress", "line"), "money", "Change", "The change in mean net cost")
_CTE_CHANGE = Variable("cte_change", ("stress", "level"), "money", "Change", "The change in the book's CTE")


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    stresses = study.run.tables.stresses
    cases = [StressCase(study, name, stress, sources) for name, stress in stresses.items()]
    return partial(_stress, study, sources, cases)


def _stress(
    study: Study,
    sources: dict[str, Source],
    cases: list[StressCase],
    out: Path,
    executor: Executor,
) -> None:
    settings = {case.name: case.stress.model_dump(exclude_unset=True) for case in cases}
    moves: dict[str, bool] = {}
    for name, source in sources.items():
        advance = executor.progress(f"Stressing {name}", len(cases) + 2)
        base = Revaluer(executor.map, advance, f"{study.run.path}: scenarios.{name}").net_costs(
            study.book, source
        )
        parts = policy_parts(study.book, source, base.sum(axis=0), executor.map)
        store_analysis("tail_parts", parts, {}, study, name, source, out)
        advance(1)
        changes, tails = {}, []
        for case in cases:
            with case.on(name) as stressed:
                if stressed is None:
                    advance(1)
                    continue
                revaluer = Revaluer(executor.map, advance, f"{study.run.path}: stresses.{case.name}")
                costs = revaluer.net_costs(case.book, stressed)
            changes[case.name] = by_line(costs - base, source)
            tails.append(_cte_changes(base.sum(axis=0), costs.sum(axis=0), source))
            moves[case.name] = moves.get(case.name) or bool(np.any(costs != base))
        if not changes:
            (out / "results" / "stresses" / f"{name}.nc").unlink(missing_ok=True)
            continue
        variables = lines(study.book) | _STRESS.of(list(changes)) | LEVEL.of(LEVELS)
        variables |= estimated(_CHANGE, list(changes.values())) | estimated(_CTE_CHANGE, tails)
        store_analysis("stresses", xr.Dataset(variables), settings, study, name, source, out)
    for name in (name for name, moved in moves.items() if not moved):
        warn(f"stresses.{name} changes no net cost in any scenario")


def _cte_changes(base: Floats, stressed: Floats, source: Source) -> Floats:
    """((change, standard error), level). A tail too thin to give its CTE an error gives the change none."""
    changes = []
    for level in LEVELS:
        change, error = mean(tail_terms(stressed, level) - tail_terms(base, level), source.batch)
        changes.append((change, np.nan if np.isnan(tail_expectation(base, level)[1]) else error))
    return np.transpose(changes)
