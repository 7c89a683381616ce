"""The variables of a results file, and how they come from a projection's totals."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import warn
from esg.core.parallel import ordered_map
from esg.core.variables import FORMAT_VERSION, Variable
from esg.paths import Source
from esg.scenarios.cube import BATCH, SCENARIO
from liabilities.engine.projection import check_source
from liabilities.engine.tasks import Projector, Tally, finite, plan
from liabilities.inforce.book import Book
from liabilities.inforce.fingerprints import fingerprints
from liabilities.outputs.totals import PRESENT_VALUES, SPLITS, STOCKS, SUMS, Totals
from liabilities.plausibility.review import implausible_market
from liabilities.products.month import FLOWS, PARTS

Variables = dict[str, xr.Variable]

# The heading and the meaning of each quantity that a projection sums.
MEANINGS = {
    "claims": ("Claims", "what the guarantees pay beyond the account"),
    "fees": ("Guarantee fees", "the guarantee fees taken from accounts"),
    "charges": ("Charges", "mortality and expense fees, and surrender charges"),
    "benefits": ("Benefits", "all that is paid to policyholders, from accounts or by guarantees"),
    "premiums": ("Premiums", "future yearly premiums, without the opening account"),
    "expenses": ("Expenses", "the insurer's expenses for the lives in force"),
    "investment_gain": ("Investment gain", "what the accounts earn above cash, after the funds' fees"),
    "fund_fees": ("Fund fees", "the fees of the funds' managers"),
    "fund_costs": ("Fund costs", "what the funds lose to trading and to carry"),
    "lives": ("Lives", "the lives in force"),
    "account_value": ("Account value", "the accounts of the lives in force"),
    "benefit_base": ("Benefit base", "the benefit bases of the lives in force, the largest for each"),
}
_SPLIT_BY = {"claims": "rider", "fees": "rider", "benefits": "cause"}
_YEARLY = ("claims", "fees", "account_value", "benefit_base")


def _family(prefix: str, names: tuple[str, ...], dims: str, heading: str, meaning: str) -> list[Variable]:
    """Define one variable for each of `names`, whose entries in MEANINGS fill the templates' braces."""
    return [
        Variable(
            prefix + name,
            tuple(dims.split()),
            "count" if name == "lives" else "money",
            heading.format(MEANINGS[name][0], lower=MEANINGS[name][0].lower()),
            meaning.format(MEANINGS[name][1]),
        )
        for name in names
    ]


