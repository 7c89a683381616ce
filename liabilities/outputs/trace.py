"""One policy in one scenario, month by month, from the state that the kernel records after each step."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest
from esg.core.variables import Variable
from esg.paths import Paths
from liabilities.engine.layout import DIARY, FLOWS, INCOME, NEVER, STEPS, Record, Records
from liabilities.engine.projection import month_ends, run_kernel
from liabilities.inforce.book import Book
from liabilities.inforce.rows import Mask
from liabilities.inforce.terms import guarantees
from liabilities.outputs.results import MEANINGS
from liabilities.products.kinds import RIDERS

_BASES = (*(f"{rider}_base" for rider in RIDERS), "remaining_balance")
# The steps that move one life's account, and those in which the guarantees pay.
_MOVEMENTS = {
    "premium": ("Premium", "The yearly premium"),
    "growth": ("Growth", "The fund's return, after its own fee"),
    "charge": ("M&E fee", "The mortality and expense fee"),
    "fee": ("Guarantee fee", "The guarantee fee"),
    "withdrawal": ("Withdrawal", "The part of the guaranteed withdrawal that the account pays"),
    "excess": ("Excess withdrawal", "The withdrawal beyond the guaranteed one"),
    "top_up": ("Top-up", "The amount that the accumulation guarantee adds"),
}
_CLAIMS = {
    "deaths": "death",
    "withdrawal": "withdrawal",
    "top_up": "accumulation",
    "exercise": "income",
    "maturity": "maturity",
}
_EXITS = {"deaths": "deaths", "exercise": "annuitisations", "maturity": "maturities", "lapses": "lapses"}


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
    *(_variable(name, "count", f"The lives that leave as {name}") for name in _EXITS.values()),
    _variable("closing_lives", "count", "The lives in force at the month's end"),
    *(_variable(f"{name}_claims", "money", f"The {name} claims of all lives") for name in _CLAIMS.values()),
    *(_variable(flow, "money", f"For all lives: {MEANINGS[flow][1]}", MEANINGS[flow][0]) for flow in FLOWS),
    *(_variable(f"pv_{flow}", "money", f"The month's {flow}, discounted", f"PV of {flow}") for flow in FLOWS),
    _variable(
        "leakage",
        "money",
        "Opening accounts, premiums, growth and claims, less benefits, fees, charges and closing accounts, "
        "for all lives. It is zero apart from rounding",
    ),
]
_ONLY_IF_USED = {"premium", "withdrawal", "excess", "top_up", "annuitisations", "maturities", "annuity_value"}
_ONLY_IF_USED |= {f"{name}_claims" for name in _CLAIMS.values()}


def trace(book: Book, policy_id: str, paths: Paths) -> xr.Dataset:
    """Trace a policy. If its withdrawals may start on several dates, each date's months follow in turn."""
    if len(paths.scenarios) != 1:
        raise ValueError("a trace follows one scenario")
    found = np.flatnonzero(book.policy_ids == str(policy_id))
    if not len(found):
        raise InputError(
            f"there is no policy '{policy_id}'; {suggest(str(policy_id), book.policy_ids[:50_000])}"
        )
    policy = book.select(found)
    product, fund = book.segments[policy.segment[0]]
    policy = replace(policy, months=int(policy.cohorts["months"][0]))
    cohorts = [
        _trace_cohort(replace(policy, cohorts=cohort[None]), paths)
        for cohort in map(np.array, policy.cohorts)
    ]

    variables: dict[str, xr.Variable] = {}
    for variable in _DEFINITIONS:
        if variable.name in cohorts[0]:
            values = np.concatenate([cohort[variable.name] for cohort in cohorts])
            if variable.name not in _ONLY_IF_USED or np.nan_to_num(values).any():
                variables |= variable.of(values)
    if len(cohorts) == 1:
        del variables["deferral_years"]
    attrs = {"policy": str(policy_id), "product": product, "fund": fund, "scenario": paths.scenarios[0] + 1}
    return xr.Dataset(variables, attrs=attrs)


def _trace_cohort(book: Book, paths: Paths) -> dict[str, Floats]:
    """Make the columns for a book of one cohort. The kernel projects one life, which is then scaled."""
    cohort = book.cohorts[0]
    months = np.arange(book.months)
    one_life = book.cohorts.copy()
    one_life["count"] = 1
    records = np.zeros(book.months, DIARY)
    records["open"] = True
    records["lives"] = np.nan
    totals = run_kernel(replace(book, cohorts=one_life), paths, 1, records)
    flows = {name: totals[name][cohort["segment"], :, 0] for flow in FLOWS for name in (flow, f"pv_{flow}")}
    closing, survivors = records["account"][:, -1], records["lives"][:, -1]
    account, lives = np.append(cohort["account"], closing[:-1]), np.append(1, survivors[:-1])
    in_force = np.where(lives > 0, lives, np.nan)

    moved = _changes(records, "account", account) | {"premium": flows["premiums"] / in_force}
    moved["growth"] = (account + moved["premium"]) * (records["growth"] - 1)
    moved["charge"] = 0 - records["charges"][:, 0] / in_force  # Subtracting from 0 avoids a negative zero.
    moved["fee"] = 0 - flows["fees"] / in_force
    left = _changes(records, "lives", lives)
    claims = _changes(records, "claims", np.zeros(len(months)))
    money_in = lives * (account + moved["growth"]) + flows["premiums"] + flows["claims"]
    remaining = survivors * closing * (months < months[-1])  # A horizon pays out what is left.
    for_all = flows | {
        "opening_lives": lives,
        "closing_lives": survivors,
        "leakage": money_in - flows["benefits"] - flows["fees"] - flows["charges"] - remaining,
        **{name: 0 - left[step] for step, name in _EXITS.items()},
        **{f"{name}_claims": claims[step] for step, name in _CLAIMS.items()},
    }
    columns = {
        "discount": paths.discount[month_ends(book, paths.times)][1:, 0],
        "opening_account": account,
        "closing_account": closing,
        **{step: moved[step] for step in _MOVEMENTS},
        **{name: cohort["count"] * values for name, values in for_all.items()},
        **_dates(cohort, months),
        **_guarantees(records, guarantees(book.terms)[0]),
    }
    return {name: values[lives > 0] for name, values in columns.items()}


def _changes(records: Records, name: str, opening: Floats) -> dict[str, Floats]:
    """Return each step's change in a recorded value. A step that did not take place has no record."""
    changes, before = {}, opening
    for step, recorded, lives in zip(STEPS, records[name].T, records["lives"].T, strict=True):
        after = np.where(np.isnan(lives), before, recorded)
        changes[step], before = after - before, after
    return changes


def _dates(cohort: Record, months: Ints) -> dict[str, Any]:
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


def _guarantees(records: Records, has: Mask) -> dict[str, Floats]:
    account = records["account"][:, -1]
    offered = ~np.isnan(records["lives"][:, [STEPS.index("exercise"), STEPS.index("maturity")]]).all(axis=1)
    return {
        "benefit_base": records["benefit_base"],
        "annuity_value": np.where(
            offered & has[INCOME], records["annuity"] * records["base"][:, INCOME], np.nan
        ),
        "guarantee_over_account": records["guaranteed"] / np.where(account > 0, account, np.nan),
        **{name: records["base"][:, k] for k, name in enumerate(_BASES) if has[k] and has.sum() > 1},
    }
