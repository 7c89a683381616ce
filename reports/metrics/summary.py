"""The headline figures of one scenario set."""

import math
from collections.abc import Iterator
from itertools import repeat

import pandas as pd
import xarray as xr

from reports.metrics.tail import Estimate, Floats, mean, tail_expectation, value_at_risk
from reports.stored.results import Results, computed_once


def summarise(results: xr.Dataset) -> pd.DataFrame:
    """A row for each product, and a last one for the whole book.

    The columns are `policies` (rows of the policy table), the opening `account_value`, and these figures,
    each followed by `<figure>_std_error`: `guarantee_cost`, `guarantee_cost_share`, `fees`, `net_cost`,
    `net_cost_share`, `claim_probability`, and of net cost `cte70`, `cte98` and `var99_5`. Shares are of the
    opening account value. What does not exist, such as a share of nothing, is NaN. The means of claims, fees
    and net cost use the control variates, where the results have them.
    """
    return headline(Results.from_dataset(results))


@computed_once
def headline(results: Results) -> pd.DataFrame:
    """`summarise`, for results that are already open."""
    rows, batch = [], results.batch
    accounts, products = (
        results.policy_totals("policy_account_value"),
        pd.Series(results.text("policy_product")),
    )
    counts = [*products.value_counts().reindex(results.products, fill_value=0), len(products)]
    lines = zip(counts, accounts, _flow(results, "claims"), _flow(results, "fees"), strict=True)
    for count, account, (claims, steady_claims), (fees, steady_fees) in lines:
        net = claims - fees
        cost, net_cost = mean(steady_claims, batch), mean(steady_claims - steady_fees, batch)
        figures = {
            "guarantee_cost": cost,
            "guarantee_cost_share": _share(cost, account),
            "fees": mean(steady_fees, batch),
            "net_cost": net_cost,
            "net_cost_share": _share(net_cost, account),
            "claim_probability": mean(claims > 0, batch),
            "cte70": tail_expectation(net, 0.7, batch),
            "cte98": tail_expectation(net, 0.98, batch),
            "var99_5": value_at_risk(net, 0.995, batch),
        }
        row = {"policies": count, "account_value": account}
        for name, (value, error) in figures.items():
            row |= {name: value, f"{name}_std_error": error}
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(results.lines, name="product"))


def is_controlled(results: Results) -> bool:
    return "control_claims" in results


def _flow(results: Results, name: str) -> Iterator[tuple[Floats, Floats]]:
    """For each line, a present value by scenario, and the same less its control variate if it has one."""
    controls: Iterator = results.by_line(f"control_{name}") if is_controlled(results) else repeat(0.0)
    for values, control in zip(results.by_line(f"pv_{name}"), controls, strict=False):
        yield values, values - control


def _share(estimate: Estimate, account: float) -> Estimate:
    return (estimate[0] / account, estimate[1] / account) if account > 0 else (math.nan, math.nan)
