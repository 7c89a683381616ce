"""The general account's sheets: its balance sheet, durations, surplus and probability of a shortfall."""

import numpy as np
import xarray as xr

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table
from reports.metrics.general_account import SURPLUS_PERCENTILES, balance_sheet, surplus_by_year
from reports.metrics.rounding import exponent
from reports.sheets.estimates import YEAR, definitions_and_settings, estimate_columns, money_table
from reports.stored.analyses import analyses
from reports.stored.results import Results

LINES = ("Assets", "Claims and expenses", "Less fees and charges", "Liabilities", "Surplus")
MEANS = ("Assets", "Liabilities", "Surplus")
EXHAUSTED = "Shortfall by this year"
DEFICIT = "Negative surplus"
DURATION = "Duration in years"
PER_BP = "Change for +1 bp"
INTRODUCTION = Note(
    "The general account holds the insurer's own cash and bonds. It receives the guarantee fees and charges, "
    "and pays the claims and expenses. It excludes the policyholders' accounts, hedges, tax and dividends."
)
BY_YEAR_NOTE = Note("Amounts are at year ends, undiscounted. The General account sheet defines the terms.")
TERMS = {
    "Assets": "Cash and bonds at market value, less loans.",
    "Liabilities": "The expected value of future claims and expenses less future fees and charges, "
    "discounted at the short rate. It is negative where the income is worth more. On a risk-neutral set it "
    "is a market-consistent value. On a real-world set it includes no price for risk, and is usually lower.",
    "Surplus": "Assets less liabilities. Its means are subject to sampling error only. Its percentiles and "
    "the probability that it is negative need each path's liabilities. These are estimated by least-squares "
    "Monte Carlo on the other paths, from the book's account value and benefit base, the short rate and the "
    "equity variance. The standard errors exclude the regression's error. These figures are blank with "
    "fewer than 100 scenarios.",
    "Shortfall": "The assets are negative at a year end: selling every bond would not repay the loans.",
    "Duration": "The proportional fall in value per unit of a parallel rise in continuously compounded "
    "rates. Liabilities are revalued on the same random numbers, and assets that earn the short rate also "
    "earn the rise. Duration is blank where the value is within three standard errors of zero; match the "
    "change for +1 bp (0.01%) instead.",
}


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (stored := analyses(sets, "general_account")):
        return []
    overview: list[Block] = [INTRODUCTION]
    yearly: list[Block] = [BY_YEAR_NOTE]
    for results, analysis in stored:
        years = by_year(analysis)
        overview.append(Heading(results.label))
        if analysis.sizes["scenario"] < results.count:
            overview.append(Note(f"These figures use the first {analysis.sizes['scenario']:,} scenarios."))
        overview += [_shortfall(years), today(analysis), *_charts(years)]
        yearly += [Heading(results.label), years]
    overview += definitions_and_settings(TERMS, stored[0][1])
    return [
        Sheet("General account", "The general account", overview),
        Sheet("General account by year", "Assets, liabilities and surplus by year", yearly),
    ]


def today(analysis: xr.Dataset) -> Table:
    """Tabulate today's values, their durations and their changes for a basis point."""
    figures = balance_sheet(analysis)
    groups = {
        "Value": estimate_columns("Amount", figures.values),
        DURATION: estimate_columns("Years", figures.durations),
        PER_BP: estimate_columns("Amount", figures.changes_per_bp),
    }
    # Changes for a basis point are thousands of times smaller than the other amounts, and need more decimals.
    decimals = min(max(3 - exponent(np.abs(groups[PER_BP]["Amount"]).max() or 1), 0), 8)
    units = dict.fromkeys([(PER_BP, "Amount"), (PER_BP, ERROR)], f"#,##0.{'0' * decimals}".rstrip("."))
    units |= dict.fromkeys([(DURATION, "Years"), (DURATION, ERROR)], "0.00")
    return money_table({"Today": LINES}, groups, units=units, totals=[0, 3, 4])


def by_year(analysis: xr.Dataset) -> Table:
    surplus = surplus_by_year(analysis)
    groups = {name: estimate_columns("Mean", estimates) for name, estimates in surplus.means.items()}
    for name, estimates in surplus.percentiles.items():
        groups[f"Surplus: {name.lower()}"] = estimate_columns(name, estimates)
    groups[DEFICIT] = estimate_columns("Probability", surplus.probability_negative)
    groups[EXHAUSTED] = estimate_columns("Probability", surplus.probability_exhausted)
    units = {"Year": "years", "Probability": "share", (DEFICIT, ERROR): "share", (EXHAUSTED, ERROR): "share"}
    return money_table({"Year": analysis["year_end"].values}, groups, units=units)


def _shortfall(years: Table) -> Note:
    probability, error = years.frame[EXHAUSTED].iloc[-1]
    precision = f", with a standard error of {error:.2%}" if error > 0 else ""
    return Note(f"The assets run out in {probability:.2%} of the scenarios{precision}.")


def _charts(years: Table) -> list[Chart]:
    means = [(name, "Mean") for name in MEANS]
    percentiles = [(f"Surplus: {name.lower()}", name) for name in SURPLUS_PERCENTILES]
    probabilities = [(EXHAUSTED, "Probability"), (DEFICIT, "Probability")]
    charts = [
        ("Mean assets, liabilities and surplus", means, "At the year end", MEANS),
        ("Percentiles of surplus", percentiles, "Surplus at the year end", list(SURPLUS_PERCENTILES)),
        ("Probability of a shortfall", probabilities, "Share of scenarios", (EXHAUSTED, DEFICIT)),
    ]
    return [
        Chart("line", title, YEAR, y, y_title=y_title, table=years, names=names)
        for title, y, y_title, names in charts
        if years.frame[y[0]].notna().any()
    ]
