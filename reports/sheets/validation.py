"""The sheets of the tests of each scenario set: their charts, and the full table."""

import math
from collections.abc import Iterator

import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Kind, Note, Sheet, Table
from reports.metrics.checks import TESTS, cube_tests
from reports.stored.results import Results

DIFFERENCE = "Observed less expected"
COLUMNS = {
    "set": ("", "Scenario set"),
    "test": ("", "Test"),
    "subject": ("", "Subject"),
    "time": ("", "Time in years"),
    "level": ("", "Level"),
    "observed": ("", "Observed"),
    "expected": ("", "Expected"),
    "std_error": ("", ERROR),
    "gap": (DIFFERENCE, "Difference"),
    "lowest": (DIFFERENCE, "Lower limit"),
    "tolerance": (DIFFERENCE, "Upper limit"),
    "verdict": ("", "Verdict"),
    "note": ("", "Note"),
}
FIGURES = ("observed", "expected", "std_error", "gap", "lowest", "tolerance")
BY_LEVEL: dict[str, tuple[Kind, str, str]] = {
    "implied_vol": ("band", "Strike over forward", "Model"),
    "wealth_factor": ("column", "Cumulative probability", "C-3 Phase II point"),
}
MAX_CHARTS = 16
DATES_DRAWN = 4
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
    for label, of_set in tests.groupby("set", sort=False):
        charts = list(_charts(table, of_set))
        blocks += [Heading(label), *charts[:MAX_CHARTS]] if charts else []
        if len(charts) > MAX_CHARTS:
            blocks.append(Note(f"These are the first {MAX_CHARTS} of {len(charts)} charts."))
    note = Note(
        "Values observed in the scenarios are blue. Expected values and the limits for a pass are orange. "
        "The next sheet lists every test with its verdict."
    )
    drawn = [Sheet("Validation", "Validation of the scenarios", [note, *blocks])] if blocks else []
    return [*drawn, Sheet("Validation tests", "Tests of the scenarios", [NOTE, table])]


def _in_order(tests: pd.DataFrame) -> pd.DataFrame:
    """Sort the tests so that the points of each chart are in consecutive rows."""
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
            kind, x_title, expected = BY_LEVEL[test]
            y = [COLUMNS["observed"], COLUMNS["expected"]]
            dates = list(rows.groupby("time"))
            for time, points in dates[:: math.ceil(len(dates) / DATES_DRAWN)]:
                title = f"{name} at year {time:.4g}: {subject}"
                names = ["Observed", expected]
                yield Chart(kind, title, COLUMNS["level"], y, x_title, name, table, _span(points), names)
        elif len(judged := rows[rows["tolerance"].notna()]) > 1:
            y = [COLUMNS["gap"], COLUMNS["lowest"], COLUMNS["tolerance"]]
            names = [heading for _, heading in y]
            yield Chart(
                "band", f"{name}: {subject}", COLUMNS["time"], y, "", DIFFERENCE, table, _span(judged), names
            )


def _span(rows: pd.DataFrame) -> range:
    return range(rows.index[0], rows.index[-1] + 1)
