"""The workbook of an analysis of change."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.excel.waterfall import waterfall_parts
from reports.excel.workbook import write_workbook
from reports.sheets.market_risk_benefits import rollforward_sheet

MEASURES = {
    "net_cost": "Net cost",
    "best_estimate": "Best estimate",
    "charge_total": "Total capital charge",
    "reserve": "Reserve (CTE 70)",
    "reserve_capital": "Capital above the reserve",
}
_TIME_PARTS = {
    "interest": "Interest on the opening value",
    "fees": "Fees collected",
    "claims": "Claims paid",
    "rest": "Time value released, and the rest",
}
_STATUSES = {
    "opening": "Opening",
    "matured": "Ended as expected",
    "left": "Left",
    "arrived": "Arrived",
    "odd": "Changed oddly",
    "continuing": "Other continuing policies",
    "closing": "Closing",
}
_AMOUNTS = {"count": "Count", "account_value": "Account value", "benefit_base": "Benefit base"}
_UNITS = {"Rows": "count", "Count": "#,##0.00", "Account value": "#,##0", "Benefit base": "#,##0"}
_ORDER = Note(
    "Net cost is the present value of claims less guarantee fees, so a rise is a loss. The steps are taken "
    "from top to bottom on the same random numbers. Another order would split the same total differently."
)
_PREDICTION = Note(
    "The opening greeks times the market's moves against what was expected. Fund returns use delta and "
    "gamma, with the equity move that each product's accounts imply. Rates use the key-rate rhos, and "
    "volatility uses vega, which covers equity only. The difference comes from convexity, the steps before, "
    "and moves that no greek covers."
)


def write_rollforward(
    sets: Mapping[str, xr.Dataset],
    policies: pd.DataFrame,
    reconciliation: pd.DataFrame,
    expected_rates: pd.DataFrame,
    period: str,
    warnings: Sequence[str],
    path: Path | str,
    benefits: Mapping[str, xr.Dataset],
) -> None:
    """Write the workbook. `sets` holds the figures of `liabilities.rollforward` for each scenario set."""
    summary: list[Block] = [
        Note(f"{period} Warnings, listed below: {len(warnings)}." if warnings else period),
        _ORDER,
    ]
    capital: list[Block] = []
    chart_data: list[Block] = []
    for name, figures in sets.items():
        measures = list(figures["measure"].values)
        summary += _walk(name, figures, "net_cost", chart_data)
        for measure in (one for one in measures[1:] if not one.startswith("charge_") or one in MEASURES):
            capital += _walk(name, figures, measure, chart_data)
        if charges := [one for one in measures if one.startswith("charge_")]:
            capital += [Heading(f"Capital charges on the set {name}"), *_charges(figures, charges)]
    summary += [Note(message, "warning") for message in warnings]
    products = [block for name, figures in sets.items() for block in _products(name, figures)]
    greeks = [block for name, figures in sets.items() for block in _predictions(name, figures)]
    first = next(iter(sets.values()))
    sheets = [
        Sheet("Summary", "Analysis of change", summary),
        Sheet("Products", "Net cost by product", products),
        Sheet("Greeks", "The market steps against the greeks", [_PREDICTION, *greeks] if greeks else []),
        Sheet("Reserves and capital", "Reserves and capital", capital),
        rollforward_sheet(benefits),
        Sheet("Reconciliation", "From the opening policies to the closing", _totals(first, reconciliation)),
        Sheet("Policies", "Policies that left, arrived or changed oddly", _policies(policies)),
        Sheet(
            "Expected rates", "The opening curve, rolled to its forwards", _rates(expected_rates), "hidden"
        ),
        Sheet("Chart data", "The bars of the waterfalls", chart_data, "hidden"),
    ]
    write_workbook(path, [sheet for sheet in sheets if sheet.blocks], contents=True)


def _labels(figures: xr.Dataset) -> list[str]:
    return ["Opening", *figures["step_name"].values, "Closing"]


def _column(line: xr.Dataset, suffix: str = "") -> np.ndarray:
    return np.hstack([line[name + suffix].values for name in ("opening", "change", "closing")])


def _with_errors(labels: list[str], lines: Mapping[str, xr.Dataset]) -> Table:
    groups = {
        name: {"Amount": _column(one), ERROR: _column(one, "_std_error")} for name, one in lines.items()
    }
    frame = side_by_side({"": {"Step": labels}} | groups)
    return Table(frame, {"Amount": "money", ERROR: "money"}, totals=[0, len(labels) - 1])


def _walk(name: str, figures: xr.Dataset, measure: str, chart_data: list[Block]) -> list[Block]:
    """Return the whole book's table and waterfall, and add the waterfall's bars to `chart_data`."""
    book, labels = figures.sel(measure=measure).isel(line=-1), _labels(figures)
    heading = MEASURES.get(measure, measure.replace("_", " ").capitalize())
    title = f"{heading} on the set {name}"
    frame = pd.DataFrame({"Step": labels, heading: _column(book), ERROR: _column(book, "_std_error")})
    short = ["Opening", *(step.replace("_", " ").capitalize() for step in figures["step"].values), "Closing"]
    parts = waterfall_parts(_column(book))
    bars = Table(pd.DataFrame({"Step": short} | parts), dict.fromkeys(parts, "money"))
    chart_data += [Heading(title), bars]
    return [
        Heading(title),
        Table(frame, {heading: "money", ERROR: "money"}, totals=[0, len(labels) - 1]),
        Chart("waterfall", title, "Step", list(parts), y_title=heading, table=bars),
    ]


def _charges(figures: xr.Dataset, charges: list[str]) -> list[Block]:
    book = figures.isel(line=-1)
    risks = {
        name.removeprefix("charge_").replace("_", " ").capitalize(): book.sel(measure=name)
        for name in charges
    }
    return _in_threes(figures, {risk: one for risk, one in risks.items() if _column(one).any()})


def _in_threes(figures: xr.Dataset, lines: Mapping[str, xr.Dataset]) -> list[Block]:
    """Tables of three lines each, which fit the width of a page."""
    items = list(lines.items())
    return [_with_errors(_labels(figures), dict(items[k : k + 3])) for k in range(0, len(items), 3)]


def _products(name: str, figures: xr.Dataset) -> list[Block]:
    net_cost = figures.sel(measure="net_cost")
    lines = {str(line): net_cost.isel(line=i) for i, line in enumerate(figures["line"].values)}
    parts = [_TIME_PARTS[part] for part in figures["time_part"].values]
    time = pd.DataFrame(figures["time_split"].values.T, columns=parts)
    time["Time step"] = time.sum(axis="columns")
    units = dict.fromkeys(time.columns, "money")
    time.insert(0, "Product", list(lines))
    return [
        Heading(f"Net cost on the set {name}"),
        *_in_threes(figures, lines),
        Heading(f"The time step on the set {name}"),
        Table(time, units, totals=[len(time) - 1]),
    ]


def _predictions(name: str, figures: xr.Dataset) -> list[Block]:
    net_cost = figures.sel(measure="net_cost")
    names = ["step_name", "change", "change_std_error", "predicted", "predicted_std_error"]
    rows = net_cost[names].to_dataframe(["step", "line"]).dropna(subset="predicted").reset_index()
    if rows.empty:
        return []
    groups = {
        "": {"Step": rows["step_name"], "Product": rows["line"]},
        "Revalued": {"Change": rows["change"], ERROR: rows["change_std_error"]},
        "By the greeks": {"Change": rows["predicted"], ERROR: rows["predicted_std_error"]},
        "Unexplained": {"Change": rows["change"] - rows["predicted"]},
    }
    totals = np.flatnonzero(rows["line"] == figures["line"].values[-1]).tolist()
    table = Table(side_by_side(groups), {"Change": "money", ERROR: "money"}, totals=totals, ruled_by=1)
    return [Heading(f"Net cost on the set {name}"), table]


def _totals(figures: xr.Dataset, reconciliation: pd.DataFrame) -> list[Block]:
    by_status = reconciliation.rename(index=_STATUSES, columns=_AMOUNTS | {"rows": "Rows"})
    by_step = {"Step": _labels(figures)} | {
        heading: np.hstack([reconciliation[name].iloc[0], figures[name], reconciliation[name].iloc[-1]])
        for name, heading in _AMOUNTS.items()
    }
    frames = by_status.rename_axis("Policies").reset_index(), pd.DataFrame(by_step)
    first, second = (Table(frame, _UNITS, totals=[0, len(frame) - 1]) for frame in frames)
    note = Note(
        "Amounts are multiplied by each row's count. The lines between Opening and Closing are changes, and "
        "add up to the difference."
    )
    return [note, Heading("By what became of each policy"), first, Heading("By step"), second]


def _policies(policies: pd.DataFrame) -> list[Block]:
    if policies.empty:
        return [Note("No policy left, arrived or changed oddly.", "good")]
    policies = policies.sort_values("status", key=lambda status: status != "odd", kind="stable")
    described = {
        "Policy": policies["policy"],
        "Product": policies["product"],
        "Status": policies["status"].map(_STATUSES),
        "What is odd": policies["note"],
    }
    amounts = {
        end.capitalize(): {heading: policies[f"{end}_{name}"] for name, heading in _AMOUNTS.items()}
        for end in ("opening", "closing")
    }
    return [Table(side_by_side({"": described} | amounts).reset_index(drop=True), _UNITS)]


def _rates(rates: pd.DataFrame) -> list[Block]:
    note = Note(
        "A closing run file with these rates, the policies of expected_policies.csv and no other change "
        "leaves only the time step. A curve's rates are annually compounded."
    )
    return [note, Table(rates, {"Maturity": "0.0000", "Rate": "0.0000000000"})] if len(rates) else []
