"""The workbook of what changed between two runs."""

from pathlib import Path

import numpy as np
import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.excel.workbook import write_workbook
from reports.metrics.changes import CONFOUNDED, MOVERS, POLICY_DATA, UNSTORED, Changes, exceeds_sampling_error

FIGURES = {
    "guarantee_cost": "Guarantee cost",
    "fees": "Fees",
    "net_cost": "Net cost",
    "cte70": "CTE 70 of net cost",
    "cte98": "CTE 98 of net cost",
}
SOURCES = {
    "added": "Policies added",
    "removed": "Policies removed",
    "changed": "Policies whose data changed",
    "other": "All other policies",
    CONFOUNDED: "Scenarios, assumptions or terms, together with data",
}
MODEL_POINTS = (
    "A run used model points, so the policies that are compared are those points, not the rows of the policy "
    "file. The totals include the points' gaps from the whole book."
)
_MONEY = dict.fromkeys(("Old", "New", "Change", ERROR, "Account value", "Benefit base"), "money")
_CONFOUNDED = Note(
    "Some policies' data changed as well as their scenarios, assumptions or terms. Stored results cannot "
    "tell the causes apart; tailcube rollforward does.",
    "warning",
)
_RESULTS = Note(
    "Figures are present values. Guarantee cost is the mean of claims, and net cost is claims less fees. "
    "CTE 70 is the mean of the worst 30% of scenarios. The standard error is that of the change. A change "
    "of more than two standard errors is marked significant. Greeks, hedges, reserves and the other analyses "
    "are not compared."
)


def write_comparison(changes: Changes, old: str, new: str, path: Path | str) -> None:
    """Write the workbook. `old` and `new` are the names that it gives the two runs."""
    runs = Note(f"Old: {old}. New: {new}.")
    write_workbook(
        path,
        [
            Sheet("Summary", "What changed", [runs, *_summary(changes)]),
            Sheet("Results", "Results, old and new", [_RESULTS, *_results(changes.results)]),
            Sheet("Settings", "Settings that differ", _settings(changes.parameters)),
            Sheet("Input files", "Input files", _files(changes.files)),
            Sheet("Policies", "Policies added, removed and changed", _policies(changes.policies)),
            Sheet("Movers", "The policies whose net cost moved most", _movers(changes.movers)),
        ],
    )


def tally(changes: Changes) -> dict[str, int]:
    """Count the inputs that differ, by kind."""
    rows = "Model points" if changes.has_model_points else "Policies"
    policies = {
        f"{rows} {status}": int((changes.policies["status"] == status).sum())
        for status in ("added", "removed", "changed")
    }
    files = int((changes.files["contents"] != "same").sum())
    return {"Settings that differ": len(changes.parameters), "Input files that differ": files} | policies


def _with_headings(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: name.replace("_", " ").capitalize())


def _summary(changes: Changes) -> list[Block]:
    blocks: list[Block] = [
        Table(pd.DataFrame(tally(changes).items(), columns=["Inputs", "Count"]), {"Count": "count"})
    ]
    if changes.has_model_points:
        blocks.append(Note(MODEL_POINTS, "warning"))
    if changes.results.empty:
        return [*blocks, Note("The runs share no scenario set name, so no results are compared.", "warning")]
    for name, parts in changes.sources.groupby("set", sort=False):
        net = changes.results[(changes.results["set"] == name) & (changes.results["figure"] == "net_cost")]
        products = Table(
            _with_headings(net[["product", "old", "new", "change", "std_error"]]),
            _MONEY,
            totals=[len(net) - 1],
        )
        sources = _with_headings(parts.drop(columns="set").assign(status=parts["status"].map(SOURCES)))
        split = Table(sources.rename(columns={"Status": "Part of the book"}), _MONEY | {"Policies": "count"})
        blocks += [Heading(f"Net cost on the set {name}"), products, split]
        if CONFOUNDED in parts["status"].to_numpy():
            blocks.append(_CONFOUNDED)
        if not np.allclose(parts[["old", "new"]].sum(), net[["old", "new"]].iloc[-1].astype(float)):
            blocks.append(
                Note("These are plain means, so their sum differs from the total with control variates.")
            )
        if net["change"].any():
            charts = ((products, "Product", "by product"), (split, "Part of the book", "by part of the book"))
            blocks += [
                Chart("bar", f"Change in net cost {title}", x, ["Change"], table=table)
                for table, x, title in charts
            ]
    return blocks


def _results(results: pd.DataFrame) -> list[Block]:
    if results.empty:
        return []
    frame = results.assign(
        figure=results["figure"].map(FIGURES),
        paired=np.where(results["paired"], "paired", "independent"),
        significant=np.where(exceeds_sampling_error(results), "yes", ""),
    )
    frame.insert(6, "relative", results["change"] / results["old"].abs())
    shown = _with_headings(frame).rename(columns={"Paired": "Scenarios", "Relative": "Change, %"})
    return [Table(shown, _MONEY | {"Change, %": "0.0%"}, ruled_by=2)]


def _settings(parameters: pd.DataFrame) -> list[Block]:
    if parameters.empty:
        return [Note("The scenario sets, funds, products, mortality and projection have the same settings.")]
    note = Note("Keys are those of the run file, defaults included. A blank is a setting that the run lacks.")
    return [note, Table(_with_headings(parameters), dict.fromkeys(("Old", "New"), "exact"))]


def _files(files: pd.DataFrame) -> list[Block]:
    note = Note("Contents are compared by SHA-256 hash, so saving a workbook again may count as a change.")
    return [note, Table(_with_headings(files))]


def _policies(policies: pd.DataFrame) -> list[Block]:
    note = Note(
        "Every column that was read from the policy files is compared. Amounts are multiplied by the count. "
        f'Results from an earlier release keep only the columns shown, and "{UNSTORED}" marks a policy '
        "that moved on an unchanged basis."
    )
    if policies.empty:
        return [note, Note("No policies were added, removed or changed.")]
    columns = {
        "": _with_headings(policies[["policy", "status", "what"]]).rename(columns={"What": "What changed"})
    }
    for run in ("old", "new"):
        data = policies[[f"{run}_{name}" for name in POLICY_DATA]].set_axis(list(POLICY_DATA), axis="columns")
        columns[run.capitalize()] = _with_headings(data)
    return [note, Table(side_by_side(columns), _MONEY | {"Count": "count"})]


def _movers(movers: pd.DataFrame) -> list[Block]:
    if movers.empty:
        return [Note("No policy's net cost moved.")]
    note = Note(
        f"At most {MOVERS} for each set. A policy's results are not stored by scenario, so these changes "
        "have no standard error. If the runs' scenarios are independent, a change may be mostly noise."
    )
    shown = _with_headings(movers.assign(status=movers["status"].replace("other", "")))
    return [note, Table(shown, _MONEY, ruled_by=1)]
