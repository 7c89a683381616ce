"""Every check of the run, with its verdict."""

import pandas as pd

from reports.excel.content import Block, Heading, Note, Sheet, Table
from reports.metrics.checks import MIN_SCENARIOS, TESTS, cube_tests, money_checks
from reports.stored.results import Results

AMOUNTS = ("Amount", "Compared with", "Difference", "Tolerance")
BALANCES = Note(
    "On every path, in present values: opening account + premiums + claims + investment gain = benefits + "
    "fees + charges, to one part in a billion. Under the risk-neutral measure the expected return is the "
    "discount rate, so on average opening account + premiums + claims = benefits + fees + charges + fund "
    "management fees + the funds' transaction and carry costs, within four standard errors (more if the "
    "sample is small or skewed). A borrowing fund that can lose more than all of its value fails, since "
    "nobody is charged that loss."
)
NOT_JUDGED = Note(
    f'The verdict "info" marks a difference that is not judged, because there are fewer than {MIN_SCENARIOS} '
    "scenarios, or the results do not record the costs of the product's funds.",
    "warning",
)


def sheets(sets: list[Results]) -> list[Sheet]:
    blocks = [Heading("The projection"), *_money(sets), Heading("The scenarios"), *_scenarios(sets)]
    return [Sheet("Checks", "Checks", blocks)]


def _money(sets: list[Results]) -> list[Block]:
    rows = [
        (results.label, name, product, first, second, first - second, tolerance, verdict)
        for results in sets
        for name, product, first, second, tolerance, verdict in money_checks(results)
    ]
    frame = pd.DataFrame(rows, columns=["Scenario set", "Check", "Product", *AMOUNTS, "Verdict"])
    notes = [BALANCES, NOT_JUDGED] if (frame["Verdict"] == "info").any() else [BALANCES]
    return [*notes, Table(frame, dict.fromkeys(AMOUNTS, "money"), ruled_by=2)]


def _scenarios(sets: list[Results]) -> list[Block]:
    rows = []
    for results in sets:
        for test, tests in cube_tests(results).groupby("test", sort=False):
            counts = tests["verdict"].value_counts().reindex(["pass", "fail", "info"], fill_value=0)
            verdict = "fail" if counts["fail"] else "pass" if counts["pass"] else "info"
            failing = ", ".join(tests["subject"][tests["verdict"] == "fail"].unique()) or "none"
            rows.append((results.label, TESTS.get(test, test), failing, len(tests), *counts, verdict))
    if not rows:
        return [Note("The results include no tests of the scenarios.")]
    headings = ["Scenario set", "Check", "Failing", "Tests", "Passed", "Failed", "Not judged", "Verdict"]
    note = Note(
        'The Validation sheets show each test. The verdict "info" marks what is shown but not judged.'
    )
    return [note, Table(pd.DataFrame(rows, columns=headings), ruled_by=1)]
