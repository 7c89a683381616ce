"""The sheets of the tests of each scenario set: their charts, and the full table."""

import math
from collections.abc import Iterator

import numpy as np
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
    "least": ("Passes", "From"),
    "most": ("Passes", "To"),
    "verdict": ("", "Verdict"),
    "note": ("", "Note"),
}
FIGURES = ("observed", "expected", "std_error", "gap", "lowest", "tolerance", "least", "most")
BY_LEVEL: dict[str, tuple[Kind, str, str]] = {
    "implied_vol": ("band", "Strike over forward", "Model"),
    "wealth_factor": ("column", "Cumulative probability", "C-3 Phase II point"),
}
CORRELATIONS = {"observed": "Realised", "expected": "Expected", "level": "Asked for"}
LEVELS = {"observed": "Observed", "expected": "Expected", "least": "Lower limit", "most": "Upper limit"}
ONE_SIDED = "only a shortfall fails"
MAX_CHARTS = 12
MAX_PAIRS = 15
DATES_DRAWN = 4
NOTE = Note(
    "A test passes if the difference is within its limits, which allow for sampling error and for the number "
    "of tests. Level is an option's strike over the forward, a wealth factor's cumulative probability, or "
    "the correlation asked for. A volatility or correlation is for the period that ends at its time. "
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
    blocks = [
        block for label, of_set in tests.groupby("set", sort=False) for block in _blocks(label, table, of_set)
    ]
    note = Note(
        "Values observed in the scenarios are blue. Expected values and the limits for a pass are orange. "
        "The next sheet lists every test with its verdict."
    )
    drawn = [Sheet("Validation", "Validation of the scenarios", [note, *blocks])] if blocks else []
    return [*drawn, Sheet("Validation tests", "Tests of the scenarios", [NOTE, table])]


def _blocks(label: str, table: Table, tests: pd.DataFrame) -> Iterator[Block]:
    is_volatility = tests["subject"].str.contains(": realised volatility")
    topics = tests["test"].replace(TESTS).mask(is_volatility, "Realised volatility")
    for topic, rows in tests.groupby(topics, sort=False):
        if topic == TESTS["correlation"]:
            yield from [Heading(f"{label}: correlations"), *_correlations(rows)]
        elif charts := list(_charts(table, rows)):
            yield Heading(f"{label}: {str(topic).lower()}")
            yield from charts[:MAX_CHARTS]
            if len(charts) > MAX_CHARTS:
                yield Note(f"These are the first {MAX_CHARTS} of {len(charts)} charts.")


def _correlations(tests: pd.DataFrame) -> Iterator[Block]:
    """Each pair's correlations, as a mean of its periods weighted by their lengths."""
    pairs = []
    for subject, rows in tests.groupby("subject", sort=False):
        weights = np.diff(rows["time"], prepend=0) / rows["time"].max()
        pairs.append(
            {"Pair": subject}
            | {heading: weights @ rows[name].to_numpy() for name, heading in CORRELATIONS.items()}
            | {"Verdict": overall_verdict(rows["verdict"])}
        )
    frame = pd.DataFrame(pairs).dropna(axis=1, how="all")
    drawn = [heading for heading in CORRELATIONS.values() if heading in frame]
    yield Note(
        "Jumps and stochastic volatility make returns less correlated than their Brownian motions, so the "
        "expected correlation can be below the one asked for. Each period is judged on the next sheet."
    )
    yield Table(frame, dict.fromkeys(drawn, "0.000"))
    rows_drawn = range(min(len(frame), MAX_PAIRS))
    yield Chart(
        "column", "Correlations over the whole horizon", "Pair", drawn, "", "Correlation", rows=rows_drawn
    )


def overall_verdict(verdicts: pd.Series) -> str:
    return next((each for each in ("fail", "pass") if (verdicts == each).any()), "info")


def _in_order(tests: pd.DataFrame) -> pd.DataFrame:
    """Sort the tests so that the points of each chart are in consecutive rows."""
    tests = tests.assign(
        kind=tests.groupby(["set", "test"], sort=False).ngroup().to_numpy(),
        series=tests.groupby(["set", "test", "subject"], sort=False).ngroup().to_numpy(),
        gap=tests["observed"] - tests["expected"],
        lowest=-tests["tolerance"],
        tolerance=(above := tests["tolerance"].mask(tests["note"] == ONE_SIDED)),
        least=tests["expected"] - tests["tolerance"],
        most=tests["expected"] + above,
    )
    return tests.sort_values(["kind", "series", "time", "level"], ignore_index=True)


def _charts(table: Table, tests: pd.DataFrame) -> Iterator[Chart]:
    for (test, subject), rows in tests.groupby(["test", "subject"], sort=False):
        name = TESTS.get(test, test)
        if test in BY_LEVEL:
            kind, x_title, expected = BY_LEVEL[test]
            limits = ["least", "most"] if rows["tolerance"].notna().any() else []
            y = [COLUMNS[column] for column in ("observed", "expected", *limits)]
            names, lines = ["Observed", expected, *map(LEVELS.__getitem__, limits)], int(bool(limits))
            dates = list(rows.groupby("time"))
            for time, points in dates[:: math.ceil(len(dates) / DATES_DRAWN)]:
                title = f"{name} at year {time:.4g}: {subject}"
                yield Chart(
                    kind, title, COLUMNS["level"], y, x_title, name, table, _span(points), names, lines
                )
        elif test == "moment" and len(rows) > 1 and rows["observed"].notna().any():
            shown = {name: heading for name, heading in LEVELS.items() if rows[name].notna().any()}
            y, names = [COLUMNS[name] for name in shown], list(shown.values())
            lines, x_title = int("expected" in shown), "End of the period, in years"
            yield Chart(
                "band",
                subject,
                COLUMNS["time"],
                y,
                x_title,
                "Duration" if "duration" in subject else "Volatility",
                table,
                _span(rows),
                names,
                lines,
            )
        elif len(judged := rows[rows["tolerance"].notna()]) > 1:
            y = [COLUMNS["gap"], COLUMNS["lowest"], COLUMNS["tolerance"]]
            names = [heading for _, heading in y]
            yield Chart(
                "band", f"{name}: {subject}", COLUMNS["time"], y, "", DIFFERENCE, table, _span(judged), names
            )


def _span(rows: pd.DataFrame) -> range:
    return range(rows.index[0], rows.index[-1] + 1)
