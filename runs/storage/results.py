"""From stored results to the workbook and the headline figures."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from esg.core import netcdf
from esg.core.errors import InputError, warn
from esg.paths import Source
from reports.errors import ReportError
from reports.metrics.checks import cube_tests, money_checks
from reports.metrics.summary import headline, is_controlled
from reports.stored.analyses import outdated
from reports.stored.results import open_results
from reports.workbooks.run_report import write_report
from runs.config.study import Study
from runs.storage.files import atomic_write


def results_path(out: Path, name: str) -> Path:
    return out / "results" / f"{name}.nc"


def stored_results(out: Path) -> list[Path]:
    return sorted(out.glob("results/[!.]*.nc"))


@contextmanager
def refusing() -> Iterator[None]:
    """`reports` imports nothing of ours, so it has a refusal of its own."""
    try:
        yield
    except ReportError as error:
        raise InputError(str(error)) from None


def write_run_report(results: list[Path], out: Path) -> Path:
    with refusing(), atomic_write(out / "report.xlsx") as partial:
        write_report(results, partial)
    return out / "report.xlsx"


def summaries(files: Iterable[Path]) -> dict[str, pd.DataFrame]:
    """Each set's headline figures, with its measure in `attrs`. A failed check is warned of."""
    found = {}
    with refusing(), open_results(list(files)) as sets:
        for message in outdated(sets):
            warn(message)
        for results in sets:
            found[results.name] = headline(results)
            found[results.name].attrs = {
                "measure": results.dataset.attrs["measure"],
                "scenarios": results.count,
                "control_variates": is_controlled(results),
            }
            tests = cube_tests(results).query("verdict == 'fail'")
            failed = [f"{test} of {subject}" for test, subject in zip(tests.test, tests.subject, strict=True)]
            failed += [check.name.lower() for check in money_checks(results) if check.verdict == "fail"]
            if failed:
                warn(f"the set {results.name} fails these checks: {'; '.join(dict.fromkeys(failed))}")
    return found


def store_analysis(
    kind: str, found: xr.Dataset, settings: dict[str, Any], study: Study, name: str, source: Source, out: Path
) -> Path:
    """Store what was `found` on the set `name`, with the run-file `settings` behind it."""
    path = out / "results" / kind / f"{name}.nc"
    with atomic_write(path) as partial, netcdf.create(partial, found.sizes.get("scenario", 0)) as file:
        file.write({str(key): variable for key, variable in found.variables.items()})
        file.set_attrs(found.attrs | study.attrs(name, source) | {"settings": json.dumps(settings)})
    return path
