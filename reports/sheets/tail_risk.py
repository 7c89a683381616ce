"""VaR and CTE of the book and of each product, with the scenario sets side by side."""

from collections import defaultdict

from reports.excel.content import ERROR, Note, Sheet, Table, side_by_side
from reports.metrics.tail import Floats, tail_expectation, value_at_risk
from reports.stored.results import Results

LEVELS = (0.7, 0.9, 0.95, 0.98, 0.99, 0.995)
HEADINGS = ("VaR", f"{ERROR} of VaR", "CTE", f"{ERROR} of CTE")
THIN_TAIL = 20
NOTE = Note(
    "Present values; a positive figure is a loss. Read risk from a real-world set: a risk-neutral tail only "
    "shows what makes up the price. The book's tail is not the sum of its products'. GPVAD is the greatest "
    "present value of accumulated deficiencies, which also counts charges and expenses."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    book, products = sets[0].lines[-1], sets[0].products
    losses = [(book, "Net cost"), *((product, "Net cost") for product in products), (book, "GPVAD")]
    labels = [(*loss, level) for loss in losses for level in LEVELS]
    columns = {"": dict(zip(("Product", "Loss", "Level"), zip(*labels, strict=True), strict=True))}
    for results in sets:
        *parts, whole = (_metrics(loss, results) for loss in results.net_costs())
        rows = [row for loss in (whole, *parts, _metrics(results.read("gpvad"), results)) for row in loss]
        columns[results.label] = dict(zip(HEADINGS, zip(*rows, strict=True), strict=True))
    table = Table(side_by_side(columns), {"Level": "0.0%", **dict.fromkeys(HEADINGS, "money")}, ruled_by=2)
    title = "Value at risk (VaR) and conditional tail expectation (CTE)"
    return [Sheet("Tail risk", title, [NOTE, *thin_tails(sets), table])]


def _metrics(loss: Floats, results: Results) -> list[tuple]:
    batch = results.batch
    return [(*value_at_risk(loss, level, batch), *tail_expectation(loss, level, batch)) for level in LEVELS]


def thin_tails(sets: list[Results]) -> list[Note]:
    """A warning, if some set has too few scenarios for the highest levels."""
    thin = defaultdict(list)
    for results in sets:
        if levels := [level for level in LEVELS if round(results.count * (1 - level), 6) < THIN_TAIL]:
            thin[levels[0]].append(results.name)
    where = "; ".join(f"{100 * level:g}% and above in {', '.join(names)}" for level, names in thin.items())
    text = (
        f"VaR and CTE rest on fewer than {THIN_TAIL} scenarios at {where}. They are rough there, and their "
        "standard errors are understated or blank."
    )
    return [Note(text, "warning")] if thin else []
