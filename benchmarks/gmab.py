"""lifelib's stochastic GMAB example: nine model points, 10,000 Black-Scholes scenarios and 120 months.

Each side makes its scenarios, rolls every account forward month by month and values the claims at maturity,
and must agree with the Black-Scholes put within four standard errors. Loading models is not timed. lifelib's
model also carries decrements, fees and expenses, all zero here; so does ours. The gaspatchio model has none.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import lifelib
import modelx
import numpy as np
import pandas as pd

from assets import FixedMix
from benchmarks.timing import Comparison, best_time
from esg import BlackScholes, ConstantRate, ScenarioSet
from esg.arrays import Floats
from esg.pricing.black import black_price
from esg.simulation.simulate import Simulated
from liabilities import GuaranteedFund
from liabilities.inforce.book import resolve
from liabilities.outputs.results import project

PREMIUMS = np.arange(500_000, 299_999, -25_000)
WORK = "lifelib's GMAB example"


def with_tailcube() -> tuple[Floats, Floats]:
    rates, equity = ConstantRate(rate=0.02), {"index": BlackScholes(vol=0.03)}
    model = ScenarioSet(measure="risk_neutral", count=10_000, years=10, rates=rates, equity=equity)
    terms = {"product": "gmab", "fund": "all", "benefit_base": 500_000, "term": 10, "count": 100}
    policies = pd.DataFrame({"policy_id": range(9), "account_value": PREMIUMS} | terms)
    book = resolve(policies, {"gmab": GuaranteedFund()}, {"all": FixedMix(weight=1)})
    results = project(book, Simulated(model), threads=1)
    return results["policy_pv_claims"].values, results["policy_net_cost_std_error"].values


def with_lifelib() -> tuple[Floats, float]:
    model = modelx.read_model(Path(lifelib.__file__).parent / "libraries/savings/CashValue_ME_EX1")
    space = model.Projection
    space.model_point_table = space.model_point_moneyness
    start = time.perf_counter()
    costs = space.pv_claims_over_av("MATURITY").reshape(9, -1).mean(axis=1)
    return costs, time.perf_counter() - start


def compare() -> list[Comparison]:
    exact = 100 * black_price("put", PREMIUMS * np.exp(0.2), 500_000, 0.03**2 * 10, np.exp(-0.2))
    (costs, errors), ours = with_tailcube(), best_time(with_tailcube, repeats=9)
    sides = {"lifelib": (*with_lifelib(), 400)}
    # gaspatchio needs Python 3.12, so GASPATCHIO_PYTHON may name another interpreter for it.
    script = Path(__file__).with_name("gmab_gaspatchio.py")
    done = subprocess.run([os.environ.get("GASPATCHIO_PYTHON", sys.executable), script], capture_output=True)
    if done.returncode == 0:
        sides["gaspatchio"] = (*json.loads(done.stdout), 1)
    else:
        print("gaspatchio is skipped:", done.stderr.decode().splitlines()[-1])
    for found in (costs, *(side[0] for side in sides.values())):
        assert np.all(abs(found - exact) < 4 * errors), f"{found} is not {exact}"
    return [Comparison(WORK, peer, ours, seconds, target) for peer, (_, seconds, target) in sides.items()]
