"""Which analyses a run file asks for. Each is stored as `results/KIND/SET.nc`, where the report finds it."""

import importlib
from collections.abc import Callable
from pathlib import Path

from esg.core.parallel import Executor
from esg.paths import Source
from runs.config.study import Study
from runs.readers.formats.digests import recording_reads

Job = Callable[[Path, Executor], object]
"""An analysis whose input has been checked. It takes the folder that `publishing` yields."""

_TABLES_BY_MODULE = {
    "runs.analyses.stresses": ("stresses",),
    "runs.analyses.solvency": ("solvency",),
    "runs.analyses.reserves": ("general_account", "reserves"),
    "runs.analyses.market_risk_benefits": ("market_risk_benefits",),
    "runs.analyses.reinsurance": ("reinsurance",),
}


def prepare_jobs(study: Study, sources: dict[str, Source]) -> list[Job]:
    """Check the input of each analysis that the run file asks for. Only their modules are imported."""
    asked = study.run.tables.model_fields_set
    jobs = []
    for module, tables in _TABLES_BY_MODULE.items():
        if asked.intersection(tables):
            with recording_reads(study.run.digests, module.rpartition(".")[2]):
                jobs.append(importlib.import_module(module).prepare(study, sources))
    if study.whole:
        jobs.append(importlib.import_module("runs.analyses.model_points").prepare(study, sources))
    return jobs
