"""The worst-case allocation under a cap on exposure."""

import numpy as np
import pytest

from assets.worst_case.capped_weights import capped_weights
from assets.worst_case.contract import price_worst_case
from assets.worst_case.dynamics import black_value, exposure, initial_state, local_vols, resolve
from assets.worst_case.terms import WorstCase

PUT = WorstCase(
    option="put",
    spot=100,
    strike=100,
    maturity=5,
    target=0.1,
    vols=(0.04, 0.2),
    carry=(0.003, 0.006),
    long_only=True,
    cap=1,
    method="monte_carlo",
    count=2000,
    rates={"model": "constant", "rate": 0.02},
)


def gain_and_variance(market, weights):
    vols = market.steps.vols[0, :, 0]
    holdings = exposure(np, market, vols, weights)[:, None] * weights
    return -market.sign * holdings @ market.steps.carry[0], np.square(holdings * vols @ market.cholesky).sum(
        1
    )


@pytest.mark.parametrize("option", ["put", "call"])
@pytest.mark.parametrize("carry", [(0.003, 0.006), (0, 0), (0.03, 0), (0.002, 0.06)])
def test_the_capped_worst_case_is_worth_at_least_every_fixed_mix(option, carry):
    contract = PUT.replace(option=option, carry=carry)
    market = resolve(contract)
    share = np.linspace(0, 1, 1001)
    gain, variance = gain_and_variance(market, np.column_stack([1 - share, share]))
    fixed = black_value(np, market, market.log_moneyness + 5 * market.sign * gain, 5 * variance)
    found = price_worst_case(contract, threads=1)
    uncapped = price_worst_case(contract.replace(cap=None, method="closed_form"))["value"]
    assert found["value"] + 4 * found["std_error"] + 1e-9 >= 100 * np.exp(-0.1) * fixed.max()
    if option == "put":
        assert found["value"] <= uncapped + 1e-9


def test_a_cap_that_never_binds_gives_the_closed_form():
    found = price_worst_case(PUT.replace(cap=50), threads=1)
    exact = price_worst_case(PUT.replace(cap=None, method="closed_form"))
    assert found["allocation"] == pytest.approx(exact["allocation"])
    assert abs(found["value"] - exact["value"]) < 4 * found["std_error"]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("limits", [{"long_only": False}, {}, {"min_weight": 0.05, "max_weight": 0.6}])
def test_no_random_allocation_beats_a_steps_optimum(seed, limits):
    random = np.random.default_rng(seed)
    terms = {
        "option": ("put", "call")[seed % 2],
        "vols": tuple(random.uniform(0.02, 0.25, 3)),
        "carry": tuple(random.uniform(-0.002, 0.01, 3)),
        "correlation": np.corrcoef(random.normal(size=(3, 8))).round(6).tolist(),
    }
    market = resolve(PUT.replace(**terms, **limits))
    if market.vertices is None:
        tried = random.dirichlet([0.5] * 3, 20_000) * random.choice([-1, 1], (20_000, 3))
    else:
        tried = random.dirichlet([0.3] * len(market.vertices), 20_000) @ market.vertices
    tradeoffs = np.array([1e-3, 0.1, 1, 100])
    step, state = market.step(0), initial_state(np, market, len(tradeoffs))
    weights = capped_weights(market, step, state, local_vols(np, market, step, state), tradeoffs)
    gain, variance = gain_and_variance(market, weights)
    rival_gain, rival_variance = gain_and_variance(market, tried)
    rivals = (rival_gain + tradeoffs[:, None] * rival_variance).max(axis=1)
    assert np.all(gain + tradeoffs * variance >= rivals - 1e-9)
    assert abs(weights).sum(axis=1) == pytest.approx(1)
    assert weights.min() >= limits.get("min_weight", -1) - 1e-12
    assert weights.max() <= limits.get("max_weight", 1) + 1e-12
