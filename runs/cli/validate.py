"""The `validate` command."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.table import Table

import runs
from runs.cli.options import Cube, command, option
from runs.cli.printing import Printout, table

if TYPE_CHECKING:
    import pandas as pd


@command
def validate(
    cube: Cube,
    out: Annotated[Path | None, option("DIR", "Also write DIR/validation.xlsx.", "--out", "-o")] = None,
    *,
    threads: int | None,
) -> Printout:
    """Test a scenario set against its model and for arbitrage. Exit with 1 if it fails."""
    from esg.validation.verdict import FALSE_ALARM_RATE

    result = runs.validate_cube(cube, out, threads=threads)
    checks = result.checks
    tested = int((checks["verdict"] != "info").sum())
    failed = int((checks["verdict"] == "fail").sum())
    payload = {
        "passed": result.passed,
        "measure": result.measure,
        "count": result.count,
        "tested": tested,
        "failed": failed,
        "false_alarm_rate": FALSE_ALARM_RATE,
        "skipped": result.skipped,
        "c3_points": result.c3_points,
        "checks": checks,
    }
    points = checks[checks["test"] == "wealth_factor"]
    met = [
        f"{asset} meets {tally['met']} of {sum(tally.values())} C-3 Phase II points (informational)."
        for asset, tally in result.c3_points.items()
    ]
    outcome = f"FAILED {failed} of {tested} checks." if failed else f"Passed all {tested} checks."
    return Printout(
        payload,
        _overview(f"{cube}: {result.count:,} {result.measure} scenarios", checks.drop(points.index)),
        *(_c3_table(asset, points[points["subject"] == asset]) for asset in result.c3_points),
        *met,
        *(f"Skipped {reason}." for reason in result.skipped),
        f"{outcome} The false-alarm rate is at most about {FALSE_ALARM_RATE:.1%}."
        if tested
        else "Nothing could be tested: the figures are for information only.",
        exit_code=0 if result.passed else 1,
    )


def _overview(title: str, checks: "pd.DataFrame") -> Table:
    """For each test and subject, show the check nearest to failing, or the last if none was judged."""
    tolerance_used = (checks["observed"] - checks["expected"]).abs() / checks["tolerance"]
    ordered = checks.assign(tolerance_used=tolerance_used.fillna(-1), failed=checks["verdict"] == "fail")
    rows = []
    for (test, subject), group in ordered.groupby(["test", "subject"], sort=False):
        worst = group.sort_values(["failed", "tolerance_used"]).iloc[-1]
        judged = group[group["verdict"] != "info"]
        tally = f" {sum(judged['verdict'] == worst['verdict'])}/{len(judged)}" if len(judged) else ""
        figures = [_decimals(worst[name]) for name in ("observed", "expected", "std_error", "tolerance")]
        rows.append([test, subject, worst["verdict"] + tally, f"{worst['time']:.3g}", *figures])
    headings = ["Test", "Subject", "Verdict", "Year", "Observed", "Expected", "Std error", "Tolerance"]
    return table(title, headings, rows, labels=3)


def _c3_table(asset: str, points: "pd.DataFrame") -> Table:
    cells = []
    for row in points.itertuples():
        error = "" if math.isnan(row.std_error) else f"±{row.std_error:.3f} "
        cells.append(f"{row.observed:.3f} {error}{row.note.split()[-1]} {row.expected:.2f}")
    grid = points.assign(cell=cells).pivot(index="level", columns="time", values="cell").fillna("")
    rows = [[f"{level:.1%}", *row] for level, row in grid.iterrows()]
    headings = ["Percentile", *(f"Year {time:g}" for time in grid.columns)]
    return table(f"{asset}: wealth factors against the C-3 Phase II points", headings, rows)


def _decimals(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.5f}"
