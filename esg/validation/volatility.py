"""Tests of the realised volatility of assets, bond funds and rates, in every window of time."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from esg.arrays import Floats
from esg.models.equity import BondFund, EquityModel, KnownVolatility, StochasticVariance
from esg.models.rates import decay_integral
from esg.models.volatility import VolSurface
from esg.pricing.variance import fair_variance, jump_rates
from esg.validation.check import NO_STATE, ROUNDING, VANISHED, Check, compare, in_units, to_volatility
from esg.validation.intervals import Sampler
from esg.validation.observation import Statistics
from esg.validation.plan import Plan
from esg.validation.shocks import RATE_SERIES, factor_weights

_FLOAT32_NOISE = 3e-14  # A bound on the variance that single precision adds to a step's shock.
_UNKNOWN_SCHEME = 0.25  # The share of its stated variance that an external set's time steps may lose.
_LEAST_DURATION_SHARE = 1 / 3
_LEAST_DURATION_ON_CASH = 0.4  # Years. Mean reversion makes long yields far steadier than the rate on cash.


def step_bias(model: EquityModel, step: float, time: float) -> float:
    """A bound on the relative discretisation bias in the variance up to `time`; 0 for an exact scheme.

    The first term is the trapezium rule's error under fast mean reversion. The second is the error in the
    distribution of the first few steps, with a constant about twice what the hardest tested cases need.
    """
    if not isinstance(model, StochasticVariance) or (variance := diffusive_variance(model, time)) <= 0:
        return 0.0
    reversion = model.kappa * step
    transient = abs(model.v0 - model.theta) * float(decay_integral(model.kappa, time)) / (variance * time)
    shape = 0.15 * model.xi * math.sqrt(step / variance) * step / time
    return reversion**2 / (12 + 6 * reversion) * (1 + transient) + shape


def diffusive_variance(model: EquityModel, time: float) -> float:
    return fair_variance(model, time) - jump_rates(model)[1]


def _windows(plan: Plan) -> list[tuple[float, float]]:
    return list(pairwise(plan.all_times[plan.windows].tolist()))


def volatility_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """The realised volatility of each asset in each window, jumps included."""
    for asset, (name, model) in enumerate(zip(plan.assets, plan.models, strict=True)):
        subject = f"{name}: realised volatility"
        if isinstance(model, BondFund):
            variances = _bond_fund_variances(plan, model)
            yield from _gaussian_checks(subject, plan, sampler, sample.squares[asset, 0], variances, 1.0)
            continue
        for window, (start, end) in enumerate(_windows(plan)):
            realised, predicted = sample.squares[asset, :, window] / (end - start)
            if sample.has_vanished(plan, asset, end):
                checks = [Check("moment", subject, end, math.nan, math.nan, note=VANISHED)]
            elif model is not None:
                checks = _modelled(subject, model, plan.step, sampler, start, end, realised, predicted)
            elif asset in plan.durations or np.isnan(predicted).all():
                checks = [compare("moment", subject, end, sampler.mean(realised), math.nan)]
            else:  # Jumps can add to the variance that the set carries, so only a shortfall fails.
                stated = float(predicted.mean())
                mean = sampler.mean(realised - predicted + stated, 4 * stated * plan.step / (end - start))
                check = compare("moment", subject, end, mean, stated, _UNKNOWN_SCHEME * stated + ROUNDING)
                checks = [check._replace(one_sided=True)]
            yield from (in_units(check, to_volatility) for check in checks)


def _modelled(
    subject: str,
    model: EquityModel,
    step: float,
    sampler: Sampler,
    start: float,
    end: float,
    realised: Floats,
    predicted: Floats,
) -> list[Check]:
    """Compare realised variance with the model's, and with a stochastic variance on the same paths."""
    if np.isnan(realised).all():
        return [Check("moment", subject, end, math.nan, math.nan, note=NO_STATE)]
    length, has_variance = end - start, not np.isnan(predicted).all()
    on_paths = float(predicted.mean()) + jump_rates(model)[1]
    if isinstance(model, KnownVolatility) and isinstance(model.vol, VolSurface):
        expected = on_paths
    else:
        earlier = fair_variance(model, start) * start if start else 0.0
        expected = max(fair_variance(model, end) * end - earlier, 0) / length
    outlier = (4 * expected * step + _rare_variation(model, end, length)) / length
    bias = expected * step_bias(model, step, end) + ROUNDING**2
    if isinstance(model, StochasticVariance) and not has_variance:  # The shocks keep their convexity.
        bias += expected * step * (model.xi + model.xi**2 * float(decay_integral(model.kappa, end)))
    checks = [compare("moment", subject, end, sampler.mean(realised, outlier), expected, bias)]
    if isinstance(model, StochasticVariance) and has_variance:
        mean = sampler.mean(realised - predicted + predicted.mean(), outlier)
        both_sides = 2 * bias  # The variance on the paths has a step bias of its own.
        checks.append(compare("moment", f"{subject}, given its variance", end, mean, on_paths, both_sides))
    return checks


