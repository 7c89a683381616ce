"""What happens in some months only, each for a whole block of scenarios. These move the benefit bases."""

import math

from esg.core.jit import inline
from liabilities.engine.layout import (
    ACCUMULATION,
    BALANCE,
    BASES,
    CLAIMS,
    INCOME,
    MATURITY,
    PREMIUMS,
    WITHDRAWAL,
    Record,
)
from liabilities.engine.steps import lanes, leave, pay, surrender, withdraw


@inline
def restate_guarantees(state: Record, terms: Record) -> None:
    """`benefit_base` is the largest base, and `guaranteed` the largest amount that a base guarantees.

    A withdrawal rider with a remaining balance counts with that balance.
    """
    for j in lanes(state):
        state.benefit_base[j] = state.guaranteed[j] = 0.0
    for k in range(BASES):
        if terms.has[k]:
            row, guarantee = (BALANCE if k == WITHDRAWAL and terms.has[BALANCE] else k), terms.guarantee[k]
            for j in lanes(state):
                state.benefit_base[j] = max(state.benefit_base[j], state.base[row, j])
                state.guaranteed[j] = max(state.guaranteed[j], guarantee * state.base[row, j])


@inline
def receive_premium(state: Record, terms: Record, premium: float) -> None:
    for j in lanes(state):
        state.account[j] += premium
        pay(state, j, PREMIUMS, state.lives[j] * premium)
    for k in range(BASES):
        if terms.has[k]:
            for j in lanes(state):
                state.base[k, j] += premium
                state.premiums_paid[k, j] += premium


@inline
def take_withdrawal(state: Record, terms: Record, rate: float) -> None:
    """The guaranteed withdrawal, which lowers the other bases. From an empty account it is taken in full."""
    partial = rate * terms.utilisation
    for j in lanes(state):
        account = state.account[j]
        amount = min((partial if account > 0 else rate) * state.base[WITHDRAWAL, j], state.base[BALANCE, j])
        withdraw(state, j, amount)
        state.base[BALANCE, j] -= amount
        state.withdrawn[j] = amount
        state.kept[j] = state.account[j] / account if account > 0 else 1.0 * (amount == 0)
    for k in range(WITHDRAWAL + 1, BASES):
        if terms.has[k] and terms.dollar_for_dollar[k]:
            for j in lanes(state):
                state.base[k, j] = max(0.0, state.base[k, j] - state.withdrawn[j])
                state.premiums_paid[k, j] = max(0.0, state.premiums_paid[k, j] - state.withdrawn[j])
        elif terms.has[k]:
            _cut_pro_rata(state, k)


@inline
def take_excess(state: Record, terms: Record, surrender_charge: float) -> None:
    """A share of the account is surrendered, and every base falls by the same share."""
    share = terms.excess_withdrawal
    for j in lanes(state):
        amount = state.account[j] * share
        state.kept[j] = 1 - share if amount > 0 else 1.0
        state.account[j] -= amount
        surrender(state, j, state.lives[j] * amount, surrender_charge)
    for k in range(BASES):
        if terms.has[k]:
            _cut_pro_rata(state, k)
    if terms.has[BALANCE]:
        for j in lanes(state):
            state.base[BALANCE, j] *= state.kept[j]


@inline
def _cut_pro_rata(state: Record, k: int) -> None:
    for j in lanes(state):
        state.base[k, j] *= state.kept[j]
        state.premiums_paid[k, j] *= state.kept[j]


@inline
def grow_bases(state: Record, terms: Record, now: Record) -> None:
    """Roll up, then step up. A balance that grows gains what its base rolls up by, and steps up too."""
    for k in range(BASES):
        with_balance = k == WITHDRAWAL and terms.has[BALANCE] and terms.balance_grows
        if now.rolls_up[k]:
            _roll_up(state, terms, k, with_balance)
        if now.steps_up[k]:
            for j in lanes(state):
                state.base[k, j] = max(state.base[k, j], state.account[j])
        if now.steps_up[k] and with_balance:
            for j in lanes(state):
                state.base[BALANCE, j] = max(state.base[BALANCE, j], state.account[j])


@inline
def _roll_up(state: Record, terms: Record, k: int, with_balance: bool) -> None:
    rate, simple, cap = terms.rollup[k], terms.simple_rollup[k], terms.rollup_cap[k]
    for j in lanes(state):
        base, paid = state.base[k, j], state.premiums_paid[k, j]
        room = max(0.0, cap * paid - base) if cap < math.inf else math.inf
        state.credit[j] = min(room, rate * (paid if simple else base))
        state.base[k, j] = base + state.credit[j]
    if with_balance:
        for j in lanes(state):
            state.base[BALANCE, j] += state.credit[j]


@inline
def top_up(state: Record, terms: Record, renews: bool) -> None:
    """Raise the account to the accumulation guarantee, which then starts again from there or ends."""
    guarantee = terms.guarantee[ACCUMULATION]
    for j in lanes(state):
        account = max(state.account[j], guarantee * state.base[ACCUMULATION, j])
        pay(state, j, CLAIMS, state.lives[j] * (account - state.account[j]))
        state.account[j] = account
        state.base[ACCUMULATION, j] = state.premiums_paid[ACCUMULATION, j] = account if renews else 0.0


@inline
def annuitise(state: Record, share: float) -> None:
    """Where the guaranteed annuity is worth more than the account, a share of the lives takes it."""
    for j in lanes(state):
        worth = state.annuity[j] * state.base[INCOME, j]
        leave(state, j, share if worth > state.account[j] else 0.0, worth)


@inline
def mature(state: Record, terms: Record) -> None:
    """Everyone is paid the best of the account, the maturity guarantee, the balance and the annuity."""
    guarantee, has_balance, has_income = terms.guarantee[MATURITY], terms.has[BALANCE], terms.has[INCOME]
    for j in lanes(state):
        balance, worth = state.base[BALANCE, j], state.annuity[j] * state.base[INCOME, j]
        other = max(balance if has_balance else 0.0, worth if has_income else 0.0)
        leave(state, j, 1.0, max(guarantee * state.base[MATURITY, j], other))


@inline
def look_up_lapses(state: Record, year: Record, bands: int, withdrawing: bool) -> None:
    """Set each scenario's lapse rate from the band that its moneyness falls in."""
    for band in range(bands):
        edge, rate = year.edge[band], year.lapse_withdrawing[band] if withdrawing else year.lapse[band]
        for j in lanes(state):
            state.lapse[j] = rate if state.guaranteed[j] >= edge * state.account[j] else state.lapse[j]
