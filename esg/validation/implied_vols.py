"""Tests of the prices of puts against the model's, as implied volatilities."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from esg.models.equity import BondFund
from esg.pricing.black import implied_vol
from esg.pricing.characteristic import why_no_formula
from esg.pricing.transform import option_prices
from esg.pricing.variance import fair_variance
from esg.validation.check import NO_MODEL, ROUNDING, Check, compare, in_units
from esg.validation.growth import outlier_size
from esg.validation.intervals import Sampler
from esg.validation.observation import Statistics
from esg.validation.plan import Plan
from esg.validation.volatility import step_bias

_STRIKES = np.array([0.8, 1.0, 1.2])  # As shares of the forward.
_MATURITIES = (1, 5, 10, 20, 30)
_MIN_PAYOFFS = 10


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
        check = in_units(check, partial(put_vol, level, time))
        yield check._replace(level=level, note=note if math.isnan(price) else check.note)


def put_vol(level: float, time: float, price: float) -> float:
    bounded = np.clip(price, max(level - 1, 0), level * (1 - 1e-12))
    return float(implied_vol("put", bounded, 1.0, level, time))
