"""The cost and the tail of every scenario set side by side, and each product's cost."""

import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.metrics.summary import headline, is_controlled
from reports.sheets.tail_risk import thin_tail_warning
from reports.stored.results import Results, computed_once

FIGURES = {
    "guarantee_cost": ("Guarantee cost", "money"),
    "guarantee_cost_share": ("Cost as share of account", "share"),
    "fees": ("Guarantee fees", "money"),
    "net_cost": ("Net cost", "money"),
    "shortfall_probability": ("Probability that fees fall short", "share"),
}
BOOK_FIGURES = FIGURES | {
    "cte70": ("Mean net cost in the worst 30% of scenarios", "money"),
    "cte98": ("Mean net cost in the worst 2% of scenarios", "money"),
    "var99_5": ("VaR 99.5% of net cost", "money"),
}
NOTE = Note(
    "Guarantee cost is the mean present value of claims. Net cost is guarantee cost less guarantee fees, so "
    "a negative net cost is a gain. Use risk-neutral means as prices, and real-world tails to measure risk. "
    "These tails are not reserves: they leave out the accounts, charges, expenses and the timing of losses."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    blocks: list[Block] = [NOTE, Heading("The whole book"), _whole_book(sets)]
    blocks += [*control_variates(sets), *thin_tail_warning(sets)]
    for results in sets:
        meaning = "the means are prices" if results.risk_neutral else "the means are expectations, not prices"
        heading = f"By product: {results.label}, {counted(results.count, 'scenario')}; {meaning}"
        blocks += [Heading(heading), _by_product(results)]
    return [Sheet("Costs", "Cost and fees by scenario set and product", [*blocks, *map(cost_chart, sets)])]


def cost_chart(results: Results) -> Chart:
    names = [FIGURES[name][0] for name in ("guarantee_cost", "fees")]
    y = [(name, "Mean") for name in names]
    title, products = f"Cost and fees: {results.label}", range(len(results.products))
    return Chart(
        "column", title, ("", "Product"), y, "", "Present value", _by_product(results), products, names
    )


def control_variates(sets: list[Results]) -> list[Note]:
    names = ", ".join(results.name for results in sets if is_controlled(results))
    text = (
        f"In {names}, this sheet's cost, fees and net cost use control variates, which reduce their "
        "standard errors without bias. The other sheets' plain means differ by sampling error."
    )
    return [Note(text)] if names else []


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _whole_book(sets: list[Results]) -> Table:
    columns = {"": {"Figure": [heading for heading, _ in BOOK_FIGURES.values()]}}
    for results in sets:
        book = headline(results).iloc[-1]
        columns[results.label] = {
            "Value": [book[name] for name in BOOK_FIGURES],
            ERROR: [book[f"{name}_std_error"] for name in BOOK_FIGURES],
        }
    return Table(side_by_side(columns), row_units=[unit for _, unit in BOOK_FIGURES.values()])


@computed_once
def _by_product(results: Results) -> Table:
    lines = headline(results)
    columns = {("", "Product"): lines.index, ("", "Account value"): lines["account_value"]}
    units: dict = {"Account value": "money"}
    for name, (group, unit) in FIGURES.items():
        value = "Mean" if unit == "money" else "Value"
        columns |= {(group, value): lines[name], (group, ERROR): lines[f"{name}_std_error"]}
        units |= {(group, value): unit, (group, ERROR): unit}
    return Table(pd.DataFrame(columns), units, totals=[len(lines) - 1])
