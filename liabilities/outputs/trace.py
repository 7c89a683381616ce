"""One policy in one scenario, month by month, with the state after each step."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from esg.core.variables import Variable
from esg.paths import Paths
from liabilities.engine.batches import GroupRun
from liabilities.engine.market import Market
from liabilities.engine.projection import month_ends
from liabilities.inforce.book import Book
from liabilities.inforce.records import BASES, NEVER
from liabilities.outputs.results import MEANINGS
from liabilities.products.month import FLOWS, PARTS
from liabilities.products.product import STEPS
from liabilities.products.state import Value

_BASES = BASES[1:]
# The steps that move one life's account, and those in which the guarantees pay.
_MOVEMENTS = {
    "premium": ("Premium", "The yearly premium"),
    "growth": ("Growth", "The fund's return, after its own fee"),
    "charge": ("M&E fee", "The mortality and expense fee"),
    "fee": ("Guarantee fee", "The guarantee fee"),
    "withdrawal": ("Withdrawal", "The part of the guaranteed withdrawal that the account pays"),
    "excess": ("Excess withdrawal", "The withdrawal beyond the guaranteed one"),
    "top_up": ("Top-up", "What the accumulation guarantee, or a formula's `update_bases`, adds"),
    "other": ("Other", "What a formula adds to the account in any other step"),
}
_CLAIMS = {
    "death": "The claims on deaths",
    "withdrawal": "The claims on withdrawals",
    "accumulation": "The claims that top the account up",
    "income": "The claims on annuities that are taken before maturity",
    "maturity": "The claims at maturity, under any rider",
    "other": "A formula's claims in any other step",
}
_EXITS = ("deaths", "annuitisations", "maturities", "lapses", "other_exits")


def _variable(name: str, unit: str, meaning: str, heading: str = "") -> Variable:
    return Variable(name, ("month",), unit, heading or name.replace("_", " ").capitalize(), meaning)


_DEFINITIONS = [
    _variable("month", "1", "The month of the projection, from 1"),
    _variable("deferral_years", "years", "When the lives in this row start withdrawals; blank if never"),
    _variable("policy_year", "1", "The policy year, from 1"),
    _variable("age", "years", "The age at the month's start, in whole years"),
    _variable("discount", "1", "The discount factor at the month's end", "Discount factor"),
    _variable("opening_account", "money", "One life's account at the month's start"),
    *(
        _variable(step, "money", f"{meaning}, for one life", heading)
        for step, (heading, meaning) in _MOVEMENTS.items()
    ),
    _variable("closing_account", "money", "The opening account plus the movements before this column"),
    _variable("benefit_base", "money", "One life's largest base at the month's end"),
    *(_variable(name, "money", "For one life, at the month's end") for name in _BASES),
    _variable("annuity_value", "money", "The value of the guaranteed annuity, when it can be taken"),
    _variable(
        "guarantee_over_account",
        "1",
        "Moneyness: the largest guaranteed amount divided by the closing account",
    ),
    _variable("opening_lives", "count", "The lives in force at the month's start"),
    *(_variable(name, "count", f"The lives that leave as {name}") for name in _EXITS),
    _variable("closing_lives", "count", "The lives in force at the month's end"),
    *(_variable(f"{name}_claims", "money", f"{meaning}, for all lives") for name, meaning in _CLAIMS.items()),
    *(_variable(flow, "money", f"For all lives: {MEANINGS[flow][1]}", MEANINGS[flow][0]) for flow in FLOWS),
    *(_variable(f"pv_{flow}", "money", f"The month's {flow}, discounted", f"PV of {flow}") for flow in FLOWS),
    _variable(
        "leakage",
        "money",
        "Opening accounts, premiums, growth and claims, less benefits, fees, charges and closing accounts, "
        "for all lives. It is zero apart from rounding",
    ),
]
ONLY_IF_USED = {"premium", "withdrawal", "excess", "top_up", "annuitisations", "maturities", "annuity_value"}
ONLY_IF_USED |= {"other", "other_exits", *(f"{name}_claims" for name in _CLAIMS)}


def trace(book: Book, policy_id: str, paths: Paths) -> xr.Dataset:
    """Trace a policy. If its withdrawals may start on several dates, each date's months follow in turn."""
    if len(paths.scenarios) != 1:
        raise ValueError("a trace follows one scenario")
    policy = one_policy(book, policy_id)
    product, fund = book.segments[policy.segment[0]]
    cohorts = [_trace_cohort(one, paths, bool(policy.count[0])) for one in each_cohort(policy)]

    variables: dict[str, xr.Variable] = {}
    for variable in definitions(cohorts[0], len(cohorts)):
        values = np.concatenate([cohort[variable.name] for cohort in cohorts])
        if variable.name not in ONLY_IF_USED or np.nan_to_num(values).any():
            variables |= variable.of(values)
    attrs = {"policy": str(policy_id), "product": product, "fund": fund, "scenario": paths.scenarios[0] + 1}
    return xr.Dataset(variables, attrs=attrs)


