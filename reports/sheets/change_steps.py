"""The tables and waterfalls of an analysis of change: each measure from its opening to its closing value."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Table, side_by_side
from reports.excel.waterfall import waterfall_parts

MEASURES = {
    "net_cost": "Net cost",
    "retained_net_cost": "Net cost after reinsurance",
    "reserve": "Reserve, with the accounts",
    "reserve_excess": "Reserve above cash surrender value",
    "reserve_capital": "Capital above the reserve",
    "best_estimate": "Best estimate",
    "risk_margin": "Risk margin",
    "technical_provisions": "Technical provisions",
    "own_funds": "Own funds",
    "scr": "Capital requirement",
    "solvency_ratio": "Solvency ratio",
    "scr_charge_total": "Basic capital requirement",
    "operational_risk": "Operational risk",
}
_TIME_PARTS = {
    "interest": "Interest on the opening value",
    "fees": "Fees collected",
    "claims": "Claims paid",
    "rest": "Time value released, and the rest",
}
_GREEKS = {
    "delta": ("Fund returns", "Delta"),
    "gamma": ("Fund returns", "Gamma"),
    "adjustment": ("Fund returns", "Fund rules and bases"),
    "rho": ("Interest rates", "Rho"),
    "convexity": ("Interest rates", "Convexity"),
    "vega": ("Volatility", "Vega"),
}
PREDICTION = Note(
    "The opening book's sensitivities times the market's moves against what was expected. What is "
    "unexplained comes from higher orders, the steps before, and moves that no greek covers, such as in the "
    "volatility of rates, in correlations or in the term structure of equity volatility."
)
_TERMS = Note(
    "Delta and gamma are for the jump in equity that each product's accounts imply. A CPPI or "
    "target-volatility fund cuts its equity after such a jump, whereas each valuation opens it afresh from "
    "its run file. Fund rules and bases allows for that, for bases that moved with the accounts, and for "
    "funds whose returns differed: it is what the derivatives along the actual returns add. Rho is by key "
    "rate, without the repricing of bond funds, which is a fund return."
)


def heading_of_measure(measure: str) -> str:
    return MEASURES.get(measure, measure.removeprefix("scr_charge_").replace("_", " ").capitalize())


def unit_of_measure(measure: str) -> str:
    return "0.0%" if measure == "solvency_ratio" else "money"


def book_of(figures: xr.Dataset, measure: str) -> xr.Dataset:
    return figures.sel(measure=measure).isel(line=-1)


def step_labels(figures: xr.Dataset) -> list[str]:
    return ["Opening", *figures["step_name"].values, "Closing"]


def amounts(line: xr.Dataset, suffix: str = "") -> np.ndarray:
    """The opening value, the steps and the closing value."""
    return np.hstack([line[name + suffix].values for name in ("opening", "change", "closing")])


def rows_of(line: xr.Dataset, suffix: str = "") -> pd.Series:
    """`amounts` by (step, part), with each step's parts after it. A whole step has the part ""."""
    steps = step_labels(line)
    names = dict(zip(line["step"].values, steps[1:], strict=False))
    rows = {(step, ""): amount for step, amount in zip(steps, amounts(line, suffix), strict=True)}
    parts = zip(
        *(line[key].values for key in ("part_step", "part_name", f"part_change{suffix}")), strict=True
    )
    return pd.Series(rows | {(names[step], str(part)): amount for step, part, amount in parts})


def step_table(columns: Mapping[tuple[str, str], pd.Series], units: Mapping) -> Table:
    """Set `rows_of` several lines side by side. Parts that move none of them are left out."""
    frame = pd.DataFrame(columns)
    keys = list(dict.fromkeys(key for column in columns.values() for key in column.index))
    steps = [step for step, part in keys if not part]
    keys = [key for key in keys if not key[1] or frame.loc[key].any()]
    keys.sort(key=lambda key: steps.index(key[0]))
    frame = frame.loc[keys].reset_index(drop=True)
    frame.insert(0, ("", "Step"), [f"      of which: {part}" if part else step for step, part in keys])
    if not any(group for group, _ in columns):
        frame = frame.droplevel(0, axis="columns")
    return Table(frame, units, totals=[0, len(keys) - 1])


