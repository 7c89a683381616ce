"""The likelihood of an index's returns, and of a volatility index, under Heston or SVJD.

The variance is latent, so it is filtered. As in Bates (2006), its conditional distribution is carried from
step to step as a gamma distribution with matching moments. Within a step, the filter integrates over the
step's mean variance I and sums over the number of jumps. Given those, everything else is treated as
normal, with the model's exact means and covariances. This is a quasi-likelihood: exact in the first two
moments at any step size, and approximate in higher ones.

The squared volatility index is vix_floor + vix_slope·v, with a relative error of standard deviation
vix_noise. In these models any 30-day risk-neutral variance has that form, whatever the variance and jump
risk premiums.

Where prices are averages over each step, part of a step's return appears only in the next observed return.
That part, called the carry here, is filtered with the variance.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats
from esg.core.jit import inline, kernel
from esg.models.rates import decay_integral
from esg.simulation.vecmath import exp

_MEAN_VARIANCE, _RETURN, _VARIANCE, _CARRY = range(4)
_NODES, _SPACING, _FIRST_NODE = 16, 0.7, -4.9  # In standard deviations of log I.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class Observed(NamedTuple):
    """Log returns over equal steps, and the squared volatility index at each step's end; NaN if missing."""

    returns: Floats
    vix_squared: Floats
    step: float
    averaged: bool
    max_jumps: int = 0


class Filtered(NamedTuple):
    """By step: the log-likelihood, and the filtered mean and standard deviation of the variance."""

    log_likelihood: Floats
    variance: Floats
    variance_std: Floats


def filter_variance(values: Mapping[str, float], observed: Observed) -> Filtered:
    """Run the filter. `values` holds the model's parameters, and those of the volatility index if any."""
    intensity, mean, vol = (values.get(f"jump_{name}", 0.0) for name in ("intensity", "mean", "vol"))
    drift = values["drift"] - intensity * math.expm1(mean + vol**2 / 2)
    expected = intensity * observed.step
    poisson = [expected**n * math.exp(-expected) / math.factorial(n) for n in range(observed.max_jumps + 1)]
    # A jump at a uniform time in the step is split between this return and the carry.
    first, second = ([1 / 2, 1 / 2], [1 / 3, 1 / 6, 1 / 3]) if observed.averaged else ([1, 0], [1, 0, 0])
    shift = mean * np.array(first)
    jump = np.append(shift, (mean**2 + vol**2) * np.array(second) - shift[[0, 0, 1]] * shift[[0, 1, 1]])
    vix = np.array([values.get(f"vix_{name}", 1.0) for name in ("floor", "slope", "noise")])
    theta = values["theta"]
    state = np.array([theta, 0, theta * values["xi"] ** 2 / (2 * values["kappa"]), 0, 0])
    means, covariances = _step_moments(values, drift, observed)
    out = np.empty((3, len(observed.returns)))
    _filter(
        observed.returns, observed.vix_squared, means, covariances, np.array(poisson), jump, vix, state, out
    )
    return Filtered(*out)


def _step_moments(values: Mapping[str, float], drift: float, observed: Observed) -> tuple[Floats, Floats]:
    """The conditional moments of a step's mean variance, return, closing variance and carry.

    The means are linear in (1, opening variance, opening carry), and the covariances in (1, opening
    variance).
    """
    kappa, theta, xi, rho = (values[name] for name in ("kappa", "theta", "xi", "rho"))
    step = observed.step
    time, weight = step * (_POINTS + 1) / 2, step * _WEIGHTS / 2
    carried = time / step if observed.averaged else 0 * time
    persistence, by_mean = _mean_variance(kappa, time, observed)
    by_variance = xi * np.array([by_mean, 0 * time, np.exp(-kappa * (step - time)), 0 * time])
    by_price = np.array([0 * time, 1 - carried, 0 * time, carried])
    loadings = np.array([by_variance + rho * by_price, math.sqrt(1 - rho**2) * by_price])
    variance = np.array([-theta * np.expm1(-kappa * time), np.exp(-kappa * time)])
    covariances = np.einsum("bit,bjt,kt->kij", loadings, loadings, variance * weight)
    left = math.exp(-kappa * step)
    means = np.array(
        [[theta * (1 - persistence), persistence, 0], [0, 0, 1], [theta * (1 - left), left, 0], [0, 0, 0]]
    )
    # The log price drifts at drift − I/2.
    exposure, ito = by_price @ weight, np.eye(4)
    means[:, 0] += drift * exposure
    ito[:, _MEAN_VARIANCE] -= exposure / 2
    return ito @ means, ito @ covariances @ ito.T


