"""Checks of users' formulas as they run: every number is finite, and no money appears or vanishes."""

import math
from dataclasses import replace
from typing import NoReturn

import numpy as np

from esg.arrays import Floats, Ints
from liabilities.compiler.interpret import evaluate, first_not_finite
from liabilities.compiler.mistakes import FormulaError
from liabilities.compiler.operations import INPUTS
from liabilities.compiler.simplify import simplified
from liabilities.engine.batches import GroupRun
from liabilities.engine.floats import FloatInputs
from liabilities.engine.market import Market
from liabilities.engine.month import LEAKS
from liabilities.outputs.totals import STOCKS
from liabilities.products.month import FLOWS
from liabilities.products.product import STEPS

_AMOUNTS = (*FLOWS, *STOCKS, "pv_investment_gain")
_TOLERANCE = 1e-10  # of the money that passes through a policy
_SIGNS = {"premiums": 1, "claims": 1, "investment_gain": 1, "benefits": -1, "fees": -1, "charges": -1}


def looks_sound(run: GroupRun, sums: dict[str, Floats], *, has_all_sums: bool) -> bool:
    """A quick test of a group's results by period. If it fails, `audit` finds the cause."""
    if not all(np.isfinite(values).all() for values in sums.values()):
        return False
    if not has_all_sums:
        return True
    amounts = [sign * sums[f"pv_{name}"].sum(axis=0) for name, sign in _SIGNS.items() if f"pv_{name}" in sums]
    amounts.append(np.full(run.count, run.cohorts["count"] @ run.cohorts["account"]))
    return bool(np.all(abs(np.sum(amounts, axis=0)) <= _TOLERANCE * np.abs(amounts).sum(axis=0)))


def audit(market: Market, group: Ints) -> None:
    """Project a group with an account of each step, and refuse the first mistake."""
    run = GroupRun(market, group, 12, (), (*_AMOUNTS, *LEAKS, "leakage", "negative_lives", "overdraft"))
    done = 0
    for cohorts, results in run.batches():
        nothing = np.zeros((len(cohorts), run.count))
        size = sum((abs(results[name]) for name in _AMOUNTS if name in results), nothing)
        leak = results.get("leakage", nothing) + results.get("leak.start", nothing)
        negative = results.get("negative_lives", nothing) > 1e-9 * cohorts["count"][:, None]
        overdraft = results.get("overdraft", nothing)
        is_wrong = ~np.isfinite(size) | (np.maximum(leak, overdraft) > _TOLERANCE * size) | negative
        for row, scenario in np.argwhere(is_wrong)[:1]:
            inputs = FloatInputs(market, group[done + row], scenario)
            policy = market.book.policy_ids[cohorts["policy"][row]]
            where = f"for policy {policy} in scenario {market.paths.scenarios[scenario] + 1}"
            if not np.isfinite(size[row, scenario]):
                return _refuse_not_finite(inputs, where)
            places = inputs.variant.program.places
            if negative[row, scenario]:
                raise FormulaError(
                    f"{places['lapse_rate']}: the lives, or those who lapse, are below 0 {where}. A rate of "
                    "leaving must be the month's share of the lives, from 0 to 1"
                )
            if overdraft[row, scenario] > 0 and leak[row, scenario] <= _TOLERANCE * size[row, scenario]:
                _refuse_overdraft(inputs, where)
            leaks = {name: results[name][row, scenario] for name in LEAKS if name in results}
            worst = max(leaks, key=leaks.__getitem__)
            raise FormulaError(
                f"{places[worst.removeprefix('leak.')]}: the money check fails, since {leaks[worst]:,.6g} "
                f"appears or vanishes in this step {where}. Whatever changes s.lives * s.account needs a "
                "matching m.pay(flow, amount), with the amount for all the lives"
            )
        done += len(cohorts)
    return None


def _refuse_overdraft(inputs: FloatInputs, where: str) -> NoReturn:
    """Name the step that takes the account below 0, in the first month where that is more than rounding."""
    program = inputs.variant.program
    names = [f"{step}/account" for step in ("opening", *STEPS)]
    loop = simplified(replace(program.loop, totals=()), names, inputs.variant.known)
    positions = [loop.results[name] for name in names]
    months = evaluate(loop, inputs.for_graph, inputs.months)
    accounts = np.minimum([[values[position] for position in positions] for values in months], 0)
    month = int(np.argmax(accounts[:, -1] < 1e-3 * accounts[:, -1].min()))
    step = STEPS[np.diff(accounts[month]).argmin()]
    raise FormulaError(
        f"{program.places[step]}: the account is below 0 at the end of month {month + 1}, {where}. Limit "
        "what is taken from it with np.minimum(amount, s.account), or pay the shortfall as claims"
    )


def _refuse_not_finite(inputs: FloatInputs, where: str) -> None:
    """Name the operation that first fails. Scenarios that overflow are no fault of the formulas."""
    whole = inputs.variant.program.loop
    loop = simplified(replace(whole, totals=()), _AMOUNTS, inputs.variant.known)
    history = []
    for values in evaluate(loop, inputs.for_graph, inputs.months):
        history.append(values)
        for position in loop.results.values():
            if not math.isfinite(values[position]):
                index, node, operands = first_not_finite(loop, history, position)
                if node.operation in INPUTS and node.operation != "request":
                    return
                operation = node.value if node.operation == "request" else node.operation
                result = history[index][loop.nodes.index(node)]
                raise FormulaError(
                    f"{node.origin}: {operation}({', '.join(f'{operand:.6g}' for operand in operands)}) is "
                    f"{'NaN' if math.isnan(result) else 'infinite'} in month {index + 1}, {where}, so the "
                    "results are not numbers. Guard it with np.where or np.maximum"
                )
