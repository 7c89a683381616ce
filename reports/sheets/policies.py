"""The results of each row of the policy table."""

from typing import Any

from reports.excel.content import ERROR, Note, Sheet, Table, side_by_side
from reports.stored.results import Results

OPENING = {"policy_count": "count", "policy_account_value": "money", "policy_benefit_base": "money"}


def sheets(sets: list[Results]) -> list[Sheet]:
    book = sets[0]
    inputs: dict[str, Any] = {"Policy": book.text("policy")}
    inputs |= {book.heading(name): book.text(name) for name in ("policy_product", "policy_fund")}
    inputs |= {book.heading(name): book.read(name) for name in OPENING}
    columns = {"": inputs}
    units = {book.heading(name): unit for name, unit in OPENING.items()}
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
        "Figures are mean present values for all the policies that a row represents. The rows add up to the "
        "Summary. Their standard errors do not, because all rows are projected on the same scenarios."
    )
    return [Sheet("Policies", "Results by policy", [note, Table(side_by_side(columns), units)])]
