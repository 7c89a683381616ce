"""One policy on one path, month by month, from the notes that the kernel itself takes after each step."""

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
    "top_up": ("Top-up", "What the accumulation guarantee adds"),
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
    _variable("annuity_value", "money", "What the guaranteed annuity is worth, where it can be taken"),
    _variable("guarantee_over_account", "1", "The largest guaranteed amount over the closing account"),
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
        "for all lives. It is zero but for rounding",
    ),
]
_ONLY_IF_USED = {"premium", "withdrawal", "excess", "top_up", "annuitisations", "maturities", "annuity_value"}
_ONLY_IF_USED |= {f"{name}_claims" for name in _CLAIMS.values()}


def trace(book: Book, policy_id: str, paths: Paths) -> xr.Dataset:
    """Where a policy's withdrawals may start on several dates, the months of each date follow one another."""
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
        _follow(replace(policy, cohorts=cohort[None]), paths) for cohort in map(np.array, policy.cohorts)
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


def _follow(book: Book, paths: Paths) -> dict[str, Floats]:
    """The columns for a book of one cohort. The kernel follows one life, and the count is applied here."""
    cohort, has, m = book.cohorts[0], guarantees(book.terms)[0], np.arange(book.months)
    diary, one_life = np.zeros(book.months, DIARY), book.cohorts.copy()
    diary["open"], diary["lives"], one_life["count"] = True, np.nan, 1
    totals = run_kernel(replace(book, cohorts=one_life), paths, 1, None, diary)
    flows = {name: totals[name][cohort["segment"], :, 0] for flow in FLOWS for name in (flow, f"pv_{flow}")}
    closing, survivors = diary["account"][:, -1], diary["lives"][:, -1]
    account, lives = np.append(cohort["account"], closing[:-1]), np.append(1, survivors[:-1])
    in_force = np.where(lives > 0, lives, np.nan)

    moved = _changes(diary, "account", account) | {"premium": flows["premiums"] / in_force}
    moved["growth"] = (account + moved["premium"]) * (diary["growth"] - 1)
    moved["charge"], moved["fee"] = 0 - diary["charges"][:, 0] / in_force, 0 - flows["fees"] / in_force
    left, claims = _changes(diary, "lives", lives), _changes(diary, "claims", np.zeros(len(m)))
    money_in = lives * (account + moved["growth"]) + flows["premiums"] + flows["claims"]
    remaining = survivors * closing * (m < m[-1])  # A horizon pays out what is left.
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
        **_dates(cohort, m),
        **_guarantees(diary, has),
    }
    return {name: values[lives > 0] for name, values in columns.items()}


def _changes(diary: Records, name: str, opening: Floats) -> dict[str, Floats]:
    """What each step did to a noted value. A step that did not take place left no note."""
    changes, before = {}, opening
    for step, noted, lives in zip(STEPS, diary[name].T, diary["lives"].T, strict=True):
        after = np.where(np.isnan(lives), before, noted)
        changes[step], before = after - before, after
    return changes


def _dates(cohort: Record, m: Ints) -> dict[str, Any]:
    columns = {
        "month": m + 1,
        "deferral_years": np.full(len(m), cohort["deferral"] / 12 if cohort["deferral"] < NEVER else np.nan),
        "policy_year": (cohort["duration"] + m) // 12 + 1,
    }
    return columns | ({"age": (cohort["age"][0] + m) // 12} if cohort["age"][0] or cohort["lifetime"] else {})


def _guarantees(diary: Records, has: Mask) -> dict[str, Floats]:
    account = diary["account"][:, -1]
    offered = ~np.isnan(diary["lives"][:, [STEPS.index("exercise"), STEPS.index("maturity")]]).all(axis=1)
    return {
        "benefit_base": diary["benefit_base"],
        "annuity_value": np.where(offered & has[INCOME], diary["annuity"] * diary["base"][:, INCOME], np.nan),
        "guarantee_over_account": diary["guaranteed"] / np.where(account > 0, account, np.nan),
        **{name: diary["base"][:, k] for k, name in enumerate(_BASES) if has[k] and has.sum() > 1},
    }
