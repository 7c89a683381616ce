"""The time to reach a given standard error in a GMWB's guarantee cost, by each way of reducing variance.

A method's time is that of a whole projection from the seed, fitting included. Plain Monte Carlo's is scaled
to the same error by the square-root law, which holds for it exactly. Run as a module, this tests the
standard errors over many seeds.
"""

import time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from assets.funds.rules import FixedMix, Fund, TargetVol
from benchmarks.timing import Comparison
from esg.core.parallel import threaded
from esg.estimate import mean_and_error
from esg.models.scenario_set import ScenarioSet
from esg.simulation.simulate import Simulated
from liabilities.engine.tasks import claims_and_fees
from liabilities.inforce.book import Book, resolve
from liabilities.products.kinds import Gmwb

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
    """Means over seeds."""

    cost: float
    variance: float
    seconds: float


def books() -> dict[str, tuple[Book, int]]:
    """Each with its count of scenarios."""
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
    """The guarantee cost, its standard error, and the processor's time. `keys` are the scenario set's."""
    start = time.process_time()
    source = Simulated(ScenarioSet(measure="risk_neutral", years=-(-book.months // 12), **keys))
    flows = claims_and_fees(book, source, threaded(1), lambda _: None, controlled=controlled)
    cost, error = mean_and_error(flows[:, 0].sum(axis=0), source.batch)
    return float(cost), float(error), time.process_time() - start


def measure(book: Book, controlled: bool, seeds: int, **keys: Any) -> Measured:
    runs = [estimate(book, controlled, seed=seed, **keys) for seed in range(seeds)]
    costs, errors, seconds = np.transpose(runs)
    return Measured(costs.mean(), np.mean(errors**2), seconds.min())


def compare(seeds: int = 8) -> list[Comparison]:
    comparisons = []
    for work, (book, count) in books().items():
        for name, market in MARKETS.items():
            plain = measure(book, False, seeds, count=count, **market)
            for method, (keys, controlled) in METHODS.items():
                ours = measure(book, controlled, seeds, count=count, **market, **keys)
                assert abs(ours.cost - plain.cost) < 4 * np.sqrt((ours.variance + plain.variance) / seeds)
                ratio, error = plain.variance / ours.variance, np.sqrt(ours.variance) / ours.cost
                comparisons.append(
                    Comparison(
                        f"{work}, {name}: {method}",
                        "plain Monte Carlo",
                        ours.seconds,
                        plain.seconds * ratio,
                        10 if controlled else None,
                        f"error {error:.3%} of the cost on {count:,} scenarios; variance ratio {ratio:.3g}",
                    )
                )
    return comparisons


def honesty(seeds: int = 400) -> None:
    book, _ = books()["one GMWB with roll-up and step-up"]
    for name, market in MARKETS.items():
        truth, _, _ = estimate(book, True, count=131_072, seed=9999, sobol=True, **market)
        for method, (keys, controlled) in ({"plain": ({}, False)} | METHODS).items():
            runs = [
                estimate(book, controlled, count=512, seed=seed, **market, **keys) for seed in range(seeds)
            ]
            costs, errors, _ = np.transpose(runs)
            ratio, covered = np.sqrt(np.mean(errors**2)) / costs.std(ddof=1), abs(costs - truth) < 2 * errors
            print(f"{name}, {method}: stated over true error {ratio:.2f}; two cover {covered.mean():.1%}")


if __name__ == "__main__":
    honesty()
