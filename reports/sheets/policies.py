"""The results of each row of the policy table."""

from typing import Any

from reports.excel.content import ERROR, Note, Sheet, Table, side_by_side
from reports.metrics.tail import Floats
from reports.stored.results import Results

OPENING = {
    "policy_age": "0.0",
    "policy_duration": "0.0",
    "policy_count": "count",
    "policy_account_value": "money",
    "policy_benefit_base": "money",
}


def sheets(sets: list[Results]) -> list[Sheet]:
    book = sets[0]
    inputs: dict[str, Any] = {"Policy": book.text("policy")}
    inputs |= {book.heading(name): book.text(name) for name in ("policy_product", "policy_fund")}
    stored = [name for name in OPENING if name in book]  # Older files have no ages or durations.
    inputs |= {book.heading(name): book.read(name, finite=False) for name in stored}
    units = {book.heading(name): OPENING[name] for name in stored}
    if "policy_withdrawals" in book and any(statuses := book.text("policy_withdrawals")):
        inputs[book.heading("policy_withdrawals")] = statuses
    columns = {"": inputs}
    if "policy_base" in book:
        columns["Bases"] = _bases(book)
        units |= dict.fromkeys(columns["Bases"], "money")
    for results in sets:
        claims = results.read("policy_pv_claims")
        fees = results.read("policy_pv_fees")
        columns[results.label] = {
            results.heading("policy_pv_claims"): claims,
            results.heading("policy_pv_fees"): fees,
            "Net cost": claims - fees,
            f"{ERROR} of net cost": results.read("policy_net_cost_std_error", finite=False),
        }
        units |= dict.fromkeys(columns[results.label], "money")
    note = Note(
        "Amounts are for all the policies that a row represents, and results are mean present values. Age "
        "and duration are in years, and the benefit base is the largest of a row's bases. The rows add up to "
        "the book. Their standard errors do not, because all rows are projected on the same scenarios."
    )
    return [Sheet("Policies", "Results by policy", [note, Table(side_by_side(columns), units)])]


def _bases(book: Results) -> dict[str, Floats]:
    """Each rider's base, which is blank where the row's product lacks the rider."""
    return {
        name.removesuffix("_base").replace("_", " ").capitalize(): book.read(
            "policy_base", finite=False, base=at
        )
        for at, name in enumerate(book.text("base"))
        if name != "benefit_base"  # It has its own column.
    }
