"""Tests of a set against today's yield curve, as continuously compounded zero rates."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from esg.arrays import Floats
from esg.models.curve import Curve
from esg.paths import Paths, Source
from esg.simulation.monte_carlo import sample
from esg.validation.check import Check
from esg.validation.intervals import Sampler
from esg.validation.market import REAL_WORLD, Scale, against_market, quoted
from esg.validation.plan import BOND_TENOR, Plan

_TEST = "market_curve"


def curve_checks(source: Source, curve: Curve, allowed: float, threads: int | None) -> Iterator[Check]:
    """Test the set's curve at time 0, and the means of D(t) and D(t)·P(t, t + 10) in every year."""
    plan, first = Plan(source), source.paths(range(1))
    dates = plan.years[1:]
    times = source.times[dates]

    def quote(subject: str, maturity: float) -> Check:
        model = _rate(source.model.rates.discount(maturity), maturity) if source.model else math.nan
        return quoted(_TEST, subject, maturity, math.nan, _rate(curve.discount(maturity), maturity), model)

    if source.measure == "real_world" or not first.has_model_state:
        maturities = times if first.has_model_state else np.array(first.tenors)
        for maturity, price in zip(maturities, first.todays_prices(maturities), strict=True):
            check = quote("curve at time 0", maturity)
            yield check._replace(observed=_rate(price, maturity), tolerance=lambda alpha: allowed + 1e-9)
    if source.measure == "real_world":
        if not first.has_curves:
            for time in times:
                yield against_market(quote("discount factor", time), REAL_WORLD, _scale(time), allowed)
        return

    tenors = {"discount factor": 0.0}
    if first.has_model_state or BOND_TENOR in first.tenors:
        tenors[f"discounted {BOND_TENOR:g}-year bond"] = BOND_TENOR

    def discounted(paths: Paths) -> Floats:
        bonds = [paths.curves.prices(dates, tenor) if tenor else 1.0 for tenor in tenors.values()]
        return np.array([paths.discount[dates] * bond for bond in bonds])

    sampler = Sampler(source.count, source.batch)
    for (subject, tenor), rows in zip(tenors.items(), sample(source, discounted, threads), strict=True):
        for maturity, values in zip(times + tenor, rows, strict=True):
            mean = sampler.skewed_mean(values)
            negated = replace(mean, value=-mean.value)
            yield against_market(quote(subject, maturity), negated, _scale(maturity), allowed)


def _rate(price: Floats | float, maturity: float) -> float:
    return -math.log(max(float(price), 1e-300)) / maturity


def _scale(maturity: float) -> Scale:
    """Prices are negated, so that they increase with the rate."""
    return Scale(lambda rate: -math.exp(-rate * maturity), lambda price: _rate(-price, maturity))