def with_errors(lines: Mapping[str, xr.Dataset]) -> list[Block]:
    """Tables of three lines each, which fit the width of a page."""
    items, tables = list(lines.items()), []
    for first in range(0, len(items), 3):
        columns, units = {}, {}
        for name, line in items[first : first + 3]:
            for heading, suffix in (("Amount", ""), (ERROR, "_std_error")):
                columns[name, heading] = rows_of(line, suffix)
                units[name, heading] = unit_of_measure(line["measure"].item())
        tables.append(step_table(columns, units))
    return list(tables)


def measure_tables(figures: xr.Dataset, measures: Sequence[str]) -> list[Block]:
    return with_errors({heading_of_measure(name): book_of(figures, name) for name in measures})


def waterfall(name: str, figures: xr.Dataset, measure: str, chart_data: list[Block]) -> Chart:
    """Return the whole book's waterfall, and add its bars to `chart_data`."""
    heading = heading_of_measure(measure)
    title = f"{heading} on the set {name}"
    short = ["Opening", *(step.replace("_", " ").capitalize() for step in figures["step"].values), "Closing"]
    parts = waterfall_parts(amounts(book_of(figures, measure)))
    bars = Table(pd.DataFrame({"Step": short} | parts), dict.fromkeys(parts, unit_of_measure(measure)))
    chart_data += [Heading(title), bars]
    series = list(parts)
    if measure in ("own_funds", "solvency_ratio"):  # Here a fall takes the colour of a loss.
        series = series[:2] + series[4:] + series[2:4]
    return Chart("waterfall", title, "Step", series, y_title=heading, table=bars)


def by_product(name: str, figures: xr.Dataset) -> list[Block]:
    net_cost = figures.sel(measure="net_cost")
    lines = {str(line): net_cost.isel(line=i) for i, line in enumerate(figures["line"].values)}
    parts = [_TIME_PARTS[part] for part in figures["time_part"].values]
    time = pd.DataFrame(figures["time_split"].values.T, columns=parts)
    time["Time step"] = time.sum(axis="columns")
    units = dict.fromkeys(time.columns, "money")
    time.insert(0, "Product", list(lines))
    return [
        Heading(f"Net cost on the set {name}"),
        *with_errors(lines),
        Heading(f"The time step on the set {name}"),
        Table(time, units, totals=[len(time) - 1]),
    ]


def predictions(name: str, figures: xr.Dataset) -> list[Block]:
    net_cost = figures.sel(measure="net_cost")
    names = ["step_name", "change", "change_std_error", "predicted", "predicted_std_error"]
    rows = net_cost[names].to_dataframe(["step", "line"]).dropna(subset="predicted").reset_index()
    if rows.empty:
        return []
    groups = {
        "": {"Step": rows["step_name"], "Product": rows["line"]},
        "Revalued": {"Change": rows["change"], ERROR: rows["change_std_error"]},
        "Predicted": {"Change": rows["predicted"], ERROR: rows["predicted_std_error"]},
        "Unexplained": {"Change": rows["change"] - rows["predicted"]},
    }
    totals = np.flatnonzero(rows["line"] == figures["line"].values[-1]).tolist()
    table = Table(side_by_side(groups), {"Change": "money", ERROR: "money"}, totals=totals, ruled_by=1)
    blocks: list[Block] = [Heading(f"Net cost on the set {name}"), table]
    if (by_greek := figures["predicted_by_greek"]).any():
        columns = {_GREEKS[one]: by_greek.sel(greek=one).values for one in figures["greek"].values}
        frame = pd.DataFrame({("", "Product"): figures["line"].values} | columns)
        table = Table(frame, dict.fromkeys(columns, "money"), totals=[len(frame) - 1])
        blocks += [Heading(f"The terms of the prediction on the set {name}"), _TERMS, table]
    return blocks
