"""The results folder: where results and analyses are stored, and the summary and workbook made from them."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from esg.core import netcdf
from esg.core.errors import warn
from esg.paths import Source
from reports.metrics.checks import cube_tests, money_checks
from reports.metrics.summary import headline, is_controlled
from reports.sheets.model_points import error_lines
from reports.workbooks.run_report import write_open_report
from runs.config.file_names import file_stem
from runs.config.study import Study
from runs.storage.files import atomic_write
from runs.storage.stored_run import open_run

_CHECKED_WITH_MODEL_POINTS = ("model_points", "stresses", "tail_parts", "greeks", "greek_gaps")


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
    return out / "results" / f"{file_stem(name)}.nc"


def summarise_run(out: Path, workbook: Path | None = None) -> Outputs:
    """Return each set's headline figures, and warn of failed checks. Write the `workbook` too, if given."""
    found = {}
    with open_run(out) as sets:
        if workbook:
            with atomic_write(workbook) as partial:
                write_open_report(sets, partial)
        for results in sets:
            found[results.name] = headline(results).copy()
            found[results.name].attrs = {
                "measure": results.dataset.attrs["measure"],
                "scenarios": results.count,
                "control_variates": is_controlled(results),
            }
            if "reinsurance" in results.analyses:
                found[results.name].attrs["basis"] = "gross"
            if lines := error_lines(results):
                found[results.name].attrs["model_points"] = lines
            tests = cube_tests(results).query("verdict == 'fail'")
            failed = [f"{test} of {subject}" for test, subject in zip(tests.test, tests.subject, strict=True)]
            failed += [check.name.lower() for check in money_checks(results) if check.verdict == "fail"]
            if failed:
                warn(f"the set {results.name} fails these checks: {'; '.join(dict.fromkeys(failed))}")
    return Outputs(results={one.name: Path(one.source) for one in sets}, summary=found, report=workbook)


def store_analysis(
    kind: str, found: xr.Dataset, settings: dict[str, Any], study: Study, name: str, source: Source, out: Path
) -> Path:
    """Store an analysis of the set `name` as `results/KIND/SET.nc`, with the run-file settings behind it.

    `out` is the folder that `publishing` yields.
    """
    if study.whole and kind not in _CHECKED_WITH_MODEL_POINTS:
        warn(
            f"{kind}: comes from model points, and its gap from the whole book is not measured. To find it, "
            "run again without projection.model_points"
        )
    path = out / "results" / kind / f"{file_stem(name)}.nc"
    with atomic_write(path) as partial, netcdf.create(partial, found.sizes.get("scenario", 0)) as file:
        file.write({str(key): variable for key, variable in found.variables.items()})
        file.set_attrs(found.attrs | study.attrs(name, source) | {"settings": json.dumps(settings)})
    return path