_PV = "PV of {lower}"
_PRESENT = "The present value of {}"
_IN_YEAR = "Undiscounted, in the projection year: {}"
_MEAN_IN_YEAR = "The mean in the projection year, undiscounted, of {}"
_YEAR_END = "At the end of the projection year: {}"
_DEFINITIONS = [
    *_family(
        "pv_", (*FLOWS, "investment_gain", "fund_fees", "fund_costs"), "product scenario", _PV, _PRESENT
    ),
    *_family("policy_pv_", FLOWS, "policy", _PV, "The mean present value of {}"),
    *_family("segment_pv_", FLOWS[:2], "segment scenario", _PV, _PRESENT),
    *_family("", FLOWS[:2], "product scenario year", "{}", _IN_YEAR),
    *_family("", STOCKS[1:], "product scenario year", "{}", _YEAR_END),
    *_family("segment_", STOCKS[1:], "segment scenario snapshot_year", "{}", _YEAR_END),
    *_family("mean_", FLOWS[2:], "product year", "{}", _MEAN_IN_YEAR),
    *_family("mean_", STOCKS[:1], "product year", "{}", "The mean at the end of the projection year of {}"),
    *_family("horizon_", STOCKS, "product", "{} at the horizon", "The mean at the horizon of {}"),
    *_family("policy_", STOCKS[1:], "policy", "{}", "Today: {}"),
    *_family("segment_opening_", STOCKS[1:2], "segment", "Opening {lower}", "Today: {}"),
    *(
        variable._replace(name=f"{variable.name}_by_{by}")
        for flow, by in _SPLIT_BY.items()
        for variable in (
            *_family("pv_", (flow,), f"product {by} scenario", _PV, _PRESENT),
            *_family("mean_", (flow,), f"product {by} year", "{}", _MEAN_IN_YEAR),
        )
    ),
    Variable(
        "rider", ("rider",), "text", "Rider", "The rider; `other` is a shared fee or a formula's own claim"
    ),
    Variable(
        "cause",
        ("cause",),
        "text",
        "Paid on",
        "Why a benefit is paid. Maturities include annuitisations, and `other` the accounts at the horizon",
    ),
    Variable(
        "net_cost", ("product", "scenario"), "money", "Net cost", "The present value of claims less fees"
    ),
    Variable("policy_product", ("policy",), "text", "Product", "The policy's product"),
    Variable("policy_fund", ("policy",), "text", "Fund", "The policy's fund, or several"),
    Variable("policy_count", ("policy",), "count", "Count", "The number of policies that the row represents"),
    Variable(
        "policy_net_cost_std_error",
        ("policy",),
        "money",
        "Standard error of net cost",
        "The standard error of the mean present value of claims less fees",
    ),
    Variable("policy_age", ("policy",), "years", "Age", "The first life's age today, or NaN without one"),
    Variable("policy_duration", ("policy",), "years", "Duration", "The years since issue"),
    Variable("base", ("base",), "text", "Base", "A rider's benefit base, or the remaining balance"),
    Variable(
        "policy_base",
        ("policy", "base"),
        "money",
        "Base",
        "Today's base times the row's count, or NaN if the product has no such base",
    ),
    Variable(
        "policy_withdrawals",
        ("policy",),
        "text",
        "Withdrawals",
        "Whether guaranteed withdrawals are in payment, deferred or never taken; blank without the rider",
    ),
    Variable("policy_column", ("policy_column",), "text", "Column", "A column of the policy table"),
    Variable(
        "policy_cell_hash",
        ("policy", "policy_column"),
        "1",
        "Hash",
        "A hash of the policy's cell, or 0 for a blank, by which `compare` finds what changed",
    ),
    Variable("segment_product", ("segment",), "text", "Product", "The segment's product"),
    Variable("segment_fund", ("segment",), "text", "Fund", "The segment's fund, or several"),
    Variable(
        "gpvad",
        ("scenario",),
        "money",
        "GPVAD",
        "The greatest present value of accumulated deficiencies: the largest, over time 0 and the year ends, "
        "of the book's present value so far of claims and expenses less fees and charges",
    ),
    Variable("product", ("product",), "text", "Product", "The name of the product"),
    Variable("policy", ("policy",), "text", "Policy", "The policy's id"),
    SCENARIO,
    BATCH,
    Variable("year", ("year",), "1", "Year", "The projection year, from 1"),
    Variable("snapshot_year", ("snapshot_year",), "1", "Year", "A projection year, from 1"),
]
VARIABLES = {variable.name: variable for variable in _DEFINITIONS}


