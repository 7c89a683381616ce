"""One month of one cohort: the order of the steps.

A quiet month is a single loop over the scenarios. Any other takes the same steps in several loops, and can
write the state into a `diary` between them, which is what a trace reads.
"""

from esg.core.jit import inline
from liabilities.engine.events import (
    annuitise,
    grow_bases,
    look_up_lapses,
    mature,
    receive_premium,
    restate_guarantees,
    take_excess,
    take_withdrawal,
    top_up,
)
from liabilities.engine.layout import BALANCE, BENEFITS, CHARGES, CLAIMS, STEPS, Record
from liabilities.engine.steps import (
    accrue,
    dynamic_rate,
    incur_expense,
    lanes,
    lapse,
    pay,
    rates_of,
    withdraw,
)

DEATHS, WITHDRAWN, EXCESS, TOP_UP, EXERCISE, MATURED, LAPSES = range(len(STEPS))


@inline
def project_month(
    state: Record,
    cohort: Record,
    terms: Record,
    now: Record,
    year: Record,
    growth: Record,
    discount: Record,
    fund_fee: float,
    diary: Record,
) -> None:
    if now.premium:
        receive_premium(state, terms, cohort.annual_premium)
        restate_guarantees(state, terms)
    if now.expense > 0:
        for j in lanes(state):
            incur_expense(state, j, now.expense, discount.at[j])
    rates, withdrawal = rates_of(terms, now, fund_fee), now.withdrawal
    if now.quiet and not diary.open:
        for j in lanes(state):
            accrue(state, j, rates, growth.at[j], discount.at[j])
            withdraw(state, j, withdrawal * state.benefit_base[j])
            lapse(state, j, dynamic_rate(state, j, rates), rates.surrender_charge)
    else:
        for j in lanes(state):
            accrue(state, j, rates, growth.at[j], discount.at[j])
        _note(diary, DEATHS, state)
        _events(state, terms, now, diary)
        if terms.lapse_bands > 1:
            look_up_lapses(state, year, terms.lapse_bands, now.withdrawing)
            for j in lanes(state):
                lapse(state, j, state.lapse[j], rates.surrender_charge)
        else:
            for j in lanes(state):
                lapse(state, j, dynamic_rate(state, j, rates), rates.surrender_charge)
        _note(diary, LAPSES, state)
        _note_closing(diary, state, growth)
    if now.index == cohort.months - 1:
        for j in lanes(state):  # Lives remain only where the horizon cuts them off.
            pay(state, j, BENEFITS, state.lives[j] * state.account[j])


@inline
def _events(state: Record, terms: Record, now: Record, diary: Record) -> None:
    if now.withdrawal > 0:
        take_withdrawal(state, terms, now.withdrawal)
        _note(diary, WITHDRAWN, state)
    if now.anniversary:
        if terms.excess_withdrawal > 0 and not now.matures:
            take_excess(state, terms, now.surrender_charge)
            _note(diary, EXCESS, state)
        grow_bases(state, terms, now)
    if now.tops_up:
        top_up(state, terms, now.renews)
        _note(diary, TOP_UP, state)
    if now.exercise > 0:
        annuitise(state, now.exercise)
        _note(diary, EXERCISE, state)
    if now.matures:
        mature(state, terms)
        _note(diary, MATURED, state)
    restate_guarantees(state, terms)


@inline
def _note(diary: Record, step: int, state: Record) -> None:
    if diary.open:
        diary.account[step], diary.lives[step] = state.account[0], state.lives[0]
        diary.claims[step], diary.charges[step] = state.sums[CLAIMS, 0], state.sums[CHARGES, 0]


@inline
def _note_closing(diary: Record, state: Record, growth: Record) -> None:
    if diary.open:
        diary.growth, diary.annuity = growth.at[0], state.annuity[0]
        diary.benefit_base, diary.guaranteed = state.benefit_base[0], state.guaranteed[0]
        for k in range(BALANCE + 1):
            diary.base[k] = state.base[k, 0]
