"""The `validate` command."""

import math
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.table import Table

import runs
from runs.cli.calibrate import parse_keys
from runs.cli.options import argument, command, option
from runs.cli.printing import Printout, table

if TYPE_CHECKING:
    import pandas as pd


@command
def validate(
    cube: Annotated[Path, argument("CUBE.nc", "A stored cube, or a table or folder of external scenarios.")],
    out: Annotated[Path | None, option("DIR", "Also write DIR/validation.xlsx.", "--out", "-o")] = None,
    market: Annotated[
        Path | None, option("FILE.toml", "Also test against its curve, swaptions and implied_vols.")
    ] = None,
    read: Annotated[
        list[str] | None, option("KEY=VALUE", "How to read external scenarios, as in measure=risk_neutral.")
    ] = None,
    *,
    threads: int | None,
) -> Printout:
    """Test a scenario set for arbitrage, and against its model and the market. Exit with 1 if it fails."""
    from esg.validation.verdict import FALSE_ALARM_RATE

    result = runs.validate_cube(cube, out, market=market, read=_keys(read or []), threads=threads)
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
        "tolerances": result.tolerances,
        "notes": result.notes,
        "checks": checks,
    }
    points = checks[checks["test"] == "wealth_factor"]
    quotes = checks[checks["test"].str.startswith("market_")]
    met = [
        f"{asset} meets {tally['met']} of {sum(tally.values())} C-3 Phase II points (informational)."
        for asset, tally in result.c3_points.items()
    ]
    outcome = f"FAILED {failed} of {tested} checks." if failed else f"Passed all {tested} checks."
    if market and (quotes["verdict"] == "info").all():
        outcome += " No market quote could be judged."
    against_market: list[Table | str] = []
    if market:
        against_market = [_market_overview(market, quotes), _tolerances(result.tolerances), *result.notes]
    return Printout(
        payload,
        _overview(
            f"{cube}: {result.count:,} {result.measure} scenarios",
            checks.drop(points.index).drop(quotes.index),
        ),
        *against_market,
        *(_c3_table(asset, points[points["subject"] == asset]) for asset in result.c3_points),
        *met,
        *(f"Skipped {reason}." for reason in result.skipped),
        f"{outcome} The false-alarm rate is at most about {FALSE_ALARM_RATE:.1%}."
        if tested
        else "Nothing could be tested: the figures are for information only.",
        exit_code=0 if result.passed else 1,
    )


def _keys(settings: list[str]) -> dict[str, Any]:
    """Each setting is a line of TOML, such as bonds.gilts=8, but text needs no quotation marks."""
    from esg.core.merge import merged

    keys: dict[str, Any] = {}
    for setting in settings:
        try:
            keys = merged(keys, tomllib.loads(setting))
        except tomllib.TOMLDecodeError:
            name, _, text = setting.partition("=")
            table, dot, key = name.strip().partition(".")
            keys = merged(keys, {table: {key: text.strip()}} if dot else parse_keys([setting]))
    return keys


def _overview(title: str, checks: "pd.DataFrame") -> Table:
    rows = [
        [*labels, *(_decimals(worst[name]) for name in ("observed", "expected", "std_error", "tolerance"))]
        for labels, worst in _nearest_to_failing(checks)
    ]
    headings = ["Test", "Subject", "Verdict", "Year", "Observed", "Expected", "Std error", "Tolerance"]
    return table(title, headings, rows, labels=3)


def _market_overview(market: Path, checks: "pd.DataFrame") -> Table:
    rows = [
        [*labels, *(_decimals(worst[name]) for name in ("expected", "model", "observed", "tolerance"))]
        for labels, worst in _nearest_to_failing(
            checks.assign(test=checks["test"].str.removeprefix("market_"))
        )
    ]
    headings = ["Test", "Subject", "Verdict", "Year", "Market", "Model", "Simulated", "Tolerance"]
    return table(f"Against {market}", headings, rows, labels=3)


def _nearest_to_failing(checks: "pd.DataFrame") -> Iterator[tuple[list[str], "pd.Series"]]:
    """For each test and subject, the check nearest to failing, or the last if none was judged."""
    tolerance_used = (checks["observed"] - checks["expected"]).abs() / checks["tolerance"]
    tolerance_used = tolerance_used.fillna(0).mask(checks["verdict"] == "info", -1)
    ordered = checks.assign(tolerance_used=tolerance_used, failed=checks["verdict"] == "fail")
    for (test, subject), group in ordered.groupby(["test", "subject"], sort=False):
        worst = group.sort_values(["failed", "tolerance_used"]).iloc[-1]
        judged = group[group["verdict"] != "info"]
        tally = f" {sum(judged['verdict'] == worst['verdict'])}/{len(judged)}" if len(judged) else ""
        yield [str(test), str(subject), worst["verdict"] + tally, f"{worst['time']:.3g}"], worst


def _tolerances(tolerances: dict[str, float]) -> str:
    stated = ", ".join(f"{name} = {value:g}" for name, value in tolerances.items())
    return f"Tolerances, beyond sampling error: {stated}."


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
