"""The steps that move money, each for the one scenario `j`. None branches on anything but a scalar."""

from typing import NamedTuple

from esg.core.jit import inline
from esg.simulation.vecmath import fma
from liabilities.engine.layout import (
    BENEFITS,
    CHARGES,
    CLAIMS,
    DEATH,
    EXPENSES,
    FEES,
    GROUP,
    PV,
    PV_FUND_FEES,
    PV_GAIN,
    Record,
)


@inline
def lanes(state: Record) -> range:
    """The scenarios in use, in whole groups so that no loop needs a scalar tail.

    A length that is known only at run time also keeps LLVM from unrolling every loop, which compiles slowly.
    """
    return range(GROUP * state.groups)


class Rates(NamedTuple):
    """A month's scalars, by value so that a loop keeps them in registers."""

    fund_fee: float
    charge: float
    fee: float
    fee_on_base: bool
    deaths: float
    death_guarantee: float
    surrender_charge: float
    least_lapse: float
    most_lapse: float
    lapse_intercept: float
    lapse_slope: float


@inline
def rates_of(terms: Record, now: Record, fund_fee: float) -> Rates:
    return Rates(
        fund_fee,
        terms.me_fee * (1 / 12),
        terms.guarantee_fee * (1 / 12),
        terms.fee_on_base,
        now.deaths,
        terms.guarantee[DEATH],
        now.surrender_charge,
        min(1.0, now.lapse * terms.lapse_floor),
        min(1.0, now.lapse * terms.lapse_cap),
        now.lapse * (1 + terms.lapse_slope * terms.lapse_threshold),
        -now.lapse * terms.lapse_slope,
    )


@inline
def accrue(state: Record, j: int, rates: Rates, growth: float, discount: float) -> None:
    """What every month has: growth, charges and deaths."""
    grow(state, j, growth, discount, rates.fund_fee)
    take_charge(state, j, rates.charge)
    take_fee(state, j, rates.fee, rates.fee_on_base)
    leave(state, j, rates.deaths, rates.death_guarantee * state.base[DEATH, j])


@inline
def pay(state: Record, j: int, flow: int, amount: float) -> None:
    state.sums[flow, j] += amount
    state.sums[PV + flow, j] = fma(amount, state.discount[j], state.sums[PV + flow, j])


@inline
def incur_expense(state: Record, j: int, expense: float, discount: float) -> None:
    amount = state.lives[j] * expense
    state.sums[EXPENSES, j] += amount
    state.sums[PV + EXPENSES, j] += amount * discount


@inline
def grow(state: Record, j: int, growth: float, discount: float, fund_fee: float) -> None:
    """Move the account and the discount factor to the month's end."""
    invested, worth = state.lives[j] * state.account[j], growth * discount
    state.sums[PV_GAIN, j] = fma(invested, worth - state.discount[j], state.sums[PV_GAIN, j])
    state.sums[PV_FUND_FEES, j] = fma(invested, worth * fund_fee, state.sums[PV_FUND_FEES, j])
    state.account[j] *= growth
    state.discount[j] = discount


@inline
def take_charge(state: Record, j: int, rate: float) -> None:
    charge = state.account[j] * rate
    state.account[j] -= charge
    pay(state, j, CHARGES, state.lives[j] * charge)


@inline
def take_fee(state: Record, j: int, rate: float, on_base: bool) -> None:
    account, base = state.account[j], state.benefit_base[j]
    fee = min(account, rate * (base if on_base else account))
    state.account[j] = account - fee
    pay(state, j, FEES, state.lives[j] * fee)


@inline
def leave(state: Record, j: int, share: float, guaranteed: float) -> None:
    """A share of the lives is paid the account or `guaranteed`, whichever is more."""
    leaving, account = state.lives[j] * share, state.account[j]
    paid = max(account, guaranteed)
    pay(state, j, BENEFITS, leaving * paid)
    pay(state, j, CLAIMS, leaving * (paid - account))
    state.lives[j] -= leaving


@inline
def withdraw(state: Record, j: int, amount: float) -> None:
    from_account = min(state.account[j], amount)
    pay(state, j, BENEFITS, state.lives[j] * amount)
    pay(state, j, CLAIMS, state.lives[j] * (amount - from_account))
    state.account[j] -= from_account


@inline
def surrender(state: Record, j: int, amount: float, surrender_charge: float) -> None:
    charge = amount * surrender_charge
    pay(state, j, BENEFITS, amount - charge)
    pay(state, j, CHARGES, charge)


@inline
def dynamic_rate(state: Record, j: int, rates: Rates) -> float:
    rate = fma(rates.lapse_slope, state.guaranteed[j] / state.account[j], rates.lapse_intercept)
    return min(rates.most_lapse, max(rates.least_lapse, rate))


@inline
def lapse(state: Record, j: int, rate: float, surrender_charge: float) -> None:
    leaving = state.lives[j] * (rate if state.account[j] > 0 else 0.0)
    surrender(state, j, leaving * state.account[j], surrender_charge)
    state.lives[j] -= leaving
