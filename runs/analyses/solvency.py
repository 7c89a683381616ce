"""The `[solvency]` table of a run: assess each risk-neutral scenario set, and store the results."""

import json
from pathlib import Path
from typing import Any

from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.capital.settings import KEYS_2016, Solvency
from liabilities.capital.solvency_assessment import assess_solvency
from liabilities.capital.solvency_checks import check_solvency
from runs.analyses.jobs import Job
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import store_analysis


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    """Check the settings, and return the job that runs the assessment."""
    tables = study.run.tables
    settings = tables.solvency.with_account(tables.general_account)
    chosen = study.risk_neutral(sources, "[solvency]")
    today = tables.projection.valuation_date
    with located(study.run.path):
        warnings = {
            name: check_solvency(
                study.book_on(name), chosen.values(), settings, today, source, f"scenarios.{name}"
            )
            for name, source in chosen.items()
        }

    def job(out: Path, executor: Executor) -> None:
        for name, source in chosen.items():
            with located(study.run.path):
                book, place = study.book_on(name), f"scenarios.{name}"
                result = assess_solvency(
                    book, source, tables.products, settings, executor, place, treaties=tables.reinsurance
                )
            result.attrs["warnings"] = json.dumps(warnings[name])
            store_analysis("solvency", result, _used(settings), study, name, source, out)

    return job


def _used(settings: Solvency) -> dict[str, Any]:
    """The settings, without the sizes of rules that were not applied."""
    unused = (
        set() if settings.compare_rules else {"rules_2027"} if settings.rules == "2016" else set(KEYS_2016)
    )
    return settings.model_dump(mode="json", exclude=unused)
