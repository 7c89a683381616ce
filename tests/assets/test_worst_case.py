import math
import sys

import numpy as np
import openpyxl
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.optimize import minimize

from assets.funds.prices import unit_prices
from assets.funds.rules import MultiTargetVol
from assets.worst_case.contract import price_worst_case
from assets.worst_case.dynamics import resolve
from assets.worst_case.optimal_weights import optimal_weights
from assets.worst_case.valuation import simulate
from esg.core.errors import InputError
from esg.estimate import mean_and_error
from esg.models.scenario_set import ScenarioSet
from esg.simulation.monte_carlo import estimate
from esg.simulation.simulate import Simulated
from examples import daluiso
from examples.daluiso import BASE, EQUAL, FREEDOMS, LOCAL

COVARIANCE = np.outer(BASE.vols, BASE.vols) * BASE.correlation


def price(**changes):
    return price_worst_case(BASE.replace(**changes), threads=1)


def black(option, drag):
    kind = ql.Option.Call if option == "call" else ql.Option.Put
    return ql.blackFormula(kind, 100, 100 * math.exp(5 * (0.015 - drag)), 0.1 * math.sqrt(5), math.exp(-0.1))


@pytest.mark.parametrize("freedom", FREEDOMS.values())
@pytest.mark.parametrize("option", ["call", "put"])
def test_without_carry_the_allocation_does_not_matter_as_in_proposition_3_1(option, freedom):
    assert price(option=option, carry=[0, 0, 0], **freedom)["value"] == pytest.approx(black(option, 0))


@pytest.mark.parametrize(("option", "sign"), [("call", -1), ("put", 1)])
def test_free_weights_follow_lemma_3_3(option, sign):
    direction = sign * np.linalg.solve(COVARIANCE, BASE.carry)
    result = price(option=option)
    holdings = result["exposure"] * np.array(result["allocation"])
    assert holdings == pytest.approx(0.1 * direction / math.sqrt(direction @ COVARIANCE @ direction))
    assert result["value"] == pytest.approx(black(option, holdings @ BASE.carry))


def test_a_long_only_call_holds_the_least_carry_per_volatility_as_in_lemma_3_4():
    result = price(long_only=True, carry=[0.005, 0.01, 0.006])
    assert result["allocation"] == [0, 0, 1]
    assert result["value"] == pytest.approx(black("call", 0.1 * 0.006 / 0.3))


@pytest.mark.parametrize(("option", "carry"), [("put", 0.01), ("call", -0.01)])
def test_long_only_weights_are_a_mix_where_lemma_3_4_does_not_apply(option, carry):
    result = price(option=option, long_only=True, carry=[carry] * 3, correlation=None)
    precisions = 1 / np.square(BASE.vols)
    assert result["allocation"] == pytest.approx(precisions / precisions.sum())


@given(
    seed=st.integers(0, 1000),
    assets=st.integers(2, 5),
    option=st.sampled_from(["call", "put"]),
    bounds=st.sampled_from([(0, 1), (0.1, 0.5), (-0.5, 0.8), (0.19, 0.6)]),
    carry=st.sampled_from([-0.01, 0, 0.01]),
)
def test_no_start_of_a_general_optimiser_beats_the_bounded_optimum(seed, assets, option, bounds, carry):
    random = np.random.default_rng(seed)
    correlation = np.corrcoef(random.normal(size=(assets, 12)) + random.normal(size=12)).round(6)
    vols, costs = random.uniform(0.1, 0.4, assets), random.normal(carry, 0.005, assets)
    market = {"vols": list(vols), "carry": list(costs), "correlation": correlation.tolist()}
    ours = price(option=option, min_weight=bounds[0], max_weight=bounds[1], **market)["allocation"]

    def loss(weights):
        drag = weights @ costs / math.sqrt((weights * vols) @ correlation @ (weights * vols))
        return drag if option == "call" else -drag

    assert sum(ours) == pytest.approx(1)
    assert bounds[0] - 1e-9 <= min(ours) <= max(ours) <= bounds[1] + 1e-9
    for start in random.dirichlet(np.ones(assets), 3):
        budget = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
        theirs = minimize(loss, start, bounds=[bounds] * assets, constraints=budget, tol=1e-12)
        assert loss(np.array(ours)) <= theirs.fun + 1e-9


