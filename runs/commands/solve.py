"""The `solve` command."""

from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from esg.core.parallel import Executor
from esg.paths import Source
from liabilities.pricing.fair_fee import solve_fees, warn_of_policy_fees
from liabilities.risk.revaluation import warn_of_horizon
from reports.tables import TableSheet, write_tables
from runs.config.sources import open_sources
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import is_controlled
from runs.readers.formats.documents import located
from runs.storage.files import atomic_write, lock_folder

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
        The folder in which `solve.xlsx` is written.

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
    warn_of_policy_fees(study.policies.frame, str(study.policies.path))
    with open_sources(study) as sources:
        chosen = study.risk_neutral(sources, "a fair fee")
        with lock_folder(out), Execution(**execution).start() as executor:
            fees = {name: _solve_on(study, name, source, executor) for name, source in chosen.items()}
            with atomic_write(out / "solve.xlsx") as partial:
                write_tables(partial, study.run.path.name, [_sheet(study, fees)])
    return fees


def _solve_on(study: Study, name: str, source: Source, executor: Executor) -> Fees:
    book = study.book_on(name)
    warn_of_horizon(book, f"{name}: the fair fees")
    controlled = is_controlled(study, name, source)
    with located(study.run.path):
        result = solve_fees(book, source, executor, f"scenarios.{name}", controlled=controlled)
    fees: Fees = {}
    for product, row in result.to_dataframe().to_dict("index").items():
        fees[product] = {"guarantee_fee": row["guarantee_fee"], "std_error": row["guarantee_fee_std_error"]}
        if row["reason"]:
            fees[product] = {"guarantee_fee": None, "std_error": None, "reason": row["reason"]}
        if controlled:
            fees[product]["control_variates"] = True
    return fees


def _sheet(study: Study, fees: dict[str, Fees]) -> TableSheet:
    products = study.run.tables.products
    rows = [
        {
            "Scenario set": name,
            "Product": product,
            "Charged on": products[product].fee_base.replace("_", " "),
            "Product's fee": products[product].guarantee_fee,
            "Fair fee": fair["guarantee_fee"],
            "Std error": fair["std_error"],
            "Control variates": "yes" if "control_variates" in fair else None,
            "Remark": fair.get("reason"),
        }
        for name, by_product in fees.items()
        for product, fair in by_product.items()
    ]
    note = "The yearly guarantee fee at which the risk-neutral value of fees equals that of claims."
    units = dict.fromkeys(("Product's fee", "Fair fee", "Std error"), "0.0000%")
    return TableSheet("Fair fees", pd.DataFrame(rows).dropna(axis="columns", how="all"), note, units)
