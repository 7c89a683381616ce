"""The projection of one scenario set, written to its results file chunk by chunk."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from esg.core import netcdf
from esg.core.errors import warn
from esg.core.parallel import Executor, Mapper
from esg.paths import Source
from esg.scenarios.cube import scenario_labels
from esg.simulation.cross_fit import CrossFit
from esg.validation import judge
from liabilities.engine.tasks import Projector, Tally, Task, finite, plan
from liabilities.inforce.book import Book
from liabilities.outputs.control_variates import Controls, can_control, control_variables, controlled_flows
from liabilities.outputs.policy_details import policy_details
from liabilities.outputs.results import (
    VARIABLES,
    by_scenario,
    coordinates,
    horizon_warnings,
    overall,
    policy_cells,
)
from runs.config.study import Study
from runs.storage.checkpoint import Arrays, Checkpoint
from runs.storage.files import atomic_write
from runs.storage.publishing import needs_results
from runs.storage.results import results_path


def results_bytes(book: Book, source: Source) -> int:
    """The approximate size of a results file."""
    by_product = 4 * math.ceil(book.months / 12) + 11
    by_segment = 2 * len(book.snapshot_years) + 2
    per_scenario = len(book.products) * by_product + len(book.segments) * by_segment
    return 8 * source.count * per_scenario + 300 * len(book)


def is_controlled(study: Study, name: str, source: Source) -> bool:
    """Whether the run file asks for control variates, and this set can have them."""
    place = f"{study.run.path}: scenarios.{name}"
    return study.run.tables.projection.control_variates and can_control(source, place)


def store_results(study: Study, name: str, source: Source, path: Path, out: Path, executor: Executor) -> None:
    """Write the results to `path`, resuming from any checkpoint in `out`."""
    book = study.book_on(name)
    attrs = study.attrs(name, source)
    tasks = plan(book, source)
    controlled = is_controlled(study, name, source)
    projector = Projector(book, source, Controls.of(book) if controlled else None)
    identity = repr((attrs, tasks, controlled, list(VARIABLES)))
    checkpoint = Checkpoint(out, hashlib.sha256(identity.encode()).hexdigest()[:24])
    tally = checkpoint.load_tally()
    place = f"{study.run.path}: scenarios.{name}"
    resumed = f", resuming after {tally.tasks} of {len(tasks)} tasks" if tally.tasks else ""
    advance = executor.progress(f"Projecting {name}{resumed}", len(tasks))
    with netcdf.create(path, source.count) as file:
        file.write(coordinates(book) | scenario_labels(source))
        observed = np.empty(0)
        scenarios = range(0)
        fit = CrossFit(source.count, source.batch)
        for chunk in _chunks(projector, tasks, tally, checkpoint, executor.map, advance):
            scenarios = range(scenarios.stop, scenarios.stop + len(chunk["gpvad"]))
            if not scenarios.start:  # Filling one array takes half the memory of joining the chunks' own.
                observed = np.empty((len(chunk["observed"]), source.count))
            observed[:, scenarios.start : scenarios.stop] = chunk["observed"]
            for variable in filter(VARIABLES.__contains__, chunk):
                file.write(VARIABLES[variable].of(finite(chunk[variable], place)), scenarios)
            if controlled:
                for fitted, controls in fit.add(scenarios, chunk["gains"], chunk["flows"]):
                    file.write(control_variables(book, finite(controls, place)), fitted)
        variables = overall(book, tally) | policy_cells(study.policies.frame)
        variables |= policy_details(book, study.run.tables.products)
        checks = judge(source, observed)
        file.write(variables | {str(key): check for key, check in checks.variables.items()})
        horizon_messages = horizon_warnings(book, variables)
        file.set_attrs(attrs | {"warnings": json.dumps([*dict.fromkeys(study.warnings), *horizon_messages])})
    for message in horizon_messages:
        warn(f"{name}: {message}")


def store_missing_results(
    study: Study, name: str, source: Source, out: Path, new: Path, executor: Executor
) -> Path | None:
    """Project the set if `out` needs its results for a report. They go in `new`, from `publishing`."""
    if not needs_results(study, name, out):
        return None
    with atomic_write(path := results_path(new, name)) as partial:
        store_results(study, name, source, partial, out, executor)
    return path


def _chunks(
    projector: Projector,
    tasks: list[Task],
    tally: Tally,
    checkpoint: Checkpoint,
    mapper: Mapper,
    advance: Callable[[int], None],
) -> Iterator[Arrays]:
    """Yield the results of each chunk of scenarios in order, and accumulate their sums in `tally`."""
    yield from checkpoint.load_chunks(tally)
    advance(tally.tasks)
    for outcome in mapper(projector, tasks[tally.tasks :]):
        chunk: Arrays | None = None
        if totals := tally.add(outcome):
            chunk = {name: variable.values for name, variable in by_scenario(projector.book, totals).items()}
            chunk["observed"] = outcome.observed
            if projector.controls and outcome.increments:
                chunk["gains"] = projector.controls.gains(outcome.increments, totals)
                chunk["flows"] = controlled_flows(totals)
            yield chunk
        checkpoint.record(tally, chunk)
        advance(1)