def test_schedules_add_the_drag_of_each_stretch():
    changes = {
        "vols": [{"times": [1.3, 5], "vols": [0.1, 0.4]}, 0.25, 0.3],
        "carry": [0.004, {"times": [3, 9], "rates": [0.01, 0.001]}, 0.006],
        "long_only": True,
    }
    result = price(**changes)
    drag = 0.1 * (1.3 * 0.006 / 0.3 + 1.7 * 0.004 / 0.4 + 2 * 0.001 / 0.25) / 5
    assert result["value"] == pytest.approx(black("call", drag))
    assert list(result["schedule"]["weight 1"]) == [0, 1, 0]
    simulated = price(**changes, method="monte_carlo", count=4000)
    assert abs(simulated["value"] - result["value"]) < 4 * simulated["std_error"] < 1e-2


def test_a_binding_cap_lowers_the_volatility():
    result = price(vols=[0.08], carry=[0.01], correlation=None, long_only=True, cap=1, method="monte_carlo")
    exact = price(vols=[0.08], carry=[0.01], correlation=None, long_only=True, target=0.08)
    assert result["exposure"] == 1
    assert abs(result["value"] - exact["value"]) < 4 * result["std_error"]


@pytest.mark.parametrize("changes", [{}, {"option": "put", "long_only": True, "cap": 0.4}])
def test_the_hedged_payoff_has_the_mean_of_the_payoff(changes):
    hedged, plain = simulate(resolve(BASE.replace(**LOCAL, **changes)), optimal_weights, 20_000, 0, threads=1)
    difference, error = mean_and_error(hedged - plain)
    assert abs(difference) < 4 * error
    assert hedged.std() < plain.std() / 5


def test_fixed_weights_match_the_fund_that_policies_hold():
    names = ["a", "b", "c"]
    equity = {
        name: {"model": "black_scholes", "vol": vol} for name, vol in zip(names, BASE.vols, strict=True)
    }
    market = {"rates": BASE.rates, "equity": equity, "correlation": BASE.correlation}
    source = Simulated(ScenarioSet(measure="risk_neutral", count=20_000, years=5, **market))
    carry = {"a": 0.02, "b": 0.05, "c": 0.03}
    fund = MultiTargetVol(target=0.1, fee=0.005, weights=dict.fromkeys(names, 1 / 3), carry=carry)
    mean, error = estimate(
        source, lambda p: 100 * p.discount[-1] * np.maximum(unit_prices(fund, p)[-1] - 1, 0), 1
    )
    assert abs(mean - price(carry=list(carry.values()), **EQUAL)["value"]) < 4 * error


@pytest.mark.parametrize("method", ["gradient", "ppo"])
def test_learners_come_within_one_percent_of_lemma_3_3_where_equal_weights_do_not(method):
    pytest.importorskip("jax")
    exact, result = price()["value"], price(method=method)
    assert price(**EQUAL)["value"] < 0.9 * exact
    assert result["value"] == pytest.approx(exact, rel=0.01)
    assert result["std_error"] < 0.001 * exact


def test_a_learner_finds_the_best_corner_and_not_the_nearest():
    pytest.importorskip("jax")
    correlation = [[1, 0.85, -0.2], [0.85, 1, -0.1], [-0.2, -0.1, 1]]
    changes = {"long_only": True, "carry": [0.02, 0.027, 0.026], "correlation": correlation}
    result = price(**changes, method="gradient", iterations=80, count=2000)
    assert result["allocation"] == pytest.approx(price(**changes)["allocation"], abs=0.02)


def test_without_jax_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    monkeypatch.delitem(sys.modules, "assets.worst_case.learning", raising=False)
    with pytest.raises(InputError, match=r'pip install "\.\[learn\]"'):
        price(method="ppo")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vols": LOCAL["vols"]}, 'local volatility; use "gradient" or "ppo"'),
        ({"cap": 1}, "cannot price a cap"),
        ({"carry": [0.01]}, "3 assets, but carry lists 1"),
        ({"vols": [0.2, 0, 0.3]}, "above 0"),
        ({"correlation": [[1, 0.5], [0.5, 1]]}, "3 by 3"),
        ({"correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "impossible"),
        ({"correlation": [[1, 1, 0], [1, 1, 0], [0, 0, 1]]}, "singular"),
        ({"max_weight": 0.3}, "sum to 1"),
        ({"carry": [0.004, 1.5, 0.006]}, "write 0.015"),
        (
            {"rates": {"model": "vasicek", "initial": 0, "mean": 0, "speed": 1, "vol": 0.01}},
            "stochastic rates",
        ),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(ValidationError, match=message):
        BASE.replace(**changes)


def test_the_example_writes_its_workbook(tmp_path):
    pytest.importorskip("jax")
    book = openpyxl.load_workbook(daluiso.main(tmp_path, quick=True))
    assert book.sheetnames[:3] == ["Closed forms", "Carry", "Learners"]
