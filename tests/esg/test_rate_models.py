"""G2++ and Hull-White with volatility by time, against QuantLib, quadrature and martingale tests."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.stats import linregress

from esg import InputError, generate, option_prices, zero_coupon_price
from esg.estimate import mean_and_error
from esg.models.derived_rates import RateShift, RestartedRates
from esg.models.rate_factors import GaussianFactors, decay_integral
from esg.scenarios.certainty_equivalent import CertaintyEquivalent
from esg.scenarios.stressed import Shocked
from esg.simulation.rate_step import step_loadings
from esg.simulation.simulate import Simulated
from tests.esg.markets import BLACK_SCHOLES, G2, HULL_WHITE_BY_TIME, RATE_VOLS, scenario_set

BOTH = pytest.mark.parametrize("rates", [G2, HULL_WHITE_BY_TIME], ids=["g2", "hull_white"])
ASSETS = {"index": BLACK_SCHOLES | {"rate_correlation": 0.6}, "bonds": {"model": "bond_fund", "maturity": 7}}
FLAT = {"maturities": [1], "rates": [np.expm1(0.03)]}
TODAY = ql.Date(1, 1, 2026)
SPEEDS = st.sampled_from([0, 1e-9, 1e-4, 0.03, 0.031, 0.77, 5, 100])


def quantlib_curve():
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, ql.Actual365Fixed()))


def assert_mean(values, expected, batch=None):
    mean, error = mean_and_error(values, batch)
    assert np.all(abs(mean - expected) < 4 * error + 1e-12)


def test_g2_bond_prices_match_quantlib():
    theirs = ql.G2(quantlib_curve(), 0.77, 0.022, 0.08, 0.010, -0.7)
    cube = generate(scenario_set(BLACK_SCHOLES, G2 | {"curve": FLAT}, count=3, years=12))
    rates = scenario_set(rates=G2 | {"curve": FLAT}).rates
    for scenario, step, tenor in [(0, 1, 0.5), (1, 60, 10), (2, 144, 30)]:
        state, time = cube.isel(scenario=scenario, time=step), step / 12
        y = state.rate_factor.item()
        x = state.short_rate.item() - y - float(rates.mean_rate(time))
        ours = zero_coupon_price(cube, tenor)[scenario, step]
        assert ours == pytest.approx(theirs.discountBond(time, time + tenor, [x, y]), rel=1e-11)


def test_hull_white_bond_prices_with_volatility_by_time_match_quantlibs_gsr():
    """Gsr's state has another origin, so the short rate is read from its own price of a very short bond."""
    dates = [TODAY + 365 * years for years in (2, 10)]
    vols = [ql.makeQuoteHandle(vol) for vol in (0.012, 0.009, 0.005)]
    theirs = ql.Gsr(quantlib_curve(), dates, vols, [ql.makeQuoteHandle(0.03)], 60.0)
    schedule = {"times": [2, 10, 11], "vols": [0.012, 0.009, 0.005]}
    rates = scenario_set(rates=HULL_WHITE_BY_TIME | {"vol": schedule, "curve": FLAT}).rates
    for time, tenor, state in [(1.0, 20, 1.0), (5.0, 3, -2.0), (12.0, 25, 0.5)]:
        short_rate = -np.log(theirs.zerobond(time + 1e-6, time, state)) / 1e-6
        expected = theirs.zerobond(time + tenor, time, state)
        assert rates.bond_price(time, tenor, short_rate) == pytest.approx(expected, rel=1e-6)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(SPEEDS, SPEEDS, st.sampled_from([-1, -0.7, 0, 1]), st.floats(0, 3), st.floats(0.002, 3))
def test_a_steps_covariances_match_quadrature(a, b, rho, start, length):
    factors = GaussianFactors((a, b), ((0.02, 0.01), (0.005, 0.012)), (1.5,), rho)
    root = np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]])

    def weights(time):
        """Those of ΔW, ∫r, x and y on two independent Brownian motions."""
        vols, left = factors.vols_at(time)[:, None] * root, start + length - time
        durations = np.array([decay_integral(speed, left) for speed in (a, b)])
        decays = np.exp(-np.array([[a], [b]]) * left)
        return np.array([vols.sum(0) / np.linalg.norm(vols.sum(0)), durations @ vols, *(decays * vols)])

    end = start + length
    breaks = [time for time in (1.5, end - 0.2, end - 0.02) if start < time < end]
    exact = quad_vec(lambda time: weights(time) @ weights(time).T, start, end, points=breaks or None)[0]
    (lower,) = step_loadings(factors, np.array([start, end]))
    scale = np.sqrt(np.outer(*[np.diag(exact)] * 2))
    assert np.all(abs(lower @ lower.T - exact) < 1e-6 * scale)


@BOTH
@pytest.mark.parametrize("sampling", [{}, {"antithetic": True}, {"sobol": True}])
def test_bonds_and_assets_are_martingales_at_any_step_size(rates, sampling):
    model = scenario_set(ASSETS, rates, count=16_384, **sampling)
    times = np.array([0, 1, 4, 9, 15.0])
    paths = Simulated(model, times).paths(range(model.count))
    assert_mean(paths.discount * paths.equity, 1, model.batch)
    for tenor in (0, 2, 20):
        deflated = paths.discount * paths.curves.prices(slice(None), tenor)
        assert_mean(deflated, model.rates.curve.discount(times + tenor), model.batch)