def one_policy(book: Book, policy_id: str) -> Book:
    """Return the book of this policy alone, which ends when the policy does."""
    found = np.flatnonzero(book.policy_ids == str(policy_id))
    if not len(found):
        raise InputError(
            f"there is no policy '{policy_id}'; {suggest(str(policy_id), book.policy_ids[:50_000])}"
        )
    policy = book.select(found)
    return replace(policy, months=int(policy.cohorts["months"][0]))


def each_cohort(policy: Book) -> Iterator[Book]:
    """Yield a book for each cohort. A policy without lives gets one, so that its account can be followed."""
    for cohort in map(np.array, policy.cohorts):
        cohort["count"] = cohort["count"] if policy.count[0] else 1
        yield replace(policy, cohorts=cohort[None])


def definitions(names: Collection[str], cohorts: int) -> list[Variable]:
    """Define the named columns, in the order of the trace."""
    usual = {variable.name: variable for variable in _DEFINITIONS}
    own = [_variable(name, "1", "A formula's own, at the month's end") for name in names if name not in usual]
    if cohorts == 1:
        del usual["deferral_years"]
    return [variable for name, variable in usual.items() if name in names] + own


def _trace_cohort(book: Book, paths: Paths, has_lives: bool) -> dict[str, Floats]:
    cohort, value = book.cohorts[0], monthly_results(book, paths)
    value["leakage"] = np.sum([value[name] for name in value if name.startswith("leak.")], axis=0)
    matures = cohort["duration"] + np.arange(book.months) + 1 == cohort["term"]
    with np.errstate(all="ignore"):
        columns = amounts(value, book.variants[cohort["variant"]].program.variables, matures, has_lives)
    columns |= dates(cohort, book.months) | {"discount": paths.discount[month_ends(book, paths.times)][1:, 0]}
    return {name: values[value["opening/lives"] > 0] for name, values in columns.items()}


def amounts(
    value: Mapping[str, Value], state: Collection[str], matures: Value, scale: float
) -> dict[str, Value]:
    """Make the columns from a program's results, which are arrays by month or the symbols of a graph."""
    for_all_lives = {name: scale * amount for name, amount in _for_all_lives(value, matures).items()}
    columns = _for_one_life(value) | for_all_lives | _guarantees(value)
    taken = {variable.name for variable in _DEFINITIONS}
    for name in state:
        if name not in ("account", "lives", *BASES) and not name.endswith("_premiums_paid"):
            columns[f"own_{name}" if name in taken else name] = value[f"closing/{name}"]
    return columns


def _for_one_life(value: Mapping[str, Value]) -> dict[str, Value]:
    account, excess = changes(value, "account"), value["closing/note.excess"]
    lives = value["grow_account/lives"]
    fee = np.where(lives > 0, changes(value, "fees")["deduct_charges"] / lives, 0)
    return {
        "opening_account": value["opening/account"],
        "premium": account["receive_premium"],
        "growth": account["grow_account"],
        "charge": _without_rounding(account["deduct_charges"] + fee, value["grow_account/account"]),
        "fee": 0 - fee,  # Subtracting from 0 avoids a negative zero.
        "withdrawal": _without_rounding(account["pay_withdrawal"] + excess, value["pay_deaths/account"]),
        "excess": 0 - excess,
        "top_up": account["update_bases"],
        "other": account["pay_deaths"] + account["pay_maturity"] + account["pay_lapses"],
        "closing_account": value["closing/account"],
    }


