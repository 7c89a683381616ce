"""The loops over blocks of scenarios, cohorts and months, and the sums that they keep."""

import math
from typing import NamedTuple

from esg.arrays import Floats, Ints
from esg.core.jit import inline, kernel
from liabilities.engine.events import restate_guarantees
from liabilities.engine.layout import (
    ACCOUNT_VALUE,
    BALANCE,
    BASES,
    BENEFIT_BASE,
    CLAIMS,
    FEES,
    GROUP,
    INCOME,
    LANES,
    LIVES,
    PV,
    Market,
    Record,
    Records,
    Tables,
)
from liabilities.engine.market import close_mix, grow_holding, hold, price_annuity
from liabilities.engine.month import project_month
from liabilities.engine.schedule import plan_deaths, plan_events
from liabilities.engine.steps import lanes


class Work(NamedTuple):
    """The kernel's scratch space."""

    state: Records  # (1,) of STATE
    plan: Records  # (month,) of MONTH
    holdings: Records  # (fund + 2,) of ROW


class Output(NamedTuple):
    """Where the kernel adds its results. The last three are those of `totals.PolicySums`."""

    period: int
    periods: Records  # (block, segment, period) of PERIOD
    weights: Floats  # (scenario,)
    first_scenario: int
    pair: int  # 2 where scenarios come in antithetic pairs, else 1
    present_values: Floats
    spread: Floats
    scramblings: Floats


@kernel
def project_cohorts(
    cohorts: Records,
    order: Ints,
    all_terms: Records,
    shares: Floats,
    tables: Tables,
    market: Market,
    work: Work,
    output: Output,
    diary: Records,
) -> None:
    """`order` keeps a policy's cohorts together, and a segment's too so that its sums stay in cache."""
    state, plan, holdings = work.state[0], work.plan, work.holdings
    growths, discounts, policy_years = market.growth, market.discount, tables.policy_years
    for block in range(len(discounts)):
        state.groups = (min(LANES, len(output.weights) - block * LANES) + GROUP - 1) // GROUP
        for i in range(len(order)):
            cohort = cohorts[order[i]]
            terms = all_terms[cohort.terms]
            plan_deaths(plan, cohort, terms, tables)
            plan_events(plan, cohort, terms, policy_years)
            _open(state, cohort, terms, discounts[block, 0])
            if cohort.fund < 0:
                hold(state, holdings, shares[cohort.policy])
            period, period_end = 0, output.period
            for m in range(cohort.months):
                now, discount = plan[m], discounts[block, m + 1]
                if cohort.fund < 0:
                    growth, fund_fee = holdings[-1], 0.0
                    for fund in range(shares.shape[1]):
                        if shares[cohort.policy, fund] > 0:
                            grow_holding(
                                state, holdings[fund], growths[block, fund, m], market.fund_fees[fund]
                            )
                    close_mix(state, holdings[-2], growth, discount, cohort.annual_premium * now.premium)
                else:
                    growth, fund_fee = growths[block, cohort.fund, m], market.fund_fees[cohort.fund]
                if terms.has[INCOME] and (now.matures or now.exercise > 0):
                    price_annuity(state, cohort, terms, tables, plan, market, block, m)
                year = policy_years[terms.product, now.policy_year]
                project_month(
                    state, cohort, terms, now, year, growth, discount, fund_fee, diary[min(m, len(diary) - 1)]
                )
                if m + 1 == min(period_end, cohort.months):
                    _close_period(state, output.periods[block, cohort.segment, period])
                    period, period_end = period + 1, period_end + output.period
            if i + 1 == len(order) or cohorts[order[i + 1]].policy != cohort.policy:
                _close_policy(state, output, cohort.policy, block * LANES)


@inline
def _open(state: Record, cohort: Record, terms: Record, discount: Record) -> None:
    for j in lanes(state):
        state.account[j], state.lives[j], state.discount[j] = cohort.account, cohort.count, discount.at[j]
        state.base[BALANCE, j] = cohort.base[BALANCE] if terms.has[BALANCE] else math.inf
    for k in range(BASES):
        base = cohort.base[k]
        paid = base if math.isnan(cohort.premiums_paid) else cohort.premiums_paid
        for j in lanes(state):
            state.base[k, j], state.premiums_paid[k, j] = base, paid
    restate_guarantees(state, terms)


@inline
def _close_period(state: Record, period: Record) -> None:
    for flow in range(PV):
        for j in lanes(state):
            state.present_values[flow, j] += state.sums[PV + flow, j]
    for row in range(LIVES):
        for j in lanes(state):
            period.sums[row, j] += state.sums[row, j]
            state.sums[row, j] = 0.0
    for j in lanes(state):
        period.sums[LIVES, j] += state.lives[j]
        period.sums[ACCOUNT_VALUE, j] += state.lives[j] * state.account[j]
        period.sums[BENEFIT_BASE, j] += state.lives[j] * state.benefit_base[j]


@inline
def _close_policy(state: Record, output: Output, policy: int, first: int) -> None:
    """Add a block's present values to the policy's, and merge its spread as Chan, Golub and LeVeque do."""
    count, sums, values = min(LANES, len(output.weights) - first), output.present_values, state.present_values
    earlier = sums[policy, CLAIMS] - sums[policy, FEES]
    for flow in range(PV):
        total = 0.0
        for j in range(count):
            values[flow, j] *= output.weights[first + j]
            total += values[flow, j]
        sums[policy, flow] += total
    total, squares, pair = 0.0, 0.0, output.pair
    net = state.net_cost
    for j in range(count):
        net[j] = values[CLAIMS, j] - values[FEES, j]
        total += net[j]
    for j in range(0, count - pair + 1, pair):
        squares += (net[j] + (pair - 1) * net[j + pair - 1] - pair * total / count) ** 2
    if first > 0:
        squares += pair * (total / count - earlier / first) ** 2 * first * count / (first + count)
    output.spread[policy] += squares
    for j in range(count if output.scramblings.shape[1] else 0):
        output.scramblings[policy, (output.first_scenario + first + j) % output.scramblings.shape[1]] += net[
            j
        ]
    for flow in range(PV):
        for j in lanes(state):
            values[flow, j] = 0.0
