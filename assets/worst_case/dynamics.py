"""The contract resolved to arrays, and one time step of the fund.

Functions that take `xp` run on either NumPy or `jax.numpy`, so that a strategy is valued by the same code
that trained it.
"""

import importlib
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from assets.worst_case.terms import CarrySchedule, WorstCase
from esg.arrays import Floats
from esg.models.volatility import VolSchedule, VolSurface, vol_at
from esg.simulation.monte_carlo import MonteCarlo

Array = Any  # A NumPy or a JAX array.


class Step(NamedTuple):
    """The deterministic inputs of one time step, or of all steps along a first axis."""

    start: Array
    length: Array
    interest: Array  # ∫r over the step
    carry: Array  # (asset,)
    vols: Array  # (asset, level)


class State(NamedTuple):
    """The simulated state of the fund and of the assets."""

    log_moneyness: Array  # ln(the fund's forward without carry / strike), by path
    levels: Array  # ln(asset), by path and asset


class Market(NamedTuple):
    """The contract as arrays.

    `sign` is 1 for a call and −1 for a put. The allowed weights are the convex combinations of `vertices`,
    which is None if the weights are unconstrained.
    """

    sign: int
    maturity: float
    target: float
    cap: float
    log_moneyness: float
    cholesky: Floats
    log_levels: Floats
    vertices: Floats | None
    steps: Step

    @property
    def total_variance(self) -> float:
        """The variance of the log fund at maturity, at the target volatility."""
        return self.target**2 * self.maturity

    def step(self, index: int) -> Step:
        return Step(*(values[index] for values in self.steps))


def resolve(contract: WorstCase) -> Market:
    """Resolve the contract to arrays. Steps end wherever a schedule changes.

    The closed form needs no other steps. Simulation divides them further, by `steps_per_year`.
    """
    schedules = [x for x in (*contract.vols, *contract.carry) if isinstance(x, VolSchedule | CarrySchedule)]
    dates = [contract.maturity, *(t for x in schedules for t in x.times[:-1] if t < contract.maturity)]
    if contract.method == "closed_form":
        times = np.union1d([0.0], dates)
    else:
        times = MonteCarlo(steps_per_year=contract.steps_per_year).grid(dates)
    middles = (times[1:] + times[:-1]) / 2
    surfaces = [vol for vol in contract.vols if isinstance(vol, VolSurface)]
    levels = np.unique([1.0, *(level for surface in surfaces for level in surface.levels)])
    interest = contract.rates.mean_integral(times)
    steps = Step(
        start=times[:-1],
        length=np.diff(times),
        interest=np.diff(interest),
        carry=np.stack([_carry_at(carry, middles) for carry in contract.carry], axis=1),
        vols=np.array([[vol_at(vol, time, levels) for vol in contract.vols] for time in middles]),
    )
    return Market(
        sign=1 if contract.option == "call" else -1,
        maturity=contract.maturity,
        target=contract.target,
        cap=np.inf if contract.cap is None else contract.cap,
        log_moneyness=np.log(contract.spot / contract.strike)
        + interest[-1]
        - contract.fee * contract.maturity,
        cholesky=np.linalg.cholesky(contract.correlation_matrix).astype(float),
        log_levels=np.log(levels),
        vertices=_vertices(contract),
        steps=steps,
    )


def _carry_at(carry: float | CarrySchedule, times: Floats) -> Floats:
    if isinstance(carry, CarrySchedule):
        return np.array(carry.rates)[np.searchsorted(carry.times[:-1], times)]
    return np.full(len(times), carry)


def _vertices(contract: WorstCase) -> Floats | None:
    """The vertices of the set of allowed weights. At a vertex, every weight but one is on a bound."""
    if (bounds := contract.bounds) is None:
        return None
    count = len(contract.vols)
    if not contract.is_bounded:
        return np.eye(count)
    lower, upper = bounds
    box_corners = np.array(list(itertools.product(*zip(lower, upper, strict=True))))
    # Take each corner of the box of bounds, and let each weight in turn make the total up to 1.
    shortfall = 1 - box_corners.sum(axis=1)
    candidates = (box_corners + np.eye(count)[:, None] * shortfall[:, None]).reshape(-1, count)
    allowed = np.all((candidates >= lower - 1e-9) & (candidates <= upper + 1e-9), axis=1)
    return np.unique(candidates[allowed].round(12) + 0.0, axis=0)


def initial_state(xp: Any, market: Market, count: int) -> State:
    return State(xp.zeros(count) + market.log_moneyness, xp.zeros((count, len(market.cholesky))))


def local_vols(xp: Any, market: Market, step: Step, state: State) -> Array:
    """Each asset's volatility at its current level, by path and asset."""
    if len(market.log_levels) == 1:
        return xp.broadcast_to(step.vols[:, 0], state.levels.shape)
    columns = zip(state.levels.T, step.vols, strict=True)
    return xp.stack([xp.interp(levels, market.log_levels, vols) for levels, vols in columns], axis=1)


def exposure(xp: Any, market: Market, vols: Array, weights: Array) -> Array:
    """The fund's exposure ω to the basket, by path."""
    return xp.minimum(market.target / xp.linalg.norm((weights * vols) @ market.cholesky, axis=-1), market.cap)


def black_value(xp: Any, market: Market, log_moneyness: Array, variance: Array) -> Array:
    """Black's undiscounted value of the option, for a strike of 1."""
    normal_cdf = ndtr if xp is np else importlib.import_module("jax.scipy.special").ndtr
    std_dev = xp.sqrt(variance)
    d1 = log_moneyness / std_dev + std_dev / 2
    sign = market.sign
    return sign * (xp.exp(log_moneyness) * normal_cdf(sign * d1) - normal_cdf(sign * (d1 - std_dev)))


def advance(
    xp: Any, market: Market, step: Step, state: State, vols: Array, weights: Array, draws: Array
) -> tuple[State, Array]:
    """Take one step. Return the next state, and the step's expected hedging cost to the option's seller.

    The weights and volatilities are constant over the step, so the fund is lognormal. The seller hedges with
    Black's formula at the target volatility, ignoring carry, and the cost is the expected change in that
    Black value. Today's Black value plus all the costs therefore has exactly the mean of the payoff, with a
    much smaller variance.
    """
    holdings = exposure(xp, market, vols, weights)[:, None] * weights
    loadings = (holdings * vols) @ market.cholesky
    variance = xp.sum(loadings**2, axis=1) * step.length
    expected = state.log_moneyness - holdings @ step.carry * step.length
    remaining_variance = market.target**2 * (market.maturity - step.start)
    variance_after_step = xp.maximum(remaining_variance - market.target**2 * step.length, 0)
    cost = black_value(xp, market, expected, variance + variance_after_step)
    cost -= black_value(xp, market, state.log_moneyness, remaining_variance)
    shocks = draws * xp.sqrt(step.length)
    drifts = step.interest - (step.carry + vols**2 / 2) * step.length
    log_moneyness = expected - variance / 2 + xp.sum(loadings * shocks, axis=1)
    return State(log_moneyness, state.levels + drifts + vols * (shocks @ market.cholesky.T)), cost
