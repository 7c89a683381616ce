"""Every check of the run, with its verdict."""

from collections import Counter

import pandas as pd

from reports.excel.content import Block, Heading, Note, Sheet, Table
from reports.metrics.checks import TESTS, cube_tests, money_checks, not_judged, verdict_counts
from reports.sheets.costs import counted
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


def sheets(sets: list[Results]) -> list[Sheet]:
    blocks: list[Block] = [verdict(sets), Heading("The projection"), *_money(sets)]
    blocks += [Heading("The scenarios"), *_scenarios(sets), *_not_judged(sets)]
    return [Sheet("Checks", "Checks", blocks)]


def verdict(sets: list[Results]) -> Note:
    """Say how many checks passed and failed, and the main reasons why others were not judged."""
    verdicts = {results.name: verdict_counts(results) for results in sets}
    total = sum(verdicts.values(), Counter())
    if total["fail"]:
        where = ", ".join(f"{each['fail']:,} in {name}" for name, each in verdicts.items() if each["fail"])
        text = f"{total['fail']:,} of {total['pass'] + total['fail']:,} checks failed: {where}."
    elif total["info"]:
        text = f"{total['pass']:,} of {total.total():,} checks passed, and none failed."
    else:
        text = f"All {total['pass']:,} checks passed."
    if total["info"]:
        text += f" {counted(total['info'], 'check')} {'was' if total['info'] == 1 else 'were'} not judged"
        text += f" ({_main_reasons(sets)})."
    if untested := ", ".join(results.name for results in sets if cube_tests(results).empty):
        text += f" The scenarios of {untested} were not tested."
    return Note(text, "warning" if total["fail"] else "plain" if total["info"] else "good")


def _main_reasons(sets: list[Results]) -> str:
    reasons = Counter(reason for results in sets for _, reason in not_judged(results).elements())
    if len(reasons) == 1:
        return next(iter(reasons))
    return "; ".join(f"{count:,}: {reason}" for reason, count in reasons.most_common(2))


def _not_judged(sets: list[Results]) -> list[Block]:
    rows = [
        (results.label, f"{name}: {reason}", count)
        for results in sets
        for (name, reason), count in not_judged(results).items()
    ]
    if not rows:
        return []
    frame = pd.DataFrame(rows, columns=["Scenario set", "Check and reason", "Tests"])
    note = Note('These have the verdict "info". They are no evidence for the results or against them.')
    return [Heading("Checks that were not judged"), note, Table(frame, ruled_by=1)]


def _money(sets: list[Results]) -> list[Block]:
    rows = [
        (results.label, name, product, first, second, first - second, tolerance, outcome)
        for results in sets
        for name, product, first, second, tolerance, outcome, _ in money_checks(results)
    ]
    frame = pd.DataFrame(rows, columns=["Scenario set", "Check", "Product", *AMOUNTS, "Verdict"])
    return [BALANCES, Table(frame, dict.fromkeys(AMOUNTS, "money"), ruled_by=2)]


def _scenarios(sets: list[Results]) -> list[Block]:
    rows = []
    for results in sets:
        for test, tests in cube_tests(results).groupby("test", sort=False):
            counts = tests["verdict"].value_counts().reindex(["pass", "fail", "info"], fill_value=0)
            outcome = "fail" if counts["fail"] else "pass" if counts["pass"] else "info"
            failing = ", ".join(tests["subject"][tests["verdict"] == "fail"].unique()) or "none"
            rows.append((results.label, TESTS.get(test, test), failing, len(tests), *counts, outcome))
    if not rows:
        return [Note("The results include no tests of the scenarios.")]
    headings = ["Scenario set", "Check", "Failing", "Tests", "Passed", "Failed", "Not judged", "Verdict"]
    note = Note("The Validation sheets show each test.")
    return [note, Table(pd.DataFrame(rows, columns=headings), ruled_by=1)]
