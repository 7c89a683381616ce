"""The option's value under a given rule of allocation, by simulation."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from assets.worst_case.market import Market, State, Step, advance, black, local_vols, opening
from esg.arrays import Floats
from esg.core.parallel import ordered_map, spans
from esg.simulation.philox import normals

Rule = Callable[[Market, Step, State, Floats], Floats]


def simulate(market: Market, rule: Rule, count: int, seed: int, threads: int | None = None) -> Floats:
    """For a strike of 1 and undiscounted, by path: the payoff once hedged, and the payoff as it is."""
    steps, assets = market.steps.carry.shape

    def on_chunk(paths: range) -> Floats:
        draws = np.stack([normals(seed, asset, paths, steps) for asset in range(assets)], axis=-1)
        state = opening(np, market, len(paths))
        hedged = black(np, ndtr, market, state.moneyness, market.target**2 * market.maturity)
        for index in range(steps):
            step = market.step(index)
            vols = local_vols(np, market, step, state)
            weights = rule(market, step, state, vols)
            state, cost = advance(np, ndtr, market, step, state, vols, weights, draws[index])
            hedged += cost
        return np.stack([hedged, np.maximum(market.sign * np.expm1(state.moneyness), 0)])

    chunks = spans(count, int(np.clip(4_000_000 // (steps * assets), 128, 4096)))
    return np.concatenate(list(ordered_map(on_chunk, chunks, threads)), axis=1)
