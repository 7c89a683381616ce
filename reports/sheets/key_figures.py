"""The tables of the first sheet: a few figures of the whole book from each analysis that was run."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Table
from reports.excel.text import printable
from reports.metrics.summary import headline
from reports.metrics.tail import Estimate
from reports.sheets.bases import basis_names, is_reinsured
from reports.sheets.costs import BOOK_FIGURES
from reports.sheets.solvency_position import with_ceded_estimate
from reports.stored.results import Results

WORST_STRESSES = 3
LONGEST_NAME = 50
_HEDGING = {"blended": "with partial credit for the hedge", "hedged": "hedged", "unhedged": "unhedged"}
_GREEKS = {
    "delta": "a 1% rise in equity",
    "vega": "1 point more equity volatility",
    "rho": "a 1 bp rise in rates",
}
_REINSURED = {"guarantee_cost": "pv_claims", "fees": "pv_fees"}
_BLANK = (math.nan, math.nan)
_COSTS = {"net_cost": "net cost", "total": "total cost"}


class Figure(NamedTuple):
    label: str
    value: float
    error: float
    meaning: str
    unit: str = "money"
    by_basis: tuple[Estimate, ...] = ()  # gross, ceded and net, if the book is reinsured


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
        ("market_risk_benefits", "Market risk benefits", True, _market_risk_benefits),
        ("greeks", "Greeks", True, _greeks),
        ("stresses", "Worst stresses", True, _stresses),
    ):
        if having := [results for results in sets if kind in results.analyses]:
            results = preferred(having, risk_neutral=risk_neutral)
            book = results.analysis(kind).isel(line=-1, missing_dims="ignore")
            if rows := list(read(book, results)):
                yield _table(heading, results, rows)


def solvency_ratios(book: xr.Dataset) -> dict[str, str]:
    """Name the variable of the ratio under each set of rules, the run's own first. It needs own assets."""
    if not book.attrs.get("has_own_assets"):
        return {}
    names = {book.attrs["rules"]: "solvency_ratio"}
    if other := book.attrs.get("compared_rules"):
        names[other] = "compared_solvency_ratio"
    return names


def _table(heading: str, results: Results, rows: list[Figure]) -> Table:
    columns: dict[str, list] = {heading: [row.label for row in rows]}
    if any(row.by_basis for row in rows):
        # A figure without bases is a ratio under the other rules, which is net.
        split = np.array([row.by_basis or (_BLANK, _BLANK, (row.value, row.error)) for row in rows])
        columns |= dict(zip(("Gross", "Ceded", "Net"), split[..., 0].T, strict=True))
        columns[ERROR] = list(split[:, -1, 1])
    else:
        columns |= {"Value": [row.value for row in rows], ERROR: [row.error for row in rows]}
    place = f"On the set {printable(results.name, LONGEST_NAME)} ({results.measure})"
    columns[place] = [row.meaning for row in rows]
    return Table(pd.DataFrame(columns), row_units=[row.unit for row in rows])


def _estimate(source: xr.Dataset | pd.Series, name: str) -> Estimate:
    return float(source[name]), float(source.get(f"{name}_std_error", math.nan))


def _figure(label: str, book: xr.Dataset, name: str, meaning: str, unit: str = "money") -> Figure:
    by_basis = tuple(_estimate(book, key) for key in basis_names(book, name).values())
    return Figure(label, *_estimate(book, name), meaning, unit, by_basis)


def _headlines(results: Results, meanings: dict[str, str]) -> list[Figure]:
    book, rows = headline(results).iloc[-1], []
    for name, meaning in meanings.items():
        label, unit = BOOK_FIGURES[name]
        by_basis: tuple[Estimate, ...] = ()
        if "reinsurance" in results.analyses:
            bases = results.analysis("reinsurance").isel(line=-1)
            by_basis = tuple(_estimate(bases.isel(basis=at), _REINSURED.get(name, name)) for at in range(3))
        rows.append(Figure(label, *_estimate(book, name), meaning, unit, by_basis))
    return rows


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
    return _headlines(
        results, {"shortfall_probability": shortfall, "cte98": "Over the book's whole life; not a reserve"}
    )


def _reserve(analysis: xr.Dataset, _: Results) -> Iterator[Figure]:
    basis = next(name for name in _HEDGING if name in analysis["basis"].values)
    book = analysis.sel(basis=basis)
    reserve = _figure("Reserve, with the accounts", book, "cte70", f"CTE 70 after VM-21, {_HEDGING[basis]}")
    yield reserve
    excess = book.assign(
        {name: book[name] - book["surrender_value"] for name in ("cte70", "gross_cte70") if name in book}
    )
    yield _figure("Reserve above cash surrender value", excess, "cte70", "What the guarantees add")
    yield _figure("Capital above the reserve", book, "capital", "25% of the excess of CTE 98, before tax")


def _solvency(book: xr.Dataset, _: Results) -> Iterator[Figure]:
    if "scr" not in book:  # Files from the first release stop at the book's charges.
        yield _figure("Best estimate", book, "best_estimate", "With the accounts; no risk margin")
        yield _figure("Capital charge", book.sel(risk="total"), "charge", "Market and life risks of the book")
        return
    rules = f"Standard formula, {book.attrs['rules']} rules"
    if is_reinsured(book):  # Technical provisions have no one basis: they are gross, with a net risk margin.
        book = with_ceded_estimate(book)
        yield _figure("Best estimate", book, "best_estimate", "With the accounts; ceded is the recoverables")
        yield _figure("Risk margin", book, "risk_margin", "The net one is in technical provisions")
    else:
        yield _figure("Technical provisions", book, "technical_provisions", "Best estimate and risk margin")
    if not book.attrs["has_own_assets"]:
        yield _figure("Capital requirement", book, "scr", f"{rules}; no own assets given")
        return
    yield _figure("Own funds", book, "own_funds", "Assets less provisions and other liabilities")
    yield _figure("Capital requirement", book, "scr", f"{rules}; not every risk")
    ratios = solvency_ratios(book)
    meanings = ("Own funds over the requirement", "For comparison, on the same curve")
    for (rules, name), meaning in zip(ratios.items(), meanings, strict=False):
        label = "Solvency ratio" if len(ratios) == 1 else f"Solvency ratio, {rules} rules"
        yield _figure(label, book, name, f"BELOW 100%. {meaning}" if book[name] < 1 else meaning, "0.0%")


def _market_risk_benefits(book: xr.Dataset, _: Results) -> Iterator[Figure]:
    yield _figure("Fair value", book, "fair_value", "Claims less attributed fees; a liability is positive")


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
            printable(str(stress["stress"].item()), LONGEST_NAME),
            stress,
            name,
            f"{outcome}: the change in {measure} {cost}",
        )
