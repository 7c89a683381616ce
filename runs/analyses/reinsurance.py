"""The `[reinsurance.NAME]` tables of a run: each set's claims and fees, gross, ceded and net."""

from pathlib import Path

from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.accounting.reinsurance import reinsured_costs
from liabilities.accounting.treaties import check_treaties
from runs.analyses.jobs import Job
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import store_analysis


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    """Check the treaties, for the other analyses too, and return the job."""
    treaties = study.run.tables.reinsurance
    with located(study.run.path):
        check_treaties((study.whole or study).book, treaties)
    settings = {name: treaty.model_dump(exclude_none=True) for name, treaty in treaties.items()}

    def job(out: Path, executor: Executor) -> None:
        for name, source in sources.items() if treaties else ():
            advance = executor.progress(f"Reinsurance on {name}", 1)
            with located(study.run.path):
                figures = reinsured_costs(study.book_on(name), source, treaties, executor.map)
            store_analysis("reinsurance", figures, settings, study, name, source, out)
            advance(1)

    return job
