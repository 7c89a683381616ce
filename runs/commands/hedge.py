"""The `hedge` command: the run file's programme on every scenario set."""

import json
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from esg.core.errors import noting, warn
from esg.core.parallel import Executor, spans
from esg.models.scenario_set import ScenarioSet
from esg.paths import Source, chunk_size
from liabilities.hedging.figures import headline, hedge_dataset
from liabilities.hedging.fit import pricing_model
from liabilities.hedging.hedger import Hedger, prepare_hedge
from liabilities.hedging.outcomes import Outcome, Trial
from liabilities.risk.revaluation import finite
from runs.config.sources import open_sources
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import store_missing_results
from runs.storage.files import lock_folder
from runs.storage.results import store_analysis


@takes_execution_options
def hedge(
    run_file: Path | str,
    out: Path | str = "out",
    **execution: Unpack[ExecutionOptions],
) -> dict[str, dict[str, dict[str, Any]]]:
    """By set and product: the standard deviation and CTE of net cost, without the hedge and with it.

    These and more are stored in `out/results/hedge`, with the whole book's, where `report` finds them.
    """
    study, out = read_study(run_file), Path(out)
    study.warn_of_horizon("the hedge's greeks")
    answers: dict[str, dict[str, dict[str, Any]]] = {}
    hedgers: dict[str, Hedger] = {}  # Sets that differ only in their measure share one fit.
    with open_sources(study) as sources:
        fitters = {name: prepare_hedge(study, name, sources[name]) for name in _with_models(sources)}
        with lock_folder(out), Execution(**execution).start() as executor:
            for name, fit in fitters.items():
                source = sources[name]
                assert isinstance(source.model, ScenarioSet)
                if (market := pricing_model(source.model, 1).model_dump_json()) not in hedgers:
                    hedgers[market] = fit(executor)
                found = _tried(study, name, Trial(hedgers[market], source), executor)
                store_missing_results(study, name, source, out, executor)
                settings = hedgers[market].programme.model_dump(exclude_none=True)
                doubts: list[str] = []
                with noting(doubts):
                    _warn_of_doubts(name, found.isel(line=slice(-1)))
                found.attrs["warnings"] = json.dumps(doubts)
                store_analysis("hedge", found, settings, study, name, source, out)
                answers[name] = {one: headline(found.sel(line=one)) for one in study.book.products}
    return answers


def _with_models(sources: dict[str, Source]) -> list[str]:
    """If no set has a model they are all kept, to be refused."""
    names = [name for name, source in sources.items() if source.model] or list(sources)
    for name in sources:
        if name not in names:
            warn(f"the set {name} is not hedged: it was made elsewhere, so it has no model to find greeks in")
    return names


def _tried(study: Study, name: str, trial: Trial, executor: Executor) -> xr.Dataset:
    source, points, chunks, checks = trial.source, trial.points, [], []
    advance = executor.progress(f"Hedging {name}", source.count)
    for chunk in executor.map(trial.outcome, spans(source.count, chunk_size(source))):
        finite(chunk.by_frequency, f"{study.run.path}: scenarios.{name}")
        chunks.append(chunk)
        advance(chunk.net_cost.shape[-1])
    advance = executor.progress(f"Checking values on {name} by nested simulation", len(points))
    for check in executor.map(trial.check, points):
        checks.append(check)
        advance(1)
    outcome = Outcome(*(np.concatenate(parts, axis=-1) for parts in zip(*chunks, strict=True)))
    return hedge_dataset(trial, outcome, np.reshape(checks, (len(points), 2, 3, len(outcome.net_cost))))


def _warn_of_doubts(name: str, products: xr.Dataset) -> None:
    for product in products["line"].values:
        found = products.sel(line=product)
        if found["hedged_std"] > 1.01 * found["unhedged_std"]:
            warn(f"on the set {name}, the hedge makes the net cost of {product} vary more, not less")
        gaps = abs(found["fitted_value"] - found["nested_value"]) - 3 * found["nested_value_std_error"]
        scale = np.maximum(abs(found["nested_value"]), found["unhedged_std"])
        if (gaps > 0.25 * scale + 1e-6).any():
            warn(
                f"on the set {name}, fitted values of {product} are far from nested ones, so its hedge is "
                "not reliable: see the sheet 'Path value check', and try a larger hedge.fit_count"
            )
