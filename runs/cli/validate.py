"""The `validate` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from runs.cli.shared import Json, Threads, show, table

if TYPE_CHECKING:
    import pandas as pd


def validate(
    cube: Annotated[Path, typer.Argument(metavar="CUBE.nc", help="A stored cube.", show_default=False)],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="Also write DIR/validation.xlsx.")
    ] = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Test a scenario set against its model and against arbitrage. Exit 1 if it fails."""
    from esg.validation.verdict import FALSE_ALARM_RATE
    from runs.commands.validate import validate_cube

    result = validate_cube(cube, out, threads=threads)
    checks = result.checks
    tested, failed = int((checks["verdict"] != "info").sum()), int((checks["verdict"] == "fail").sum())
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
        f"{asset} meets {tally['met']} of {sum(tally.values())} C-3 Phase II points, which only inform."
        for asset, tally in result.c3_points.items()
    ]
    outcome = f"FAILED {failed} of {tested} checks." if failed else f"Passed all {tested} checks."
    show(
        payload,
        as_json,
        _overview(f"{cube}: {result.count:,} {result.measure} scenarios", checks.drop(points.index)),
        *(_c3_table(asset, points[points["subject"] == asset]) for asset in result.c3_points),
        *met,
        *(f"Skipped {reason}." for reason in result.skipped),
        f"{outcome} An honest set fails with a chance of at most about {FALSE_ALARM_RATE:.1%}."
        if tested
        else "Nothing could be tested: the figures above only inform.",
    )
    if not result.passed:
        raise typer.Exit(1)


def _overview(title: str, checks: "pd.DataFrame") -> Table:
    """For each test and subject, the check that came nearest to failing, or else the last."""
    strain = (checks["observed"] - checks["expected"]).abs() / checks["tolerance"]
    ordered = checks.assign(strain=strain.fillna(-1), failed=checks["verdict"] == "fail")
    rows = []
    for (test, subject), group in ordered.groupby(["test", "subject"], sort=False):
        worst, judged = group.sort_values(["failed", "strain"]).iloc[-1], group[group["verdict"] != "info"]
        tally = f" {sum(judged['verdict'] == worst['verdict'])}/{len(judged)}" if len(judged) else ""
        figures = [_decimals(worst[name]) for name in ("observed", "expected", "std_error", "tolerance")]
        rows.append([test, subject, worst["verdict"] + tally, f"{worst['time']:.3g}", *figures])
    headings = [
        "Test",
        "Subject",
        "Verdict",
        "Year",
        "Observed",
        "Expected",
        "Std error",
        "Tolerance",
    ]
    return table(title, headings, rows, labels=3)


def _c3_table(asset: str, points: "pd.DataFrame") -> Table:
    cells = [
        f"{row.observed:.3f} ±{row.std_error:.3f} {row.note.split()[-1]} {row.expected:.2f}".replace(
            "±nan ", ""
        )
        for row in points.itertuples()
    ]
    grid = points.assign(cell=cells).pivot(index="level", columns="time", values="cell").fillna("")
    rows = [[f"{level:.1%}", *row] for level, row in grid.iterrows()]
    headings = ["Percentile", *(f"Year {time:g}" for time in grid.columns)]
    return table(f"{asset}: wealth factors against the C-3 Phase II points", headings, rows)


def _decimals(value: float) -> str:
    return f"{value:.5f}" if value == value else ""
