"""The first sheet: the key figures on one page, and whether they can be trusted."""

from dataclasses import replace
from datetime import date

from reports.excel.content import Block, Heading, Note, Sheet
from reports.excel.text import printable
from reports.metrics.summary import headline
from reports.sheets.bases import has_reinsurance
from reports.sheets.charts import FEES_AND_CLAIMS, by_year
from reports.sheets.checks import verdict
from reports.sheets.costs import control_variates, cost_chart, counted
from reports.sheets.key_figures import key_tables, preferred
from reports.sheets.warnings import amount
from reports.stored.results import Results

MAX_WARNINGS = 6
LONGEST_NOTE = 400  # characters
ANALYSES = {"reserves": "reserves", "solvency": "Solvency II", "greeks": "greeks", "stresses": "stresses"}


def sheet(sets: list[Results], warnings: list[str], listed: int) -> Sheet:
    """Lay out the page with the first of `warnings`. The Warnings sheet has `listed` in all."""
    prices, risks = preferred(sets, risk_neutral=True), preferred(sets, risk_neutral=False)
    blocks: list[Block] = [
        Note(_introduction(sets)),
        _short(verdict(sets), " See the Checks sheet."),
        *key_tables(sets),
    ]
    blocks += [
        *(() if "reinsurance" in prices.analyses else control_variates([prices])),
        cost_chart(prices),
        replace(FEES_AND_CLAIMS, title=f"Fees and claims: {risks.label}", table=by_year(risks)),
    ]
    if listed:
        blocks += [Heading("Warnings"), *_warnings(warnings[:MAX_WARNINGS], listed)]
    title = "The cost and risk of the guarantees"
    if today := _projection(prices).get("valuation_date"):
        day = date.fromisoformat(today)
        title += f" at {day.day} {day:%B %Y}"
    return Sheet("Summary", title, blocks, "one page")


def _projection(results: Results) -> dict:
    return results.json_attribute("parameters", {}).get("projection") or {}


def _introduction(sets: list[Results]) -> str:
    book = sets[0]
    rows, accounts = headline(book)[["policies", "account_value"]].iloc[-1]
    count = book.read("policy_count").sum()
    if book.has_model_points:
        totals = {total["item"]: total["total"] for total in book.json_attribute("policy_data", {})["totals"]}
        count, accounts = totals["rows"], totals.get("account_value", accounts)
    text = (
        f"The book has {amount(count)} {'policy' if count == 1 else 'policies'} in "
        f"{counted(len(book.products), 'product')}, with accounts of {amount(accounts)}."
    )
    if book.has_model_points:
        text += (
            f" It is valued on {counted(int(rows), 'model point')}; their error is on the Model points sheet."
        )
    if not _projection(book).get("valuation_date"):
        text += " The run file gives no valuation date."
    if has_reinsurance(sets):
        text += " Ceded is gross less net of reinsurance, and errors are the net's. Anything else is gross."
    if absent := [name for kind, name in ANALYSES.items() if not any(kind in one.analyses for one in sets)]:
        text += f" Not run: {', '.join(absent)}."
    return text


def _warnings(shown: list[str], listed: int) -> list[Note]:
    notes = [_short(Note(f"Warning: {text}", "warning")) for text in shown]
    if listed > len(shown):
        notes.append(Note(f"The Warnings sheet has {listed - len(shown):,}{' more' if shown else ''}."))
    return notes


def _short(note: Note, ending: str = "") -> Note:
    return replace(note, text=printable(note.text, LONGEST_NOTE) + ending)
