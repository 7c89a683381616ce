"""Tests of realised correlations against those that the model asks for."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from esg.arrays import Floats
from esg.models.equity import StochasticVariance
from esg.validation.check import NO_MODEL, NO_STATE, ROUNDING, Check, compare
from esg.validation.intervals import Sampler
from esg.validation.observation import Statistics
from esg.validation.plan import Plan
from esg.validation.volatility import diffusive_variance, step_bias

_PILOT_ERROR = 0.015  # `return_correlation` is met to 0.003 on a pilot whose standard error is up to 0.003.


def correlation_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """The correlations of each period's returns, and of the short rate's shocks.

    Jumps and moving variance make these smaller than the Brownian motions' own. So each is compared with the
    stated correlation times what the variances on the same paths predict.
    """
    names = [*plan.assets, "short rate"]
    squares = np.add.reduceat(sample.squares[:, 0], np.searchsorted(plan.windows, plan.periods[:-1]), axis=1)
    for (i, j), by_period in zip(plan.pairs, sample.products, strict=True):
        subject = f"{names[i]} and {names[j]}"
        stated, exposure = _stated_correlation(plan, i, j) if plan.model else (math.nan, math.nan)
        for period, (start, end) in enumerate(pairwise(plan.periods)):
            time, (products, sizes) = float(plan.all_times[end]), by_period[:, period]
            rows = np.stack([products, squares[i, period], squares[j, period]])
            vanished = any(sample.has_vanished(plan, k, time) for k in (i, j) if k < len(plan.assets))
            if vanished or rows[1:].mean(axis=-1).min() < ROUNDING**2:
                continue
            if plan.model is None or np.isnan(sizes).all():
                observed, error = sampler.delta_method(lambda m: m[0] / np.sqrt(m[1] * m[2]), rows)
                note = NO_STATE if plan.model else NO_MODEL
                yield Check("correlation", subject, time, observed, error, level=stated, note=note)
                continue
            scale = math.sqrt(rows[1].mean() * rows[2].mean())
            predicted = stated * sizes / scale
            mean = sampler.mean(products / scale - predicted + predicted.mean(), 4 / (end - start))
            lost = sum(_correlation_bias(plan, series, time) for series in (i, j))
            bias = exposure * float(sizes.mean()) / scale * lost + 1e-3
            check = compare("correlation", subject, time, mean, float(predicted.mean()), bias)
            yield check._replace(level=stated)


def return_correlation_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """The correlations of monthly log returns over the whole set, against its `return_correlation`."""
    for (i, j), rows in zip(plan.return_pairs, sample.monthly, strict=True):
        assert plan.model is not None and plan.model.return_correlation is not None
        asked = plan.model.return_correlation[plan.risky.index(i)][plan.risky.index(j)]
        if min(rows[2].mean() - rows[0].mean() ** 2, rows[3].mean() - rows[1].mean() ** 2) > ROUNDING**2:
            mean = sampler.mean(sampler.linearised(_pearson, rows), 1.0)
            subject = f"{plan.assets[i]} and {plan.assets[j]}: monthly returns"
            check = compare("correlation", subject, plan.horizon, mean, asked, _PILOT_ERROR)
            if abs(plan.horizon - (plan.model.years or math.inf)) > plan.step:
                check = check._replace(tolerance=None, note="return_correlation is for another horizon")
            yield check._replace(level=asked)


def _pearson(m: Floats) -> Floats:
    return np.asarray((m[4] - m[0] * m[1]) / np.sqrt((m[2] - m[0] ** 2) * (m[3] - m[1] ** 2)))


def _stated_correlation(plan: Plan, i: int, j: int) -> tuple[float, float]:
    """The correlation of the Brownian motions, and the size of the correlations exposed to step bias."""
    assert plan.model is not None
    matrix, order = plan.model.brownian_correlation(), list(plan.model.risky_assets)
    one, other = (1 + order.index(plan.assets[k]) if k < len(plan.assets) else 0 for k in (i, j))
    through_rates = abs(matrix[0, one] * matrix[0, other]) if other else 0.0
    return float(matrix[one, other]), float(abs(matrix[one, other]) + through_rates)


def _correlation_bias(plan: Plan, series: int, time: float) -> float:
    """A bound on the share of a correlation that is lost because variance moves within a step."""
    model = plan.models[series] if series < len(plan.models) else None
    if not isinstance(model, StochasticVariance) or (variance := diffusive_variance(model, time)) <= 0:
        return 0.0
    roughness = model.xi**2 * plan.step / variance
    return 0.04 * roughness / (1 + 0.2 * roughness) + step_bias(model, plan.step, time)