def coordinates(book: Book) -> Variables:
    """Label every dimension except `scenario`."""
    return _labelled(
        product=book.products,
        policy=book.policy_ids,
        rider=PARTS["claims"],
        cause=PARTS["benefits"],
        year=np.arange(1, (book.months + 11) // 12 + 1),
        snapshot_year=book.snapshot_years,
    )


def by_scenario(book: Book, totals: Totals) -> Variables:
    """Make the variables that have a scenario dimension, from the yearly totals of the whole book."""
    if totals.period != 12:
        raise ValueError("results are made from yearly totals")
    present = {name: totals[name].sum(axis=1) for name in PRESENT_VALUES}
    by_product = {name: _by_product(book, values) for name, values in present.items()}
    deficiency = totals["pv_claims"] + totals["pv_expenses"] - totals["pv_fees"] - totals["pv_charges"]
    snapshots = np.array(book.snapshot_years) - 1
    return _labelled(
        **by_product,
        **_split(book, "pv_", totals.split_values),
        net_cost=by_product["pv_claims"] - by_product["pv_fees"],
        **{name: _by_product(book, totals[name]).swapaxes(1, 2) for name in _YEARLY},
        **{f"segment_{name}": present[name] for name in ("pv_claims", "pv_fees")},
        **{f"segment_{name}": totals[name][:, snapshots].swapaxes(1, 2) for name in STOCKS[1:]},
        gpvad=deficiency.sum(axis=0).cumsum(axis=0).max(axis=0, initial=0),
    )


def overall(book: Book, tally: Tally) -> Variables:
    """Make the variables without a scenario dimension, from the sums over every scenario and policy."""
    policies = tally.policy_sums()
    segment = book.segment
    if not np.array_equal(policies.positions, book.positions):
        raise ValueError("the sums are not those of this book's policies")
    count = policies.scenarios[0]
    means = {
        name: _by_product(book, tally.closed_sums[SUMS.index(name)]) / count for name in (*FLOWS[2:], *STOCKS)
    }
    products, funds = np.array(book.segments, object).T
    account_value = book.account_value
    return _labelled(
        **{f"mean_{name}": means[name] for name in (*FLOWS[2:], "lives")},
        **_split(book, "mean_", tally.split_flows / count),
        **{f"horizon_{name}": means[name][:, -1] for name in STOCKS if book.cut_off},
        **{f"policy_pv_{flow}": policies.present_values[:, i] / count for i, flow in enumerate(FLOWS)},
        policy_net_cost_std_error=policies.net_cost_std_error,
        policy_product=products[segment],
        policy_fund=funds[segment],
        policy_count=book.count,
        policy_account_value=account_value,
        policy_benefit_base=book.benefit_base,
        segment_product=products,
        segment_fund=funds,
        segment_opening_account_value=np.bincount(segment, account_value, len(products)),
    )


def policy_cells(policies: pd.DataFrame) -> Variables:
    """Make the variables that record every column of the policy table."""
    cells = policies.drop(columns="policy_id")
    return _labelled(policy_column=list(map(str, cells.columns)), policy_cell_hash=fingerprints(cells))


def horizon_warnings(book: Book, variables: Variables) -> list[str]:
    """Describe what is still in force at the horizon, given the `overall` variables."""
    if not book.cut_off:
        return []
    lives, account, base = (float(variables[f"horizon_{name}"].sum()) for name in STOCKS)
    return [
        f"horizon_years ends the projection after {book.months / 12:.4g} years, so later claims and fees "
        f"are excluded. Still in force, on average: {lives:,.2f} lives, with accounts of {account:,.0f} "
        f"and benefit bases of {base:,.0f}"
    ]


def project(book: Book, source: Source, threads: int | None = None) -> xr.Dataset:
    """Project the book over every scenario of the source, and keep the results in memory."""
    check_source(book, source)

    tally = Tally()
    chunks = []
    for outcome in ordered_map(Projector(book, source, observes=False), plan(book, source), threads):
        if totals := tally.add(outcome):
            finite(totals.sums, "the cube")
            chunks.append(by_scenario(book, totals))
    variables = overall(book, tally)
    variables |= {
        name: xr.Variable.concat([chunk[name] for chunk in chunks], "scenario") for name in chunks[0]
    }
    if source.batch is not None:
        variables |= _labelled(batch=source.batch)
    for message in (
        *book.warnings,
        *implausible_market("ScenarioSet", source.model),
        *horizon_warnings(book, variables),
    ):
        warn(message)
    labels = coordinates(book) | _labelled(scenario=np.arange(1, source.count + 1))
    return xr.Dataset(variables, labels, {"format_version": FORMAT_VERSION, "measure": source.measure})


def _split(book: Book, prefix: str, values: Floats) -> dict[str, Floats]:
    """Turn (split, segment, …) into one (product, part, …) for each flow that is split."""
    by_product = _by_product(book, values.swapaxes(0, 1))
    return {
        f"{prefix}{flow}_by_{by}": by_product[:, [SPLITS.index(f"{flow}.{part}") for part in PARTS[flow]]]
        for flow, by in _SPLIT_BY.items()
    }


def _by_product(book: Book, by_segment: Floats) -> Floats:
    """Sum over the segments of each product, which are consecutive."""
    ends = np.searchsorted(book.segment_product, np.arange(len(book.products) + 1))
    return np.stack([by_segment[first:stop].sum(axis=0) for first, stop in pairwise(ends)])


def _labelled(**values: Any) -> Variables:
    return {name: VARIABLES[name].of(array)[name] for name, array in values.items()}
