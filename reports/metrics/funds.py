"""The cost and the account values of one product in each of its funds, on the same scenarios."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reports.metrics.tail import (
    NO_ESTIMATE,
    Estimate,
    Floats,
    mean,
    percentiles,
    tail_expectation,
    tail_terms,
)
from reports.stored.results import Results

CTE_LEVELS = (0.7, 0.98)


class Holding(NamedTuple):
    """The policies of one product in one fund: the position of their segment, and their opening account."""

    fund: str
    segment: int
    opening: float


def holdings_by_product(results: Results) -> dict[str, list[Holding]]:
    """Return the holdings of each product that has money in more than one fund."""
    products = defaultdict(list)
    funds = results.text("segment_fund")
    openings = results.read("segment_opening_account_value")
    for segment, product in enumerate(results.text("segment_product")):
        if openings[segment] > 0:
            products[product].append(Holding(funds[segment], segment, openings[segment]))
    return {product: holdings for product, holdings in products.items() if len(holdings) > 1}


def products_with_unlike_policies(results: Results) -> list[str]:
    """Return the products whose funds hold different policies, judged by count, account and benefit base."""
    rows = defaultdict(list)
    names = map(results.text, ("policy_product", "policy_fund"))
    amounts = (results.read(f"policy_{name}").tolist() for name in ("count", "account_value", "benefit_base"))
    for product, fund, *row in zip(*names, *amounts, strict=True):
        rows[product, fund].append(tuple(row))
    return [
        product
        for product, holdings in holdings_by_product(results).items()
        if len({tuple(sorted(rows[product, holding.fund])) for holding in holdings}) > 1
    ]


def compare_funds(results: Results, holdings: list[Holding]) -> Floats:
    """Return the guarantee cost, the net cost and its CTEs, per unit of opening account.

    The array is by figure, holding and (estimate, its standard error, difference from the first holding,
    its standard error). Differences are taken scenario by scenario, and the first holding's are NaN.
    """
    batch = results.batch
    compared = np.full((2 + len(CTE_LEVELS), len(holdings), 4), np.nan)
    for position, (_, segment, opening) in enumerate(holdings):
        claims = results.read("segment_pv_claims", segment=segment) / opening
        net_cost = claims - results.read("segment_pv_fees", segment=segment) / opening
        ctes = [tail_expectation(net_cost, level, batch) for level in CTE_LEVELS]
        compared[:, position, :2] = [mean(claims, batch), mean(net_cost, batch), *ctes]
        samples = np.array([claims, net_cost, *(tail_terms(net_cost, level) for level in CTE_LEVELS)])
        if position == 0:
            reference = samples
        else:
            compared[:, position, 2:] = [mean(differences, batch) for differences in samples - reference]
    # A tail too thin to give an estimate's error cannot give that of its difference either.
    compared[np.isnan(compared[..., 1]), 3] = np.nan
    return compared


def account_percentiles(
    results: Results, holding: Holding, levels: Sequence[float]
) -> tuple[list[Estimate], list[Estimate]]:
    """Return percentiles of the account per unit of opening account, and of the account-to-base ratio.

    Each list runs through the levels for each snapshot year in turn. The ratio is over the scenarios that
    still have a benefit base. Both are NaN once the policies have ended.
    """
    accounts: list[Estimate] = []
    ratios: list[Estimate] = []
    missing = [NO_ESTIMATE] * len(levels)
    for snapshot in range(results.dataset.sizes["snapshot_year"]):
        account = results.read("segment_account_value", segment=holding.segment, snapshot_year=snapshot)
        base = results.read("segment_benefit_base", segment=holding.segment, snapshot_year=snapshot)
        in_force = account.any() or base.any()
        accounts += percentiles(account / holding.opening, levels, results.batch) if in_force else missing
        has_base = base > 0
        batch = None if results.batch is None else results.batch[has_base]
        ratios += (
            percentiles(account[has_base] / base[has_base], levels, batch) if has_base.any() else missing
        )
    return accounts, ratios
