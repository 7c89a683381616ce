"""An allocation strategy as a small neural network, on NumPy or JAX. It makes no use of the closed form."""

import itertools
from typing import Any

import numpy as np

from assets.worst_case.dynamics import Array, Market, State, Step

Network = list[tuple[Array, Array]]
_WIDTH = 32


def new_network(random: np.random.Generator, inputs: int, outputs: int) -> Network:
    """A network with two hidden layers. Its output starts at 0, which gives a central allocation."""
    hidden = [
        (random.normal(size=shape) / np.sqrt(shape[0]), np.zeros(shape[1]))
        for shape in itertools.pairwise([inputs, _WIDTH, _WIDTH])
    ]
    return [*hidden, (np.zeros((_WIDTH, outputs)), np.zeros(outputs))]


def evaluate(xp: Any, network: Network, values: Array) -> Array:
    for matrix, bias in network[:-1]:
        values = xp.tanh(values @ matrix + bias)
    return values @ network[-1][0] + network[-1][1]


def layer_sizes(market: Market) -> tuple[int, int]:
    """The number of the network's inputs (features) and of its outputs (the action)."""
    assets = len(market.cholesky)
    return 2 + 2 * assets, assets if market.vertices is None else len(market.vertices)


def features(xp: Any, market: Market, step: Step, state: State, vols: Array) -> Array:
    """The network's inputs, scaled to order 1.

    They are the time, the log-moneyness, each asset's volatility, and each asset's ratio of carry to
    volatility.
    """
    typical_vols = market.steps.vols.mean(axis=(0, 2))
    carry_scale = max(np.max(abs(market.steps.carry) / typical_vols), 1e-12)
    time = xp.zeros_like(state.log_moneyness) + 2 * step.start / market.maturity - 1
    log_moneyness = (state.log_moneyness - market.log_moneyness) / (market.target * np.sqrt(market.maturity))
    relative_vols = 3 * xp.log(vols / typical_vols)
    return xp.column_stack([time, log_moneyness, relative_vols, step.carry / vols / carry_scale])


def mean_action(xp: Any, market: Market, network: Network, inputs: Array) -> Array:
    """The action before exploration noise. It lies on the unit sphere, where unlike a softmax it cannot
    saturate.
    """
    centre = market.cholesky.sum(axis=0) if market.vertices is None else np.ones(len(market.vertices))
    action = evaluate(xp, network, inputs) + centre / np.linalg.norm(centre)
    return action / xp.linalg.norm(action, axis=-1, keepdims=True)


def action_weights(market: Market, action: Array, vols: Array) -> Array:
    """Convert an action to weights.

    With constraints, the squared action gives a convex combination of the vertices. Without them, the action
    is a direction in the space of independent risk factors.
    """
    if market.vertices is not None:
        shares = action**2 + 1e-20
        return shares @ market.vertices / shares.sum(axis=-1, keepdims=True)
    weights = action @ np.linalg.inv(market.cholesky) / vols
    return weights / abs(weights).sum(axis=-1, keepdims=True)


def learnt_weights(network: Network, market: Market, step: Step, state: State, vols: Array) -> Array:
    action = mean_action(np, market, network, features(np, market, step, state, vols))
    return action_weights(market, action, vols)