def _mean_variance(kappa: float, time: Floats, observed: Observed) -> tuple[float, Floats]:
    """The sensitivity of I to the opening variance, and to a variance shock at each time.

    A change in averages takes half its variance from the end of the previous step, approximated by the
    opening variance. The other half comes from this step, weighted by the square of the time remaining.
    """
    step = observed.step
    left = step - np.append(0, time)
    if not observed.averaged:
        response = decay_integral(kappa, left) / step
        return response[0], response[1:]
    share = (_POINTS + 1) / 2
    decay = np.exp(-kappa * np.outer(left, share)) @ ((1 - share) ** 2 * _WEIGHTS / 2)
    response = 1.5 * (left / step) ** 3 * decay
    return response[0] + 0.5, response[1:]


@kernel
def _filter(
    returns: Floats,
    vix_squared: Floats,
    means: Floats,
    covariances: Floats,
    poisson: Floats,
    jump: Floats,
    vix: Floats,
    state: Floats,
    out: Floats,
) -> None:
    """`state` is the means of the variance and the carry, and then their three covariances."""
    mean, cov = np.empty(4), np.empty((4, 4))
    nodes = np.empty((4, len(poisson) * _NODES))  # I, the number of jumps, and the weight's log and factor.
    posterior = np.empty((7, nodes.shape[1]))
    for k in range(nodes.shape[1]):
        nodes[1, k], nodes[3, k] = k // _NODES, poisson[k // _NODES]
    for t in range(len(returns)):
        for i in range(4):
            mean[i] = means[i, 0] + means[i, 1] * state[0] + means[i, 2] * state[1]
            with_variance = means[i, 1] * state[2] + means[i, 2] * state[3]
            with_carry = means[i, 1] * state[3] + means[i, 2] * state[4]
            for j in range(4):
                innovation = covariances[0, i, j] + state[0] * covariances[1, i, j]
                cov[i, j] = innovation + with_variance * means[j, 1] + with_carry * means[j, 2]
        _place_nodes(mean, cov, vix_squared[t], vix, nodes)
        _kalman_update(mean, cov, returns[t], vix_squared[t], jump, vix, nodes, posterior)
        out[0, t] = _match_moments(posterior, state)
        out[1, t], out[2, t] = state[0], math.sqrt(state[2])


@inline
def _place_nodes(mean: Floats, cov: Floats, quote: float, vix: Floats, nodes: Floats) -> None:
    """Place the trapezium rule's nodes in log I, centred on the value implied by the volatility index."""
    expected, variance = mean[_MEAN_VARIANCE], cov[_MEAN_VARIANCE, _MEAN_VARIANCE]
    shape, centre = expected**2 / variance, expected
    if not math.isnan(quote):
        shared = vix[1] * cov[_MEAN_VARIANCE, _VARIANCE]
        gain = shared / (vix[1] ** 2 * cov[_VARIANCE, _VARIANCE] + (vix[2] * quote) ** 2)
        variance -= gain * shared
        centre = math.sqrt(
            max(expected + gain * (quote - vix[0] - vix[1] * mean[_VARIANCE]), 0) ** 2 + variance
        )
    width = math.sqrt(variance) / centre
    constant = shape * math.log(shape) - math.lgamma(shape) + math.log(width * _SPACING)
    first = math.log(centre / expected) + width * _FIRST_NODE
    for k in range(nodes.shape[1]):
        log_ratio = first + width * _SPACING * (k % _NODES)
        ratio = exp(log_ratio)
        nodes[0, k], nodes[2, k] = expected * ratio, constant + shape * (log_ratio - ratio)


