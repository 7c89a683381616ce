"""lifelib's stochastic GMAB example: nine model points, 10,000 Black-Scholes scenarios and 120 months.

Each side generates its scenarios, rolls every account forward month by month and values the claims at
maturity. It must agree with the Black-Scholes put within four standard errors. Loading models is not timed.
lifelib's model and ours also compute decrements, fees and expenses, which are zero here. The gaspatchio
model omits them. The example has a fixed size.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import lifelib
import modelx
import numpy as np
import pandas as pd

from assets import FixedMix
from benchmarks.timing import REPEATS, Comparison, best_times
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


def against_lifelib_and_gaspatchio(size: float) -> Iterator[Comparison]:
    exact = 100 * black_price("put", PREMIUMS * np.exp(0.2), 500_000, 0.03**2 * 10, np.exp(-0.2))
    costs, errors = with_tailcube()

    def check(found: Floats) -> None:
        assert np.all(abs(found - exact) < 4 * errors), f"{found} is not {exact}"

    space = modelx.read_model(Path(lifelib.__file__).parent / "libraries/savings/CashValue_ME_EX1").Projection
    space.model_point_table = space.model_point_moneyness

    def with_lifelib() -> Floats:
        return space.pv_claims_over_av("MATURITY").reshape(9, -1).mean(axis=1)

    check(costs)
    check(with_lifelib())
    # modelx caches every result, so its cache is cleared before each repeat.
    ours, theirs = best_times(with_tailcube, with_lifelib, reset=space.clear_all)
    yield Comparison(WORK, "lifelib", ours, theirs)

    # gaspatchio needs Python 3.12, so GASPATCHIO_PYTHON may name another interpreter for it.
    python = os.environ.get("GASPATCHIO_PYTHON", sys.executable)
    script = Path(__file__).with_name("gmab_gaspatchio.py")
    process = subprocess.run([python, "-I", script, str(REPEATS)], capture_output=True, text=True)
    if process.returncode:
        print("gaspatchio is skipped:", process.stderr.splitlines()[-1])
        return
    found, theirs = json.loads(process.stdout)
    check(np.array(found))
    yield Comparison(WORK, "gaspatchio", ours, theirs)
