"""The sheet of VaR and CTE for the book and for each product, with the scenario sets side by side."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

from reports.excel.content import ERROR, Note, Sheet
from reports.metrics.tail import MIN_TAIL_SCENARIOS, is_thin_tail, percentiles, tail_expectation
from reports.sheets.estimates import Columns, estimate_columns, money_table
from reports.stored.results import Results

LEVELS = (0.7, 0.9, 0.95, 0.98, 0.99, 0.995)
NOTE = Note(
    "Figures are present values, and a positive figure is a loss. Use a real-world set to measure risk: a "
    "risk-neutral tail only shows what makes up the price. The book's VaR and CTE are not the sums of its "
    "products'. GPVAD is the greatest present value of accumulated deficiencies; unlike net cost, it "
    "includes charges and expenses."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    book = sets[0].lines[-1]
    losses = [(book, "Net cost"), *((product, "Net cost") for product in sets[0].products), (book, "GPVAD")]
    rows = [(*loss, level) for loss in losses for level in LEVELS]
    row_labels = dict(zip(("Product", "Loss", "Level"), zip(*rows, strict=True), strict=True))
    groups = {results.label: _columns(results) for results in sets}
    table = money_table(row_labels, groups, units={"Level": "0.0%"}, ruled_by=2)
    title = "Value at risk (VaR) and conditional tail expectation (CTE)"
    return [Sheet("Tail risk", title, [NOTE, *thin_tail_warning(sets), table])]


def _columns(results: Results) -> Columns:
    losses = chain(map(results.net_cost, [None, *results.products]), [results.read("gpvad")])
    var, cte = [], []
    for loss in losses:
        var += percentiles(loss, LEVELS, results.batch)
        cte += [tail_expectation(loss, level, results.batch) for level in LEVELS]
    return estimate_columns("VaR", var, f"{ERROR} of VaR") | estimate_columns("CTE", cte, f"{ERROR} of CTE")


def thin_tail_warning(sets: list[Results], levels: Sequence[float] = LEVELS) -> list[Note]:
    """Return a warning if any set has too few scenarios for the highest levels."""
    thin = defaultdict(list)
    for results in sets:
        if too_high := [level for level in levels if is_thin_tail(results.count, level)]:
            thin[too_high[0]].append(results.name)
    where = "; ".join(f"{100 * level:g}% and above in {', '.join(names)}" for level, names in thin.items())
    text = (
        f"Tails at {where} have fewer than {MIN_TAIL_SCENARIOS} scenarios. Figures from them are imprecise, "
        "and their standard errors are understated or blank."
    )
    return [Note(text, "warning")] if thin else []