def _without_rounding(difference: Value, size: Value) -> Value:
    """Clear rounding error from an array. A formula is left short."""
    if not isinstance(difference, np.ndarray):
        return difference
    return np.where(abs(difference) > 1e-15 * abs(size), difference, 0)


def _for_all_lives(value: Mapping[str, Value], matures: Value) -> dict[str, Value]:
    lives, claims = changes(value, "lives"), changes(value, "claims")
    leaving, paid = 0 - lives.pop("pay_maturity"), claims.pop("pay_maturity")
    return {
        "opening_lives": value["opening/lives"],
        "deaths": 0 - lives.pop("pay_deaths"),
        "annuitisations": np.where(matures, 0, leaving),
        "maturities": np.where(matures, leaving, 0),
        "lapses": 0 - lives.pop("pay_lapses"),
        "other_exits": 0 - sum(lives.values()),
        "closing_lives": value["lives"],
        "death_claims": claims.pop("pay_deaths"),
        "withdrawal_claims": claims.pop("pay_withdrawal"),
        "accumulation_claims": claims.pop("update_bases"),
        "income_claims": np.where(matures, 0, paid),
        "maturity_claims": np.where(matures, paid, 0),
        "other_claims": sum(claims.values()),
        "leakage": value["leakage"],
        **{name: value[name] for flow in FLOWS for name in (flow, f"pv_{flow}")},
    }


def monthly_results(book: Book, paths: Paths) -> dict[str, Floats]:
    """Run the program of a book of one cohort, for the results that a trace needs."""
    results = book.variants[book.cohorts["variant"][0]].program.loop.results
    by_step = (
        "/account",
        "/lives",
        *(f"/{flow}.{part}" for flow in ("claims", "fees") for part in PARTS[flow]),
    )
    names = tuple(
        name
        for name in results
        if "/" not in name or name.endswith(by_step) or name.startswith(("opening/", "closing/"))
    )
    run = GroupRun(Market(book, paths, month_ends(book, paths.times)), np.arange(1), 1, names)
    list(run.batches())
    return dict.fromkeys(names, np.zeros(book.months)) | {
        name: values[:, 0] for name, values in run.by_period()
    }


def changes(value: Mapping[str, Value], variable: str) -> dict[str, Value]:
    """Return each step's change in a variable or a flow."""
    names = [f"{variable}.{part}" for part in PARTS[variable]] if variable in FLOWS else [variable]
    return {
        step: sum(value[f"{step}/{name}"] - value[f"{earlier}/{name}"] for name in names)
        for earlier, step in pairwise(("opening", *STEPS))
    }


def dates(cohort: Any, count: int) -> dict[str, Any]:
    months = np.arange(count)
    columns = {
        "month": months + 1,
        "deferral_years": np.full(
            len(months), cohort["deferral"] / 12 if cohort["deferral"] < NEVER else np.nan
        ),
        "policy_year": (cohort["duration"] + months) // 12 + 1,
    }
    return columns | (
        {"age": (cohort["age"][0] + months) // 12} if cohort["age"][0] or cohort["lifetime"] else {}
    )


def _guarantees(value: Mapping[str, Value]) -> dict[str, Value]:
    account = value["closing/account"]
    bases = {name: value[f"closing/{name}"] for name in _BASES if f"closing/{name}" in value}
    return (bases if len(bases) > 1 else {}) | {
        "benefit_base": value["closing/benefit_base"],
        "annuity_value": value["closing/note.annuity_value"],
        "guarantee_over_account": np.where(account > 0, value["closing/guaranteed"] / account, np.nan),
    }
