"""One product held in several funds: what the choice of fund does, on the same scenarios."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.metrics.tail import Floats, mean, tail_expectation, tail_terms, value_at_risk
from reports.stored.results import Results

CTE_LEVELS = (0.7, 0.98)
PERCENTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
QUANTITIES = {"Account value": "Per unit of opening account", "Moneyness": "Account value over benefit base"}
MOST_CHARTS = 24


class Holding(NamedTuple):
    """The policies of one product in one fund: a segment of the results."""

    fund: str
    segment: int
    opening: float


def sheets(sets: list[Results]) -> list[Sheet]:
    products = _holdings(sets[0])
    if not products:
        return []
    return [_comparison(sets, products), *_distributions(sets, products)]


def _holdings(results: Results) -> dict[str, list[Holding]]:
    """The products that have money in more than one fund."""
    products = defaultdict(list)
    funds, openings = results.text("segment_fund"), results.read("segment_opening_account_value")
    for segment, product in enumerate(results.text("segment_product")):
        if openings[segment] > 0:
            products[product].append(Holding(funds[segment], segment, openings[segment]))
    return {product: holdings for product, holdings in products.items() if len(holdings) > 1}


def _comparison(sets: list[Results], products: dict[str, list[Holding]]) -> Sheet:
    figures = ["Guarantee cost", "Net cost", *(f"CTE {level:.0%} of net cost" for level in CTE_LEVELS)]
    rows = [
        (results.label, product, *row)
        for results in sets
        for product, holdings in products.items()
        for row in _compared(results, holdings, figures)
    ]
    groups = ("Share of opening account", "Difference from the product's first fund")
    numbers = [(group, heading) for group in groups for heading in ("Value", ERROR)]
    labels = [("", heading) for heading in ("Scenario set", "Product", "Figure", "Fund")]
    frame = pd.DataFrame(rows, columns=[*labels, *numbers])
    note = Note(
        "Each fund meets the same scenarios, so a difference has a standard error of its own; one of more "
        "than about three standard errors is not chance. It is due to the fund alone only if the funds hold "
        "like policies, with the same ages, terms and moneyness."
    )
    return Sheet(
        "Funds",
        "One product in several funds",
        [note, *_unlike(sets[0], products), Table(frame, dict.fromkeys(numbers, "share"), ruled_by=3)],
    )


def _unlike(results: Results, products: dict[str, list[Holding]]) -> list[Note]:
    """A warning for the products whose funds do not hold the same rows, as far as results show."""
    rows = defaultdict(list)
    amounts = (results.read(f"policy_{name}").tolist() for name in ("count", "account_value", "benefit_base"))
    for product, fund, *row in zip(
        *map(results.text, ("policy_product", "policy_fund")), *amounts, strict=True
    ):
        rows[product, fund].append(tuple(row))
    names = [
        product
        for product, holdings in products.items()
        if len({tuple(sorted(rows[product, holding.fund])) for holding in holdings}) > 1
    ]
    text = f"The funds hold unlike policies, so a difference is not the fund's alone, in: {', '.join(names)}."
    return [Note(text, "warning")] if names else []


def _compared(results: Results, holdings: list[Holding], figures: list[str]) -> list[tuple]:
    """Figure by figure: the fund, its estimate, and its paired difference from the first fund."""
    rows: dict[str, list[tuple]] = {figure: [] for figure in figures}
    first: list[Floats] = []
    for fund, segment, opening in holdings:
        claims = results.read("segment_pv_claims", segment=segment) / opening
        net = claims - results.read("segment_pv_fees", segment=segment) / opening
        terms = [claims, net, *(tail_terms(net, level) for level in CTE_LEVELS)]
        estimates = [mean(claims, results.batch), mean(net, results.batch)]
        estimates += [tail_expectation(net, level, results.batch) for level in CTE_LEVELS]
        for at, (figure, (value, error)) in enumerate(zip(figures, estimates, strict=True)):
            gap, gap_error = mean(terms[at] - first[at], results.batch) if first else (np.nan, np.nan)
            rows[figure].append((figure, fund, value, error, gap, np.nan if np.isnan(error) else gap_error))
        first = first or terms
    return [row for each in rows.values() for row in each]


def _distributions(sets: list[Results], products: dict[str, list[Holding]]) -> Iterator[Sheet]:
    """Charts are drawn for the real-world sets, where there are any."""
    drawn = [results for results in sets if not results.risk_neutral] or sets
    tables: list[Block] = []
    charts: list[Chart] = []
    for results in sets:
        for product, holdings in products.items():
            if table := _percentiles(results, holdings):
                tables += [Heading(f"{product}: {results.label}"), table]
                charts += _charts(table, product, results, holdings) if results in drawn else []
    if not tables:
        return
    note = Note(
        "Account value is what is in force at the year's end, after deaths, lapses, withdrawals and any "
        "further premiums, per unit of the opening account. Moneyness is account value over benefit base: "
        "below 1, the guarantee is in the money."
    )
    more = [Note(f"These are the first {MOST_CHARTS} of {len(charts)} charts.")] * (len(charts) > MOST_CHARTS)
    yield Sheet("Fund charts", "Account value and moneyness by fund", [note, *more, *charts[:MOST_CHARTS]])
    yield Sheet("Fund percentiles", "Percentiles of account value and moneyness by fund", [note, *tables])


def _percentiles(results: Results, holdings: list[Holding]) -> Table | None:
    """None if the product has ended by the first snapshot."""
    years = results.read("snapshot_year") if results.dataset.sizes.get("snapshot_year") else np.empty(0)
    headings = [each for name in QUANTITIES for each in (name, f"{ERROR} of {name.lower()}")]
    columns = {"": {"Year": years.repeat(len(PERCENTILES)), "Percentile": np.tile(PERCENTILES, len(years))}}
    for fund, segment, opening in holdings:
        rows = []
        for at in range(len(years)):
            account = results.read("segment_account_value", segment=segment, snapshot_year=at)
            base = results.read("segment_benefit_base", segment=segment, snapshot_year=at)
            moneyness = account[base > 0] / base[base > 0]
            batch = None if results.batch is None else results.batch[base > 0]
            for level in PERCENTILES:
                size = (
                    value_at_risk(account / opening, level, results.batch)
                    if account.any() or base.any()
                    else (np.nan, np.nan)
                )
                rows.append(
                    [*size, *(value_at_risk(moneyness, level, batch) if moneyness.size else (np.nan, np.nan))]
                )
        columns[fund] = dict(zip(headings, np.reshape(rows, (-1, 4)).T, strict=True))
    frame = side_by_side(columns)
    frame = frame[frame.iloc[:, 2:].notna().any(axis=1)]
    return (
        Table(frame, {"Percentile": "0%", **dict.fromkeys(headings, "0.000")}, ruled_by=1)
        if len(frame)
        else None
    )


def _charts(table: Table, product: str, results: Results, holdings: list[Holding]) -> list[Chart]:
    funds, charts = [holding.fund for holding in holdings], []
    for start in range(0, len(table.frame), len(PERCENTILES)):
        year, rows = table.frame.iloc[start, 0], range(start, start + len(PERCENTILES))
        for quantity, unit in QUANTITIES.items():
            title, y = (
                f"{product}, {quantity.lower()} at year {year:g}: {results.label}",
                [(fund, quantity) for fund in funds],
            )
            charts.append(Chart("line", title, ("", "Percentile"), y, "", unit, table, rows, funds))
    return charts
