"""What a cohort takes from the market beyond one fund's growth: a mix of funds, and an annuity's price."""

import math

from esg.arrays import Floats
from esg.core.jit import inline
from esg.simulation.vecmath import exp
from liabilities.engine.layout import INCOME, PV_FUND_FEES, Market, Record, Records, Tables
from liabilities.engine.steps import lanes


@inline
def hold(state: Record, holdings: Records, shares: Floats) -> None:
    """Start a spread account. The last two rows of `holdings` are their total and its growth."""
    for fund in range(len(shares) + 1):
        held, share = holdings[fund], shares[fund] if fund < len(shares) else 1.0
        for j in lanes(state):
            held.at[j] = share


@inline
def grow_holding(state: Record, held: Record, growth: Record, fund_fee: float) -> None:
    """Money enters and leaves a spread account pro rata, so its mix drifts as if nothing were traded."""
    for j in lanes(state):
        held.at[j] *= growth.at[j]
        state.mix[j] += held.at[j]
        state.mix_fees[j] += held.at[j] * fund_fee


@inline
def close_mix(state: Record, total: Record, growth: Record, discount: Record, premium: float) -> None:
    """Turn the grown holdings into the account's growth, and book the funds' fees."""
    for j in lanes(state):
        scale = 1 / total.at[j] if total.at[j] > 0 else 0.0
        growth.at[j], total.at[j] = state.mix[j] * scale, state.mix[j]
        invested = state.lives[j] * (state.account[j] + premium)
        state.sums[PV_FUND_FEES, j] += invested * state.mix_fees[j] * scale * discount.at[j]
        state.mix[j] = state.mix_fees[j] = 0.0


@inline
def price_annuity(
    state: Record,
    cohort: Record,
    terms: Record,
    tables: Tables,
    plan: Records,
    market: Market,
    block: int,
    m: int,
) -> None:
    """Set `annuity`: the worth, at the end of month `m`, of the income that one unit of base buys."""
    rate, at_interest = market.rate[block, m], 0.0
    for j in lanes(state):
        state.annuity[j] = 1.0
    years = 1 + (cohort.lifetime - 1 - m) // 12 if plan[m].alive > 0 else 0
    for k in range(1, years):
        survival = plan[m + 12 * k].alive / plan[m].alive
        at_interest += survival * (1 + terms.annuity_interest) ** -k
        weight, duration = survival * market.bonds[m, k], market.durations[k]
        for j in lanes(state):
            state.annuity[j] += weight * exp(-duration * rate.at[j])
    income = terms.annuity_rate
    if math.isnan(income) and math.isnan(terms.annuity_interest):
        age = (min(cohort.age[0], cohort.age[int(cohort.joint)]) + m + 1) // 12
        income = tables.annuity_rates[terms.product, min(age, tables.annuity_rates.shape[1] - 1)]
    elif math.isnan(income):
        income = 1 / (1 + at_interest)
    for j in lanes(state):
        state.annuity[j] *= income * terms.guarantee[INCOME]
