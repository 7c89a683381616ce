import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from assets.funds.prices import check_fund, monthly_growth, realised_variance, unit_prices
from assets.funds.rules import Cppi, FixedMix, Fund, MultiTargetVol, TargetVol
from assets.funds.schedule import trading, whole_steps
from esg.core.errors import InputError, TailcubeWarning
from esg.estimate import mean_and_error
from esg.models.scenario_set import ScenarioSet
from esg.paths import Paths
from esg.scenarios.cube import InMemory, generate
from esg.simulation.simulate import Simulated
from tests.assets.plain_fund import plain_prices
from tests.esg.markets import BLACK_SCHOLES, scenario_set

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.6, "rho": -0.6}
JUMPS = {"jump_intensity": 1.0, "jump_mean": -0.1, "jump_vol": 0.15}
MARKET = ScenarioSet(
    measure="risk_neutral",
    count=11,
    years=3,
    steps_per_year=24,
    rates={"model": "vasicek", "initial": 0.02, "mean": 0.04, "speed": 0.3, "vol": 0.02},
    equity={"a": {"model": "black_scholes", "vol": 0.25}, "b": {"model": "svjd", **HESTON, **JUMPS}},
    correlation=[[1, 0.4], [0.4, 1]],
)
FRICTIONS = {"rebalances_per_year": 4, "band": 0.03, "transaction_cost": 0.01, "fee": 0.01}
WINDOW = TargetVol(asset="b", target=0.12, window=0.3, cap=1.5, initial_vol=0.2)
CPPI = Cppi(asset="b", multiplier=4, floor=0.9, floor_rate=0.02, term=2)
BASKET = MultiTargetVol(weights={"b": 0.8, "a": -0.3}, target=0.1, cap=2)
FREE_OF_COSTS = {
    "mix": FixedMix(asset="b", weight=0.7),
    "mix of two": FixedMix(weights={"b": 0.5, "a": 0.3}),
    "window": WINDOW,
    "window of one step": WINDOW.replace(window=0.04),
    "window past the end": WINDOW.replace(window=5),
    "fading window": WINDOW.replace(oldest_weight=0.5),
    "half-life": TargetVol(asset="b", target=0.12, half_life=0.2),
    "lag": WINDOW.replace(lag=2 / 24),
    "band": WINDOW.replace(band=0.1),
    "quarterly": WINDOW.replace(rebalances_per_year=4),
    "cppi": CPPI,
    "ratchet": CPPI.replace(ratchet=0.85, rebalances_per_year=12),
    "bond floor": CPPI.replace(floor_rate=0, bond_floor=True),
    "cppi on target volatility": CPPI.replace(asset=None, underlying=WINDOW),
    "basket": BASKET,
    "realised basket": BASKET.replace(window=0.25),
}
FUNDS = FREE_OF_COSTS | {
    "mix with frictions": FixedMix(weights={"b": 0.5, "a": 0.3}, **FRICTIONS),
    "window with frictions": WINDOW.replace(**FRICTIONS),
    "cppi with frictions": CPPI.replace(cap=2, **FRICTIONS),
    "cppi with costs": CPPI.replace(transaction_cost=0.005),
    "basket with carry": BASKET.replace(carry={"a": 0.02, "b": 0.01}, **FRICTIONS),
    "ruined mix": FixedMix(asset="b", weight=9, transaction_cost=0.01),
    "ruined cppi": CPPI.replace(multiplier=40, cap=20, floor=0.3),
}


def simulated(market):
    return Simulated(market).paths(range(market.count))


def foreign(levels, per_year=12, rate=0.0):
    levels = np.array(levels, dtype=float)[:, None]
    times = np.arange(len(levels)) / per_year
    return Paths(range(1), times, ("index",), levels[None], np.exp(-rate * times)[:, None])


@pytest.fixture(scope="module")
def paths():
    return simulated(MARKET)


@pytest.fixture(scope="module")
def many_paths():
    return simulated(MARKET.replace(count=20_000))


@pytest.mark.parametrize("name", FUNDS)
def test_prices_match_a_plainly_written_fund(name, paths):
    expected = np.transpose([plain_prices(FUNDS[name], paths, s) for s in paths.scenarios])
    np.testing.assert_allclose(unit_prices(FUNDS[name], paths), expected, rtol=1e-10)
    assert (expected[-1] == 0).any() == name.startswith("ruined")


