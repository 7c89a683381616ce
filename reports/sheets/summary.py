"""The first sheet: what the guarantees cost, and whether the figures can be trusted."""

from collections import Counter

import pandas as pd

from reports.excel.content import ERROR, Block, Chart, Heading, Note, Sheet, Table, side_by_side
from reports.metrics.checks import cube_tests, verdict_counts
from reports.metrics.summary import headline, is_controlled
from reports.sheets.tail_risk import thin_tail_warning
from reports.stored.results import Results

FIGURES = {
    "guarantee_cost": ("Guarantee cost", "money"),
    "guarantee_cost_share": ("Cost as share of account", "share"),
    "fees": ("Guarantee fees", "money"),
    "net_cost": ("Net cost", "money"),
    "claim_probability": ("Probability of a claim", "share"),
}
BOOK_FIGURES = FIGURES | {
    "cte70": ("CTE 70% of net cost", "money"),
    "cte98": ("CTE 98% of net cost", "money"),
    "var99_5": ("VaR 99.5% of net cost", "money"),
}
MAX_WARNINGS = 8


def sheets(sets: list[Results]) -> list[Sheet]:
    figures = {results: headline(results) for results in sets}
    blocks: list[Block] = [Note(_introduction(figures[sets[0]])), _verdict(sets), *_warnings(sets)]
    blocks += [
        Heading("The whole book"),
        _whole_book(figures),
        *_control_variates(sets),
        *thin_tail_warning(sets),
    ]
    charts = []
    for results, frame in figures.items():
        meaning = "the means are prices" if results.risk_neutral else "the means are expectations, not prices"
        table = _by_product(frame)
        blocks += [
            Heading(f"By product: {results.label}, {_counted(results.count, 'scenario')}; {meaning}"),
            table,
        ]
        y = [(FIGURES[name][0], "Mean") for name in ("guarantee_cost", "fees")]
        title = f"Cost and fees: {results.label}"
        products = range(len(results.products))
        names = [group for group, _ in y]
        charts.append(Chart("column", title, ("", "Product"), y, "", "Present value", table, products, names))
    return [Sheet("Summary", "The cost and risk of the guarantees", [*blocks, *charts])]


def _introduction(figures: pd.DataFrame) -> str:
    rows = _counted(figures["policies"].iloc[-1], "row")
    return (
        f"The policy table has {rows} in {_counted(len(figures) - 1, 'product')}. Guarantee cost is the mean "
        "present value of claims. Net cost is guarantee cost less guarantee fees, so a negative net cost is "
        "a gain. Use risk-neutral means as prices, and real-world tails to measure risk. The Glossary "
        "defines the other terms."
    )


def _whole_book(figures: dict[Results, pd.DataFrame]) -> Table:
    columns = {"": {"Figure": [heading for heading, _ in BOOK_FIGURES.values()]}}
    for results, frame in figures.items():
        book = frame.iloc[-1]
        columns[results.label] = {
            "Value": [book[name] for name in BOOK_FIGURES],
            ERROR: [book[f"{name}_std_error"] for name in BOOK_FIGURES],
        }
    return Table(side_by_side(columns), row_units=[unit for _, unit in BOOK_FIGURES.values()])


def _control_variates(sets: list[Results]) -> list[Note]:
    names = ", ".join(results.name for results in sets if is_controlled(results))
    text = (
        f"In {names}, this sheet's cost, fees and net cost use control variates, which reduce their "
        "standard errors without bias. The other sheets show plain means, which differ by sampling error."
    )
    return [Note(text)] if names else []


def _by_product(figures: pd.DataFrame) -> Table:
    columns = {("", "Product"): figures.index, ("", "Account value"): figures["account_value"]}
    units: dict = {"Account value": "money"}
    for name, (group, unit) in FIGURES.items():
        value = "Mean" if unit == "money" else "Value"
        columns |= {(group, value): figures[name], (group, ERROR): figures[f"{name}_std_error"]}
        units |= {(group, value): unit, (group, ERROR): unit}
    return Table(pd.DataFrame(columns), units, totals=[len(figures) - 1])


def _verdict(sets: list[Results]) -> Note:
    verdicts = {results.name: verdict_counts(results) for results in sets}
    total = sum(verdicts.values(), Counter())
    untested = ", ".join(results.name for results in sets if cube_tests(results).empty)
    caveats = f" The scenarios of {untested} were not tested." if untested else ""
    if total["info"]:
        were = "was" if total["info"] == 1 else "were"
        caveats = (
            f" {_counted(total['info'], 'check')} {were} not judged: {_by_set(verdicts, 'info')}.{caveats}"
        )
    if total["fail"]:
        judged = total["pass"] + total["fail"]
        outcome = f"{total['fail']:,} of {judged:,} checks failed: {_by_set(verdicts, 'fail')}."
    elif total["info"]:
        outcome = f"{total['pass']:,} of {total.total():,} checks passed, and none failed."
    else:
        outcome = f"All {total['pass']:,} checks passed."
    text = f"{outcome}{caveats} See the Checks sheet."
    if total["fail"]:
        return Note(text, "warning")
    return Note(text) if total["info"] else Note(text, "good")


def _by_set(verdicts: dict[str, Counter[str]], verdict: str) -> str:
    return ", ".join(f"{counts[verdict]:,} in {name}" for name, counts in verdicts.items() if counts[verdict])


def _warnings(sets: list[Results]) -> list[Note]:
    texts = [_horizon(results) for results in sets if "horizon_lives" in results]
    stored = list(dict.fromkeys(text for results in sets for text in results.warnings))
    if texts:  # The stored warnings about the horizon repeat these.
        stored = [text for text in stored if "horizon_years ends the projection" not in text]
    texts += stored[:MAX_WARNINGS]
    if more := len(stored[MAX_WARNINGS:]):
        texts.append(f"the Warnings sheet has these and {more:,} more.")
    return [Note(f"Warning: {text}", "warning") for text in texts]


def _horizon(results: Results) -> str:
    lives, account, base = (
        _amount(results.read(f"horizon_{name}").sum()) for name in ("lives", "account_value", "benefit_base")
    )
    return (
        f"the horizon ends the projection in year {results.read('year')[-1]:g}, so later claims and fees are "
        f"left out. In {results.label}, a mean of {lives} lives were still in force, with account value "
        f"{account} and benefit base {base}."
    )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
