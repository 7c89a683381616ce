"""The sheet of each product's and each policy's contribution to the book's CTE."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from reports.excel.content import ERROR, Block, Heading, Note, Sheet, Table
from reports.metrics.attribution import product_contributions
from reports.sheets.estimates import estimate_columns, labels, money_table, with_errors
from reports.sheets.tail_risk import LEVELS
from reports.stored.analyses import analyses
from reports.stored.results import Results

MAX_POLICIES = 100
CONTRIBUTION = "Contribution"
NOTE = Note(
    "The contribution of a product or a policy is its mean net cost over the whole book's tail scenarios "
    "(Euler allocation). The scenario at the VaR has a fractional weight, so the contributions add up to the "
    "book's CTE. A contribution can be negative, and is at most the stand-alone CTE of the product or policy."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    blocks: list[Block] = [NOTE, Heading("By product"), _by_product(sets)]
    for results, analysis in analyses(sets, "tail_parts"):
        blocks += _by_policy(results, analysis)
    return [Sheet("CTE parts", "Contributions to the CTE of net cost", blocks)]


def _by_product(sets: list[Results]) -> Table:
    lines = sets[0].lines
    groups = {
        results.label: estimate_columns(CONTRIBUTION, product_contributions(results, LEVELS))
        for results in sets
    }
    totals = range(len(lines) - 1, len(lines) * len(LEVELS), len(lines))
    rows = labels(Level=LEVELS, Product=lines)
    return money_table(rows, groups, units={"Level": "0.0%"}, totals=totals, ruled_by=1)


def _by_policy(results: Results, analysis: xr.Dataset) -> Iterator[Block]:
    order = np.argsort(-analysis["policy_cte"].values[-1], kind="stable")
    shown, rest = np.split(order, [MAX_POLICIES])
    subtotals = {f"The other {len(rest):,}": rest} if len(rest) else {}
    subtotals[results.lines[-1]] = order
    groups = {}
    for level in analysis["level"].values:
        values, errors = with_errors(analysis.sel(level=level), "policy_cte").values()
        groups[f"CTE {level:.0%}"] = {
            CONTRIBUTION: [*values[shown], *(values[members].sum() for members in subtotals.values())],
            ERROR: [*errors[shown], *[np.nan] * len(subtotals)],
        }
    ids, products = (np.array(results.text(name))[shown].tolist() for name in ("policy", "policy_product"))
    yield Heading(f"By policy, largest first: {results.label}")
    names = {"Policy": [*ids, *subtotals], "Product": [*products, *[""] * len(subtotals)]}
    yield money_table(names, groups, totals=[len(shown) + len(subtotals) - 1])
