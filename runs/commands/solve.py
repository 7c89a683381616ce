"""Each product's fair guarantee fee."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from esg.core.errors import warn
from esg.core.parallel import Executor
from esg.estimate import mean_and_error
from esg.paths import Source
from liabilities.engine.tasks import net_costs, plan
from liabilities.pricing.fair_fee import FeeSearch
from reports.tables import TableSheet, write_tables
from runs.config.sources import open_sources
from runs.config.study import Study, read_study
from runs.execution.options import Execution, ExecutionOptions, takes_execution_options
from runs.execution.projection import is_controlled
from runs.storage.files import atomic_write, lock_folder

Fees = dict[str, dict[str, Any]]


@takes_execution_options
def solve(
    run_file: Path | str,
    out: Path | str = "out",
    **execution: Unpack[ExecutionOptions],
) -> dict[str, Fees]:
    """By risk-neutral set and product, the one `guarantee_fee` that makes net cost zero, and its `std_error`.

    Every trial uses the same scenarios. The answers go to `out/solve.xlsx` too.
    """
    study, out = read_study(run_file), Path(out)
    if "guarantee_fee" in study.policies.frame:
        warn(f"{study.policies.path}: the policies' own guarantee fees give way to one for each product")
    study.warn_of_horizon("the fair fees")
    with open_sources(study) as sources:
        chosen = study.risk_neutral(sources, "a fair fee")
        with lock_folder(out), Execution(**execution).start() as executor:
            fees = {name: _fair_fees(study, name, one, executor) for name, one in chosen.items()}
            with atomic_write(out / "solve.xlsx") as partial:
                write_tables(partial, study.run.path.name, [_sheet(study, fees)])
    return fees


def _fair_fees(study: Study, name: str, source: Source, executor: Executor) -> Fees:
    searches = {product: FeeSearch() for product in study.book.products}
    trial, controlled = 0, is_controlled(study, name, source)
    while unsolved := {product: search.fee for product, search in searches.items() if not search.done}:
        book, trial = _charging(study, unsolved).book, trial + 1
        advance = executor.progress(f"Solving on {name}, trial {trial}", len(plan(book, source)))
        costs = net_costs(book, source, executor.map, advance, controlled=controlled)
        means, errors = mean_and_error(costs, source.batch)
        for product in unsolved:
            place = book.products.index(product)
            searches[product].tell(float(means[place]), float(errors[place]))
    method = {"control_variates": True} if controlled else {}
    return {product: search.result() | method for product, search in searches.items()}


def _charging(study: Study, fees: dict[str, float]) -> Study:
    """The policies of these products alone, at these fees."""
    names = pd.Series(study.book.products).take(study.book.segment_product[study.book.segment])
    fee = names.map(fees).to_numpy()
    frame = study.policies.frame.assign(guarantee_fee=fee)[pd.notna(fee)]
    return replace(study, policies=replace(study.policies, frame=frame))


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
