"""Price the guarantee by Monte Carlo, independently of the PIDE and the closed forms.

Under unlimited borrowing the payoff is so skewed that both the mean and its standard error tend to be too
low.
"""

from functools import partial

import numpy as np

from assets.cppi.terms import CppiGuarantee, Schedule
from assets.funds.prices import check_fund, unit_prices
from esg.arrays import Floats
from esg.core.jit import kernel
from esg.estimate import mean_and_error
from esg.models.equity import KnownVolatility
from esg.paths import Paths
from esg.pricing.figures import with_std_error
from esg.simulation.monte_carlo import sample


def monte_carlo(contract: CppiGuarantee, threads: int | None) -> dict[str, float | None]:
    schedule, equity = contract.schedule(), contract.equity
    is_exact = isinstance(equity, KnownVolatility) and not contract.has_local_vol
    times = schedule.times if is_exact and contract.underlying is None else contract.grid(schedule.times)
    source = contract.source(contract.rates, equity, times)
    if contract.underlying is not None:
        check_fund(contract.underlying, source)
    samples = sample(source, partial(_payoffs, contract, schedule), threads)
    means, errors = mean_and_error(samples, source.batch)
    results: dict[str, float | None] = {}
    for row, name in enumerate(("value", "upside", "gap_probability", "delta")):
        results |= with_std_error(name, means[row], errors[row])
    _, _, has_gap, _, shortfall = samples
    if not has_gap.any():
        return results | {"expected_shortfall": None, "expected_shortfall_std_error": None}
    # The expected shortfall is a ratio of two means, so its error comes from the delta method.
    ratio = shortfall.mean() / has_gap.mean()
    error = mean_and_error(shortfall - ratio * has_gap, source.batch)[1] / has_gap.mean()
    return results | with_std_error("expected_shortfall", ratio, error)


def _payoffs(contract: CppiGuarantee, schedule: Schedule, paths: Paths) -> Floats:
    """Five rows by path: discounted shortfall, discounted upside, gap indicator, delta and shortfall."""
    dates = np.searchsorted(paths.times, schedule.times - 1e-12)
    risky = paths.equity[0] if contract.underlying is None else unit_prices(contract.underlying, paths)
    risky, discount = risky[dates], paths.discount[dates]
    if contract.bond_floor:
        safe = paths.curves.prices(dates, contract.maturity - schedule.times[:, None])
        floor_factors = safe
    else:
        safe = 1 / discount
        floor_factors = np.repeat(schedule.floors[:, None] / contract.floor, risky.shape[1], 1)
    cap = np.inf if contract.cap is None else contract.cap
    terms = np.array([contract.floor, contract.multiplier, cap, contract.ratchet, contract.transaction_cost])
    bump = 1e-6 * contract.wealth
    inputs = risky, safe, floor_factors, schedule.limits, terms
    wealth, guarantee = _terminal_wealth(contract.wealth, *inputs)
    bumped, bumped_guarantee = _terminal_wealth(contract.wealth + bump, *inputs)
    shortfall = np.maximum(guarantee - wealth, 0)
    value = discount[-1] * shortfall
    if contract.underlying is None and not contract.transaction_cost:
        # Discounted wealth is a martingale, so put-call parity gives the upside with far less noise.
        upside = value + contract.wealth - discount[-1] * guarantee
    else:
        upside = discount[-1] * np.maximum(wealth - guarantee, 0)
    delta = discount[-1] * (np.maximum(bumped_guarantee - bumped, 0) - shortfall) / bump
    return np.stack([value, upside, shortfall > 1e-12 * contract.floor, delta, shortfall])


@kernel
def _terminal_wealth(
    opening: float, risky: Floats, safe: Floats, floor_factors: Floats, limits: Floats, terms: Floats
) -> tuple[Floats, Floats]:
    """Wealth and the guarantee at maturity. Unlike a `Cppi` fund's price, wealth may be negative."""
    floor, multiplier, cap, ratchet, cost = terms
    count = risky.shape[1]
    wealth, guarantee, held = np.full(count, opening), np.full(count, floor), np.zeros(count)
    for k in range(len(limits)):
        before, after, factor, limit = risky[k], risky[k + 1], floor_factors[k], limits[k]
        safe_before, safe_after, rate = safe[k], safe[k + 1], cost if k else 0.0
        for s in range(count):
            guarantee[s] = max(guarantee[s], ratchet * wealth[s])
            target = min(multiplier * (wealth[s] - guarantee[s] * factor[s]), wealth[s] + limit)
            target = min(target, cap * wealth[s]) if target > 0 and before[s] > 0 else 0.0
            after_cost = wealth[s] - rate * abs(target - held[s])
            exposure = target * max(after_cost, 0.0) / wealth[s] if target > 0 else 0.0
            held[s] = exposure * after[s] / before[s] if target > 0 else 0.0
            wealth[s] = held[s] + (after_cost - exposure) * safe_after[s] / safe_before[s]
    return wealth, guarantee
