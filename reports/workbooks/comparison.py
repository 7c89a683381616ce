"""The workbook of what changed between two runs."""

from pathlib import Path

import numpy as np
import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.excel.workbook import write_workbook
from reports.metrics.changes import MOVERS, POLICY_DATA, UNSTORED, Changes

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
}
_MONEY = dict.fromkeys(("Old", "New", "Change", ERROR, "Account value", "Benefit base"), "money")
_RESULTS = Note(
    "Present values. Guarantee cost is the mean of claims, and net cost is claims less fees. CTE 70 is the "
    "mean of the worst 30% of scenarios. The standard error is the change's: a change within two of them "
    "may be sampling noise. Greeks, hedges, reserves and other further analyses are not compared."
)


def write_comparison(found: Changes, old: str, new: str, path: Path | str) -> None:
    """`old` and `new` are what the workbook calls the two runs."""
    runs = Note(f"Old: {old}. New: {new}.")
    write_workbook(
        path,
        [
            Sheet("Summary", "What changed", [runs, *_summary(found)]),
            Sheet("Results", "Results, old and new", [_RESULTS, *_results(found.results)]),
            Sheet("Settings", "Settings that differ", _settings(found.parameters)),
            Sheet("Input files", "Input files", _files(found.files)),
            Sheet("Policies", "Policies added, removed and changed", _policies(found.policies)),
            Sheet("Movers", "The policies whose net cost moved most", _movers(found.movers)),
        ],
    )


def tally(found: Changes) -> dict[str, int]:
    """How many inputs differ, by kind."""
    policies = {
        f"Policies {status}": int((found.policies["status"] == status).sum())
        for status in ("added", "removed", "changed")
    }
    files = int((found.files["contents"] != "same").sum())
    return {"Settings that differ": len(found.parameters), "Input files that differ": files} | policies


def _worded(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: name.replace("_", " ").capitalize())


def _summary(found: Changes) -> list[Block]:
    blocks: list[Block] = [
        Table(pd.DataFrame(tally(found).items(), columns=["Inputs", "Count"]), {"Count": "count"})
    ]
    if found.results.empty:
        return [
            *blocks,
            Note("The runs have no scenario set of the same name, so no results compare.", "warning"),
        ]
    for name, parts in found.sources.groupby("set", sort=False):
        net = found.results[(found.results["set"] == name) & (found.results["figure"] == "net_cost")]
        products = Table(
            _worded(net[["product", "old", "new", "change", "std_error"]]), _MONEY, totals=[len(net) - 1]
        )
        sources = _worded(parts.drop(columns="set").assign(status=parts["status"].map(SOURCES)))
        split = Table(sources.rename(columns={"Status": "Part of the book"}), _MONEY | {"Policies": "count"})
        blocks += [Heading(f"Net cost on the set {name}"), products, split]
        if not np.allclose(parts[["old", "new"]].sum(), net[["old", "new"]].iloc[-1].astype(float)):
            blocks.append(
                Note("The parts are plain means, so they miss the total that has control variates.")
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
    size = results["change"].abs()
    frame = results.assign(
        figure=results["figure"].map(FIGURES),
        paired=np.where(results["paired"], "paired", "independent"),
        beyond_noise=np.where(
            size > 2 * results["std_error"] + 1e-11 * results["new"].abs().fillna(0), "yes", ""
        ),
    )
    frame.insert(6, "relative", results["change"] / results["old"].abs())
    worded = _worded(frame).rename(columns={"Paired": "Scenarios", "Relative": "Change, %"})
    return [Table(worded, _MONEY | {"Change, %": "0.0%"}, ruled_by=2)]


def _settings(parameters: pd.DataFrame) -> list[Block]:
    if parameters.empty:
        return [Note("The scenario sets, funds, products, mortality and projection have the same settings.")]
    note = Note("Keys are those of the run file, defaults included. A blank is a setting that the run lacks.")
    return [note, Table(_worded(parameters), dict.fromkeys(("Old", "New"), "exact"))]


def _files(files: pd.DataFrame) -> list[Block]:
    note = Note(
        "Contents are compared by SHA-256 fingerprint, so saving a workbook again may count as a change."
    )
    return [note, Table(_worded(files))]


def _policies(policies: pd.DataFrame) -> list[Block]:
    note = Note(
        "Results keep each policy's product, fund, count, account value and benefit base; amounts are times "
        f'the count. A change in "{UNSTORED}", such as age, is seen only where the policy\'s results moved '
        "while its scenarios, product, fund and mortality stayed the same."
    )
    if policies.empty:
        return [note, Note("None was found.")]
    columns = {"": _worded(policies[["policy", "status", "what"]]).rename(columns={"What": "What changed"})}
    for run in ("old", "new"):
        own = policies[[f"{run}_{name}" for name in POLICY_DATA]].set_axis(list(POLICY_DATA), axis="columns")
        columns[run.capitalize()] = _worded(own)
    return [note, Table(side_by_side(columns), _MONEY | {"Count": "count"})]


def _movers(movers: pd.DataFrame) -> list[Block]:
    if movers.empty:
        return [Note("No policy's net cost moved.")]
    note = Note(
        f"At most {MOVERS} for each set. Results do not keep a policy's scenarios, so these changes have no "
        "standard error: where the runs' scenarios are independent, much of a change may be noise."
    )
    shown = _worded(movers.assign(status=movers["status"].replace("other", "")))
    return [note, Table(shown, _MONEY, ruled_by=1)]
