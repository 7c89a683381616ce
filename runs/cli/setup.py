"""The `init`, `check` and `compare` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import runs
from runs.cli.options import DEFAULT_OUT, Cubes, Out, RunFile, argument, command, option
from runs.cli.printing import Printout, figure, table, with_error

if TYPE_CHECKING:
    from runs.commands.check import Checked


@command
def init(
    folder: Annotated[Path | None, argument("[DIR]", "The folder to write to.", show_default="here")] = None,
    out: Annotated[Path | None, option("DIR", "The same as DIR.", "--out", "-o")] = None,
) -> Printout:
    """Write a commented run file and a policy workbook to start from."""
    if folder and out and folder != out:
        raise typer.BadParameter("give the folder once, as DIR or with -o")
    run_file, policies = runs.init(folder or out or Path())
    lines = f"Wrote {run_file} and {policies}", f"Edit them, then: tailcube run {run_file}"
    return Printout({"run_file": run_file, "policies": policies}, *lines)


@command
def check(run_file: RunFile, out: Out = DEFAULT_OUT, cubes: Cubes = True, *, threads: int | None) -> Printout:
    """Check a run file, and estimate time, memory and disk space."""
    found = runs.check(run_file, out, cubes=cubes, threads=threads)
    counts = {"Scenario sets": len(found.sets), "Policies": found.policies, "Contracts": found.contracts}
    listed = " ".join(f"{name}: {count:,}." for name, count in counts.items() if count)
    doubts = f", but read the warnings ({len(found.warnings):,})" if found.warnings else ""
    shown: list[Any] = [f"{run_file}: no mistake found{doubts}. {listed}"]
    if found.policies:
        shown += _policy_data(found)
    if len(found.sets):
        rows = [
            [
                one.set,
                one.measure,
                one.cube,
                f"{one.scenarios:,}",
                f"{one.years:.4g}",
                _format_bytes(one.disk_bytes),
            ]
            for one in found.sets.itertuples()
        ]
        shown += [
            table("Scenario sets", ["Set", "Measure", "Cube", "Scenarios", "Years", "Disk"], rows, labels=3),
            f"Roughly {_format_duration(found.seconds)}, {_format_bytes(found.memory_bytes)} of memory and "
            f"{_format_bytes(found.disk_bytes)} of disk. The first run also compiles the kernels.",
        ]
    return Printout(vars(found), *shown)


def _policy_data(found: "Checked") -> list[Any]:
    read, unread = (", ".join(found.columns[key]) or "none" for key in ("read", "unread"))
    shown: list[Any] = [f"Headings read: {read}", f"Headings not read: {unread}"]
    if found.rows_left_out:
        shown.append(f"Rows left out by where: {found.rows_left_out:,}")
    if len(found.defaults):
        rows = [
            [one["column"], one["value"], f"{one['rows']:,}"] for one in found.defaults.to_dict("records")
        ]
        shown.append(table("Defaults taken", ["Column", "Value", "Rows"], rows, labels=2))
    totals = [
        [one["item"], f"{one['rows']:,}", f"{one['sum']:,.2f}", f"{one['total']:,.2f}"]
        for one in found.totals.to_dict("records")
    ]
    return [
        *shown,
        table("Control totals", ["Item", "Rows with a value", "Sum", "Sum times count"], totals),
    ]


@command
def compare(
    old: Annotated[Path, argument("OLD", "The earlier run's output folder.")],
    new: Annotated[Path, argument("NEW", "The later run's output folder.")],
    out: Out = DEFAULT_OUT,
) -> Printout:
    """Write a workbook of what changed between two runs."""
    from reports.workbooks.comparison import tally

    found = runs.compare(old, new, out)
    workbook = out / "compare.xlsx"
    rows = [
        [one.set, one.product, figure(one.old), figure(one.new), with_error(one.change, one.std_error)]
        for one in found.results.itertuples()
        if one.figure == "net_cost"
    ]
    costs = table(
        "Net cost (± one standard error)", ["Set", "Product", "Old", "New", "Change"], rows, labels=2
    )
    counts = (f"{what}: {count:,}" for what, count in tally(found).items())
    return Printout(vars(found) | {"workbook": workbook}, costs, *counts, f"Wrote {workbook}")


def _format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def _format_duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
