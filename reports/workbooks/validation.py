"""The workbook of the tests of one scenario cube, without a projection."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from reports.excel.content import Block, Heading, Note, Sheet, Table
from reports.excel.workbook import write_workbook
from reports.metrics.checks import TESTS
from reports.sheets.market import SHEETS, market_sheets
from reports.sheets.validation import overall_verdict, sheets_of_tests
from reports.stored.results import MEASURES

TOLERANCES = {
    "curve": "Each zero rate",
    "swaptions": "Each swaption volatility",
    "swaptions_mean": "Mean of the swaption volatilities",
    "implied_vols": "Each equity implied volatility",
    "implied_vols_mean": "Mean of an asset's implied volatilities",
}
COUNTED = {"pass": "Passed", "fail": "Failed", "info": "Not judged"}


def write_validation(
    tests: pd.DataFrame,
    name: str,
    measure: str,
    path: Path | str,
    tolerances: Mapping[str, float] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write the validation sheets. The columns of `tests` are the `check_*` variables, without the prefix."""
    label = f"{name} ({MEASURES[measure]})"
    own = sheets_of_tests({label: tests[~tests["test"].isin(SHEETS)]})
    write_workbook(path, [_summary(label, tests, tolerances or {}, notes), *market_sheets(tests), *own])


def _summary(label: str, tests: pd.DataFrame, tolerances: Mapping[str, float], notes: Sequence[str]) -> Sheet:
    failed, judged = sum(tests["verdict"] == "fail"), sum(tests["verdict"] != "info")
    outcome = Note(f"The set passed all {judged:,} checks that could be judged.", "good")
    if failed or not judged:
        text = f"The set failed {failed:,} of {judged:,} checks." if failed else "Nothing could be tested."
        outcome = Note(text, "warning")
    rows = [
        {
            "Against": "Market" if test in SHEETS else "Model",
            "Test": TESTS.get(test, test),
            "Subject": subject,
        }
        | {heading: sum(verdicts == verdict) for verdict, heading in COUNTED.items()}
        | {"Verdict": overall_verdict(verdicts)}
        for (test, subject), verdicts in tests.groupby(["test", "subject"], sort=False)["verdict"]
    ]
    frame = pd.DataFrame(rows).sort_values("Against", kind="stable")
    blocks: list[Block] = [outcome, Table(frame, dict.fromkeys(COUNTED.values(), "count"), ruled_by=2)]
    if tolerances:
        stated = "; ".join(
            f"{TOLERANCES[key].lower()}, {value * 1e4:g} bp" for key, value in tolerances.items()
        )
        blocks += [Heading("Tolerances against the market"), Note(f"Beyond sampling error: {stated}.")]
    if notes:
        blocks += [Heading("Notes"), *map(Note, notes)]
    return Sheet("Summary", f"Validation of {label}", blocks)
