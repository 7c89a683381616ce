"""The guarantee by Monte Carlo. It shares no mathematics with the PIDE or the closed forms.

Under unlimited borrowing the payoff is so skewed that the mean and its standard error tend to be too low.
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
    for name, mean, error in zip(
        ("value", "upside", "gap_probability", "delta"), means, errors, strict=False
    ):
        results |= {name: float(mean), "std_error" if name == "value" else f"{name}_std_error": float(error)}
    if not means[2]:
        return results | {"expected_shortfall": None, "expected_shortfall_std_error": None}
    ratio = means[4] / means[2]
    error = mean_and_error(samples[4] - ratio * samples[2], source.batch)[1] / means[2]
    return results | {"expected_shortfall": float(ratio), "expected_shortfall_std_error": float(error)}


def _payoffs(contract: CppiGuarantee, schedule: Schedule, paths: Paths) -> Floats:
    """The discounted shortfall and upside, whether there is a gap, the delta, and the shortfall."""
    dates = np.searchsorted(paths.times, schedule.times - 1e-12)
    risky = paths.equity[0] if contract.underlying is None else unit_prices(contract.underlying, paths)
    risky, discount = risky[dates], paths.discount[dates]
    if contract.bond_floor:
        assert paths.short_rate is not None
        times = schedule.times[:, None]
        safe = factors = contract.rates.bond_price(times, contract.maturity - times, paths.short_rate[dates])
    else:
        safe, factors = 1 / discount, np.repeat(schedule.floors[:, None] / contract.floor, risky.shape[1], 1)
    cap = np.inf if contract.cap is None else contract.cap
    terms = np.array([contract.floor, contract.multiplier, cap, contract.ratchet, contract.transaction_cost])
    bump = 1e-6 * contract.wealth
    (wealth, guarantee), (bumped, bumped_guarantee) = (
        _run(opening, risky, safe, factors, schedule.limits, terms)
        for opening in (contract.wealth, contract.wealth + bump)
    )
    shortfall = np.maximum(guarantee - wealth, 0)
    value = discount[-1] * shortfall
    if contract.underlying is None and not contract.transaction_cost:
        # Discounted wealth is a martingale, and far noisier than the shortfall, so its known mean is used.
        upside = value + contract.wealth - discount[-1] * guarantee
    else:
        upside = discount[-1] * np.maximum(wealth - guarantee, 0)
    delta = discount[-1] * (np.maximum(bumped_guarantee - bumped, 0) - shortfall) / bump
    return np.stack([value, upside, shortfall > 1e-12 * contract.floor, delta, shortfall])


@kernel
def _run(
    opening: float, risky: Floats, safe: Floats, factors: Floats, limits: Floats, terms: Floats
) -> tuple[Floats, Floats]:
    """Wealth and the guarantee at maturity. Unlike a `Cppi` fund's price, wealth may be negative."""
    floor, multiplier, cap, ratchet, cost = terms
    count = risky.shape[1]
    wealth, guarantee, held = np.full(count, opening), np.full(count, floor), np.zeros(count)
    for k in range(len(limits)):
        before, after, factor, limit = risky[k], risky[k + 1], factors[k], limits[k]
        safe_before, safe_after, rate = safe[k], safe[k + 1], cost if k else 0.0
        for s in range(count):
            guarantee[s] = max(guarantee[s], ratchet * wealth[s])
            wanted = min(multiplier * (wealth[s] - guarantee[s] * factor[s]), wealth[s] + limit)
            wanted = min(wanted, cap * wealth[s]) if wanted > 0 and before[s] > 0 else 0.0
            left = wealth[s] - rate * abs(wanted - held[s])
            exposure = wanted * max(left, 0.0) / wealth[s] if wanted > 0 else 0.0
            held[s] = exposure * after[s] / before[s] if wanted > 0 else 0.0
            wealth[s] = held[s] + (left - exposure) * safe_after[s] / safe_before[s]
    return wealth, guarantee
