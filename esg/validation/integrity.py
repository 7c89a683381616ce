"""Tests without sampling error: no scenario repeats another, and the cube's variables agree."""

import math
from collections.abc import Iterator

import numpy as np

from esg.models.equity import BondFund
from esg.validation.check import ROUNDING, Check
from esg.validation.fingerprints import MIN_MONTHS, over_cash, repeats
from esg.validation.intervals import MIN_SCENARIOS, Sampler
from esg.validation.observation import Statistics
from esg.validation.plan import Plan


def duplicate_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """Count the scenarios in which an asset or cash repeats the returns of an earlier scenario."""
    *assets, cash = sample.fingerprints
    series = [each for asset in assets for each in (asset, over_cash(asset, cash))]
    if plan.model.rates.is_stochastic if plan.model else np.ptp(cash, axis=-1).any():
        series.append(cash)
    if plan.model is None and plan.measure == "real_world":
        # A set that resamples blocks of history rightly repeats stretches, so only whole paths count.
        series = [each.sum(axis=0, keepdims=True) for each in series]
    repeated = np.flatnonzero(np.any([repeats(stretch) for each in series for stretch in each], axis=0))
    check = _exact("duplicates", "scenarios that repeat another", plan, sampler, len(repeated), 0.0)
    if 12 * plan.horizon < MIN_MONTHS:
        check = check._replace(tolerance=None, note=f"a test needs {MIN_MONTHS} months")
    elif check.tolerance and len(repeated):
        check = check._replace(note=f"the first is scenario {repeated[0] + 1}")
    yield check


def consistency_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """The largest gap, on any path, between a value and what the model makes of the cube's other values."""
    subjects = [
        f"{name}: return less its bond's" if isinstance(model, BondFund) else f"{name}: local volatility"
        for name, model in zip(plan.assets, plan.models, strict=True)
    ]
    for subject, gaps in zip([*subjects, "yields less the model's"], sample.gaps, strict=True):
        if not np.isnan(gaps).all():
            yield _exact("consistency", subject, plan, sampler, float(gaps.max()), ROUNDING)


def _exact(test: str, subject: str, plan: Plan, sampler: Sampler, observed: float, allowed: float) -> Check:
    check = Check(test, subject, plan.horizon, observed, math.nan, 0.0)
    if sampler.count < MIN_SCENARIOS:
        return check._replace(note=f"a test needs {MIN_SCENARIOS} scenarios")
    return check._replace(tolerance=lambda alpha: allowed)
