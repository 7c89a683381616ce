"""The sheets that compare the funds of each product that is held in several."""

from collections.abc import Iterator

import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.metrics import funds
from reports.metrics.funds import Holding
from reports.sheets.estimates import estimate_columns, labels
from reports.stored.results import Results

FIGURES = ("Guarantee cost", "Net cost", *(f"CTE {level:.0%} of net cost" for level in funds.CTE_LEVELS))
PERCENTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
AXIS_TITLES = {
    "Account value": "Per unit of opening account",
    "Account-to-base ratio": "Account value over benefit base",
}
MAX_CHARTS = 24
COMPARISON_NOTE = Note(
    "All funds are projected on the same scenarios, so each difference has its own standard error. A "
    "difference of more than about three standard errors is unlikely to be sampling error. It is due to the "
    "fund alone only if the funds hold policies with the same ages, terms and moneyness."
)
PERCENTILES_NOTE = Note(
    "Account value is the amount in force at the year end, after deaths, lapses, withdrawals and any further "
    "premiums, per unit of opening account. The account-to-base ratio is account value divided by benefit "
    "base, the inverse of moneyness: below 1, the guarantee is in the money."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    products = funds.holdings_by_product(sets[0])
    if not products:
        return []
    return [_comparison(sets, products), *_distributions(sets, products)]


def _comparison(sets: list[Results], products: dict[str, list[Holding]]) -> Sheet:
    rows = [
        (results.label, product, figure, holding.fund, *numbers)
        for results in sets
        for product, holdings in products.items()
        for figure, by_fund in zip(FIGURES, funds.compare_funds(results, holdings), strict=True)
        for holding, numbers in zip(holdings, by_fund, strict=True)
    ]
    groups = ("Share of opening account", "Difference from the product's first fund")
    figures = [(group, heading) for group in groups for heading in ("Value", ERROR)]
    names = [("", heading) for heading in ("Scenario set", "Product", "Figure", "Fund")]
    table = Table(pd.DataFrame(rows, columns=[*names, *figures]), dict.fromkeys(figures, "share"), ruled_by=3)
    notes = [COMPARISON_NOTE]
    if unlike := ", ".join(funds.products_with_unlike_policies(sets[0])):
        text = (
            f"The funds of {unlike} hold different policies, so the differences are not due to funds alone."
        )
        notes.append(Note(text, "warning"))
    return Sheet("Funds", "Cost and risk by fund", [*notes, table])


def _distributions(sets: list[Results], products: dict[str, list[Holding]]) -> Iterator[Sheet]:
    """Tabulate every set, but chart only the real-world sets if there are any."""
    charted = [results for results in sets if not results.risk_neutral] or sets
    tables: list[Block] = []
    charts: list[Chart] = []
    for results in sets:
        for product, holdings in products.items():
            if table := _percentiles(results, holdings):
                tables += [Heading(f"{product}: {results.label}"), table]
                if results in charted:
                    charts += _charts(table, product, results, [holding.fund for holding in holdings])
    if not tables:
        return
    notes = [PERCENTILES_NOTE]
    if len(charts) > MAX_CHARTS:
        notes.append(Note(f"These are the first {MAX_CHARTS} of {len(charts)} charts."))
    yield Sheet("Fund charts", "Account values by fund", [*notes, *charts[:MAX_CHARTS]])
    yield Sheet("Fund percentiles", "Percentiles of account value by fund", [PERCENTILES_NOTE, *tables])


def _percentiles(results: Results, holdings: list[Holding]) -> Table | None:
    """Return None if there are no snapshot years, or if the product has ended by the first."""
    if not results.dataset.sizes.get("snapshot_year"):
        return None
    groups: dict[str, dict] = {holding.fund: {} for holding in holdings}
    for holding in holdings:
        estimates = funds.account_percentiles(results, holding, PERCENTILES)
        for heading, values in zip(AXIS_TITLES, estimates, strict=True):
            groups[holding.fund] |= estimate_columns(heading, values, f"{ERROR} of {heading.lower()}")
    frame = side_by_side({"": labels(Year=results.read("snapshot_year"), Percentile=PERCENTILES), **groups})
    frame = frame[frame.iloc[:, 2:].notna().any(axis=1)]
    units = {"Percentile": "0%"} | dict.fromkeys(frame.columns[2:], "0.000")
    return Table(frame, units, ruled_by=1) if len(frame) else None


def _charts(table: Table, product: str, results: Results, names: list[str]) -> Iterator[Chart]:
    for start in range(0, len(table.frame), len(PERCENTILES)):
        rows = range(start, start + len(PERCENTILES))
        for heading, axis_title in AXIS_TITLES.items():
            title = f"{product}, {heading.lower()} at year {table.frame.iloc[start, 0]:g}: {results.label}"
            y = [(fund, heading) for fund in names]
            yield Chart("line", title, ("", "Percentile"), y, "", axis_title, table, rows, names)
