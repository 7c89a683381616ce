"""Analyses beyond the projection. Each is stored as `results/KIND/SET.nc`, where the report finds it."""

import importlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from esg.core import netcdf
from esg.core.parallel import Executor
from esg.paths import Source
from runs.config.study import Study
from runs.execution.projection import store_results
from runs.storage.files import whole_file
from runs.storage.journal import forget_progress
from runs.storage.results import results_path

Job = Callable[[Path, Executor], object]
"""An analysis whose input has been checked. It takes the output folder."""

_PART_OF_A_RUN = {
    "runs.commands.stresses": ("stresses",),
    "runs.commands.solvency": ("solvency",),
    "runs.commands.reserves": ("general_account", "reserves"),
}


def jobs_of(study: Study, sources: dict[str, Source]) -> list[Job]:
    """The analyses that the run file asks of `project` and `run`. Their modules load only if it does."""
    asked = study.run.tables.model_fields_set
    modules = [module for module, tables in _PART_OF_A_RUN.items() if asked.intersection(tables)]
    return [importlib.import_module(module).prepare(study, sources) for module in modules]


def store_missing_results(
    study: Study, name: str, source: Source, out: Path, executor: Executor
) -> Path | None:
    """`report` shows an analysis only beside its set's results. Returns their path if it had to make them."""
    if (path := results_path(out, name)).exists():
        return None
    with whole_file(path) as partial:
        store_results(study, name, source, partial, out, executor)
    forget_progress(out)
    return path


def store_analysis(
    kind: str, found: xr.Dataset, settings: dict[str, Any], study: Study, name: str, source: Source, out: Path
) -> Path:
    """Store what was `found` on the set `name`, with the run-file `settings` behind it."""
    path = out / "results" / kind / f"{name}.nc"
    with whole_file(path) as partial, netcdf.create(partial, found.sizes.get("scenario", 0)) as file:
        file.write({str(key): variable for key, variable in found.variables.items()})
        file.set_attrs(found.attrs | study.attrs(name, source) | {"settings": json.dumps(settings)})
    return path
