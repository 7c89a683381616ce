"""All the tests of a scenario set, with one overall false-alarm rate for a correct set."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from esg.arrays import Floats
from esg.core.variables import Variable
from esg.paths import Source
from esg.simulation.monte_carlo import sample
from esg.validation.check import Check
from esg.validation.correlation import correlation_checks, return_correlation_checks
from esg.validation.growth import bond_checks, growth_checks
from esg.validation.implied_vols import implied_vol_checks
from esg.validation.integrity import consistency_checks, duplicate_checks
from esg.validation.intervals import Sampler
from esg.validation.observation import Statistics, observe
from esg.validation.plan import Plan
from esg.validation.real_world import moment_checks, wealth_checks
from esg.validation.volatility import duration_checks, rate_volatility_checks, volatility_checks

FALSE_ALARM_RATE = 0.001
_MAIN_SHARE = 0.4
_EITHER_MEASURE = (
    volatility_checks,
    rate_volatility_checks,
    duration_checks,
    correlation_checks,
    return_correlation_checks,
    duplicate_checks,
    consistency_checks,
)
_TESTS = {
    "risk_neutral": (growth_checks, bond_checks, implied_vol_checks, *_EITHER_MEASURE),
    "real_world": (wealth_checks, growth_checks, bond_checks, moment_checks, *_EITHER_MEASURE),
}
VARIABLES = {
    name: Variable(f"check_{name}", ("check",), unit, heading, meaning)
    for name, unit, heading, meaning in [
        ("test", "text", "Test", "The kind of test, such as martingale, implied_vol or duplicates."),
        ("subject", "text", "Subject", "The asset, pair or quantity that was tested."),
        ("time", "years", "Time", "The date, maturity or end of the window that was tested."),
        ("level", "1", "Level", "A strike over its forward, a percentile, or the correlation asked for."),
        ("observed", "1", "Observed", "The value estimated from the scenarios."),
        ("expected", "1", "Expected", "The value implied by the model, by no arbitrage or by the C-3 table."),
        ("std_error", "1", "Standard error", "The sampling error of the observed value."),
        ("tolerance", "1", "Tolerance", "The largest difference from the expected value that passes."),
        ("verdict", "text", "Verdict", "pass, fail, or info where the figure is only shown."),
        ("note", "text", "Note", "Why a figure was not tested or failed, or whether a C-3 point is met."),
    ]
}


_MODEL = Variable("check_model", ("check",), "1", "Model", "The model's value of a market quote.")


def validate(source: Source, threads: int | None = None, market: Sequence[Check] = ()) -> xr.Dataset:
    """Test a scenario set. It has failed if any `check_verdict` is "fail"."""
    return judge(source, sample(source, partial(observe, source), threads), market=market)


def judge(
    source: Source, observed: Floats, false_alarm_rate: float = FALSE_ALARM_RATE, market: Sequence[Check] = ()
) -> xr.Dataset:
    """Run the tests on the statistics that `observe` returned for all the scenarios, and any `market` checks.

    The false-alarm rate is divided among the checks (Bonferroni), so it holds however they are correlated.
    """
    plan = Plan(source)
    statistics = Statistics.unpack(plan, observed)
    sampler = Sampler(source.count, source.batch)
    with np.errstate(all="ignore"):
        checks = [check for tests in _TESTS[source.measure] for check in tests(plan, statistics, sampler)]
        checks += market
        mains = [check.main for check in checks if check.tolerance]
        shares = {True: _MAIN_SHARE, False: 1 - _MAIN_SHARE}
        rows = [
            _verdict(check, false_alarm_rate * shares[check.main] / max(1, mains.count(check.main)))
            for check in checks
        ]
    variables: dict[str, xr.Variable] = {}
    for name, variable in VARIABLES.items():
        variables |= variable.of([row[name] for row in rows])
    if market:
        variables |= _MODEL.of([row["model"] for row in rows])
    return xr.Dataset(variables)


def _verdict(check: Check, alpha: float) -> dict[str, Any]:
    if check.tolerance is None:
        return check._asdict() | {"tolerance": math.nan, "verdict": "fail" if check.failed else "info"}
    tolerance = check.tolerance(alpha)
    gap = check.observed - check.expected
    passed = (-gap if check.one_sided else abs(gap)) <= tolerance and not check.failed
    if check.one_sided:
        check = check._replace(note="only a shortfall fails")
    return check._asdict() | {"tolerance": tolerance, "verdict": "pass" if passed else "fail"}
