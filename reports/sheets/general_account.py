"""The general account's assets, liabilities and surplus by year, their durations, and the odds of ruin."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.metrics.tail import Estimate, Floats, mean, value_at_risk
from reports.sheets.reserves import explained
from reports.stored.analyses import analyses
from reports.stored.results import Results

YEAR = ("", "Year")
MEANS = ("Assets", "Liabilities", "Surplus")
PERCENTILES = {"5th": 0.05, "Median": 0.5, "95th": 0.95}
SPREAD, EXHAUSTED, DEFICIT = "Percentiles of surplus", "Shortfall by then", "Negative surplus"
DURATION, PER_BP = "Duration, years", "Change for +1 bp"
INTRODUCTION = Note(
    "The insurer's own cash and bonds receive the guarantee fees and charges, and pay the claims and "
    "expenses. The policyholders' accounts are on neither side, and there is no hedge, tax or dividend."
)
TERMS = {
    "Assets": "Cash and bonds at market value, less loans.",
    "Liabilities": "The expected value of later claims and expenses less later fees and charges, discounted "
    "at the short rate. It is negative where income is worth more. On a risk-neutral set it is a market "
    "value. On a real-world set it carries no price for risk, and is usually lower.",
    "Surplus": "Assets less liabilities. Its means are exact but for sampling. Its percentiles and the "
    "chance that it is negative use each path's liabilities as estimated from the book's account value and "
    "benefit base, the short rate and equity variance then, by a regression on the other paths. Their "
    "standard errors leave out the regression's error. They are blank with fewer than 100 scenarios.",
    "Shortfall": "The assets are below zero at a year end: every bond sold would not repay the loans.",
    "Duration": "The fall in value, over the value, for a parallel rise in continuously compounded rates. "
    "Liabilities are revalued on the same random numbers, and assets that earn the short rate earn the rise "
    "too. It is blank where the value is within three standard errors of zero; the change for +1 bp (0.01%) "
    "is then the figure to match.",
}


def sheets(sets: list[Results]) -> list[Sheet]:
    found = analyses(sets, "general_account")
    if not found:
        return []
    front: list[Block] = [INTRODUCTION]
    back: list[Block] = [Note("At year ends, undiscounted. The General account sheet explains the terms.")]
    for results, dataset in found:
        years, count = by_year(dataset), dataset.sizes["scenario"]
        front += [Heading(results.label)]
        front += [Note(f"On the first {count:,} scenarios.")] if count < results.count else []
        front += [_shortfall(years), today(dataset), *_charts(years)]
        back += [Heading(results.label), years]
    return [
        Sheet("General account", "The general account", [*front, *explained(TERMS, found[0][1])]),
        Sheet("General account by year", "Assets, liabilities and surplus by year", back),
    ]


def today(found: xr.Dataset) -> Table:
    """Values, durations and changes for a basis point."""
    batch, width = found.get("batch"), float(np.ptp(found["rate_shift"].values))
    outgo, income = (
        found[name].transpose("rate_shift", "scenario").values for name in ("pv_outgo", "pv_income")
    )
    owed = [(middle, (down - up) / width) for down, middle, up in (outgo, income, outgo - income)]
    assets = found["assets"].isel(year_end=0).values
    held = assets, np.full(len(assets), float(found["asset_money_duration"]))
    surplus = held[0] - owed[2][0], held[1] - owed[2][1]
    lines = [held, *owed, surplus]
    columns: dict[str, dict] = {
        "": {"Today": ["Assets", "Claims and expenses", "Less fees and charges", "Liabilities", "Surplus"]},
        "Value": _estimates("Amount", [mean(value, batch) for value, _ in lines]),
        DURATION: _estimates("Years", [_duration(*line, batch) for line in lines]),
        PER_BP: _estimates("Amount", [mean(-1e-4 * fall, batch) for _, fall in lines]),
    }
    units = {"Amount": "money", ERROR: "money", "Years": "0.00", (DURATION, ERROR): "0.00"}
    units |= {(PER_BP, "Amount"): _small(columns[PER_BP]), (PER_BP, ERROR): _small(columns[PER_BP])}
    return Table(side_by_side(columns), units, totals=[0, 3, 4])


def _small(columns: dict[str, Floats]) -> str:
    """A format of their own for amounts that are thousands of times smaller than the sheet's others."""
    largest = float(np.abs(columns["Amount"]).max()) or 1
    places = min(max(3 - math.floor(math.log10(largest)), 0), 8)
    return "#,##0" + ("." + "0" * places if places else "")


def _duration(value: Floats, fall: Floats, batch: xr.DataArray | None) -> Estimate:
    """A ratio of means, with its error by the delta method."""
    level, error = mean(value, batch)
    if level == 0 or abs(level) < 3 * error:
        return math.nan, math.nan
    years = fall.mean() / level
    return years, mean((fall - years * value) / level, batch)[1]


def by_year(found: xr.Dataset) -> Table:
    batch = found.get("batch")
    assets, liabilities, outcome = (
        found[name].transpose("year_end", "scenario").values
        for name in ("assets", "liabilities", "later_outgo")
    )
    columns = {"": {"Year": found["year_end"].values}}
    for name, values in zip(MEANS, (assets, outcome, assets - outcome), strict=True):
        columns[name] = _estimates("Mean", [mean(row, batch) for row in values])
    surplus, blank = assets - liabilities, [(math.nan, math.nan)] * len(assets)
    fitted = np.isfinite(surplus).all()
    for name, level in PERCENTILES.items():
        estimates = [value_at_risk(row, level, batch) for row in surplus] if fitted else blank
        columns[f"Surplus: {name.lower()}"] = _estimates(name, estimates)
    short = np.logical_or.accumulate(assets < 0)
    columns[DEFICIT] = _estimates("Chance", [mean(row < 0, batch) for row in surplus] if fitted else blank)
    columns[EXHAUSTED] = _estimates("Chance", [mean(row, batch) for row in short])
    units: dict = dict.fromkeys(("Mean", ERROR, *PERCENTILES), "money") | {"Year": "years", "Chance": "share"}
    return Table(side_by_side(columns), units | {(DEFICIT, ERROR): "share", (EXHAUSTED, ERROR): "share"})


def _estimates(heading: str, estimates: Sequence[Estimate]) -> dict[str, Floats]:
    return dict(zip((heading, ERROR), np.array(estimates).T, strict=True))


def _shortfall(years: Table) -> Note:
    chance, error = years.frame[EXHAUSTED].iloc[-1]
    spread = f", with a standard error of {error:.2%}" if error > 0 else ""
    return Note(f"The assets run out in {chance:.2%} of the scenarios{spread}.")


def _charts(years: Table) -> list[Chart]:
    means = [(name, "Mean") for name in MEANS]
    spread = [(f"Surplus: {name.lower()}", name) for name in PERCENTILES]
    chances = [(EXHAUSTED, "Chance"), (DEFICIT, "Chance")]
    charts = [
        ("Mean assets, liabilities and surplus", means, "At the year end", MEANS),
        (SPREAD, spread, "Surplus at the year end", list(PERCENTILES)),
        ("The chance of a shortfall", chances, "Share of scenarios", (EXHAUSTED, DEFICIT)),
    ]
    return [
        Chart("line", title, YEAR, y, y_title=y_title, table=years, names=names)
        for title, y, y_title, names in charts
        if pd.notna(years.frame[y[0]]).any()
    ]
