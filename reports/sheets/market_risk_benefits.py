"""The sheets of market risk benefits: the balances, each policy's value, and the roll-forward."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from reports.excel.content import Block, Heading, Note, Sheet
from reports.sheets.bases import by_basis, is_reinsured
from reports.sheets.estimates import definitions_and_settings, money_table, with_errors
from reports.stored.analyses import analyses
from reports.stored.results import Results

_TITLE = "Market risk benefits"
_TABLES = (
    ("liabilities", "assets", "fair_value"),
    ("pv_claims", "pv_attributed_fees"),
    ("before_own_credit", "own_credit"),
)
_MOST_POLICIES = 10_000
_SCOPE = Note(
    "Fair values by the attributed-fee method, before reinsurance. A liability is positive. They have no "
    "risk margin beyond any in the assumptions, and are not a statement of compliance with US GAAP."
)
_CEDED = Note("The ceded value is that of recoveries less reinsurance premiums, without any credit spread.")
_TERMS = {
    "Fair value": "The present value of claims less attributed fees, at the scenarios' rates plus the "
    "own-credit spread. Each policy is an asset or a liability by its own sign.",
    "Attributed-fee ratio": "The share of a policy's fees that makes its fair value 0 at issue, at most "
    "100%. It stays fixed, so give a solved ratio in the policy file of every later valuation. An "
    "approximated ratio makes the value 0 at the valuation date instead, for a policy issued in the period.",
    "Changes in own credit": "The fair value less the value at each policy's spread at issue.",
}


def sheets(sets: list[Results]) -> list[Sheet]:
    if not (found := analyses(sets, "market_risk_benefits")):
        return []
    balances: list[Block] = [_SCOPE]
    policies: list[Block] = []
    for results, values in found:
        lines = {"Product": values["line"].values}
        balances.append(Heading(results.label))
        for names in _TABLES:
            groups = {values[name].attrs["long_name"]: with_errors(values, name) for name in names}
            balances.append(money_table(lines, groups, totals=[values.sizes["line"] - 1]))
        if is_reinsured(values):
            groups = by_basis(values, "fair_value", "Fair value")
            balances += [_CEDED, money_table(lines, groups, totals=[values.sizes["line"] - 1])]
        policies += [Heading(results.label), *_policies(values)]
    return [
        Sheet(_TITLE, _TITLE, balances + definitions_and_settings(_TERMS, found[0][1])),
        Sheet("Benefits by policy", f"{_TITLE} by policy", policies),
    ]


def _policies(values: xr.Dataset) -> list[Block]:
    notes = []
    if values.sizes["policy"] > _MOST_POLICIES:
        values = values.isel(policy=np.argsort(-abs(values["policy_fair_value"].values))[:_MOST_POLICIES])
        notes = [Note(f"The largest {_MOST_POLICIES:,}. All are in results/market_risk_benefits.")]
    names = ("policy", "policy_product", "attributed_fee_ratio", "ratio_source", "issue_credit_spread")
    labels = {values[name].attrs["long_name"]: values[name].values for name in names}
    units = dict.fromkeys(("Attributed-fee ratio", "Spread at issue"), "0.00%")
    return [
        *notes,
        money_table(labels, {"Fair value": with_errors(values, "policy_fair_value")}, units=units),
    ]


def rollforward_sheet(sets: Mapping[str, xr.Dataset]) -> Sheet:
    """The sheet has no blocks if no set has a roll-forward."""
    note = Note(
        "The lines between the two balances before changes in own credit add up. Issuances are the closing "
        "value of the new policies, which is 0 where the ratio was solved at that date and not capped. Fees "
        "and benefit payments are those expected. The other lines are taken in the order of the Summary's "
        "steps."
    )
    blocks: list[Block] = [_SCOPE, note] if sets else []
    for name, figures in sets.items():
        items = {"Item": figures["item_name"].values}
        totals = [
            k for k, item in enumerate(figures["item"].values) if item.startswith(("opening", "closing"))
        ]
        lines = [
            (str(line), with_errors(figures.sel(line=line), "amount", "Amount"))
            for line in np.roll(figures["line"].values, 1)
        ]
        blocks.append(Heading(f"On the set {name}"))
        blocks += [money_table(items, dict(lines[k : k + 3]), totals=totals) for k in range(0, len(lines), 3)]
    return Sheet(_TITLE, f"Roll-forward of {_TITLE.lower()}", blocks)
