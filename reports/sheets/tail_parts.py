"""Which products and policies make up the book's CTE."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from reports.excel.content import ERROR, Block, Heading, Note, Sheet, Table
from reports.metrics.attribution import contribution, tail_of
from reports.metrics.tail import tail_expectation
from reports.sheets.estimates import labels, money_table, with_errors
from reports.sheets.tail_risk import LEVELS
from reports.stored.analyses import analyses
from reports.stored.results import Results

MOST_POLICIES = 100
NOTE = Note(
    "A part is the mean net cost of a product or a policy over the scenarios in the whole book's tail. The "
    "boundary scenario counts by its fraction, so the parts add up to the book's CTE. A part can be "
    "negative. It is at most the CTE that the product or policy has on its own."
)


def sheets(sets: list[Results]) -> list[Sheet]:
    blocks: list[Block] = [NOTE, Heading("By product"), _by_product(sets)]
    blocks += [
        block for results, found in analyses(sets, "tail_parts") for block in _by_policy(results, found)
    ]
    return [Sheet("CTE parts", "What makes up the CTE of net cost", blocks)]


def _by_product(sets: list[Results]) -> Table:
    groups, lines = {}, sets[0].lines
    for results in sets:
        whole = results.total("pv_claims") - results.total("pv_fees")
        tails = [tail_of(whole, level) for level in LEVELS]
        parts = [[contribution(cost, tail, results.batch) for tail in tails] for cost in results.net_costs()]
        parts[-1] = [tail_expectation(whole, level, results.batch) for level in LEVELS]  # as on Tail risk
        groups[results.label] = dict(zip(("Part", ERROR), np.transpose(parts).reshape(2, -1), strict=True))
    totals = range(len(lines) - 1, len(lines) * len(LEVELS), len(lines))
    rows = labels(Level=LEVELS, Product=lines)
    return money_table(rows, groups, units={"Level": "0.0%"}, totals=totals, ruled_by=1)


def _by_policy(results: Results, found: xr.Dataset) -> Iterator[Block]:
    order = np.argsort(-found["policy_cte"].values[-1], kind="stable")
    shown, rest = order[:MOST_POLICIES], order[MOST_POLICIES:]
    sums = {f"The other {len(rest):,}": rest} if len(rest) else {}
    sums[results.lines[-1]] = order
    groups = {}
    for level in found["level"].values:
        parts, errors = with_errors(found.sel(level=level), "policy_cte").values()
        groups[f"CTE {level:.0%}"] = {
            "Part": [*parts[shown], *(parts[some].sum() for some in sums.values())],
            ERROR: [*errors[shown], *[np.nan] * len(sums)],
        }
    ids, products = (np.array(results.text(name))[shown].tolist() for name in ("policy", "policy_product"))
    yield Heading(f"By policy, largest first: {results.label}")
    names = {"Policy": [*ids, *sums], "Product": [*products, *[""] * len(sums)]}
    yield money_table(names, groups, totals=[len(shown) + len(sums) - 1])