@given(
    n=st.integers(1, 80),
    oldest_weight=st.floats(0.01, 1),
    lag=st.integers(0, 5),
    frequency=st.sampled_from([1, 2, 3, 12, 24]),
    band=st.floats(0, 0.3),
)
def test_any_target_volatility_fund_matches_the_plain_one(paths, n, oldest_weight, lag, frequency, band):
    fund = WINDOW.replace(
        window=n / 24, oldest_weight=oldest_weight, lag=lag / 24, rebalances_per_year=frequency, band=band
    )
    np.testing.assert_allclose(unit_prices(fund, paths)[:, 3], plain_prices(fund, paths, 3), rtol=1e-10)


@pytest.mark.parametrize("name", FUNDS)
def test_no_fund_looks_ahead(name, paths):
    """Over a step the price is linear in that step's growth, so the weight cannot have known it."""
    k, base = 30, unit_prices(FUNDS[name], paths)

    def shocked(size):
        equity, variance = paths.equity.copy(), paths.variance.copy()
        equity[:, k + 1 :] *= 1 + size
        variance[:, k + 1 :] *= 1 + 50 * size
        return unit_prices(FUNDS[name], replace(paths, equity=equity, variance=variance))

    up, down = shocked(0.01), shocked(-0.01)
    np.testing.assert_array_equal(up[: k + 1], base[: k + 1])
    np.testing.assert_allclose(up[k + 1] + down[k + 1], 2 * base[k + 1], rtol=1e-12)


@pytest.mark.parametrize("name", FREE_OF_COSTS)
def test_discounted_price_is_a_martingale_after_its_fee(name, many_paths):
    prices = unit_prices(FUNDS[name].replace(fee=0.01), many_paths)
    mean, error = mean_and_error(prices[-1] * many_paths.discount[-1])
    assert abs(mean - math.exp(-0.03)) < 4 * error


@pytest.mark.parametrize("name", FUNDS)
def test_a_scenario_does_not_depend_on_its_neighbours(name, paths):
    alone = Simulated(MARKET).paths(range(4, 5))
    np.testing.assert_array_equal(
        unit_prices(FUNDS[name], alone)[:, 0], unit_prices(FUNDS[name], paths)[:, 4]
    )


def test_basket_has_the_drift_and_volatility_of_daluiso_equation_17():
    equity = {"a": {"model": "black_scholes", "vol": 0.25}, "b": {"model": "black_scholes", "vol": 0.2}}
    market = MARKET.replace(
        count=20_000, years=1, steps_per_year=120, equity=equity, rates={"model": "constant", "rate": 0.02}
    )
    fund = MultiTargetVol(weights={"a": 0.6, "b": 0.4}, carry={"a": 0.03, "b": 0.01}, target=0.1, fee=0.005)
    omega = 0.1 / math.sqrt(0.15**2 + 0.08**2 + 2 * 0.4 * 0.15 * 0.08)
    final = unit_prices(fund, simulated(market))[-1]
    mean, error = mean_and_error(final)
    assert abs(mean - math.exp(0.02 - 0.005 - omega * (0.6 * 0.03 + 0.4 * 0.01))) < 4 * error
    assert abs(np.log(final).std() - 0.1) < 4 * 0.1 / math.sqrt(2 * market.count)


def test_a_bond_floor_holds_at_term_whatever_rates_do(many_paths):
    fund = Cppi(asset="a", multiplier=3, floor=1.0, term=3, bond_floor=True)
    assert unit_prices(fund, many_paths)[-1].min() >= 1


def test_a_ratchet_keeps_its_share_of_the_peak(many_paths):
    market = replace(many_paths, discount=np.ones_like(many_paths.discount))
    prices = unit_prices(Cppi(asset="a", multiplier=3, floor=0.5, term=3, ratchet=0.8), market)
    assert (prices >= 0.8 * np.maximum.accumulate(prices)).all()


def test_two_months_worked_by_hand():
    paths = foreign([100, 110, 99])
    first = 1 + 0.5 * 0.1
    weight = 0.1 / math.sqrt((0.2**2 / 12 + math.log(1.1) ** 2) / (2 / 12))
    fund = TargetVol(target=0.1, window=2 / 12, initial_vol=0.2)
    assert unit_prices(fund, paths)[:, 0] == pytest.approx([1, first, first * (1 - 0.1 * weight)])
    assert unit_prices(Cppi(multiplier=3, floor=0.8, term=1), paths)[:, 0] == pytest.approx([1, 1.06, 0.982])
    costly = FixedMix(weight=0.5, transaction_cost=0.01)
    assert unit_prices(costly, paths)[2, 0] == pytest.approx((1.05 - 0.01 * 0.025) * 0.95)


