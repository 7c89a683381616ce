"""Martingale and drift tests of assets and bonds."""

import math
from collections.abc import Iterator

import numpy as np

from esg.arrays import Floats
from esg.models.equity import (
    MAX_RISK_PREMIUM,
    BlackScholes,
    BondFund,
    EquityModel,
    KnownVolatility,
    StochasticVariance,
)
from esg.models.jumps import DoubleExponentialJumps, Jumps
from esg.models.volatility import VolSurface, total_variance
from esg.pricing.characteristic import explosion_time, heston_cumulant, jump_cumulant
from esg.validation.check import ROUNDING, Check, compare, in_units, to_volatility
from esg.validation.intervals import Sampler
from esg.validation.observation import Statistics
from esg.validation.plan import BOND_TENOR, Plan


def growth_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """Test each asset's mean growth and mean annual return.

    Under the risk-neutral measure, this is the martingale test that D(t)·S(t)/S(0) has mean 1. In the real
    world, growth is compared with the stated drift. The mean annual return is close to normal at any
    horizon, so it detects leakage with fewer scenarios, and where growth is too skewed to test. A real-world
    set that states no drift need only have a plausible one.
    """
    for asset, name in enumerate(plan.assets):
        over_cash, rate = plan.trend(asset)
        growth = sample.growth[asset] * sample.discount if over_cash else sample.growth[asset]
        outlier = outlier_size(plan, asset, growth[-1])
        test, subject = "martingale", name
        if plan.measure == "real_world":
            test, subject = "moment", f"{name}: mean growth" + " over cash" * over_cash
        premiums = plan.fund_premium(asset)[plan.dates]
        for time, values, premium in zip(plan.times, growth, premiums, strict=True):
            mean = sampler.skewed_mean(values, outlier, _relative_variance(plan.models[asset], time))
            yield compare(test, subject, time, mean, premium * math.exp(rate * time))

        mean = sampler.mean(sample.mean_return[asset], outlier / plan.horizon)
        has_drift = abs(rate) > 0 or not over_cash or np.any(premiums != 1)
        benchmark = "beyond its drift" if has_drift else "over cash"
        subject = f"{name}: mean return {benchmark}"
        check = compare("moment", subject, plan.horizon, mean, 0 * rate, ROUNDING / min(plan.horizon, 1))
        if plan.model is None and asset not in plan.durations and np.all(abs(growth - 1) < 10 * ROUNDING):
            note = f"{name} only earns cash. If it should hold bonds, give its duration in bonds to test it"
            check = check._replace(tolerance=None, note=note)
        elif math.isnan(rate):
            check = compare("moment", subject, plan.horizon, mean, 0.0, MAX_RISK_PREMIUM)
            check = check._replace(note=check.note or "only an implausible return fails")
        elif check.tolerance and sampler.batch is None and _is_moment_matched(growth):
            check = check._replace(tolerance=None, note="the set was rescaled to pass the martingale test")
        yield check._replace(main=True)


def _relative_variance(model: EquityModel | BondFund | None, time: float) -> float | None:
    """Var[X]/E[X]² of growth beyond the trend, where there is a formula. Samples tend to understate it."""
    two = np.array(2 + 0j)
    if isinstance(model, StochasticVariance):
        if time >= explosion_time(model):
            return math.inf
        exponent = heston_cumulant(two, time, model).real
    elif isinstance(model, KnownVolatility) and not isinstance(model.vol, VolSurface):
        exponent = total_variance(model.vol, time)
    else:
        return None
    return float(np.expm1(exponent + jump_cumulant(two, time, model).real))


def outlier_size(plan: Plan, asset: int, values: Floats) -> float:
    """The relative move of the asset in a scenario so rare that the set may contain none."""
    model = plan.models[asset]
    if isinstance(model, Jumps) and model.jump_intensity > 0:
        if isinstance(model, DoubleExponentialJumps) and model.up_rate <= 2:
            return math.inf if model.up_probability > 0 else 1.0
        return math.sqrt(max(1, model.jump_moment(2.0) - 2 * model.jump_moment(1.0) + 1))
    constant = np.ptp(values) <= ROUNDING * values.max()
    return 0.0 if constant or isinstance(model, BlackScholes | BondFund) else 1.0


def _is_moment_matched(growth: Floats) -> bool:
    """Whether the means are too exact to be random. Rescaling them moves their error into the returns."""
    std_errors = growth.std(axis=-1) / math.sqrt(growth.shape[-1])
    return bool(np.all(abs(growth.mean(axis=-1) - 1) < 1e-3 * std_errors))


def bond_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """Test the means of D(t) and D(t)·P(t, T) against today's prices, and the moments of −ln D at the
    horizon.
    """
    rates = plan.model.rates if plan.model else None
    for subject, tenor, rows in (
        ("zero-coupon bond", 0, sample.discount[np.isin(plan.dates, plan.key_dates)]),
        (f"{BOND_TENOR:g}-year bond bought then", BOND_TENOR, sample.bond),
    ):
        if tenor and np.isnan(rows).all():
            continue
        for time, values in zip(plan.all_times[plan.key_dates], rows, strict=True):
            expected = math.nan
            if rates:
                expected = float(rates.discount(time + tenor) * np.exp(plan.bond_premium(time, tenor)))
            yield compare("bond", subject, time, sampler.skewed_mean(values), expected)

    if rates and rates.is_stochastic:
        horizon = plan.horizon
        average = -np.log(sample.discount[-1]) / horizon
        expected = float(rates.mean_integral(horizon) + plan.rate_offsets(np.array(horizon))[1]) / horizon
        rounding = ROUNDING / 10 / horizon
        mean = sampler.mean(average)
        yield compare("moment", "average short rate: mean", horizon, mean, expected, rounding)
        variance = float(rates.integral_variance(horizon)) / horizon**2
        squares = sampler.mean((average - expected) ** 2, 4 * variance)
        check = compare("moment", "average short rate: deviation", horizon, squares, variance, rounding**2)
        yield in_units(check, to_volatility)
