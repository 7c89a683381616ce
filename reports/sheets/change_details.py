"""What changed between two valuations: the policies, their deaths and lapses, and the settings."""

import numpy as np
import pandas as pd
import xarray as xr

from reports.excel.content import Block, Heading, Note, Table, side_by_side
from reports.sheets.change_steps import step_labels

_STATUSES = {
    "opening": "Opening",
    "matured": "Ended as expected",
    "left": "Left",
    "arrived": "Arrived",
    "odd": "Changed oddly",
    "continuing": "Other continuing policies",
    "closing": "Closing",
}
_AMOUNTS = {"count": "Count", "account_value": "Account value", "benefit_base": "Benefit base"}
_UNITS = {"Rows": "count", "Count": "#,##0.00", "Account value": "#,##0", "Benefit base": "#,##0"}
_CAUSES = {"deaths": "Deaths", "lapses": "Lapses", "exits": "Both"}


def totals(figures: xr.Dataset, reconciliation: pd.DataFrame) -> list[Block]:
    by_status = reconciliation.rename(index=_STATUSES, columns=_AMOUNTS | {"rows": "Rows"})
    by_step = {"Step": step_labels(figures)} | {
        heading: np.hstack([reconciliation[name].iloc[0], figures[name], reconciliation[name].iloc[-1]])
        for name, heading in _AMOUNTS.items()
    }
    frames = by_status.rename_axis("Policies").reset_index(), pd.DataFrame(by_step)
    first, second = (Table(frame, _UNITS, totals=[0, len(frame) - 1]) for frame in frames)
    note = Note(
        "Amounts are multiplied by each row's count. The lines between Opening and Closing are changes, and "
        "add up to the difference."
    )
    return [note, Heading("By what became of each policy"), first, Heading("By step"), second]


def listed_policies(policies: pd.DataFrame) -> list[Block]:
    if policies.empty:
        return [Note("No policy left, arrived or changed oddly.", "good")]
    policies = policies.sort_values("status", key=lambda status: status != "odd", kind="stable")
    described = {
        "Policy": policies["policy"],
        "Product": policies["product"],
        "Status": policies["status"].map(_STATUSES),
        "What is odd": policies["note"],
    }
    amounts = {
        end.capitalize(): {heading: policies[f"{end}_{name}"] for name, heading in _AMOUNTS.items()}
        for end in ("opening", "closing")
    }
    return [Table(side_by_side({"": described} | amounts).reset_index(drop=True), _UNITS)]


def expected_rates(rates: pd.DataFrame) -> list[Block]:
    note = Note(
        "A closing run file with these rates, the policies of expected_policies.csv, the own assets of the "
        "time step on the sheet Inputs and no other change leaves only the time step. A curve's rates are "
        "annually compounded."
    )
    return [note, Table(rates, {"Maturity": "0.0000", "Rate": "0.0000000000"})] if len(rates) else []


def deaths_and_lapses(exits: pd.DataFrame) -> list[Block]:
    """Numbers of policies by product, actual against expected."""
    if not exits.any(axis=None):
        return []
    exits = pd.concat([exits, exits.sum(min_count=1).to_frame("Whole book").T])
    groups = {"": {"Product": exits.index.to_numpy()}}
    for cause, heading in _CAUSES.items():
        expected, actual = exits[f"expected_{cause}"], exits[f"actual_{cause}"]
        groups[heading] = {"Expected": expected.to_numpy()}
        if actual.notna().any():
            groups[heading] |= {"Actual": actual.to_numpy(), "A/E": (actual / expected).to_numpy()}
    note = "Numbers of policies, without those that were due to end. Lapses are all exits but deaths."
    if exits["actual_deaths"].isna().all():
        note += " To tell actual deaths from lapses, give the closing policy file a column deaths."
    units = {"Expected": "#,##0.00", "Actual": "#,##0.00", "A/E": "0%"}
    return [Note(note), Table(side_by_side(groups), units, totals=[len(exits) - 1])]


def changed_inputs(figures: xr.Dataset, inputs: pd.DataFrame) -> list[Block]:
    if inputs.empty:
        return []
    steps = figures["step"].values.tolist()
    rows = inputs.drop_duplicates().sort_values("step", key=lambda step: step.map(steps.index), kind="stable")
    rows["step"] = rows["step"].map(dict(zip(steps, figures["step_name"].values, strict=True)))
    note = Note(
        "The time step's changes are those expected, and the later steps start from them. A curve is shown "
        "by a few of its annually compounded spot rates."
    )
    frame = rows.set_axis(["Step", "Setting", "Before", "After"], axis="columns").reset_index(drop=True)
    return [note, Table(frame, {"Before": "exact", "After": "exact"}, ruled_by=1)]