@inline
def _kalman_update(
    mean: Floats,
    cov: Floats,
    log_return: float,
    quote: float,
    jump: Floats,
    vix: Floats,
    nodes: Floats,
    posterior: Floats,
) -> None:
    """At each node, update the variance (v) and the carry (c) for the return (r) and the quote (q).

    `posterior` receives the five entries of the state, and the density as an exponent and a factor.
    """
    i, r, v, c = _MEAN_VARIANCE, _RETURN, _VARIANCE, _CARRY
    r_slope, v_slope, c_slope = cov[i, r] / cov[i, i], cov[i, v] / cov[i, i], cov[i, c] / cov[i, i]
    rr = cov[r, r] - r_slope * cov[i, r]
    rv = cov[r, v] - r_slope * cov[i, v]
    rc = cov[r, c] - r_slope * cov[i, c]
    vv = cov[v, v] - v_slope * cov[i, v]
    vc = cov[v, c] - v_slope * cov[i, c]
    cc = cov[c, c] - c_slope * cov[i, c]
    has_return, has_quote = not math.isnan(log_return), not math.isnan(quote)
    r_gap, q_gap = log_return - mean[r] if has_return else 0.0, quote - vix[0] if has_quote else 0.0
    expected, v_mean, c_mean, floor, slope, noise = mean[i], mean[v], mean[c], vix[0], vix[1], vix[2]
    jump_r, jump_c, jump_rr, jump_rc, jump_cc = jump[0], jump[1], jump[2], jump[3], jump[4]
    for k in range(nodes.shape[1]):
        level, jumps = nodes[0, k], nodes[1, k]
        excess, scale = level - expected, level / expected
        r_error = r_gap - r_slope * excess - jumps * jump_r
        r_precision = 1 / (scale * rr + jumps * jump_rr) if has_return else 0.0
        with_v, with_c = scale * rv, scale * rc + jumps * jump_rc
        v_given = v_mean + v_slope * excess + with_v * r_precision * r_error
        c_given = c_mean + c_slope * excess + jumps * jump_c + with_c * r_precision * r_error
        vv_given, vc_given = scale * vv - with_v**2 * r_precision, scale * vc - with_v * with_c * r_precision
        cc_given = scale * cc + jumps * jump_cc - with_c**2 * r_precision
        q_error = q_gap - slope * v_given
        q_precision = 1 / (slope**2 * vv_given + (noise * (floor + slope * level)) ** 2) if has_quote else 0.0
        v_gain, c_gain = slope * vv_given * q_precision, slope * vc_given * q_precision
        posterior[0, k], posterior[1, k] = v_given + v_gain * q_error, c_given + c_gain * q_error
        posterior[2, k], posterior[3, k] = vv_given * (1 - slope * v_gain), vc_given * (1 - slope * v_gain)
        posterior[4, k] = cc_given - c_gain * slope * vc_given
        posterior[5, k] = nodes[2, k] - (r_error**2 * r_precision + q_error**2 * q_precision) / 2
        posterior[6, k] = nodes[3, k] * math.sqrt(
            (r_precision / math.tau if has_return else 1.0) * (q_precision / math.tau if has_quote else 1.0)
        )


@inline
def _match_moments(posterior: Floats, state: Floats) -> float:
    """Put the moments of the mixture over the nodes in `state`, and return the log of its total weight."""
    largest = -math.inf
    for k in range(posterior.shape[1]):
        largest = max(largest, posterior[5, k])
    for k in range(posterior.shape[1]):
        posterior[6, k] *= exp(max(posterior[5, k] - largest, -600.0))
    total = v = c = vv = vc = cc = 0.0
    for k in range(posterior.shape[1]):
        weight, v_move, c_move = posterior[6, k], posterior[0, k] - state[0], posterior[1, k]
        total, v, c = total + weight, v + weight * v_move, c + weight * c_move
        vv += weight * (posterior[2, k] + v_move * v_move)
        vc += weight * (posterior[3, k] + v_move * c_move)
        cc += weight * (posterior[4, k] + c_move * c_move)
    v, c = v / total, c / total
    state[1], state[2] = c, max(vv / total - v * v, 1e-16)
    state[3], state[4] = vc / total - v * c, cc / total - c * c
    state[0] = max(state[0] + v, math.sqrt(state[2]) / 4)  # Keep the variance's mean positive.
    return largest + math.log(total)
