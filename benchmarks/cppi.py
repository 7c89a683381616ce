"""A CPPI guarantee by finite differences, beside our own Monte Carlo scaled to the same accuracy."""

from collections.abc import Iterator

from assets.cppi.contract import CppiGuarantee, price_cppi
from benchmarks.timing import Comparison, best_times, scaled
from esg.models.equity import Merton
from esg.models.rates import ConstantRate

ACCURACY = 2e-4
MORLEY_TABLE_5_9 = 15.149570


def against_monte_carlo(size: float) -> Iterator[Comparison]:
    contract = CppiGuarantee(
        wealth=160.170249,
        floor=150,
        floor_rate=0.05,
        multiplier=5,
        maturity=1,
        periods=251,
        borrowing_limit=0,
        rates=ConstantRate(rate=0.05),
        equity=Merton(vol=0.2, jump_intensity=0.61, jump_mean=-0.7, jump_vol=0.85),
    )
    assert abs(price_cppi(contract, threads=1)["value"] / MORLEY_TABLE_5_9 - 1) < ACCURACY
    simulated = contract.replace(method="monte_carlo", count=scaled(200_000, size))
    estimate = price_cppi(simulated, threads=1)
    assert abs(estimate["value"] - MORLEY_TABLE_5_9) < 4 * estimate["std_error"]
    ours, seconds = best_times(
        lambda: price_cppi(contract, threads=1), lambda: price_cppi(simulated, threads=1), repeats=3
    )
    times_more = (estimate["std_error"] / (ACCURACY * MORLEY_TABLE_5_9)) ** 2
    note = (
        f"scaled from {simulated.count:,} paths to the {times_more * simulated.count / 1e6:.0f} million "
        "at which one standard error is 2e-4 of the value"
    )
    work = "CPPI guarantee without borrowing, 251 periods, to 2e-4"
    yield Comparison(work, "our Monte Carlo", ours, seconds * times_more, note)
