"""The `[reinsurance.NAME]` tables of a run: apply the treaties to each set's results."""

from pathlib import Path

import xarray as xr

from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.accounting.reinsurance import ceded_shares, reinsure
from runs.analyses.jobs import Job
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import results_path, store_analysis


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    """Check the treaties, and return the job, which reads the stored results."""
    treaties = study.run.tables.reinsurance
    with located(study.run.path):
        ceded_shares(treaties, study.book.products)
    settings = {name: treaty.model_dump(exclude_none=True) for name, treaty in treaties.items()}

    def job(out: Path, executor: Executor) -> None:
        for name, source in sources.items() if treaties else ():
            with xr.open_dataset(results_path(out, name)) as results:
                figures = reinsure(results, treaties)
            store_analysis("reinsurance", figures, settings, study, name, source, out)

    return job
