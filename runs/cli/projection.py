"""The commands that take a run file to its workbook, and `trace`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.table import Table

import runs
from runs.cli.options import DEFAULT_OUT, Cubes, Out, RunFile, argument, command, option
from runs.cli.printing import Printout, figure, table, with_error

if TYPE_CHECKING:
    import pandas as pd


@command
def demo(out: Out = DEFAULT_OUT, **execution: Any) -> Printout:
    """Run the built-in example, and leave its files for editing."""
    advice = f"Edit {out / 'run.toml'} and {out / 'policies.csv'} to make it your own."
    return _printout(runs.demo(out, **execution), advice)


@command
def run(run_file: RunFile, out: Out = DEFAULT_OUT, cubes: Cubes = True, **execution: Any) -> Printout:
    """Generate scenarios, project policies and write the workbook."""
    return _printout(runs.run(run_file, out, cubes=cubes, **execution))


@command
def generate(run_file: RunFile, out: Out = DEFAULT_OUT, **execution: Any) -> Printout:
    """Simulate each scenario set into DIR/scenarios."""
    return _printout(runs.generate(run_file, out, **execution))


@command
def project(run_file: RunFile, out: Out = DEFAULT_OUT, cubes: Cubes = True, **execution: Any) -> Printout:
    """Project the policies over each scenario set into DIR/results."""
    return _printout(runs.project(run_file, out, cubes=cubes, **execution))


@command
def report(folder: Annotated[Path, argument("DIR", "A run's output folder.")] = DEFAULT_OUT) -> Printout:
    """Write DIR/report.xlsx from the stored results in DIR/results."""
    return _printout(runs.report(folder))


@command
def trace(
    run_file: RunFile,
    policy: Annotated[str, option("ID", "The policy's id.")],
    scenario: Annotated[int, option("N", "The scenario's number, counting from 1.")],
    scenario_set: Annotated[
        str | None, option("NAME", "The scenario set.", "--set", show_default="the first")
    ] = None,
    out: Out = DEFAULT_OUT,
) -> Printout:
    """Trace one policy along one scenario, month by month."""
    months = runs.trace(run_file, out, policy=policy, scenario=scenario, scenario_set=scenario_set)
    totals = {name: float(months[name].sum()) for name in map(str, months) if name.startswith("pv_")}
    rows = [[months[name].attrs["long_name"], figure(total)] for name, total in totals.items()]
    title = f"Policy {policy}, scenario {scenario} of {months.attrs['scenario_set']}"
    payload = {"trace": out / "trace.xlsx", **months.attrs, **totals}
    return Printout(payload, table(title, ["", "Total"], rows), f"Wrote {out / 'trace.xlsx'}")


def _printout(outputs: "runs.Outputs", *closing: str) -> Printout:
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
    tables = [_summary_table(name, figures) for name, figures in outputs.summary.items()]
    gaps = [line for figures in outputs.summary.values() for line in figures.attrs.get("model_points", ())]
    return Printout(payload, *tables, *gaps, *(f"Wrote {path}" for path in written), *closing)


def _summary_table(name: str, figures: "pd.DataFrame") -> Table:
    """Present values for a risk-neutral set, and tail measures for a real-world one."""
    if figures.attrs["measure"] == "risk_neutral":
        title = "risk-neutral scenarios: present values"
        columns = {"guarantee_cost": "Guarantee cost", "fees": "Fees", "net_cost": "Net cost"}
        if figures.attrs["control_variates"]:
            title += ", with control variates"
    else:
        title = "real-world scenarios: tail of net cost"
        columns = {"net_cost": "Mean net cost", "cte70": "CTE 70", "cte98": "CTE 98"}
    if "basis" in figures.attrs:
        title += ", gross of reinsurance"
    rows = [
        [
            str(product),
            *(with_error(row[column], row[f"{column}_std_error"]) for column in columns),
            f"{row['shortfall_probability']:.1%}",
        ]
        for product, row in figures.iterrows()
    ]
    headings = ["Product", *columns.values(), "P(claims > fees)"]
    return table(f"{name}, {figures.attrs['scenarios']:,} {title} (± one standard error)", headings, rows)
