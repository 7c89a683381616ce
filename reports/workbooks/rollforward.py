"""The workbook of an analysis of change."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Heading, Note, Sheet
from reports.excel.workbook import write_workbook
from reports.sheets import change_details, change_steps
from reports.sheets.change_steps import amounts, book_of, measure_tables, rows_of, waterfall
from reports.sheets.market_risk_benefits import rollforward_sheet

_HEADLINES = ("net_cost", "reserve_excess", "own_funds", "scr", "solvency_ratio")
_COSTS = ("net_cost", "retained_net_cost")
_RESERVES = ("reserve", "reserve_excess", "reserve_capital")
_PROVISIONS = ("best_estimate", "risk_margin", "technical_provisions")
_POSITION = ("own_funds", "scr", "solvency_ratio")
_CHARTED = (*_COSTS, "reserve_excess", "reserve_capital", "best_estimate", "risk_margin", *_POSITION)
_ORDER = (
    "Net cost is the present value of claims less guarantee fees, so a rise is a loss. The steps are taken "
    "from top to bottom on the same random numbers. Another order would split the same total differently."
)
_REINSURED = (
    "Net cost, the best estimate and market risk benefits are before reinsurance. The reserve, its capital, "
    "the risk margin, own funds and the capital requirement are net of it."
)
_OWN_ASSETS = (
    "The insurer's own assets are expected to earn the forward rates and to take the book's cash flows. The "
    "market steps reprice its bonds, swaps and options for rates and volatility. Gains on equity and equity "
    "hedges, trades, dividends and unexpected cash flows are all in Own assets against expected."
)


class Details(NamedTuple):
    """The tables of `liabilities.rollforward`, and the rates that the time step expects."""

    policies: pd.DataFrame
    reconciliation: pd.DataFrame
    exits: pd.DataFrame
    inputs: pd.DataFrame
    expected_rates: pd.DataFrame


def write_rollforward(
    path: Path | str,
    sets: Mapping[str, xr.Dataset],
    benefits: Mapping[str, xr.Dataset],
    details: Details,
    period: str,
    warnings: Sequence[str],
) -> None:
    """Write the workbook. `sets` holds the figures of `liabilities.rollforward` for each scenario set."""
    first = next(iter(sets.values()))
    basis = [Note(_REINSURED)] if "retained_net_cost" in first["measure"] else []
    own_assets = [Note(_OWN_ASSETS)] if any("own_funds" in one["measure"] for one in sets.values()) else []
    bars: list[Block] = []
    summary = [Note(f"{period} {_ORDER}"), *_summary(sets, bars), *basis, *own_assets]
    summary += [Note(message, "warning") for message in warnings]
    products = [block for name, one in sets.items() for block in change_steps.by_product(name, one)]
    greeks = [block for name, one in sets.items() for block in change_steps.predictions(name, one)]
    costs = _section(sets, "Net cost", _COSTS, bars)
    reserves = _section(sets, "Reserve", _RESERVES, bars)
    solvency = _section(sets, "Own funds and capital", _POSITION, bars)
    solvency += _section(sets, "Technical provisions", _PROVISIONS, bars) + _charges(sets)
    totals = change_details.totals(first, details.reconciliation)
    policies = change_details.listed_policies(details.policies)
    rates = change_details.expected_rates(details.expected_rates)
    sheets = [
        Sheet("Summary", "Analysis of change", summary, "one page"),
        Sheet("Net cost", "Net cost on each scenario set", costs),
        Sheet("Products", "Net cost by product", products),
        Sheet("Greeks", "The market steps against the greeks", greeks and [change_steps.PREDICTION, *greeks]),
        Sheet("Reserve", "The reserve and its capital", reserves and [*basis, *reserves]),
        Sheet("Solvency II", "Solvency II", solvency and [*basis, *own_assets, *solvency]),
        rollforward_sheet(benefits),
        Sheet(
            "Inputs",
            "The settings that each step changes",
            change_details.changed_inputs(first, details.inputs),
        ),
        Sheet(
            "Deaths and lapses", "Actual against expected", change_details.deaths_and_lapses(details.exits)
        ),
        Sheet("Reconciliation", "From the opening policies to the closing", totals),
        Sheet("Policies", "Policies that left, arrived or changed oddly", policies),
        Sheet("Expected rates", "The opening curve, rolled to its forwards", rates, "hidden"),
        Sheet("Chart data", "The bars of the waterfalls", bars, "hidden"),
    ]
    write_workbook(path, [sheet for sheet in sheets if sheet.blocks], contents=True)


def _summary(sets: Mapping[str, xr.Dataset], bars: list[Block]) -> list[Block]:
    """Each headline measure on the first set that has it, a risk-neutral one if possible."""
    chosen = {}
    for measure in _HEADLINES:
        if having := [name for name, one in sets.items() if measure in one["measure"]]:
            chosen[measure] = min(having, key=lambda name: sets[name].attrs["measure"] != "risk_neutral")
    columns, units = {}, {ERROR: "money"}
    for measure, name in chosen.items():
        heading, book = change_steps.heading_of_measure(measure), book_of(sets[name], measure)
        columns["", heading], units[heading] = rows_of(book), change_steps.unit_of_measure(measure)
        if measure == "net_cost":
            columns["", ERROR] = rows_of(book, "_std_error")
    charted = [measure for measure in ("net_cost", "solvency_ratio") if measure in chosen]
    used = [
        f"{change_steps.heading_of_measure(measure)} is on the set {chosen[measure]}."
        for measure in ("net_cost", "reserve_excess", "scr")
        if measure in chosen
    ]
    return [
        change_steps.step_table(columns, units),
        *(waterfall(chosen[measure], sets[chosen[measure]], measure, bars) for measure in charted),
        Note(" ".join([*used, "The other sheets give every standard error."])),
    ]


def _section(
    sets: Mapping[str, xr.Dataset], title: str, measures: Sequence[str], bars: list[Block]
) -> list[Block]:
    blocks: list[Block] = []
    for name, figures in sets.items():
        if shown := [measure for measure in measures if measure in figures["measure"]]:
            blocks += [Heading(f"{title} on the set {name}"), *measure_tables(figures, shown)]
            blocks += [waterfall(name, figures, measure, bars) for measure in shown if measure in _CHARTED]
    return blocks


def _charges(sets: Mapping[str, xr.Dataset]) -> list[Block]:
    """The two parts of the capital requirement, and then each risk that has a charge."""
    blocks: list[Block] = []
    for name, figures in sets.items():
        if risks := [one for one in figures["measure"].values if one.startswith("scr_charge_")]:
            every = dict.fromkeys(["scr_charge_total", "operational_risk", *risks])
            shown = [one for one in every if amounts(book_of(figures, one)).any()]
            blocks += [Heading(f"Capital charges on the set {name}"), *measure_tables(figures, shown)]
    return blocks
