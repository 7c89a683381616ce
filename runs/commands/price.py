"""The `price` command: single contracts, each in a `[price.NAME]` table."""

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
from assets.funds.formula import FormulaFund
from assets.worst_case.contract import price_worst_case
from assets.worst_case.terms import WorstCase
from esg.core.errors import InputError
from esg.core.parallel import Progress, silent
from esg.core.spec import Spec
from esg.pricing.european import European, price_european
from esg.pricing.swaption_contract import Swaption, price_swaption
from liabilities.unit_linked.contract import UnitLinked, price_unit_linked
from reports.stored.settings import flatten
from reports.tables import TableSheet, write_tables
from runs.config.formulas import with_formula
from runs.config.run_file import Tables
from runs.config.scenario_tables import with_curve
from runs.readers.formats.documents import located, read_toml, validated
from runs.readers.mortality.basis import read_basis
from runs.storage.files import atomic_write, lock_folder

Contract = European | Swaption | FundOption | CppiGuarantee | WorstCase | UnitLinked
_TaggedContract = Annotated[Contract, Field(discriminator="kind")]
Figures = dict[str, Any]


class _PriceFile(Spec):
    price: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    """The contracts, by name."""


def price(
    price_file: Path | str,
    out: Path | str | None = None,
    *,
    threads: int | None = None,
    progress: Progress = silent,
) -> dict[str, Figures]:
    """Price each contract in a price file.

    Parameters
    ----------
    price_file : path
        A TOML file with a `[price.NAME]` table for each contract. It may be a run file too.
    out : path, optional
        A folder that receives `price.xlsx`.
    threads : int, optional
        The most threads to use; all cores by default.
    progress : callable, optional
        Receives progress reports, as in `run`.

    Returns
    -------
    dict
        For each contract's name, the figures that `price_contract` gives.

    Examples
    --------
    >>> import pathlib, runs, tempfile
    >>> table = '''[price.put]
    ... kind = "european"
    ... option = "put"
    ... strike = 1
    ... maturity = 1
    ... rates = { model = "constant", rate = 0 }
    ... equity = { model = "black_scholes", vol = 0.2 }'''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "price.toml")
    ...     _ = path.write_text(table)
    ...     prices = runs.price(path)
    >>> round(prices["put"]["value"], 4)
    0.0797
    """
    path = Path(price_file)
    contracts = read_contracts(path)
    prices = {}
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
    """Price one contract under the risk-neutral measure.

    Parameters
    ----------
    contract : European, Swaption, FundOption, CppiGuarantee, WorstCase or UnitLinked
        The contract's terms, market model and pricing method.
    threads : int, optional
        The most threads to use; all cores by default.

    Returns
    -------
    dict
        The contract's `value`, its `std_error` if it was simulated, and the further figures of its kind.

    Examples
    --------
    >>> from esg import BlackScholes, ConstantRate, European
    >>> market = {"rates": ConstantRate(rate=0), "equity": BlackScholes(vol=0.2)}
    >>> put = European(option="put", strike=1, maturity=1, **market)
    >>> round(price_contract(put)["value"], 4)
    0.0797
    """
    match contract:
        case FundOption():
            return price_fund_option(contract, threads)
        case European():
            return price_european(contract, threads)
        case Swaption():
            return price_swaption(contract, threads)
        case CppiGuarantee():
            return price_cppi(contract, threads)
        case WorstCase():
            return price_worst_case(contract, threads)
        case UnitLinked():
            return price_unit_linked(contract, threads)


def read_contracts(path: Path) -> dict[str, Contract]:
    """Read the `[price.NAME]` tables. A run file's other tables are ignored, so one file can hold both."""
    others = Tables.model_fields.keys() - {"price"}
    document = {key: value for key, value in read_toml(path).items() if key not in others}
    contracts = {}
    for name, given in validated(_PriceFile, document, path).price.items():
        key = f"price.{name}"
        table, _ = with_curve(given, path, key)
        if table.get("kind") == "unit_linked" and "mortality" in table:
            table["mortality"], _ = read_basis(table["mortality"], path, f"{key}.mortality", table.get("sex"))
        if "fund" in table:
            table["fund"] = with_formula(table["fund"], FormulaFund, path, f"{key}.fund")
        contracts[name] = validated(_TaggedContract, table, path, key)
    return contracts


def scalar_figures(figures: Figures) -> Iterator[tuple[str, Any, float | None]]:
    """Each figure that is not a table: its label, its value, and its standard error if it has one."""
    for key, value in figures.items():
        if not key.endswith("std_error") and not isinstance(value, pd.DataFrame):
            error = figures.get("std_error" if key == "value" else f"{key}_std_error")
            for place, item in np.ndenumerate(np.array(value, dtype=object)):
                label = " ".join([key.replace("_", " "), *(str(i + 1) for i in place)])
                yield label, item, None if place else error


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
                relabelled = table.rename(columns=lambda column: str(column).replace("_", " ").capitalize())
                yield TableSheet(f"{name} {key.replace('_', ' ')}", relabelled)
    terms = [
        (name, ".".join(map(str, key)), value)
        for name, contract in contracts.items()
        for key, value in flatten(contract.model_dump(mode="json", exclude_none=True, serialize_as_any=True))
    ]
    yield TableSheet(
        "Terms", pd.DataFrame(terms, columns=["Contract", "Key", "Value"]), units={"Value": "exact"}
    )
