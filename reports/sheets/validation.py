"""The tests of each scenario set, in charts and in full."""

from collections.abc import Iterator

import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Kind, Note, Sheet, Table
from reports.metrics.checks import TESTS, cube_tests
from reports.stored.results import Results

GAP = "Observed less expected"
COLUMNS = {
    "set": ("", "Scenario set"),
    "test": ("", "Test"),
    "subject": ("", "Subject"),
    "time": ("", "Time in years"),
    "level": ("", "Level"),
    "observed": ("", "Observed"),
    "expected": ("", "Expected"),
    "std_error": ("", ERROR),
    "gap": (GAP, "Difference"),
    "lowest": (GAP, "Lowest passing"),
    "tolerance": (GAP, "Highest passing"),
    "verdict": ("", "Verdict"),
    "note": ("", "Note"),
}
FIGURES = ("observed", "expected", "std_error", "gap", "lowest", "tolerance")
BY_LEVEL: dict[str, tuple[Kind, str, str]] = {
    "implied_vol": ("band", "Strike over forward", "The model's"),
    "wealth_factor": ("column", "Cumulative probability", "C-3 Phase II point"),
}
MOST_CHARTS, DATES_DRAWN = 16, 4
NOTE = Note(
    "A test passes if the difference is within its limits, which allow for sampling error and for the number "
    "of tests. Level is an option's strike over the forward, or a wealth factor's cumulative probability. "
    'The verdict "info" marks a figure that is shown but not judged.'
)


def sheets(sets: list[Results]) -> list[Sheet]:
    return sheets_of_tests({results.label: cube_tests(results) for results in sets})


def sheets_of_tests(tests_by_set: dict[str, pd.DataFrame]) -> list[Sheet]:
    tested = [tests.assign(set=label) for label, tests in tests_by_set.items() if len(tests)]
    if not tested:
        return []
    tests = _in_order(pd.concat(tested))
    shown = tests.assign(test=tests["test"].replace(TESTS))[list(COLUMNS)].set_axis(
        list(COLUMNS.values()), axis=1
    )
    units = {COLUMNS["time"]: "years", COLUMNS["level"]: "0.000"} | {
        COLUMNS[name]: "0.0000" for name in FIGURES
    }
    table = Table(shown, units, ruled_by=2)
    blocks: list[Block] = []
    for label, own in tests.groupby("set", sort=False):
        charts = list(_charts(table, own))
        blocks += [Heading(label), *charts[:MOST_CHARTS]] if charts else []
        if len(charts) > MOST_CHARTS:
            blocks.append(Note(f"These are the first {MOST_CHARTS} of {len(charts)} charts."))
    note = Note(
        "What the scenarios give is in blue, and what they are set against in orange. The next sheet has "
        "every test, with its verdict."
    )
    drawn = [Sheet("Validation", "Validation of the scenarios", [note, *blocks])] if blocks else []
    return [*drawn, Sheet("Validation tests", "Each test of the scenarios", [NOTE, table])]


def _in_order(tests: pd.DataFrame) -> pd.DataFrame:
    """So that the points of each chart are next to each other."""
    tests = tests.assign(
        kind=tests.groupby(["set", "test"], sort=False).ngroup().to_numpy(),
        series=tests.groupby(["set", "test", "subject"], sort=False).ngroup().to_numpy(),
        gap=tests["observed"] - tests["expected"],
        lowest=-tests["tolerance"],
    )
    return tests.sort_values(["kind", "series", "time", "level"], ignore_index=True)


def _charts(table: Table, tests: pd.DataFrame) -> Iterator[Chart]:
    for (test, subject), rows in tests.groupby(["test", "subject"], sort=False):
        name = TESTS.get(test, test)
        if test in BY_LEVEL:
            y, (kind, across, expected) = [COLUMNS["observed"], COLUMNS["expected"]], BY_LEVEL[test]
            dates = list(rows.groupby("time"))
            for time, points in dates[:: -(-len(dates) // DATES_DRAWN)]:
                title, names = f"{name} at year {time:.4g}: {subject}", ["Observed", expected]
                yield Chart(kind, title, COLUMNS["level"], y, across, name, table, _span(points), names)
        elif len(judged := rows[rows["tolerance"].notna()]) > 1:
            y = [COLUMNS["gap"], COLUMNS["lowest"], COLUMNS["tolerance"]]
            names = [heading for _, heading in y]
            yield Chart(
                "band", f"{name}: {subject}", COLUMNS["time"], y, "", GAP, table, _span(judged), names
            )


def _span(rows: pd.DataFrame) -> range:
    return range(rows.index[0], rows.index[-1] + 1)
