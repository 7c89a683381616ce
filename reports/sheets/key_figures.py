"""The tables of the first sheet: a few figures of the whole book from each analysis that was run."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Table
from reports.sheets.costs import BOOK_FIGURES, figures
from reports.stored.results import Results

WORST_STRESSES = 3
_HEDGING = {"blended": "with partial credit for the hedge", "hedged": "hedged", "unhedged": "unhedged"}
_GREEKS = {
    "delta": "a 1% rise in equity",
    "vega": "a rise of 1 point in equity volatility",
    "rho": "a rise of 1 bp in interest rates",
}
_COSTS = {"net_cost": "net cost", "total": "total cost"}


class Figure(NamedTuple):
    label: str
    value: float
    error: float
    meaning: str
    unit: str = "money"


def preferred(sets: list[Results], *, risk_neutral: bool) -> Results:
    """The first set of this measure, or else the first set."""
    return min(sets, key=lambda results: results.risk_neutral != risk_neutral)


def key_tables(sets: list[Results]) -> Iterator[Table]:
    prices, risks = preferred(sets, risk_neutral=True), preferred(sets, risk_neutral=False)
    yield _table("Cost", prices, _cost(prices))
    yield _table("Risk", risks, _risk(risks))
    for kind, heading, risk_neutral, read in (
        ("reserves", "Reserve", False, _reserve),
        ("solvency", "Solvency II", True, _solvency),
        ("greeks", "Greeks", True, _greeks),
        ("stresses", "Worst stresses", True, _stresses),
    ):
        if having := [results for results in sets if kind in results.analyses]:
            results = preferred(having, risk_neutral=risk_neutral)
            book = results.analysis(kind).isel(line=-1, missing_dims="ignore")
            if rows := list(read(book, results)):
                yield _table(heading, results, rows)


def _table(heading: str, results: Results, rows: list[Figure]) -> Table:
    columns = [heading, "Value", ERROR, f"On the set {results.label}"]
    return Table(
        pd.DataFrame([row[:4] for row in rows], columns=columns), row_units=[row.unit for row in rows]
    )


def _figure(label: str, source: Any, name: str, meaning: str, unit: str = "money") -> Figure:
    return Figure(label, float(source[name]), float(source.get(f"{name}_std_error", math.nan)), meaning, unit)


def _headlines(results: Results, meanings: dict[str, str]) -> list[Figure]:
    book = figures(results).iloc[-1]
    return [
        _figure(BOOK_FIGURES[name][0], book, name, meaning, BOOK_FIGURES[name][1])
        for name, meaning in meanings.items()
    ]


def _cost(results: Results) -> list[Figure]:
    worth = "The market value of" if results.risk_neutral else "Not a price: the expected value of"
    meanings = {
        "guarantee_cost": f"{worth} future claims",
        "fees": f"{worth} future guarantee fees",
        "net_cost": "Cost less fees; a negative figure is a gain",
    }
    return _headlines(results, meanings)


def _risk(results: Results) -> list[Figure]:
    shortfall = (
        "Not a forecast: it is risk-neutral"
        if results.risk_neutral
        else "Claims exceed fees, in present value"
    )
    return _headlines(results, {"shortfall": shortfall, "cte98": "Over the book's whole life; not a reserve"})


def _reserve(analysis: xr.Dataset, _: Results) -> Iterator[Figure]:
    basis = next(name for name in _HEDGING if name in analysis["basis"].values)
    book = analysis.sel(basis=basis)
    reserve = _figure("Reserve, with the accounts", book, "cte70", f"CTE 70 after VM-21, {_HEDGING[basis]}")
    yield reserve
    excess = reserve.value - float(book["surrender_value"])
    yield Figure("Reserve above cash surrender value", excess, reserve.error, "What the guarantees add")
    yield _figure("Capital above the reserve", book, "capital", "25% of the excess of CTE 98, before tax")


def _solvency(book: xr.Dataset, _: Results) -> Iterator[Figure]:
    if "scr" not in book:  # Files from the first release stop at the book's charges.
        yield _figure("Best estimate", book, "best_estimate", "With the accounts; no risk margin")
        yield _figure("Capital charge", book.sel(risk="total"), "charge", "Market and life risks of the book")
        return
    rules = f"Standard formula, {book.attrs['rules']} rules"
    yield _figure("Technical provisions", book, "technical_provisions", "Best estimate and risk margin")
    if not book.attrs["has_own_assets"]:
        yield _figure("Capital requirement", book, "scr", f"{rules}; no own assets given")
        return
    yield _figure("Own funds", book, "own_funds", "Assets less provisions and other liabilities")
    yield _figure("Capital requirement", book, "scr", f"{rules}; not every risk")
    yield _figure("Solvency ratio", book, "solvency_ratio", "Own funds over the requirement", "0.0%")


def _greeks(book: xr.Dataset, _: Results) -> Iterator[Figure]:
    cost = _COSTS[book.attrs.get("basis", "net_cost")]
    unit = "#,##0" if abs(book["delta"]) >= 1000 else "money"  # The page's thousands would hide rho.
    for name, move in _GREEKS.items():
        if not (name == "vega" and book.attrs.get("no_vega")):
            yield _figure(name.capitalize(), book, name, f"Change in {cost} for {move}", unit)


def _stresses(book: xr.Dataset, results: Results) -> Iterator[Figure]:
    """Rank by the measure that the Stresses sheet does."""
    book = book.isel(level=-1)
    name, measure = (
        ("change", "mean") if results.risk_neutral else ("cte_change", f"CTE {book['level'].item():.0%} of")
    )
    for at in np.argsort(-book[name].values, kind="stable")[:WORST_STRESSES]:
        stress = book.isel(stress=at)
        cost = _COSTS[stress["basis"].item() if "basis" in stress else "net_cost"]
        outcome = "A loss" if stress[name] > 0 else "No loss"
        yield _figure(
            str(stress["stress"].item()), stress, name, f"{outcome}: the change in {measure} {cost}"
        )
