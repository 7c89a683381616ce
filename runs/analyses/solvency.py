"""The `[solvency]` table of a run: assess each risk-neutral scenario set, and store the results."""

import json
from pathlib import Path

from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.capital.solvency_assessment import assess_solvency, check_solvency
from runs.analyses.jobs import Job
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import store_analysis


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    """Check the settings, and return the job that runs the assessment."""
    tables = study.run.tables
    settings = tables.solvency
    chosen = study.risk_neutral(sources, "[solvency]")
    today = tables.projection.valuation_date
    with located(study.run.path):
        warnings = {
            name: check_solvency(study.book_on(name), chosen.values(), settings, today) for name in chosen
        }

    def job(out: Path, executor: Executor) -> None:
        for name, source in chosen.items():
            with located(study.run.path):
                result = assess_solvency(
                    study.book_on(name), source, tables.products, settings, executor, f"scenarios.{name}"
                )
            result.attrs["warnings"] = json.dumps(warnings[name])
            store_analysis("solvency", result, settings.model_dump(), study, name, source, out)

    return job
