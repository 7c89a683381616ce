"""The `greeks` command."""

from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from esg.paths import Source
from liabilities.accounting.treaties import check_treaties
from liabilities.risk.greeks import compute_greeks
from liabilities.risk.revaluation import (
    check_assets,
    warn_of_horizon,
)
from runs.analyses.model_points import check_greeks
from runs.config.sources import open_sources
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import store_missing_results
from runs.readers.formats.documents import located
from runs.storage.files import lock_folder
from runs.storage.publishing import publishing
from runs.storage.results import store_analysis

_BY_PRODUCT = (
    "delta",
    "gamma",
    "vega",
    "rho",
    "net_cost",
    "lapse_sensitivity",
    "mortality_sensitivity",
    "total_cost",
    *(f"{basis}_{name}" for basis in ("ceded", "retained") for name in ("delta", "gamma", "vega", "rho")),
)


@takes_execution_options
def greeks(
    run_file: Path | str,
    out: Path | str = "out",
    **execution: Unpack[ExecutionOptions],
) -> dict[str, dict[str, dict[str, Any]]]:
    """Compute the greeks of a run file's policies on each of its risk-neutral scenario sets.

    The greeks of each policy, each product and the whole book are stored in `out/results/greeks`, where
    `report` finds them. `liabilities.greeks` does the same calculation in memory.

    Parameters
    ----------
    run_file : path
        The run file. Its optional `[greeks]` table holds the settings.
    out : path, default "out"
        The output folder. If it has no results for a set, they are computed and stored too.

    Returns
    -------
    dict
        By set and product: `net_cost`, `delta`, `gamma`, `vega` and `rho`, `delta_INDEX` and `gamma_INDEX`
        for each equity index, and a rho for each key rate, such as `rho_10y`. Then `lapse_sensitivity`,
        `mortality_sensitivity`, and on the total basis `total_cost`. Each has a standard error, such as
        `delta_std_error`. Gammas are None with `gamma = false`. For external scenarios `vega` is None, and
        `reason` says why. If bumps replaced the adjoint method, `bumped` says why. Reinsurance adds
        `ceded_delta`, `retained_delta` and so on. With model points, `delta_gap`, `vega_gap` and `rho_gap`
        are their greeks less the whole book's, on held-out scenarios.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     result = runs.greeks(run_file, folder)
    >>> result["pricing"]["capital"]["delta"] < 0
    True
    """
    study, out = read_study(run_file, execution.get("threads")), Path(out)
    settings, treaties = study.run.tables.greeks, study.run.tables.reinsurance
    figures = {}
    with study.recording(), open_sources(study) as sources:
        chosen = validate_greeks(study, sources)
        with (
            lock_folder(out),
            Execution(**execution).start() as executor,
            publishing(study, out, "greeks") as new,
        ):
            for name, source in chosen.items():
                book = study.book_on(name)
                warn_of_horizon(book, f"{name}: the greeks")
                store_missing_results(study, name, source, out, new, executor)
                with located(study.run.path):
                    result = compute_greeks(book, source, settings, executor, f"scenarios.{name}", treaties)
                store_analysis("greeks", result, settings.model_dump(), study, name, source, new)
                figures[name] = {
                    product: _figures(result.sel(line=product), settings.gamma) for product in book.products
                }
                if study.whole:
                    _add_gaps(figures[name], check_greeks(study, name, source, result, new, executor))
    return figures


def validate_greeks(study: Study, sources: dict[str, Source]) -> dict[str, Source]:
    """Refuse bad input without computing anything, and return the risk-neutral sets."""
    chosen = study.risk_neutral(sources, "a greek")
    with located(study.run.path):
        check_assets(chosen.values(), study.run.tables.greeks.bonds, "greeks.bonds")
        check_treaties((study.whole or study).book, study.run.tables.reinsurance)
    return chosen


def _add_gaps(products: dict[str, dict[str, Any]], errors: xr.Dataset) -> None:
    rows = errors.to_dataframe()
    for product, figures in products.items():
        for greek in ("delta", "vega", "rho"):
            figure = f"{greek.title()} of {product}" if len(products) > 1 else greek.title()
            for column in ("gap", "gap_std_error"):
                figures[f"{greek}_{column}"] = float(rows[column][figure]) if figure in rows.index else None


def _figures(line: xr.Dataset, has_gamma: bool) -> dict[str, Any]:
    """List one product's greeks under flat names, such as delta_sp500 and rho_10y."""
    named = [(name, name, line) for name in _BY_PRODUCT if name in line]
    for index in line["index"].values:
        named += [(f"{one}_{index}", f"index_{one}", line.sel(index=index)) for one in ("delta", "gamma")]
    named += [(f"rho_{key:g}y", "key_rate_rho", line.sel(key_rate=key)) for key in line["key_rate"].values]
    figures: dict[str, Any] = {
        f"{key}{suffix}": float(part[name + suffix])
        for key, name, part in named
        for suffix in ("", "_std_error")
    }
    if not has_gamma:
        figures |= {key: None for key in figures if "gamma" in key.split("_")[:2]}
    if reason := line["bumped"].item():
        figures["bumped"] = reason
    if reason := line.attrs.get("no_vega"):
        figures |= {key: None for key in figures if key.removesuffix("_std_error").endswith("vega")}
        figures["reason"] = f"no vega: {reason}"
    return figures
