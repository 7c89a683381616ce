"""The first sheet: the key figures on one page, and whether they can be trusted."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from reports.excel.content import Block, Heading, Note, Sheet
from reports.metrics.checks import cube_tests, verdict_counts
from reports.metrics.summary import headline
from reports.metrics.tail import MIN_TAIL_SCENARIOS, is_thin_tail
from reports.sheets.charts import FEES_AND_CLAIMS, by_year
from reports.sheets.costs import control_variates, cost_chart, counted
from reports.sheets.key_figures import key_tables, preferred
from reports.stored.results import Results

MAX_WARNINGS = 8
ANALYSES = {"reserves": "reserves", "solvency": "Solvency II", "greeks": "greeks", "stresses": "stresses"}


def sheets(sets: list[Results]) -> list[Sheet]:
    prices, risks = preferred(sets, risk_neutral=True), preferred(sets, risk_neutral=False)
    warnings = _warnings(sets)
    blocks: list[Block] = [Note(_introduction(sets)), _verdict(sets), *key_tables(sets)]
    blocks += [
        *control_variates([prices]),
        cost_chart(prices),
        replace(FEES_AND_CLAIMS, title=f"Fees and claims: {risks.label}", table=by_year(risks)),
    ]
    if warnings:
        blocks += [Heading("Warnings"), *warnings]
    title = "The cost and risk of the guarantees"
    if today := _projection(prices).get("valuation_date"):
        day = date.fromisoformat(today)
        title += f" at {day.day} {day:%B %Y}"
    return [Sheet("Summary", title, blocks, "one page")]


def _projection(results: Results) -> dict:
    return results.json_attribute("parameters", {}).get("projection") or {}


def _introduction(sets: list[Results]) -> str:
    book = sets[0]
    rows, accounts = headline(book)[["policies", "account_value"]].iloc[-1]
    count = book.read("policy_count").sum()
    text = (
        f"The book has {_amount(count)} {'policy' if count == 1 else 'policies'} in "
        f"{counted(len(book.products), 'product')}, with accounts of {_amount(accounts)}."
    )
    if rows < book.json_attribute("policy_data", {}).get("rows", 0):
        text += (
            f" It is valued on {counted(int(rows), 'model point')}; their error is on the Model points sheet."
        )
    if not _projection(book).get("valuation_date"):
        text += " The run file gives no valuation date."
    if any("reinsurance" in results.analyses for results in sets):
        text += " The reserve and Solvency II capital are net of reinsurance, and other figures gross."
    if absent := [name for kind, name in ANALYSES.items() if not any(kind in one.analyses for one in sets)]:
        text += f" Not run: {', '.join(absent)}."
    return text


def _verdict(sets: list[Results]) -> Note:
    verdicts = {results.name: verdict_counts(results) for results in sets}
    total = sum(verdicts.values(), Counter())
    untested = ", ".join(results.name for results in sets if cube_tests(results).empty)
    caveats = f" The scenarios of {untested} were not tested." if untested else ""
    if total["info"]:
        were = "was" if total["info"] == 1 else "were"
        caveats = (
            f" {counted(total['info'], 'check')} {were} not judged: {_by_set(verdicts, 'info')}.{caveats}"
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
    stored.sort(key=lambda text: "demonstration" not in text)  # This one must not be crowded out.
    texts += stored[:MAX_WARNINGS]
    texts += [text for text in dict.fromkeys(_caveats(sets)) if text not in stored]
    if more := len(stored[MAX_WARNINGS:]):
        texts.append(f"the Warnings sheet has {more:,} more.")
    return [Note(f"Warning: {text}", "warning") for text in texts]


def _caveats(sets: list[Results]) -> Iterator[str]:
    """What qualifies the figures on this page, besides the run's own warnings."""
    tails = [preferred(sets, risk_neutral=False)]
    if reserved := [results for results in sets if "reserves" in results.analyses]:
        tails.append(preferred(reserved, risk_neutral=False))
    for results in tails:
        if is_thin_tail(results.count, 0.98):
            yield (
                f"the worst 2% of {results.name} is fewer than {MIN_TAIL_SCENARIOS} scenarios, so its tail "
                "figures are imprecise, and their standard errors are understated or blank."
            )
    for results in sets:
        if "solvency" in results.analyses:
            yield from json.loads(results.analyses["solvency"].attrs["warnings"])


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
