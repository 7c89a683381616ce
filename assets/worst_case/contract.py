"""Price an option on a target-volatility basket under the allocation that maximises its value."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from assets.worst_case.capped_strategy import capped_strategy
from assets.worst_case.dynamics import Market, black_value, exposure, initial_state, local_vols, resolve
from assets.worst_case.network import learnt_weights
from assets.worst_case.optimal_weights import optimal_weights
from assets.worst_case.terms import WorstCase
from assets.worst_case.valuation import Strategy, simulate
from esg.arrays import Floats
from esg.core.errors import InputError
from esg.estimate import mean_and_error
from esg.pricing.figures import with_std_error


def price_worst_case(contract: WorstCase, threads: int | None = None) -> dict[str, Any]:
    """Price the option by the contract's method. `WorstCase` defines the main figures returned.

    "gradient" and "ppo" also return `baseline`, the value by "monte_carlo", and `gain`, the learnt
    strategy's excess over it on the same paths.
    """
    market = resolve(contract)
    pv_strike = contract.strike * float(contract.rates.discount(contract.maturity))
    if contract.method == "closed_form":
        return _closed_form(market, pv_strike)

    def payoffs(strategy: Strategy) -> Floats:
        return pv_strike * simulate(market, strategy, contract.count, contract.seed, threads)[0]

    optimal = optimal_weights if contract.cap is None else capped_strategy(market)
    strategy = optimal if contract.method == "monte_carlo" else learn(contract)
    values = payoffs(strategy)
    results = with_std_error("value", *mean_and_error(values))
    if strategy is not optimal:
        baseline = payoffs(optimal)
        results |= with_std_error("baseline", *mean_and_error(baseline))
        results |= with_std_error("gain", *mean_and_error(values - baseline))
    return results | _holdings(market, strategy, 0)


def learn(contract: WorstCase) -> Strategy:
    """Train an allocation strategy by the contract's method, "ppo" or "gradient"."""
    try:
        from assets.worst_case.learning import by_gradient, by_ppo
    except ImportError as error:
        raise InputError(
            f'method "{contract.method}" needs JAX and optax; '
            'install them by running pip install ".[learn]" in the tailcube folder'
        ) from error
    train = by_ppo if contract.method == "ppo" else by_gradient
    return partial(learnt_weights, train(resolve(contract), contract.seed, contract.iterations))


def _holdings(market: Market, strategy: Strategy, index: int) -> dict[str, Any]:
    """The strategy's allocation and exposure in the step with this index, at today's prices."""
    step, state = market.step(index), initial_state(np, market, 1)
    vols = local_vols(np, market, step, state)
    weights = strategy(market, step, state, vols)
    return {"allocation": weights[0].tolist(), "exposure": float(exposure(np, market, vols, weights)[0])}


def _closed_form(market: Market, pv_strike: float) -> dict[str, Any]:
    """Black's formula at the target volatility, on a forward that is reduced by each period's carry drag."""
    steps = market.steps
    holdings = [_holdings(market, optimal_weights, index) for index in range(len(steps.start))]
    drags = [x["exposure"] * (steps.carry[k] @ x["allocation"]) for k, x in enumerate(holdings)]
    drag = float(np.dot(drags, steps.length))
    value = pv_strike * black_value(np, market, market.log_moneyness - drag, market.total_variance)
    results = {"value": float(value), "drag": drag / market.maturity, **holdings[0]}
    if len(holdings) > 1:
        table = pd.DataFrame([x["allocation"] for x in holdings]).rename(columns=lambda i: f"weight {i + 1}")
        table.insert(0, "from", steps.start)
        results["schedule"] = table.assign(exposure=[x["exposure"] for x in holdings], drag=drags)
    return results
