"""Mean cash flows by projection year."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from reports.excel.content import ERROR, Note, Sheet, Table
from reports.metrics.distributions import yearly_means
from reports.sheets import splits
from reports.stored.results import Results

MEANS = ("mean_premiums", "mean_charges", "mean_benefits", "mean_expenses", "mean_lives")
ORDER = ("fees", "claims", *MEANS, "account_value", "benefit_base")


def sheets(sets: list[Results]) -> list[Sheet]:
    frame = pd.concat(part for results in sets for part in _lines(results))
    optional = [("", sets[0].heading(name)) for name in MEANS]
    frame = frame.drop(columns=[column for column in optional if not frame[column].any()])
    units = dict.fromkeys(frame.columns[3:], "money") | {optional[-1]: "count"}
    note = Note(
        "Figures are undiscounted means over the scenarios. Account value, benefit base and lives are those "
        "in force at the year end. Cash flows that are always zero are left out, as are the years after a "
        "product has ended."
    )
    return [
        Sheet("Cash flows", "Cash flows by year", [note, Table(frame, units, ruled_by=2)]),
        *splits.sheets(sets),
    ]


def _lines(results: Results) -> Iterator[pd.DataFrame]:
    """Yield the rows of the whole book, and then those of each product if there are several."""
    means = {name: list(results.by_line(name)) for name in MEANS}
    for line in range(-1, len(results.products) if len(results.products) > 1 else 0):
        figures: dict[tuple[str, str], np.ndarray] = {}
        for name in ORDER:
            if name in MEANS:
                figures["", results.heading(name)] = means[name][line]
            else:
                heading = results.heading(name)
                values, errors = yearly_means(results)[name][line].T
                figures |= {(heading, "Mean"): values, (heading, ERROR): errors}
        labels = {"Scenario set": results.label, "Product": results.lines[line], "Year": results.read("year")}
        active = np.flatnonzero(np.nan_to_num(list(figures.values())).any(axis=0))
        frame = pd.DataFrame({("", heading): cells for heading, cells in labels.items()} | figures)
        yield frame.iloc[: active.max(initial=0) + 1]
