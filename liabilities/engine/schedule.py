"""All that a cohort's months have in common on every path: mortality, dates and rates."""

import math

from esg.core.jit import inline
from liabilities.engine.layout import ACCUMULATION, BALANCE, BASES, INCOME, Record, Records, Tables

TOLERANCE = 1e-9  # in months: a date that is written in years may fall just short of a whole month


@inline
def plan_deaths(plan: Records, cohort: Record, terms: Record, tables: Tables) -> None:
    """Set each month's `deaths`, and the chance `alive` of reaching its end.

    Joint lives are independent, and their policy ends at the second death.
    """
    months = max(cohort.months, cohort.lifetime) if terms.has[INCOME] else cohort.months
    _, ages, policy_years = tables.death_rates.shape
    calendar_years = tables.improvement.shape[2]
    for life in range(1 + cohort.joint):
        sex, q, monthly, alive, before = cohort.sex[life], 0.0, 0.0, 1.0, 1.0
        for m in range(months):
            age = min((cohort.age[life] + m) // 12, ages - 1)
            rate = tables.death_rates[sex, age, min((cohort.duration + m) // 12, policy_years - 1)]
            rate *= tables.improvement[sex, age, min((tables.first_month + m) // 12, calendar_years - 1)]
            if terms.mortality and rate != q:
                q, monthly = rate, 1 - (1 - min(rate, 1.0)) ** (1 / 12)
            alive *= 1 - monthly
            if life == 0:
                plan[m].deaths, plan[m].alive = monthly, alive
            else:
                either = plan[m].alive + alive - plan[m].alive * alive
                plan[m].deaths, plan[m].alive = (1 - either / before if before > 0 else 1.0), either
                before = either


@inline
def plan_events(plan: Records, cohort: Record, terms: Record, policy_years: Records) -> None:
    """Set everything else in each month. A quiet month has no step but those of the fused loop."""
    expense, interval = terms.expense / 12, 12 // terms.withdrawals_per_year
    withdrawal = cohort.withdrawal_rate / terms.withdrawals_per_year
    plain = terms.utilisation == 1 and not _has_other_bases(terms)
    for m in range(cohort.months):
        now, done = plan[m], cohort.duration + m + 1
        now.index, now.policy_year = m, min((done - 1) // 12, policy_years.shape[1] - 1)
        year, now.withdrawing = policy_years[terms.product, now.policy_year], done > cohort.deferral
        now.lapse = year.lapse[0] if math.isnan(terms.lapse) else terms.lapse
        now.surrender_charge = (
            year.surrender_charge if math.isnan(terms.surrender_charge) else terms.surrender_charge
        )
        if m > 0 and m % 12 == 0:
            expense *= 1 + terms.expense_inflation
        now.expense = expense
        now.withdrawal = withdrawal if now.withdrawing and (interval == 1 or done % interval == 0) else 0.0
        now.premium = cohort.annual_premium > 0 and done % 12 == 1
        now.matures = done == cohort.term
        _plan_riders(now, cohort, terms, done)
        eventful = now.anniversary or now.tops_up or now.matures or terms.lapse_bands > 1
        now.quiet = not eventful and (plain or now.withdrawal == 0)


@inline
def _has_other_bases(terms: Record) -> bool:
    found = False
    for k in range(1, BALANCE + 1):
        found |= terms.has[k] > 0
    return found


@inline
def _plan_riders(now: Record, cohort: Record, terms: Record, done: int) -> None:
    """`done` is the number of months from issue to this month's end."""
    last_top_up = cohort.accumulation_period * (1 + terms.renewals)
    now.tops_up = terms.has[ACCUMULATION] and done <= last_top_up and done % cohort.accumulation_period == 0
    now.renews = done < last_top_up
    now.anniversary = done % 12 == 0
    now.exercise = 0.0
    if not now.anniversary:
        return
    if terms.has[INCOME] and not now.matures and done + TOLERANCE >= 12 * terms.waiting_years:
        now.exercise = terms.exercise_rate
    age = (cohort.age[0] + now.index + 1) // 12
    for k in range(BASES):
        grows = terms.has[k] and age <= terms.until_age[k] and (k != ACCUMULATION or done <= last_top_up)
        limit = cohort.deferral if math.isnan(terms.rollup_years[k]) else 12 * terms.rollup_years[k]
        now.rolls_up[k] = grows and terms.rollup[k] > 0 and done <= limit + TOLERANCE
        now.steps_up[k] = grows and terms.step_up[k]
