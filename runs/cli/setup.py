"""The commands around a run: starting one, checking it beforehand, and comparing it with another."""

from pathlib import Path
from typing import Annotated

import typer

from runs.cli.projection import Cubes
from runs.cli.shared import DEFAULT_OUT, Json, Out, RunFile, Threads, figure, show, table, with_error


def init(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to write.", show_default="here")
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", metavar="DIR", help="The same as DIR.")] = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Write a commented run file and a policy workbook to start from."""
    from runs.commands.init import init

    if folder and out and folder != out:
        raise typer.BadParameter("give the folder once, as DIR or with -o")
    run_file, policies = init(folder or out or Path())
    lines = f"Wrote {run_file} and {policies}", f"Edit them, then: tailcube run {run_file}"
    show({"run_file": run_file, "policies": policies}, as_json, *lines)


def check(
    run_file: RunFile,
    out: Out = DEFAULT_OUT,
    cubes: Cubes = True,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Find mistakes, and estimate time, memory and disk."""
    from runs.commands.check import check

    found = check(run_file, out, cubes=cubes, threads=threads)
    counts = {"Scenario sets": len(found.sets), "Policies": found.policies, "Contracts": found.contracts}
    listed = " ".join(f"{name}: {count:,}." for name, count in counts.items() if count)
    shown: list[object] = [f"{run_file}: no mistake found. {listed}"]
    if len(found.sets):
        rows = [
            [one.set, one.measure, one.cube, f"{one.scenarios:,}", f"{one.years:.4g}", _size(one.disk_bytes)]
            for one in found.sets.itertuples()
        ]
        shown += [
            table("Scenario sets", ["Set", "Measure", "Cube", "Scenarios", "Years", "Disk"], rows, labels=3),
            f"Roughly {_time(found.seconds)}, {_size(found.memory_bytes)} of memory and "
            f"{_size(found.disk_bytes)} of disk. The first run after installing also compiles.",
        ]
    show(vars(found), as_json, *shown)


def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier run's output folder.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later run's output folder.")],
    out: Out = DEFAULT_OUT,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Write a workbook of what changed between two runs."""
    from reports.workbooks.comparison import tally
    from runs.commands.compare import compare

    found, workbook = compare(old, new, out), out / "compare.xlsx"
    rows = [
        [one.set, one.product, figure(one.old), figure(one.new), with_error(one.change, one.std_error)]
        for one in found.results.itertuples()
        if one.figure == "net_cost"
    ]
    costs = table("Net cost (± a standard error)", ["Set", "Product", "Old", "New", "Change"], rows, labels=2)
    counts = (f"{what}: {count:,}" for what, count in tally(found).items())
    show(vars(found) | {"workbook": workbook}, as_json, costs, *counts, f"Wrote {workbook}")


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def _time(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