def test_variance_is_exactly_zero_once_a_crash_leaves_the_window():
    observed = np.array([1e9, 0.3, 1e-7] + [0.0] * 20)[:, None]
    variance = realised_variance(TargetVol(target=0.1, window=5 / 12), observed, np.arange(24) / 12)
    assert (variance[:8] > 0).all()
    assert (variance[8:] == 0).all()


def test_zero_variance_gives_the_cap():
    fund = TargetVol(target=0.1, window=1 / 12, initial_vol=0, cap=1.5)
    assert unit_prices(fund, foreign([1, 1, 1.1]))[-1, 0] == pytest.approx(1.15)


@pytest.mark.parametrize(
    "fund",
    [
        FixedMix(weight=0.5, transaction_cost=0.001),
        TargetVol(target=0.1, window=0.25, initial_vol=0.2),
        TargetVol(target=0.1, half_life=0.25, initial_vol=0.2),
        Cppi(multiplier=2, floor=0.75, term=1),
    ],
)
def test_an_index_that_falls_to_zero_leaves_the_fund_its_cash(fund):
    prices = unit_prices(fund, foreign([1] + [0] * 12, rate=0.03))[:, 0]
    assert prices[1:] == pytest.approx(0.5 * np.exp(0.03 * np.arange(1, 13) / 12), rel=1e-3)


def test_monthly_growth_compounds_the_steps_and_is_zero_after_ruin():
    paths = foreign([1, 1.1, 1.21, 0.1, 1, 2, 3], per_year=24)
    assert monthly_growth(FixedMix(weight=2), paths, 3)[:, 0] == pytest.approx([1.44, 0, 0])
    with pytest.raises(InputError, match="each of 4 months"):
        monthly_growth(FixedMix(weight=2), paths, 4)
    with pytest.raises(InputError, match="each of 2 months"):
        monthly_growth(FixedMix(weight=2), foreign([1, 2, 3], per_year=1), 2)


@pytest.mark.parametrize("per_year", [12, 250])
def test_half_steps_round_as_python_does(per_year):
    halves, times = [n + 0.5 for n in range(100)], np.arange(781) / per_year
    assert [whole_steps(half / per_year, times) for half in halves] == list(map(round, halves))


def test_dates_that_miss_the_grid_move_to_the_nearest_step():
    due = trading(FixedMix(weight=1, rebalances_per_year=12), np.arange(101) / 100).due
    assert np.flatnonzero(due).tolist() == [round(100 * month / 12) for month in range(12)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "fixed_mix"}, "give weight"),
        ({"kind": "fixed_mix", "weight": 70}, "for 70% write 0.7"),
        ({"kind": "fixed_mix", "weight": 1, "weights": {"a": 1}}, "leave out"),
        ({"kind": "target_vol", "target": 0.1}, "give window or half_life"),
        ({"kind": "target_vol", "target": 0, "window": 1}, "greater than 0"),
        ({"kind": "target_vol", "target": 0.1, "window": 1, "half_life": 1}, "not both"),
        ({"kind": "target_vol", "target": 0.1, "half_life": 1, "oldest_weight": 0.5}, "needs a window"),
        ({"kind": "multi_target_vol", "target": 0.1, "weights": {"a": 1}, "carry": {"b": 0.01}}, "'b'"),
        (CPPI.model_dump() | {"bond_floor": True}, "floor_rate or bond_floor"),
        (CPPI.model_dump() | {"underlying": WINDOW}, "asset or underlying"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        TypeAdapter(Fund).validate_python(table)


@pytest.mark.parametrize(
    ("fund", "message"),
    [
        (FixedMix(weight=1), "asset is missing"),
        (FixedMix(weights={"bb": 1}), "did you mean 'b'"),
        (WINDOW.replace(rebalances_per_year=52), "only 12 steps"),
        (CPPI.replace(asset=None, underlying=WINDOW.replace(lag=0.004)), "rounds to no step"),
        (FUNDS["bond floor"], "needs the model of rates"),
        (BASKET, "without window or half_life"),
    ],
)
def test_a_fund_that_the_scenarios_cannot_carry_is_refused(fund, message):
    cube = generate(scenario_set({"a": BLACK_SCHOLES, "b": BLACK_SCHOLES}, count=2, years=1))
    external = InMemory(cube.drop_attrs().assign_attrs(measure="risk_neutral"))
    with pytest.raises(InputError, match=message):
        check_fund(fund, external)


def test_a_window_far_from_whole_steps_gets_a_warning():
    with pytest.warns(TailcubeWarning, match="window of 0.02 years is taken as 0.04167"):
        check_fund(WINDOW.replace(window=0.02), Simulated(MARKET))
