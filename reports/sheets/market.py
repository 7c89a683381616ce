"""The sheets of a scenario set against the market: quotes, the model's values and the simulated ones."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table
from reports.metrics.checks import TESTS

INTERVAL = "95% interval ±"
FIGURES = {
    "expected": "Market",
    "model": "Model",
    "observed": "Simulated",
    "std_error": ERROR,
    "interval": INTERVAL,
    "gap": "Simulated less market",
    "least": "Lower limit",
    "most": "Upper limit",
}
SHEETS = {
    "market_curve": ("Market curve", {"subject": "Subject", "time": "Maturity in years"}, "0.000%"),
    "market_swaption": ("Market swaptions", {"subject": "Swap", "time": "Expiry in years"}, "0.000%"),
    "market_implied_vol": (
        "Market equity",
        {"subject": "Asset", "time": "Maturity in years", "level": "Strike over forward"},
        "0.00%",
    ),
}
UNITS = {"Maturity in years": "years", "Expiry in years": "years", "Strike over forward": "0.000"}
MAX_CHARTS = 12
SMILES_DRAWN = 5
NOTE = Note(
    "The market is the orange line, and the model's value by formula the green one. Simulated values are "
    "blue, with their 95% intervals. The dashed limits for a pass add sampling error to the tolerance. "
    "A model that is outside the tolerance alone fails too. Zero rates are continuously compounded, "
    "swaption volatilities are normal, and equity volatilities are Black's. A limit is exact on the side "
    "where the simulated value lies, and mirrored on the other."
)


def market_sheets(tests: pd.DataFrame) -> Iterator[Sheet]:
    for test, (name, _, _) in SHEETS.items():
        if len(rows := tests[tests["test"] == test]):
            yield Sheet(name, f"{TESTS[test]}: market, model and simulated", [NOTE, *_blocks(test, rows)])


def _blocks(test: str, rows: pd.DataFrame) -> list[Block]:
    rows = rows.assign(
        series=rows.groupby("subject", sort=False).ngroup(),
        interval=1.96 * rows["std_error"],
        gap=rows["observed"] - rows["expected"],
        least=rows["expected"] - rows["tolerance"],
        most=rows["expected"] + rows["tolerance"],
    ).sort_values(["series", "time", "level"], ignore_index=True)
    table = _table(test, rows)
    if test != "market_implied_vol":
        series = [(str(subject), points) for subject, points in rows.groupby("subject", sort=False)]
        charts = [_chart(test, title, "time", table, points) for title, points in series if len(points) > 1]
        return [*_spread(charts, MAX_CHARTS), Heading("Every quote"), table]

    quotes = rows.dropna(subset="level")
    nearest = np.log(quotes["level"]).abs().groupby([quotes["series"], quotes["time"]]).idxmin()
    central = quotes.loc[nearest].reset_index(drop=True)
    central_table, charts = _table(test, central), []
    for asset, points in central.groupby("subject", sort=False):
        charts.append(_chart(test, f"{asset}: nearest the money", "time", central_table, points))
        smiles = [
            _chart(test, f"{asset} at {time:.3g} years", "level", table, smile)
            for time, smile in quotes[quotes["subject"] == asset].groupby("time")
            if smile["observed"].count() > 1
        ]
        charts += _spread(smiles, SMILES_DRAWN)
    return [*charts, Heading("Quotes nearest the money"), central_table, Heading("Every quote"), table]


def _spread(charts: list[Chart], most: int) -> list[Chart]:
    """At most this many of the charts, evenly spaced from the last."""
    return charts[:: -(math.ceil(len(charts) / most) or 1)][::-1]


def _table(test: str, rows: pd.DataFrame) -> Table:
    _, labels, unit = SHEETS[test]
    headings = labels | FIGURES | {"verdict": "Verdict", "note": "Note"}
    units = UNITS | dict.fromkeys(FIGURES.values(), unit)
    return Table(rows[list(headings)].rename(columns=headings), units, ruled_by=len(labels) - 1)


def _chart(test: str, title: str, x: str, table: Table, points: pd.DataFrame) -> Chart:
    simulated = points.index[points["observed"].notna()]
    span = simulated if len(simulated) else points.index
    lines = ["expected", *(["model"] if points["model"].notna().any() else [])]
    y = [FIGURES[name] for name in ("observed", *lines, "least", "most")]
    rows, x_heading = range(span[0], span[-1] + 1), SHEETS[test][1][x]
    return Chart("band", title, x_heading, y, "", TESTS[test], table, rows, lines=len(lines), errors=INTERVAL)
