"""Tests of implied volatilities, realised volatilities and correlations against the model's."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from esg.models.equity import BondFund, EquityModel, KnownVolatility, StochasticVariance
from esg.models.rates import decay_integral
from esg.models.volatility import VolSurface
from esg.pricing.black import implied_vol
from esg.pricing.characteristic import why_no_formula
from esg.pricing.transform import option_prices
from esg.pricing.variance import fair_variance, jump_rates
from esg.validation.check import NO_MODEL, ROUNDING, Check, compare, in_units, to_volatility
from esg.validation.growth import outlier_size
from esg.validation.intervals import Sampler
from esg.validation.observation import Plan, Statistics

_STRIKES = np.array([0.8, 1.0, 1.2])  # As shares of the forward.
_MATURITIES = (1, 5, 10)
_MIN_PAYOFFS = 10
_NO_STATE = "the cube lacks variance or short_rate"


def implied_vol_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """Compare simulated and exact put prices, as implied volatilities. Puts have bounded payoffs."""
    dates = {int(np.argmin(abs(plan.times - maturity))) for maturity in _MATURITIES}
    for asset in plan.risky:
        for date in sorted(dates):
            yield from _smile(plan, sample, sampler, asset, date)


def _smile(plan: Plan, sample: Statistics, sampler: Sampler, asset: int, date: int) -> Iterator[Check]:
    time, discount, model = float(plan.times[date]), sample.discount[date], plan.models[asset]
    bond, prices, bias, note = float(discount.mean()), np.full(len(_STRIKES), np.nan), 0.0, NO_MODEL
    if plan.model and model and not isinstance(model, BondFund):
        rates = plan.model.rates
        bond = float(rates.discount(time))
        if cause := why_no_formula(rates, model):
            note = f"{cause} has no exact price"
        else:
            prices = option_prices("put", _STRIKES * model.spot / bond, time, rates, model) / model.spot
            bias = 0.2 * math.sqrt(fair_variance(model, time) * time) * step_bias(model, plan.step, time)
    for level, price in zip(_STRIKES, prices, strict=True):
        payoffs = discount * np.maximum(level / bond - sample.growth[asset, date], 0)
        mean = sampler.mean(payoffs, min(outlier_size(plan, asset, payoffs), 1.0))
        time_value = (mean.value if math.isnan(price) else price) - max(level - 1, 0)
        if np.count_nonzero(payoffs) < _MIN_PAYOFFS or not time_value > 5 * mean.std_error + ROUNDING:
            continue  # The price is too uncertain to imply a volatility.
        check = compare("implied_vol", plan.assets[asset], time, mean, price, bias)
        check = in_units(check, partial(_put_vol, level, time))
        yield check._replace(level=level, note=note if math.isnan(price) else check.note)


def _put_vol(level: float, time: float, price: float) -> float:
    bounded = np.clip(price, max(level - 1, 0), level * (1 - 1e-12))
    return float(implied_vol("put", bounded, 1.0, level, time))


def step_bias(model: EquityModel, step: float, time: float) -> float:
    """A bound on the relative discretisation bias in the variance up to `time`; 0 for an exact scheme.

    The first term is the trapezium rule's error under fast mean reversion. The second is the error in the
    distribution of the first few steps, with a constant about twice what the hardest tested cases need.
    """
    if not isinstance(model, StochasticVariance) or (variance := _diffusive_variance(model, time)) <= 0:
        return 0.0
    reversion = model.kappa * step
    transient = abs(model.v0 - model.theta) * float(decay_integral(model.kappa, time)) / (variance * time)
    shape = 0.15 * model.xi * math.sqrt(step / variance) * step / time
    return reversion**2 / (12 + 6 * reversion) * (1 + transient) + shape


def _diffusive_variance(model: EquityModel, time: float) -> float:
    return fair_variance(model, time) - jump_rates(model)[1]


def volatility_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """The realised volatility of the first steps, jumps included."""
    time = float(plan.shock_times[-1])
    for asset in plan.risky:
        model, subject = plan.models[asset], f"{plan.assets[asset]}: realised volatility"
        if model is None or isinstance(model, BondFund):
            continue
        realised, predicted = sample.squares[asset] / time
        if np.isnan(predicted).all():
            yield Check("moment", subject, time, math.nan, math.nan, note=_NO_STATE)
            continue
        jump_variance = jump_rates(model)[1]
        if isinstance(model, KnownVolatility) and isinstance(model.vol, VolSurface):
            expected = float(predicted.mean()) + jump_variance
        else:
            expected = fair_variance(model, time)
        outlier = 4 * expected / (len(plan.shock_times) - 1) + _rare_variation(model, time) / time
        bias = expected * step_bias(model, plan.step, time) + ROUNDING**2
        yield in_units(
            compare("moment", subject, time, sampler.mean(realised, outlier), expected, bias), to_volatility
        )


def _rare_variation(model: EquityModel, time: float) -> float:
    """What a rare scenario adds to a sum of squared returns, by a large jump or by a burst of variance."""
    jump_variance = jump_rates(model)[1]
    jump = 12 * jump_variance / getattr(model, "jump_intensity", 1) if jump_variance else 0.0
    if not isinstance(model, StochasticVariance):
        return jump
    return jump + (model.xi * float(decay_integral(model.kappa, time))) ** 2


def correlation_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """The correlations of the first steps' returns, and of the short rate's shocks.

    Jumps and moving variance make these smaller than the Brownian motions' own. So each is compared with the
    stated correlation times what the variances on the same paths predict.
    """
    names, time = [*plan.assets, "short rate"], float(plan.shock_times[-1])
    for (i, j), (products, sizes) in zip(plan.pairs, sample.products, strict=True):
        subject = f"{names[i]} and {names[j]}"
        rows = np.stack([products, sample.squares[i, 0], sample.squares[j, 0]])
        if rows[1:].mean(axis=-1).min() < ROUNDING**2:
            continue
        scale = math.sqrt(rows[1].mean() * rows[2].mean())
        if np.isnan(sizes).all():
            observed, error = sampler.delta_method(lambda m: m[0] / np.sqrt(m[1] * m[2]), rows)
            note = _NO_STATE if plan.model else NO_MODEL
            yield Check("correlation", subject, time, observed, error, note=note)
            continue
        stated, exposure = _stated_correlation(plan, i, j)
        predicted = stated * sizes / scale
        mean = sampler.mean(products / scale - predicted + predicted.mean(), 4 / (len(plan.shock_times) - 1))
        bias = (
            exposure * float(sizes.mean()) / scale * sum(_correlation_bias(plan, k, time) for k in (i, j))
            + 1e-3
        )
        yield compare("correlation", subject, time, mean, float(predicted.mean()), bias)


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
    if not isinstance(model, StochasticVariance) or (variance := _diffusive_variance(model, time)) <= 0:
        return 0.0
    roughness = model.xi**2 * plan.step / variance
    return 0.04 * roughness / (1 + 0.2 * roughness) + step_bias(model, plan.step, time)
