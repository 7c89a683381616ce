"""The results folder: where results and analyses are stored, and the summary and workbook made from them."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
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
from reports.workbooks.run_report import write_open_report
from runs.config.study import Study
from runs.storage.files import atomic_write


@dataclass(frozen=True)
class Outputs:
    """What `generate`, `project`, `report`, `run` or `demo` produced. The dictionaries are by scenario set.

    Examples
    --------
    >>> Outputs(cubes={"pricing": Path("out/scenarios/pricing.nc")}).report is None
    True
    """

    cubes: dict[str, Path] = field(default_factory=dict)
    """The paths of the scenario cubes."""
    results: dict[str, Path] = field(default_factory=dict)
    """The paths of the results files."""
    summary: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The headline figures, as from `reports.summarise`: a row for each product, and one for the book."""
    report: Path | None = None
    """The path of the workbook, if one was written."""


def results_path(out: Path, name: str) -> Path:
    return out / "results" / f"{name}.nc"


def stored_results(out: Path) -> list[Path]:
    return sorted(out.glob("results/[!.]*.nc"))


def require_results(out: Path) -> list[Path]:
    if not (files := stored_results(out)):
        raise InputError(f"{out / 'results'}: holds no results. Run `tailcube project`, or `tailcube run`")
    return files


@contextmanager
def as_input_error() -> Iterator[None]:
    """Turn a `ReportError` into an `InputError`, which `reports` cannot import."""
    try:
        yield
    except ReportError as error:
        raise InputError(str(error)) from None


def summarise_files(files: Iterable[Path], workbook: Path | None = None) -> dict[str, pd.DataFrame]:
    """Return each set's headline figures, and warn of failed checks. Write the `workbook` too, if given."""
    found = {}
    with as_input_error(), open_results(list(files)) as sets:
        if workbook:
            with atomic_write(workbook) as partial:
                write_open_report(sets, partial)
        for message in outdated(sets):
            warn(message)
        for results in sets:
            found[results.name] = headline(results).copy()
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
    """Store an analysis of the set `name` as `results/KIND/SET.nc`, with the run-file settings behind it."""
    path = out / "results" / kind / f"{name}.nc"
    with atomic_write(path) as partial, netcdf.create(partial, found.sizes.get("scenario", 0)) as file:
        file.write({str(key): variable for key, variable in found.variables.items()})
        file.set_attrs(found.attrs | study.attrs(name, source) | {"settings": json.dumps(settings)})
    return path
