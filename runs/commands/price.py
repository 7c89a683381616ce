"""The single contracts of a price file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from assets.cppi.contract import price_cppi
from assets.cppi.terms import CppiGuarantee
from assets.fund_option.contract import price_fund_option
from assets.fund_option.terms import FundOption
from assets.worst_case.contract import price_worst_case
from assets.worst_case.terms import WorstCase
from esg.core.errors import InputError
from esg.core.parallel import Progress, silent
from esg.core.spec import Spec
from esg.pricing.european import European, price_european
from liabilities.unit_linked.contract import UnitLinked, price_unit_linked
from reports.stored.settings import flatten
from reports.tables import TableSheet, write_tables
from runs.config.run_file import Tables
from runs.config.scenario_tables import with_curve
from runs.readers.formats.documents import located, read_toml, validated
from runs.readers.mortality.basis import read_basis
from runs.storage.files import atomic_write, lock_folder

Contract = European | FundOption | CppiGuarantee | WorstCase | UnitLinked
Figures = dict[str, Any]


class _PriceFile(Spec):
    price: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


def price(
    price_file: Path | str,
    out: Path | str | None = None,
    *,
    threads: int | None = None,
    progress: Progress = silent,
) -> dict[str, Figures]:
    """Value each `[price.NAME]` table. With `out`, also write `out/price.xlsx`."""
    path = Path(price_file)
    contracts, prices = read_contracts(path), {}
    advance = progress("Pricing", len(contracts))
    for name, contract in contracts.items():
        with located(path, f"price.{name}"):
            prices[name] = price_contract(contract, threads)
            if not np.isfinite(prices[name]["value"]):
                raise InputError("its value overflows. Look for an extreme volatility, rate or leverage")
        advance(1)
    if out is not None:
        with lock_folder(Path(out)), atomic_write(Path(out, "price.xlsx")) as partial:
            write_tables(partial, f"Prices from {path.name}", list(_sheets(contracts, prices)))
    return prices


def price_contract(contract: Contract, threads: int | None = None) -> Figures:
    """A contract's `value`, its `std_error` where it was simulated, and the other figures of its kind."""
    match contract:
        case FundOption():
            return price_fund_option(contract, threads)
        case European():
            return price_european(contract, threads)
        case CppiGuarantee():
            return price_cppi(contract, threads)
        case WorstCase():
            return price_worst_case(contract, threads)
        case UnitLinked():
            return price_unit_linked(contract, threads)


def read_contracts(path: Path) -> dict[str, Contract]:
    """The tables of a run are passed over, so contracts may share a run's file."""
    others = Tables.model_fields.keys() - {"price"}
    document = {key: value for key, value in read_toml(path).items() if key not in others}
    contracts = {}
    for name, given in validated(_PriceFile, document, path).price.items():
        key = f"price.{name}"
        table, _ = with_curve(given, path, key)
        if table.get("kind") == "unit_linked" and "mortality" in table:
            table["mortality"], _ = read_basis(table["mortality"], path, f"{key}.mortality", table.get("sex"))
        contracts[name] = validated(Annotated[Contract, Field(discriminator="kind")], table, path, key)
    return contracts


def scalar_figures(figures: Figures) -> Iterator[tuple[str, Any, float]]:
    """Each figure that is not a table: its name in words, its value, and its standard error or NaN."""
    for key, value in figures.items():
        if not key.endswith("std_error") and not isinstance(value, pd.DataFrame):
            error = figures.get("std_error" if key == "value" else f"{key}_std_error", np.nan)
            for place, item in np.ndenumerate(np.array(value, dtype=object)):
                label = " ".join([key.replace("_", " "), *(str(i + 1) for i in place)])
                yield label, item, error if not place and error is not None else np.nan


def _sheets(contracts: dict[str, Contract], prices: dict[str, Figures]) -> Iterator[TableSheet]:
    rows = [(name, *row) for name, figures in prices.items() for row in scalar_figures(figures)]
    yield TableSheet(
        "Prices",
        pd.DataFrame(rows, columns=["Contract", "Figure", "Value", "Std error"]),
        "Risk-neutral values today. A figure without a standard error was not simulated.",
        dict.fromkeys(("Value", "Std error"), "#,##0.000000"),
    )
    for name, figures in prices.items():
        for key, table in figures.items():
            if isinstance(table, pd.DataFrame):
                worded = table.rename(columns=lambda column: str(column).replace("_", " ").capitalize())
                yield TableSheet(f"{name} {key.replace('_', ' ')}", worded)
    terms = [
        (name, ".".join(map(str, key)), value)
        for name, contract in contracts.items()
        for key, value in flatten(contract.model_dump(mode="json", exclude_none=True))
    ]
    yield TableSheet(
        "Terms", pd.DataFrame(terms, columns=["Contract", "Key", "Value"]), units={"Value": "exact"}
    )