def _rare_variation(model: EquityModel, end: float, length: float) -> float:
    """What a rare scenario adds to a window's squared returns, by a large jump or by a burst of variance."""
    jump_variance = jump_rates(model)[1]
    jump = 12 * jump_variance / getattr(model, "jump_intensity", 1) if jump_variance else 0.0
    if not isinstance(model, StochasticVariance):
        return jump
    return jump + model.xi**2 * float(decay_integral(model.kappa, [end, length]).prod())


def _bond_fund_variances(plan: Plan, fund: BondFund) -> Floats:
    """The mean square of each step's log return over cash."""
    assert plan.model is not None
    factors, times, step = plan.model.rates.factors, plan.all_times[:-1], plan.step
    durations = factors.durations(max(fund.maturity - step, 0))
    variances = (
        np.einsum("i,ijt,j->t", durations, factors.covariance(times, step), durations)
        + 2 * durations @ factors.covariance_with_integral(times, step)
        + factors.integral_variance(times, step)
    )
    return np.asarray(variances + variances**2 / 4)


def rate_volatility_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """The realised normal volatility of rates in each window."""
    if not (plan.model and plan.model.rates.is_stochastic):
        return
    factors, times, step = plan.model.rates.factors, plan.all_times[:-1], plan.step

    def integral_variance(starts: Floats, tenor: float) -> Floats:
        durations = factors.durations(tenor)
        inherited = np.einsum("i,ijt,j->t", durations, factors.covariance(0.0, starts), durations)
        return np.asarray(inherited + factors.integral_variance(starts, tenor))

    # For the interest of two consecutive steps, Var(b − a) = 2·Var(a) + 2·Var(b) − Var(a + b).
    single = integral_variance(times, step)
    changes = 2 * (single[:-1] + single[1:]) - integral_variance(times[:-1], 2 * step)
    covariance = factors.covariance(times, step)
    variances = [np.append(0, changes) / step**2]
    variances += [np.einsum("i,ijt,j->t", weights, covariance, weights) for weights in factor_weights(plan)]
    for series, (name, expected) in enumerate(zip(RATE_SERIES, variances, strict=False)):
        if not np.isnan(sums := sample.rate_squares[series]).all():
            scale = 1.0 if series else 1 / step
            yield from _gaussian_checks(f"{name}: realised volatility", plan, sampler, sums, expected, scale)


def _gaussian_checks(
    subject: str, plan: Plan, sampler: Sampler, sums: Floats, variances: Floats, noise_scale: float
) -> Iterator[Check]:
    """Compare each window's `sums` of squared normal shocks with the `variances` of its steps."""
    totals = np.add.reduceat(variances, plan.windows[:-1])
    rounding = _FLOAT32_NOISE * noise_scale**2 / plan.step
    for (start, end), realised, total in zip(_windows(plan), sums, totals, strict=True):
        length = end - start
        mean = sampler.mean(realised / length, 4 * total * plan.step / length**2)
        yield in_units(compare("moment", subject, end, mean, total / length, rounding), to_volatility)


def duration_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """Test that an external set's bond funds move with its rates, as funds that are really cash do not.

    The duration is that of a fund's volatility over cash, in proportion to that of a zero-coupon bond or,
    without yields, of the rate that cash earns. Credit risk and other assets raise it, so only a shortfall
    fails.
    """
    for asset, duration in plan.durations.items():
        subject = f"{plan.assets[asset]}: duration implied by its volatility"
        for window, (_, end) in enumerate(_windows(plan)):
            fund, bond = sample.squares[asset, :, window]
            least, yardstick = duration * _LEAST_DURATION_SHARE, bond / duration**2
            if np.isnan(bond).all():
                least, yardstick = min(least, _LEAST_DURATION_ON_CASH), sample.rate_squares[0, window]
            observed, error = sampler.delta_method(
                lambda m: np.sqrt(m[0] / m[1]), np.stack([fund, yardstick])
            )
            note = sampler.mean(fund).untestable
            if duration < 1:
                note = "a duration under a year is too like cash"
            elif np.ptp(sample.discount[-1]) <= ROUNDING * sample.discount[-1].max() or not yardstick.any():
                note = "rates are the same in every scenario, so bonds rightly earn cash"
            check = Check("moment", subject, end, observed, error, duration, note=note, one_sided=True)
            yield check if note else check._replace(tolerance=partial(_fixed, duration - least))


def _fixed(tolerance: float, alpha: float) -> float:
    return tolerance
