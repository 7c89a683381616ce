"""The sheet of claims and fees by rider, and of benefits by cause."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reports.excel.content import Block, Heading, Note, Sheet, Table, side_by_side
from reports.metrics.tail import mean
from reports.sheets.estimates import estimate_columns, money_table
from reports.stored.results import Results

SPLIT_BY = {"claims": "rider", "fees": "rider", "benefits": "cause"}
NOTE = Note(
    "Other claims are index credits and a formula's own. Other fees are those of no single rider, such as "
    "one that several share. Maturities include annuitisations, and other benefits the accounts at the "
    "horizon. Parts that are always zero are left out."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    """Results of the first release have no splits, and so no sheet."""
    sets = [results for results in sets if "pv_claims_by_rider" in results]
    if not sets:
        return []
    years = pd.concat(part for results in sets for part in _years(results))
    years = years[[column for column in years if not column[0] or years[column].any()]]
    blocks: list[Block] = [
        Heading("Present values"),
        _present_values(sets),
        Heading("Undiscounted means by year"),
        Table(years, dict.fromkeys(years.columns[3:], "money"), ruled_by=2),
    ]
    return [Sheet("Riders and benefits", "Claims and fees by rider, and benefits by cause", [NOTE, *blocks])]


def _lines(results: Results) -> range:
    """The whole book, and then each product if there are several."""
    return range(-1, len(results.products) if len(results.products) > 1 else 0)


def _estimates(results: Results, flow: str) -> np.ndarray:
    """The mean present value and its standard error, by line and part. The last part is the total."""
    return np.array(
        [
            [mean(values, results.batch) for values in (*parts, parts.sum(axis=0))]
            for parts in results.by_line(f"pv_{flow}_by_{SPLIT_BY[flow]}")
        ]
    )


def _present_values(sets: list[Results]) -> Table:
    estimates = {flow: np.array([_estimates(results, flow) for results in sets]) for flow in SPLIT_BY}
    rows, figures = [], []
    for line in _lines(sets[0]):
        for flow, by in SPLIT_BY.items():
            for at, part in enumerate([*sets[0].text(by), "total"]):
                if part == "total" or estimates[flow][:, line, at, 0].any():
                    rows.append((sets[0].lines[line], flow.capitalize(), part.capitalize()))
                    figures.append(estimates[flow][:, line, at])
    names = dict(zip(("Product", "Cash flow", "Part"), zip(*rows, strict=True), strict=True))
    groups = {
        results.label: estimate_columns("Mean", [tuple(row[at]) for row in figures])
        for at, results in enumerate(sets)
    }
    totals = [at for at, part in enumerate(names["Part"]) if part == "Total"]
    return money_table(names, groups, totals=totals, ruled_by=1)


def _years(results: Results) -> Iterator[pd.DataFrame]:
    means = {flow: list(results.by_line(f"mean_{flow}_by_{by}")) for flow, by in SPLIT_BY.items()}
    for line in _lines(results):
        groups = {
            flow.capitalize(): dict(
                zip(map(str.capitalize, results.text(by)), means[flow][line], strict=True)
            )
            for flow, by in SPLIT_BY.items()
        }
        labels = {"Scenario set": results.label, "Product": results.lines[line], "Year": results.read("year")}
        active = np.flatnonzero(np.concatenate([each[line] for each in means.values()]).any(axis=0))
        yield side_by_side({"": labels, **groups}).iloc[: active.max(initial=0) + 1]
