"""Running a product's formulas: `start` once, and then the steps of each month with their bookkeeping.

The same code runs on symbols, to be compiled, and on floats.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from liabilities.compiler.mistakes import locating
from liabilities.compiler.symbols import accumulate
from liabilities.compiler.tracing import run_step, step
from liabilities.products.month import NOTES, PARTS, Month, pay_reinsurer
from liabilities.products.product import STEPS, Product
from liabilities.products.state import Inputs, Policy, State, Value

# The money that a step does not account for. A month's `leakage` is net of steps that offset each other.
LEAKS = tuple(f"leak.{name}" for name in ("start", *STEPS) if name != "grow_account")
# The running totals, which start each period at 0.
LEDGER = (
    *(f"{pv}{flow}.{part}" for pv in ("", "pv_") for flow, parts in PARTS.items() for part in parts),
    *(f"total.pv_{name}" for name in ("investment_gain", "fund_fees", "fund_costs")),
    *LEAKS,
    "total.leakage",
    "total.negative_lives",
    "total.overdraft",
)


class Holding(NamedTuple):
    """How an account is invested: in one fund, or spread over all the book's."""

    spread: bool
    has_costs: tuple[bool, ...]  # for each fund of a spread account, and otherwise for the one


def start(product: Product, inputs: Inputs) -> None:
    variables, policy = inputs.variables, Policy(inputs)
    variables |= dict.fromkeys(LEDGER, 0.0) | {"fund.units": 1.0}
    variables |= {"account": policy.account_value, "lives": policy.count}
    s = state_of(product, inputs, starting=True)
    run_step("start", product.start, s, policy)
    with locating("start", product.start):  # Reading a base is refused if `start` has not set it.
        for rider in product.riders():
            getattr(s, rider.reported_base())
    variables["leak.start"] = abs(s.lives * s.account - policy.count * policy.account_value)


def state_of(product: Product, inputs: Inputs, *, starting: bool = False) -> State:
    return State(inputs.variables, [rider.reported_base() for rider in product.riders()], starting=starting)


def run_month(product: Product, inputs: Inputs, holding: Holding, after: Callable[[str], None]) -> None:
    """Take the variables through one month. `after` is called with each step's name once it has run."""
    variables, s = inputs.variables, state_of(product, inputs)
    variables |= {f"note.{name}": value for name, value in NOTES.items()}
    growth, fund_fee, fund_cost = (
        _spread_returns(inputs, holding) if holding.spread else _returns(inputs, holding)
    )
    if not product.holds_fund:
        fund_fee = fund_cost = 0.0
    m = Month(inputs, growth, product.expense_inflation)
    opening_discount, discount = inputs.read("path", "opening_discount"), inputs.read("path", "discount")

    def add(name: str, amount: Value, weight: Value = 1.0) -> None:
        variables[name] = accumulate(variables[name], amount, weight)

    leakage = 0.0
    for name in STEPS:
        lives, account = s.lives, s.account
        m._step, variables["step.paid_in"] = name, 0.0
        run_step(name, getattr(product, name), s, m)
        before, unexplained = lives * account, s.lives * s.account - variables["step.paid_in"]
        if name == "grow_account":
            add("total.pv_investment_gain", unexplained * discount - before * opening_discount)
            add("total.pv_fund_fees", lives * (account * growth) * discount, fund_fee)
            add("total.pv_fund_costs", before * discount, fund_cost)
            pay_reinsurer(s, m, {rider.rider_name: rider.reported_base() for rider in product.riders()})
        else:
            add(f"leak.{name}", abs(unexplained - before))
            leakage += unexplained - before
        if name == "pay_lapses":
            add("total.negative_lives", np.maximum(s.lives - lives, 0))  # a negative number of leavers
        after(name)
    add("total.leakage", abs(leakage))
    add("total.negative_lives", np.maximum(-s.lives, 0))
    add("total.overdraft", np.maximum(-s.account, 0), s.lives)
    m._step = "horizon"
    run_step("horizon", _pay_out_at_horizon, s, m, inputs.read("index") + 1 == m.policy.projected_months)


def closing_results(product: Product, inputs: Inputs) -> dict[str, Value]:
    """The running totals and the amounts in force, once a month has run."""
    s, variables = state_of(product, inputs), inputs.variables
    results = {name.removeprefix("total."): variables[name] for name in LEDGER}
    for flow, parts in PARTS.items():
        for name in (flow, f"pv_{flow}"):
            results[name] = sum(variables[f"{name}.{part}"] for part in parts)
    if product.kind == "endowment":  # A trace shows the one base of its two guarantees under both names.
        results |= dict.fromkeys(("closing/death_base", "closing/maturity_base"), s.benefit_base)
    results |= {f"closing/{name}": value for name, value in variables.items()}
    return results | {
        "lives": s.lives,
        "account_value": s.lives * s.account,
        "benefit_base": s.lives * s.benefit_base,
        "closing/benefit_base": s.benefit_base,
        "closing/guaranteed": product.largest_guarantee(s),
    }


def _pay_out_at_horizon(s: State, m: Month, is_last_month: Value) -> None:
    if is_last_month:
        m.pay("benefits", s.lives * s.account)


def _returns(inputs: Inputs, holding: Holding) -> tuple[Value, Value, Value]:
    """The fund's growth, its manager's fee for each unit at the end, and its costs for each at the start."""
    cost = inputs.read("path", "costs") if holding.has_costs[0] else 0.0
    return inputs.read("path", "growth"), inputs.read("parameter", "fund_fee.own"), cost


def _spread_returns(inputs: Inputs, holding: Holding) -> tuple[Value, Value, Value]:
    """Money enters and leaves a spread account pro rata, so its mix drifts as if nothing were traded."""
    variables = inputs.variables
    variables |= dict.fromkeys(("step.value", "step.fees", "step.costs"), 0.0)

    @step
    def hold(fund: int) -> None:
        share = inputs.read("parameter", f"share.{fund}")
        if share > 0:
            price, fee = inputs.read("path", ("price", fund)), inputs.read("parameter", f"fund_fee.{fund}")
            cost = inputs.read("path", ("cost", fund)) if holding.has_costs[fund] else 0.0
            variables["step.value"] = accumulate(variables["step.value"], price, share)
            variables["step.fees"] = accumulate(variables["step.fees"], price, share * fee)
            variables["step.costs"] = accumulate(variables["step.costs"], cost, share)

    for fund in range(len(holding.has_costs)):
        hold(fund)
    # The units that 1 buys. A value that has fallen to 0 stays there, so the floor only turns 0/0 into 0.
    opening, closing = variables["fund.units"], 1 / np.maximum(variables["step.value"], 1e-300)
    variables["fund.units"] = closing
    return (
        variables["step.value"] * opening,
        variables["step.fees"] * closing,
        variables["step.costs"] * opening,
    )
