"""The sheet of what was read from the policy table, what was not, and what was assumed."""

import pandas as pd

from reports.excel.content import Block, Heading, Note, Sheet, Table
from reports.stored.results import BOOK, Results

AMOUNT = "#,##0.00"
TOTALS = {"item": "Item", "rows": "Rows with a value", "sum": "Sum", "total": "Sum times count"}


def sheets(sets: list[Results]) -> list[Sheet]:
    record = sets[0].json_attribute("policy_data", {})
    if not record:
        return []
    blocks = [*_control_totals(record), *_defaults(record), *_headings(record)]
    if len(record["totals_by_product"]) > 1:
        blocks += [Heading("Control totals by product"), _totals_table(record["totals_by_product"])]
    return [Sheet("Policy data", "Policy data", blocks)]


def _control_totals(record: dict) -> list[Block]:
    left_out = record["rows_left_out"]
    note = Note(
        "Reconcile these with the source system. Blank cells add nothing, and the rows times their counts "
        "are the number of policies."
        + (f" The key where left out {left_out:,} more rows." if left_out else "")
    )
    return [Heading("Control totals"), note, _totals_table({BOOK: record["totals"]})]


def _totals_table(by_product: dict[str, list[dict]]) -> Table:
    rows = [
        [name, *(total[key] for key in TOTALS)] for name, totals in by_product.items() for total in totals
    ]
    units = {TOTALS["rows"]: "count", TOTALS["sum"]: AMOUNT, TOTALS["total"]: AMOUNT}
    return Table(pd.DataFrame(rows, columns=["Product", *TOTALS.values()]), units, ruled_by=1)


def _defaults(record: dict) -> list[Block]:
    rows = [[default["column"], default["value"], default["rows"]] for default in record["defaults"]]
    table = Table(pd.DataFrame(rows, columns=["Policy column", "Value taken", "Rows"]), {"Rows": "count"})
    return [Heading("Defaults taken"), table if rows else Note("No row took a default.")]


def _headings(record: dict) -> list[Block]:
    rows = [[heading, use] for heading, use in record["read"].items()]
    rows += [[heading, "not read"] for heading in record["unread"]]
    return [Heading("Headings of the file"), Table(pd.DataFrame(rows, columns=["Heading", "Read as"]))]
