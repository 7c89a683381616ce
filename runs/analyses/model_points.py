"""Measure and store the error of a run's model points."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import xarray as xr

from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.compression.errors import Stressed, measure_errors, warn_of_gaps
from liabilities.compression.greek_errors import measure_greek_errors
from runs.analyses.jobs import Job
from runs.config.file_names import file_stem
from runs.config.stress_cases import RunFileStress
from runs.config.study import Study
from runs.readers.formats.documents import located
from runs.storage.results import results_path, store_analysis

_MATERIAL_IN_GREEKS = 0.02


def prepare(study: Study, sources: dict[str, Source]) -> Job:
    """The job reads the stored results and stresses, so it must come after them."""
    return partial(_run, study, sources)


def check_greeks(
    study: Study, name: str, source: Source, greeks: xr.Dataset, out: Path, executor: Executor
) -> xr.Dataset:
    """Measure and store the gaps in the `greeks` of the set `name`."""
    assert study.whole and study.selection
    books, place = (study.book_on(name), study.whole.book_on(name)), f"scenarios.{name}"
    settings, pilots = study.run.tables.greeks, study.selection.pilots[name]
    with located(study.run.path):
        errors = measure_greek_errors(books, source, greeks, settings, pilots, executor, place)
    warn_of_gaps(errors, place, share=_MATERIAL_IN_GREEKS)
    if study.run.tables.reinsurance:
        warn(
            "greeks: the model points' gap is measured in the gross greeks, but not in the ceded and net ones"
        )
    store_analysis("greek_gaps", errors, settings.model_dump(), study, name, source, out)
    return errors


def _run(study: Study, sources: dict[str, Source], out: Path, executor: Executor) -> None:
    assert study.whole and study.selection
    warn(
        "model points are fitted to each product's present values. Cash flows by year and figures by fund or "
        "rider are not checked, and may be far from the whole book's"
    )
    for name, source in sources.items():
        advance = executor.progress(f"Checking the model points on {name}", 1)
        with xr.open_dataset(results_path(out, name)) as results:
            claims, fees = (results[one].transpose("product", ...).values for one in ("pv_claims", "pv_fees"))
        books = study.book_on(name), study.whole.book_on(name)
        pilots, stresses = study.selection.pilots[name], _stresses(study, name, sources, out)
        with located(study.run.path):
            errors = measure_errors(books, source, claims - fees, pilots, executor.map, stresses)
        warn_of_gaps(errors, f"scenarios.{name}", claims)
        store_analysis("model_points", errors, {}, study, name, source, out)
        advance(1)


def _stresses(study: Study, name: str, sources: dict[str, Source], out: Path) -> Iterator[Stressed]:
    """Resolve the whole book under one stress at a time, which bounds the memory."""
    assert study.whole
    path = out / "results" / "stresses" / f"{file_stem(name)}.nc"
    if not path.exists():
        return
    changes = xr.load_dataset(path).isel(line=-1)
    for position, stress in enumerate(map(str, changes["stress"].values)):
        points, whole = (RunFileStress(one, stress, sources) for one in (study, study.whole))
        change, error = (float(changes[f"net_cost_change{end}"][position]) for end in ("", "_std_error"))
        with whole.open_source(name) as source:
            assert source is not None
            yield Stressed(stress, points.cases[name].book, whole.cases[name].book, source, (change, error))
