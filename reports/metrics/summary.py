"""The headline figures of one scenario set."""

from collections.abc import Iterator
from itertools import repeat

import pandas as pd
import xarray as xr

from reports.metrics.tail import NO_ESTIMATE, Estimate, Floats, mean, tail_expectation, value_at_risk
from reports.stored.results import Results, computed_once


def summarise(results: xr.Dataset) -> pd.DataFrame:
    """Summarise the cost and the tail risk of each product and of the whole book.

    Parameters
    ----------
    results
        Results from `liabilities.project`, or a results file opened with `xarray.open_dataset`.

    Returns
    -------
    pandas.DataFrame
        A row for each product, and a last one for the whole book. The columns are `policies` (the number of
        rows of the policy table), the opening `account_value`, and these figures, each followed by
        `<figure>_std_error`:

        - `guarantee_cost`, `fees` and `net_cost`: the mean present values of claims, of guarantee fees and
          of claims less fees. They use the control variates, where the results have them.
        - `guarantee_cost_share` and `net_cost_share`: as shares of the opening account value.
        - `shortfall_probability`: the share of scenarios in which claims exceed fees, in present value.
        - `claim_probability`: the share of scenarios with any claim.
        - `cte70`, `cte98` and `var99_5`: the CTE and the VaR of net cost.

        A figure that does not exist, such as a share of a zero account value, is NaN.

    Examples
    --------
    >>> import assets, esg, liabilities, pandas
    >>> market = {"rates": esg.ConstantRate(rate=0.03), "equity": {"index": esg.BlackScholes(vol=0.2)}}
    >>> policy = {"policy_id": "1", "product": "income", "fund": "mix", "sex": "F", "age": 85}
    >>> results = liabilities.project(
    ...     pandas.DataFrame([policy | {"account_value": 100_000}]),
    ...     esg.generate(esg.ScenarioSet(measure="risk_neutral", count=100, years=40, **market)),
    ...     products={"income": liabilities.Gmwb(withdrawal_rate=0.07, guarantee_fee=0.01)},
    ...     funds={"mix": assets.FixedMix(weight=0.6)},
    ... )
    >>> summarise(results)["account_value"].to_dict()
    {'income': 100000.0, 'Whole book': 100000.0}
    """
    return headline(Results.from_dataset(results))


@computed_once
def headline(results: Results) -> pd.DataFrame:
    """Return the frame of `summarise` for results that are already open."""
    rows = []
    batch = results.batch
    accounts = results.policy_totals("policy_account_value")
    products = pd.Series(results.text("policy_product"))
    counts = [*products.value_counts().reindex(results.products, fill_value=0), len(products)]
    lines = zip(
        counts, accounts, _present_values(results, "claims"), _present_values(results, "fees"), strict=True
    )
    for count, account, (claims, controlled_claims), (fees, controlled_fees) in lines:
        net = claims - fees
        cost = mean(controlled_claims, batch)
        net_cost = mean(controlled_claims - controlled_fees, batch)
        figures = {
            "guarantee_cost": cost,
            "guarantee_cost_share": _share(cost, account),
            "fees": mean(controlled_fees, batch),
            "net_cost": net_cost,
            "net_cost_share": _share(net_cost, account),
            "shortfall_probability": mean(net > 0, batch),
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


def _present_values(results: Results, name: str) -> Iterator[tuple[Floats, Floats]]:
    """Yield each line's present values by scenario: plain, and less their control variate if any."""
    controls: Iterator = results.by_line(f"control_{name}") if is_controlled(results) else repeat(0.0)
    for values, control in zip(results.by_line(f"pv_{name}"), controls, strict=False):
        yield values, values - control


def _share(estimate: Estimate, account: float) -> Estimate:
    return (estimate[0] / account, estimate[1] / account) if account > 0 else NO_ESTIMATE
