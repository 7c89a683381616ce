"""The commands of the main job: from a run file to its workbook."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from runs.cli.shared import (
    DEFAULT_OUT,
    Json,
    Out,
    RunFile,
    Scheduler,
    Threads,
    Workers,
    figure,
    progress_bars,
    show,
    table,
    with_error,
)

if TYPE_CHECKING:
    import pandas as pd

    from runs.commands.run import Outputs

Cubes = Annotated[
    bool, typer.Option(help="Use stored cubes, or simulate as the projection goes and store none.")
]


def demo(
    out: Out = DEFAULT_OUT,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run the built-in example, and leave its files to edit."""
    from runs import demo

    with progress_bars() as progress:
        outputs = demo(out, threads=threads, workers=workers, scheduler=scheduler, progress=progress)
    _show(outputs, as_json, f"Edit {out / 'run.toml'} and {out / 'policies.csv'} to make it your own.")


def run(
    run_file: RunFile,
    out: Out = DEFAULT_OUT,
    cubes: Cubes = True,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Generate, project and report."""
    _show(
        _call("run", run_file, out, cubes=cubes, threads=threads, workers=workers, scheduler=scheduler),
        as_json,
    )


def generate(
    run_file: RunFile,
    out: Out = DEFAULT_OUT,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Simulate each scenario set into DIR/scenarios."""
    _show(_call("generate", run_file, out, threads=threads, workers=workers, scheduler=scheduler), as_json)


def project(
    run_file: RunFile,
    out: Out = DEFAULT_OUT,
    cubes: Cubes = True,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Project the book over each set into DIR/results."""
    outputs = _call(
        "project", run_file, out, cubes=cubes, threads=threads, workers=workers, scheduler=scheduler
    )
    _show(outputs, as_json)


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run's outputs.")
    ] = DEFAULT_OUT,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Build DIR/report.xlsx from DIR/results alone."""
    from runs import report

    _show(report(folder), as_json)


def trace(
    run_file: RunFile,
    policy: Annotated[str, typer.Option(metavar="ID", help="The policy's id.")],
    scenario: Annotated[int, typer.Option(metavar="N", help="The scenario's number, from 1.")],
    scenario_set: Annotated[
        str | None, typer.Option("--set", metavar="NAME", help="Default: the first.")
    ] = None,
    out: Out = DEFAULT_OUT,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Follow one policy along one scenario, month by month."""
    from runs import trace

    months = trace(run_file, out, policy=policy, scenario=scenario, scenario_set=scenario_set)
    totals = {name: float(months[name].sum()) for name in map(str, months) if name.startswith("pv_")}
    rows = [[months[name].attrs["long_name"], figure(total)] for name, total in totals.items()]
    title = f"Policy {policy}, scenario {scenario} of {months.attrs['scenario_set']}"
    payload = {"trace": out / "trace.xlsx", **months.attrs, **totals}
    show(payload, as_json, table(title, ["", "Total"], rows), f"Wrote {out / 'trace.xlsx'}")


def _call(name: str, *arguments: Any, **options: Any) -> "Outputs":
    import runs

    with progress_bars() as progress:
        return getattr(runs, name)(*arguments, **options, progress=progress)


def _show(outputs: "Outputs", as_json: bool, *closing: str) -> None:
    sets = {
        name: {
            **figures.attrs,
            "products": figures.iloc[:-1].to_dict("index"),
            "book": figures.iloc[-1:].to_dict("records")[0],
        }
        for name, figures in outputs.summary.items()
    }
    payload = {"sets": sets, "cubes": outputs.cubes, "results": outputs.results, "report": outputs.report}
    written = [outputs.report] if outputs.report else [*(outputs.results or outputs.cubes).values()]
    tables = [_headline(name, figures) for name, figures in outputs.summary.items()]
    show(payload, as_json, *tables, *(f"Wrote {path}" for path in written), *closing)


def _headline(name: str, figures: "pd.DataFrame") -> Any:
    if figures.attrs["measure"] == "risk_neutral":
        title, columns = "risk-neutral scenarios: means are prices", {"fees": "Fees", "net_cost": "Net cost"}
        columns = {"guarantee_cost": "Guarantee cost"} | columns
        title += ", with control variates" * figures.attrs["control_variates"]
    else:
        title = "real-world scenarios: tails are risks"
        columns = {"net_cost": "Mean net cost", "cte70": "CTE 70", "cte98": "CTE 98"}
    rows = [
        [
            str(product),
            *(with_error(row[column], row[f"{column}_std_error"]) for column in columns),
            f"{row['claim_probability']:.1%}",
        ]
        for product, row in figures.iterrows()
    ]
    headings = ["Product", *columns.values(), "P(claim)"]
    return table(f"{name}, {figures.attrs['scenarios']:,} {title} (± a standard error)", headings, rows)
