"""The sheet of figures gross, ceded and net of reinsurance."""

from reports.excel.content import Block, Heading, Note, Sheet
from reports.sheets.estimates import definitions_and_settings, labels, money_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

_FIGURES = ("pv_claims", "pv_fees", "net_cost", "cte70", "cte98")
_SCOPE = Note(
    "Greeks, stresses, reserves, Solvency II and market risk benefits are shown gross, ceded and net on "
    "their own sheets. Each sheet says at its top whether it allows for reinsurance."
)
_TERMS = {
    "Ceded": "Ceded claims are the recoveries, and ceded fees the reinsurance premium. A ceded CTE is the "
    "gross one less the net one. The reinsurer is assumed to pay in full.",
    "Gross": "These means are without control variates, so they can differ from the Costs sheet's within "
    "their standard errors.",
}


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (found := analyses(sets, "reinsurance")):
        return []
    blocks: list[Block] = [_SCOPE]
    for results, figures in found:
        lines, headings = figures["line"].values, [figures[name].attrs["long_name"] for name in _FIGURES]
        stacked = figures[list(_FIGURES)].to_dataarray("figure").to_dataset(name="amount")
        errors = figures[[f"{name}_std_error" for name in _FIGURES]].to_dataarray("figure")
        stacked["amount_std_error"] = errors.variable
        stacked = stacked.transpose("basis", "line", "figure")
        groups = {
            str(basis).capitalize(): with_errors(stacked.sel(basis=basis), "amount")
            for basis in figures["basis"].values
        }
        rows = labels(Product=lines, Figure=headings)
        book = list(range((len(lines) - 1) * len(headings), len(lines) * len(headings)))
        blocks += [Heading(results.label), money_table(rows, groups, totals=book, ruled_by=1)]
    return [Sheet("Reinsurance", "Reinsurance", blocks + definitions_and_settings(_TERMS, found[0][1]))]
