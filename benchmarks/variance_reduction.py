"""The time to reach a given standard error in a GMWB's guarantee cost, by each way of reducing variance.

A method's time is that of a whole projection, including scenario generation and the fitting of controls.
Plain Monte Carlo's time is scaled to the same error by the square-root law, which holds for it exactly.
Every method runs on the same number of seeds.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assets.funds.rules import FixedMix, Fund, TargetVol
from benchmarks.timing import Comparison, scaled
from esg.core.parallel import threaded
from esg.estimate import mean_and_error
from esg.models.scenario_set import ScenarioSet
from esg.simulation.simulate import Simulated
from liabilities.engine.tasks import claims_and_fees
from liabilities.inforce.book import Book, resolve
from liabilities.products.kinds import Gmwb

SEEDS = 8
HESTON = {"v0": 0.0314, "kappa": 0.2145, "theta": 0.0314, "xi": 0.0955, "rho": -0.65}
JUMPS = {"jump_intensity": 0.45, "jump_mean": -0.044, "jump_vol": 0.088}
MARKETS: dict[str, dict[str, Any]] = {
    "Black-Scholes": {
        "rates": {"model": "constant", "rate": 0.03},
        "equity": {"index": {"model": "black_scholes", "vol": 0.2}},
    },
    "SVJD and Vasicek": {
        "rates": {"model": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.3, "vol": 0.01},
        "equity": {"index": {"model": "svjd", **HESTON, **JUMPS}},
    },
}
METHODS = {  # the keys of the scenario set, and whether there are control variates
    "antithetic": ({"antithetic": True}, False),
    "Sobol": ({"sobol": True}, False),
    "control variates": ({}, True),
    "Sobol and control variates": ({"sobol": True}, True),
}
LEVEL = Gmwb(withdrawal_rate=0.05, me_fee=0.013, guarantee_fee=0.009, lapse=0.03, dynamic_lapse=True)
RISING = LEVEL.replace(deferral_years=10, rollup=0.07, step_up=True, fee_base="benefit_base")
FUNDS: dict[str, Fund] = {
    "mix": FixedMix(weight=0.7, fee=0.009),
    "managed": TargetVol(target=0.124, window=0.5, fee=0.009),
}


class Measured(NamedTuple):
    """The mean cost and mean squared standard error over the seeds, and the shortest time."""

    cost: float
    variance: float
    seconds: float


def books() -> dict[str, tuple[Book, int]]:
    """Return each book with its number of scenarios, by description."""
    random, size = np.random.default_rng(1), 100
    one = {"product": "level", "fund": "mix", "sex": "F", "age": 60.0, "account_value": 1e5}
    many = {
        "product": random.choice(["level", "rising"], size),
        "fund": random.choice(list(FUNDS), size),
        "sex": random.choice(["F", "M"], size),
        "age": random.uniform(55, 80, size),
        "account_value": 1e5 * random.uniform(0.6, 1.3, size),
        "benefit_base": 1e5,
    }

    def book(policies: pd.DataFrame) -> Book:
        return resolve(
            policies.assign(policy_id=policies.index.astype(str)), {"level": LEVEL, "rising": RISING}, FUNDS
        )

    return {
        "one level GMWB": (book(pd.DataFrame([one])), 16_384),
        "one GMWB with roll-up and step-up": (book(pd.DataFrame([one | {"product": "rising"}])), 16_384),
        f"a book of {size} GMWBs": (book(pd.DataFrame(many)), 2048),
    }


def estimate(book: Book, controlled: bool, **keys: Any) -> tuple[float, float, float]:
    """Return the guarantee cost, its standard error and the CPU seconds. `keys` are the scenario set's."""
    start = time.process_time()
    source = Simulated(ScenarioSet(measure="risk_neutral", years=-(-book.months // 12), **keys))
    flows = claims_and_fees(book, source, threaded(1), lambda _: None, controlled=controlled)
    cost, error = mean_and_error(flows[:, 0].sum(axis=0), source.batch)
    return float(cost), float(error), time.process_time() - start


def measure(book: Book, controlled: bool, **keys: Any) -> Measured:
    runs = [estimate(book, controlled, seed=seed, **keys) for seed in range(SEEDS)]
    costs, errors, seconds = np.transpose(runs)
    return Measured(costs.mean(), np.mean(errors**2), seconds.min())


def under_black_scholes(size: float) -> Iterator[Comparison]:
    return _compare(MARKETS["Black-Scholes"], size)


def under_svjd(size: float) -> Iterator[Comparison]:
    return _compare(MARKETS["SVJD and Vasicek"], size)


def _compare(market: dict[str, Any], size: float) -> Iterator[Comparison]:
    for description, (book, full_count) in books().items():
        count = scaled(full_count, size, multiple=512)
        plain = measure(book, False, count=count, **market)
        for method, (keys, controlled) in METHODS.items():
            ours = measure(book, controlled, count=count, **market, **keys)
            assert abs(ours.cost - plain.cost) < 4 * np.sqrt((ours.variance + plain.variance) / SEEDS)
            ratio = plain.variance / ours.variance
            error = np.sqrt(ours.variance) / ours.cost
            note = f"standard error {error:.3%} on {count:,} scenarios; variance ratio {ratio:.3g}"
            work = f"{description}, {method}"
            yield Comparison(work, "plain Monte Carlo", ours.seconds, plain.seconds * ratio, note)


def standard_errors(size: float) -> Iterator[str]:
    """Check each method's reported standard error against the scatter of its estimates over many seeds."""
    book, _ = books()["one GMWB with roll-up and step-up"]
    seeds = range(max(scaled(400, size), 2))
    for name, market in MARKETS.items():
        count = scaled(131_072, size, multiple=512)
        reference, _, _ = estimate(book, True, count=count, seed=9999, sobol=True, **market)
        for method, (keys, controlled) in ({"plain": ({}, False)} | METHODS).items():
            runs = [estimate(book, controlled, count=512, seed=seed, **market, **keys) for seed in seeds]
            costs, errors, _ = np.transpose(runs)
            ratio = np.sqrt(np.mean(errors**2)) / costs.std(ddof=1)
            covered = np.mean(abs(costs - reference) < 2 * errors)
            yield (
                f"{name}, {method}: the reported error is {ratio:.2f} times the observed one, "
                f"and {covered:.1%} of estimates are within two standard errors"
            )