@BOTH
def test_a_simulated_put_matches_its_formula(rates):
    equity = ASSETS["index"] | {"vol": {"times": [1, 2], "vols": [0.05, 0.08]}}
    model = scenario_set(equity, rates, count=40_000)
    paths = Simulated(model, np.array([0, 0.3, 1, 2, 15.0])).paths(range(model.count))
    exact = option_prices("put", 1.5, 15, model.rates, model.equity["index"])
    assert_mean(paths.discount[-1] * np.maximum(1.5 - paths.equity[0, -1], 0), exact)


@pytest.mark.parametrize("tenor", [None, 10])
def test_rate_correlation_is_that_with_the_chosen_yield(tenor):
    model = scenario_set(ASSETS["index"], G2 | {"correlation_tenor": tenor})
    paths = Simulated(model, np.array([0, 1e-3])).paths(range(model.count))
    rate = paths.curves.yields((tenor,))[0] if tenor else paths.short_rate
    error = (1 - 0.6**2) / np.sqrt(model.count)
    assert np.corrcoef(rate[1], paths.equity[0, 1])[0, 1] == pytest.approx(0.6, abs=4 * error)


def test_special_cases_have_the_scenarios_of_plain_hull_white():
    plain = HULL_WHITE_BY_TIME | {"vol": 0.01}
    expected = generate(scenario_set(ASSETS, plain, count=8))
    level = plain | {"vol": RATE_VOLS | {"vols": [0.01] * 3}}
    for rates in (level, G2 | {"speeds": [0.03, 0.5], "vols": [0.01, 0]}):
        cube = generate(scenario_set(ASSETS, rates, count=8))
        for name in expected:
            np.testing.assert_allclose(cube[name], expected[name], rtol=1e-9, atol=1e-12)


@BOTH
def test_a_restarted_model_has_the_bond_prices_of_its_state(rates):
    paths = Simulated(scenario_set(BLACK_SCHOLES, rates)).paths(range(1))
    base, tenors = paths.model.rates, np.array([0.5, 3, 25])
    values = tuple(map(float, base.factor_values(1.0, *paths.curves.state[:, 12, 0])))
    restarted = RestartedRates(base=base, time=1.0, values=values)
    assert restarted.discount(tenors) == pytest.approx(paths.curves.prices(12, tenors[:, None])[:, 0])


@BOTH
def test_a_shift_and_the_certainty_equivalent_move_every_bond_by_the_forward_curve(rates):
    source, shift = (
        Simulated(scenario_set(ASSETS, rates)),
        RateShift(maturities=(1, 9), changes=(0.02, -0.01)),
    )
    shocked = Shocked(source, shift=shift)
    before, after = (one.paths(range(4)).curves.prices(24, 5) for one in (source, shocked))
    forward_change = np.exp(shift.integral(2) - shift.integral(7))
    assert after / before == pytest.approx(forward_change)
    forward = source.model.rates.discount(7) / source.model.rates.discount(2)
    certain = CertaintyEquivalent(shocked).paths(range(1)).curves.prices(24, 5)
    assert certain == pytest.approx(forward * forward_change)


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        (G2 | {"vols": [2.2, 1]}, "for 2.2% write 0.022"),
        (G2 | {"speeds": [0.1]}, "speeds"),
        (HULL_WHITE_BY_TIME | {"vol": {"times": [1], "vols": [0.9]}}, "for 0.9% write 0.009"),
        (HULL_WHITE_BY_TIME | {"vol": {"times": [1, 2], "vols": [0.01]}}, "2 times but 1 vols"),
        (G2 | {"term_premium": 0.01, "long_run_rate": 0.03}, "not both"),
        (G2 | {"vols": [0, 0], "term_premium": 0.01}, "volatility above 0"),
    ],
)
def test_bad_terms_are_refused(rates, cause):
    with pytest.raises(InputError, match=cause):
        scenario_set(rates=rates)


def test_g2_does_not_price_bonds_from_the_short_rate_alone():
    model = scenario_set(rates=G2, count=2)
    with pytest.raises(InputError, match="2 factor"):
        model.rates.bond_price(1, 5, 0.03)
    with pytest.raises(InputError, match="no variable 'rate_factor'"):
        zero_coupon_price(generate(model).drop_vars("rate_factor"), 5)


def test_a_restart_from_the_short_rate_takes_the_factors_expected_given_it():
    model = scenario_set(BLACK_SCHOLES, G2)
    paths = Simulated(model, np.array([0, 4.0])).paths(range(model.count))
    short_rate, second = paths.curves.state[:, 1]
    fit = linregress(short_rate, second)
    surprise = 0.06 - float(model.rates.mean_rate(4))
    restarted = RestartedRates.given_short_rate(model.rates, 4, 0.06)
    assert restarted.mean_rate(0) == pytest.approx(0.06)
    assert restarted.values[1] / surprise == pytest.approx(fit.slope, abs=4 * fit.stderr)
    with pytest.raises(InputError, match=r"write 0\.03"):
        RestartedRates.given_short_rate(model.rates, 4, 3)
