"""The `solve` command."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.pricing.fair_fee import solve_fees, warn_of_policy_fees, with_caps
from liabilities.products.indexed import IndexedAnnuity
from liabilities.risk.revaluation import warn_of_horizon
from reports.workbooks.fair_fees import write_fair_fees
from runs.config.sources import open_sources
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import is_controlled
from runs.readers.formats.documents import located
from runs.storage.files import atomic_write, lock_folder
from runs.storage.publishing import publishing
from runs.storage.results import store_analysis

Fees = dict[str, dict[str, Any]]


@takes_execution_options
def solve(
    run_file: Path | str,
    out: Path | str = "out",
    **execution: Unpack[ExecutionOptions],
) -> dict[str, Fees]:
    """Find each product's fair guarantee fee on each risk-neutral scenario set of a run file.

    The fair fee is the lowest at which net cost is zero. `liabilities.fair_fees` does the same calculation in
    memory.

    Parameters
    ----------
    run_file : path
        The run file.
    out : path, default "out"
        The folder in which `solve.xlsx` is written. The fees are also stored in `results/solve`, where
        `report` finds them.

    Returns
    -------
    dict
        By set and product: the yearly `guarantee_fee` and its `std_error`. If no fee covers the claims, both
        are None and `reason` says why. `control_variates` is present and True if they were used. An
        indexed annuity has its fair `cap` in place of `guarantee_fee`.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     result = runs.solve(run_file, folder)
    >>> result["pricing"]["capital"]["guarantee_fee"] > 0
    True
    """
    study, out = read_study(run_file, execution.get("threads")), Path(out)
    with study.recording(), open_sources(study) as sources:
        warn_of_policy_fees(study.policies.frame, study.run.tables.products, str(study.policies.path))
        chosen = study.risk_neutral(sources, "a fair fee")
        with lock_folder(out), Execution(**execution).start() as executor:
            solved = {name: _solve_on(study, name, source, executor) for name, source in chosen.items()}
            with publishing(study, out, "solve") as new:
                for name, result in solved.items():
                    store_analysis("solve", result, {}, study, name, chosen[name], new)
            with atomic_write(out / "solve.xlsx") as partial:
                write_fair_fees(solved, study.warnings, partial)
    return {name: _figures(result) for name, result in solved.items()}


def _solve_on(study: Study, name: str, source: Source, executor: Executor) -> xr.Dataset:
    book, given = study.book_on(name), study.run.tables.products
    if (capped := with_caps(given)) != given:
        tables = study.run.tables.model_copy(update={"products": capped})
        book = replace(study, run=replace(study.run, tables=tables)).book_on(name)
    warn_of_horizon(book, f"{name}: the fair fees")
    controlled = is_controlled(study, name, source)
    with located(study.run.path):
        result = solve_fees(book, given, source, executor, f"scenarios.{name}", controlled=controlled)
    products = [given[product] for product in result["product"].values]
    result["fee_base"] = "product", [product.fee_base for product in products]
    result["product_fee"] = "product", [float(product.guarantee_fee) for product in products]
    if "cap" in result:
        indexed = [product if isinstance(product, IndexedAnnuity) else None for product in products]
        result["is_indexed"] = "product", [int(product is not None) for product in indexed]
        result["product_cap"] = "product", np.array([product and product.cap for product in indexed], float)
    return result.assign_attrs(control_variates=int(controlled))


def _figures(result: xr.Dataset) -> Fees:
    fees: Fees = {}
    for product, row in result.to_dataframe().to_dict("index").items():
        term = "cap" if row.get("is_indexed") else "guarantee_fee"
        fees[product] = {term: row[term], "std_error": row[f"{term}_std_error"]}
        if row["reason"]:
            fees[product] = {term: None, "std_error": None, "reason": row["reason"]}
        if result.attrs["control_variates"]:
            fees[product]["control_variates"] = True
    return fees
