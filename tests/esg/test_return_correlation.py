"""Correlated variances, and the correlations that simulated monthly log returns show."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esg import InputError, ScenarioSet, TailcubeWarning, generate, return_correlations
from esg.core.merge import merged
from esg.simulation.shocks import Stream, asset_loadings
from esg.simulation.simulate import Simulated
from tests.esg.markets import BLACK_SCHOLES, JUMPS, SVJD, VASICEK, constant, scenario_set

ROUGH = {"model": "heston", "v0": 0.0266, "kappa": 5.87, "theta": 0.0595, "xi": 2.66, "rho": -0.66}
SLOW = {"model": "heston", "v0": 0.02, "kappa": 0.75, "theta": 0.066, "xi": 0.52, "rho": -0.77}
MERTON = {"model": "merton", "vol": 0.15} | JUMPS
KOU = {
    "model": "kou",
    "vol": 0.16,
    "jump_intensity": 1,
    "up_probability": 0.4,
    "up_rate": 20,
    "down_rate": 15,
}
SCHEDULE = {"model": "black_scholes", "vol": {"times": [1, 2], "vols": [0.1, 0.02]}, "rate_correlation": -0.3}
LOCAL = {"model": "local_vol", "vol": {"levels": [0.7, 1.3], "vols": [[0.3, 0.12]]}}


def pair(correlation):
    return [[1, correlation], [correlation, 1]]


def market(*assets, rates=VASICEK, **keys):
    return scenario_set(dict(zip("abcde", assets, strict=False)), rates, **keys)


def shown(model):
    """The correlations of the set's own monthly log returns, and their standard errors from 20 batches."""
    levels = Simulated(model).paths(range(model.count)).equity[:, :: model.steps_per_year // 12]
    returns = np.diff(np.log(levels), axis=1)
    batches = [np.corrcoef(part.reshape(len(part), -1)) for part in np.split(returns, 20, axis=2)]
    return np.corrcoef(returns.reshape(len(returns), -1)), np.std(batches, axis=0, ddof=1) / np.sqrt(20)


@pytest.mark.parametrize(
    ("assets", "target", "keys"),
    [
        ((ROUGH, ROUGH), pair(0.8), {}),
        ((SLOW, SLOW | {"rho": -0.3, "rate_correlation": 0.3}), pair(-0.4), {"steps_per_year": 24}),
        ((SVJD | {"drift": 0.08}, SLOW | {"risk_premium": 0.04}), pair(0.6), {"measure": "real_world"}),
        ((MERTON, KOU, SCHEDULE), [[1, 0.6, 0.3], [0.6, 1, -0.1], [0.3, -0.1, 1]], {}),
        ((SLOW, LOCAL, SVJD), [[1, 0.6, 0.5], [0.6, 1, 0.55], [0.5, 0.55, 1]], {"years": 3}),
    ],
)
def test_simulated_returns_show_the_return_correlation(assets, target, keys):
    found, errors = shown(market(*assets, return_correlation=target, **keys))
    assert np.all(abs(found - target) <= 4 * errors + 1e-12)


def test_lognormal_assets_need_no_more_than_their_return_correlation():
    for value in (0.8, -1, 1):
        model = market(BLACK_SCHOLES, BLACK_SCHOLES, rates=constant(0.02), return_correlation=pair(value))
        assert model.brownian_correlation()[1, 2] == pytest.approx(value, abs=1e-9)


def test_jumps_dilute_a_correlation_by_the_share_of_the_diffusion():
    share = 0.15 / np.sqrt(0.15**2 + 0.45 * (0.044**2 + 0.088**2))
    model = market(
        MERTON,
        BLACK_SCHOLES,
        {"model": "bond_fund", "maturity": 5},
        rates=constant(0.02),
        correlation=pair(0.7),
    )
    implied = return_correlations(model)
    assert implied.a.b == pytest.approx(0.7 * share, abs=1e-9)
    assert implied.c.isna().all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_refusal_gives_a_limit_that_can_be_reached_and_not_passed(sign):
    with pytest.raises(InputError, match="between a and b cannot be reached") as refusal:
        market(ROUGH, BLACK_SCHOLES, years=2, return_correlation=pair(sign * 0.9))
    limit = float(re.search(r"can reach is (\S+),", str(refusal.value))[1])
    found, errors = shown(market(ROUGH, BLACK_SCHOLES, years=2, correlation=pair(sign)))
    assert -4 * errors[0, 1] < sign * (found[0, 1] - limit) < 0.01 + 4 * errors[0, 1]
    assert market(ROUGH, BLACK_SCHOLES, years=2, return_correlation=pair(limit)).return_correlation


def test_correlations_that_can_be_reached_only_one_at_a_time_are_refused():
    target = [[1, 0.65, 0.65], [0.65, 1, 0], [0.65, 0, 1]]
    with pytest.raises(InputError, match=r"cannot all be reached together.*nearest.* between a and b"):
        market(MERTON, MERTON, MERTON, return_correlation=target)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"return_correlation": pair(0.5), "correlation": pair(0.5)}, "in place of correlation"),
        ({"return_correlation": [[1]]}, "return_correlation must be 2 by 2, for a, b"),
        ({"return_correlation": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ({"variance_correlation": [[1]]}, "variance_correlation must be 2 by 2"),
        ({"variance_correlation": pair(0.99), "correlation": pair(0.5)}, r"between -0.347 and 0.782"),
    ],
)
def test_impossible_terms_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        market(ROUGH, ROUGH, **keys)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(*[st.floats(-0.7, 0.7)] * 4, st.floats(-1, 1), st.floats(-1, 1))
def test_correlated_variances_leave_each_assets_own_law(rho_a, rho_b, rate_a, rate_b, partial, residual):
    rhos, on_rate = np.array([rho_a, rho_b]), np.array([rate_a, rate_b])
    off_rate = np.sqrt(1 - on_rate**2)
    cosines = rhos / off_rate
    of_assets = on_rate.prod() + off_rate.prod() * partial
    of_variances = cosines.prod() * partial + np.sqrt(1 - cosines**2).prod() * residual
    assets = [SLOW | {"rho": rho, "rate_correlation": rate} for rho, rate in zip(rhos, on_rate, strict=True)]
    keys = {"correlation": of_assets, "variance_correlation": of_variances}
    model = market(*assets, **{key: pair(float(np.clip(value, -1, 1))) for key, value in keys.items()})
    vectors = np.zeros((2, 2, 32))
    for i, loadings in enumerate(asset_loadings(model)):
        for vector, weights in zip(vectors[i], loadings, strict=True):
            vector[list(weights)] = list(weights.values())
    rest, variance = vectors[:, 0], vectors[:, 1]
    motion = rhos[:, None] * variance + np.sqrt(1 - rhos**2)[:, None] * rest
    np.testing.assert_allclose((rest * variance).sum(axis=1), 0, atol=1e-6)
    np.testing.assert_allclose(variance[:, Stream.RATE], 0, atol=1e-9)
    np.testing.assert_allclose(motion[:, Stream.RATE], on_rate, atol=1e-6)
    assert (motion[0] @ motion[1], variance[0] @ variance[1]) == pytest.approx(
        (of_assets, of_variances), abs=1e-5
    )


def test_the_solution_survives_storage_and_depends_on_neither_seed_nor_count():
    model = market(ROUGH, ROUGH, return_correlation=pair(0.8))
    stored = ScenarioSet.model_validate_json(
        model.replace(seed=7, count=2).model_dump_json(exclude_none=True)
    )
    assert (
        asset_loadings(stored) == asset_loadings(model) == asset_loadings(model.with_brownian_correlations())
    )


def test_return_correlation_and_correlation_replace_each_other_in_a_set_that_extends_another():
    brownian, returns = {"correlation": 1, "variance_correlation": 2}, {"return_correlation": 3}
    assert (merged(brownian, returns), merged(returns, brownian)) == (returns, brownian)


def test_a_much_diluted_correlation_is_warned_of():
    with pytest.warns(TailcubeWarning) as caught:
        generate(market(ROUGH, ROUGH, correlation=pair(0.8), count=2))
    assert any(re.search(r"0.8 between .* shows as about 0.3\d", str(each.message)) for each in caught)
    with warnings.catch_warnings(action="error", category=TailcubeWarning):
        generate(market(MERTON, BLACK_SCHOLES, correlation=pair(0.5), count=2))
