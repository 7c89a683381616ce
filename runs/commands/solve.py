"""The `solve` command."""

from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.pricing.fair_fee import solve_fees, warn_of_policy_fees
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
        are None and `reason` says why. `control_variates` is present and True if they were used.

    Examples
    --------
    >>> import runs, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_file, _ = runs.init(folder)
    ...     result = runs.solve(run_file, folder)
    >>> result["pricing"]["capital"]["guarantee_fee"] > 0
    True
    """
    study, out = read_study(run_file), Path(out)
    with study.recording(), open_sources(study) as sources:
        warn_of_policy_fees(study.policies.frame, str(study.policies.path))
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
    book = study.book_on(name)
    warn_of_horizon(book, f"{name}: the fair fees")
    controlled = is_controlled(study, name, source)
    with located(study.run.path):
        result = solve_fees(book, source, executor, f"scenarios.{name}", controlled=controlled)
    products = [study.run.tables.products[product] for product in result["product"].values]
    result["fee_base"] = "product", [product.fee_base for product in products]
    result["product_fee"] = "product", [float(product.guarantee_fee) for product in products]
    return result.assign_attrs(control_variates=int(controlled))


def _figures(result: xr.Dataset) -> Fees:
    fees: Fees = {}
    for product, row in result.to_dataframe().to_dict("index").items():
        fees[product] = {"guarantee_fee": row["guarantee_fee"], "std_error": row["guarantee_fee_std_error"]}
        if row["reason"]:
            fees[product] = {"guarantee_fee": None, "std_error": None, "reason": row["reason"]}
        if result.attrs["control_variates"]:
            fees[product]["control_variates"] = True
    return fees
