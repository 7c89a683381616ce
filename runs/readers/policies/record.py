"""The record of what was read from a policy file and what was assumed, for `check` and the workbook."""

from typing import Any

import pandas as pd

from liabilities.inforce.book import Book
from liabilities.plausibility.control_totals import control_totals
from runs.readers.policies.policy_file import PolicyTable


def policy_record(policies: PolicyTable, book: Book) -> dict[str, Any]:
    """Return the headings read and not read, the defaults taken and the control totals, as JSON's types."""
    uses: dict[str, list[str]] = {}
    for column, heading in policies.headings.items():
        uses.setdefault(heading, []).append(column)
    for heading in policies.filters:
        uses.setdefault(heading, []).append("a condition of where")
    defaults = [
        {"column": column, "rows": rows, "value": f"{policies.defaults[column]}, from defaults"}
        for column, rows in policies.defaulted.items()
        if rows
    ]
    frame = policies.frame
    return {
        "read": {heading: ", ".join(uses[heading]) for heading in policies.all_headings if heading in uses},
        "unread": [heading for heading in policies.all_headings if heading not in uses],
        "defaults": defaults + [default._asdict() for default in book.defaults],
        "overrides": [override._asdict() for override in book.overrides],
        "rows": len(frame),
        "rows_left_out": policies.rows_left_out,
        "totals": _totals(frame),
        "totals_by_product": {
            str(name): _totals(rows) for name, rows in frame.groupby("product", sort=False)
        },
    }


def _totals(frame: pd.DataFrame) -> list[Any]:
    return [total for total in control_totals(frame).to_dict("records") if total["rows"]]
