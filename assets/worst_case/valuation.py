"""Value the option by simulation, under a given allocation strategy."""

from collections.abc import Callable

import numpy as np

from assets.worst_case.dynamics import Market, State, Step, advance, black_value, initial_state, local_vols
from esg.arrays import Floats
from esg.core.parallel import ordered_map, spans
from esg.simulation.philox import normals

Strategy = Callable[[Market, Step, State, Floats], Floats]


def simulate(market: Market, strategy: Strategy, count: int, seed: int, threads: int | None = None) -> Floats:
    """Return two rows by path, undiscounted and for a strike of 1: the hedged payoff and the plain payoff.

    They have the same mean, and the first has the smaller variance.
    """
    steps, assets = market.steps.carry.shape

    def on_chunk(paths: range) -> Floats:
        draws = np.stack([normals(seed, asset, paths, steps) for asset in range(assets)], axis=-1)
        state = initial_state(np, market, len(paths))
        hedged = black_value(np, market, state.log_moneyness, market.total_variance)
        for index in range(steps):
            step = market.step(index)
            vols = local_vols(np, market, step, state)
            weights = strategy(market, step, state, vols)
            state, cost = advance(np, market, step, state, vols, weights, draws[index])
            hedged += cost
        return np.stack([hedged, np.maximum(market.sign * np.expm1(state.log_moneyness), 0)])

    chunks = spans(count, int(np.clip(4_000_000 // (steps * assets), 128, 4096)))
    return np.concatenate(list(ordered_map(on_chunk, chunks, threads)), axis=1)
