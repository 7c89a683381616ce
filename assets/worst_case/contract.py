"""The value of an option on a target-volatility basket under the dearest allocation."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from assets.worst_case.market import Market, black, exposure, local_vols, opening, resolve
from assets.worst_case.optimum import best_weights
from assets.worst_case.policy import learnt_weights
from assets.worst_case.terms import WorstCase
from assets.worst_case.valuation import Rule, simulate
from esg.core.errors import InputError
from esg.estimate import mean_and_error


def price_worst_case(contract: WorstCase, threads: int | None = None) -> dict[str, Any]:
    """`allocation` is today's α and `exposure` today's ω, so the fund holds their product.

    A simulated value is that of one rule, so it is a lower bound on the worst case. A learner also gives
    the `baseline`, the value of applying the closed form at each step, and its `gain` on the same paths.
    """
    market = resolve(contract)
    unit = contract.strike * float(contract.rates.discount(contract.maturity))
    if contract.method == "closed_form":
        return _closed_form(market, unit)
    rules = [best_weights] if contract.method == "monte_carlo" else [learn(contract), best_weights]
    samples = [unit * simulate(market, rule, contract.count, contract.seed, threads)[0] for rule in rules]
    results: dict[str, Any] = {}
    figures = {"value": samples[0]}
    if len(samples) > 1:
        figures |= {"baseline": samples[1], "gain": samples[0] - samples[1]}
    for name, values in figures.items():
        mean, error = map(float, mean_and_error(values))
        results |= {name: mean, "std_error" if name == "value" else f"{name}_std_error": error}
    return results | _holdings(market, rules[0], 0)


def learn(contract: WorstCase) -> Rule:
    """The rule that the contract's method, "ppo" or "gradient", arrives at."""
    try:
        from assets.worst_case.learning import by_gradient, by_ppo
    except ImportError as error:
        raise InputError(
            f'method "{contract.method}" needs JAX and optax; '
            'install them by running pip install ".[learn]" in the tailcube folder'
        ) from error
    train = by_ppo if contract.method == "ppo" else by_gradient
    return partial(learnt_weights, train(resolve(contract), contract.seed, contract.iterations))


def _holdings(market: Market, rule: Rule, index: int) -> dict[str, Any]:
    """What the rule holds in a step if nothing has moved."""
    step, state = market.step(index), opening(np, market, 1)
    vols = local_vols(np, market, step, state)
    weights = rule(market, step, state, vols)
    return {"allocation": weights[0].tolist(), "exposure": float(exposure(np, market, vols, weights)[0])}


def _closed_form(market: Market, unit: float) -> dict[str, Any]:
    """Black's formula at the target volatility, on a forward less the drag of each stretch of time."""
    steps = market.steps
    held = [_holdings(market, best_weights, index) for index in range(len(steps.start))]
    drags = np.array(
        [x["exposure"] * (carry @ x["allocation"]) for x, carry in zip(held, steps.carry, strict=True)]
    )
    drag = float(drags @ steps.length)
    value = unit * black(np, ndtr, market, market.moneyness - drag, market.target**2 * market.maturity)
    results = {"value": float(value), "drag": drag / market.maturity, **held[0]}
    if len(held) > 1:
        table = pd.DataFrame([x["allocation"] for x in held]).rename(columns=lambda i: f"weight {i + 1}")
        table.insert(0, "from", steps.start)
        results["schedule"] = table.assign(exposure=[x["exposure"] for x in held], drag=drags)
    return results
