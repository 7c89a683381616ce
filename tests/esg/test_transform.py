import math

import mpmath
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import ncx2, poisson

from esg.core.errors import InputError
from esg.models.equity import BlackScholes, Heston, Kou, LocalVol, Merton, Svjd
from esg.models.rates import ConstantRate, Vasicek
from esg.pricing.characteristic import explosion_time
from esg.pricing.transform import model_vols, option_prices
from tests.esg.characteristic import characteristic_function

ZERO = ConstantRate(rate=0)
VASICEK = Vasicek(initial=0.02, mean=0.03, speed=0.3, vol=0.02)
STRIKES = np.array([1.0, 50, 90, 100, 103, 150, 1000])
TODAY = ql.Date(1, 1, 2001)


def heston(v0, theta, kappa, xi, rho, model=Heston, **more):
    return model(**{"spot": 100} | more, v0=v0, theta=theta, kappa=kappa, xi=xi, rho=rho)


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def quantlib_calls(engine, days, strikes):
    options = [
        ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days))
        for strike in strikes
    ]
    for option in options:
        option.setPricingEngine(engine)
    return [option.NPV() for option in options]


@pytest.mark.parametrize(
    ("parameters", "maturity", "rate", "prices", "digits"),
    [
        ((0.04, 0.04, 0.5, 1, -0.9), 10, 0, {70: 35.8497697, 100: 13.08467014, 140: 0.29577444}, 7),
        ((0.04, 0.04, 0.3, 0.9, -0.5), 15, 0, {60: 45.287, 100: 16.649, 140: 5.138}, 3),
        ((0.09, 0.09, 1, 1, -0.3), 5, 0, {70: 38.77204, 100: 21.79529, 140: 9.98307}, 5),
        ((0.010201, 0.019, 6.21, 0.61, -0.7), 1, 0.0319, {100: 6.80611331}, 8),
        ((0.09, 0.09, 2, 1, -0.3), 5, 0.05, {100: 34.99975835}, 8),
    ],
    ids=["andersen_1", "andersen_2", "andersen_3", "broadie_kaya_1", "broadie_kaya_2"],
)
def test_heston_calls_match_published_values(parameters, maturity, rate, prices, digits):
    found = option_prices("call", list(prices), maturity, ConstantRate(rate=rate), heston(*parameters))
    np.testing.assert_allclose(found, list(prices.values()), rtol=0, atol=0.5 * 10**-digits)


def test_svjd_call_matches_broadie_and_kaya():
    jumps = {"jump_intensity": 0.11, "jump_mean": math.log(0.88) - 0.15**2 / 2, "jump_vol": 0.15}
    model = heston(0.008836, 0.014, 3.99, 0.27, -0.79, Svjd, **jumps)
    assert option_prices("call", 100, 5, ConstantRate(rate=0.0319), model) == pytest.approx(20.1642, abs=5e-5)


def test_kou_call_matches_the_example_in_kou_2002():
    model = Kou(spot=100, vol=0.16, jump_intensity=1, up_probability=0.4, up_rate=10, down_rate=5)
    assert option_prices("call", 98, 0.5, ConstantRate(rate=0.05), model) == pytest.approx(9.14732, abs=5e-6)


@pytest.mark.parametrize("days", [7, 91, 365, 3650, 14600])
def test_heston_and_svjd_match_quantlib(days):
    market = flat(0.03), flat(0), ql.QuoteHandle(ql.SimpleQuote(100)), 0.03, 1.5, 0.05, 0.6, -0.7
    jumps = {"jump_intensity": 0.45, "jump_mean": -0.1, "jump_vol": 0.15}
    engines = {
        heston(0.03, 0.05, 1.5, 0.6, -0.7): ql.AnalyticHestonEngine(
            ql.HestonModel(ql.HestonProcess(*market)), 1e-13, 10**6
        ),
        heston(0.03, 0.05, 1.5, 0.6, -0.7, Svjd, **jumps): ql.BatesEngine(
            ql.BatesModel(ql.BatesProcess(*market, *jumps.values())), 1e-11, 10**6
        ),
    }
    for model, engine in engines.items():
        ours = option_prices("call", STRIKES[1:-1], days / 365, ConstantRate(rate=0.03), model)
        np.testing.assert_allclose(ours, quantlib_calls(engine, days, STRIKES[1:-1]), rtol=0, atol=1e-8)


@pytest.mark.parametrize("correlation", [-0.6, 0.4])
def test_black_scholes_with_correlated_rates_matches_quantlib(correlation):
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    )
    curve = flat(-math.log(VASICEK.discount(20)) / 20)
    process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(100)), curve, vol)
    engine = ql.AnalyticBSMHullWhiteEngine(correlation, process, ql.HullWhite(curve, 0.3, 0.02))
    ours = option_prices(
        "call", STRIKES, 20, VASICEK, BlackScholes(spot=100, vol=0.2, rate_correlation=correlation)
    )
    np.testing.assert_allclose(ours, quantlib_calls(engine, 7300, STRIKES), rtol=0, atol=1e-10)


def test_heston_with_stochastic_rates_matches_quantlib():
    curve = flat(-math.log(VASICEK.discount(20)) / 20)
    process = ql.HestonProcess(
        curve, flat(0), ql.QuoteHandle(ql.SimpleQuote(100)), 0.03, 1.5, 0.05, 0.6, -0.7
    )
    engine = ql.AnalyticHestonHullWhiteEngine(ql.HestonModel(process), ql.HullWhite(curve, 0.3, 0.02), 192)
    ours = option_prices("call", STRIKES[1:], 20, VASICEK, heston(0.03, 0.05, 1.5, 0.6, -0.7))
    np.testing.assert_allclose(ours, quantlib_calls(engine, 7300, STRIKES[1:]), rtol=0, atol=1e-7)


def test_a_schedule_with_correlated_rates_has_the_variance_of_its_integral():
    model = BlackScholes(vol={"times": [1, 4, 30], "vols": [0.3, 0.1, 0.2]}, rate_correlation=-0.5)

    def rate_of_variance(t):
        vol, of_bond = 0.3 if t < 1 else 0.1 if t < 4 else 0.2, 0.02 * (1 - mpmath.exp(-0.3 * (10 - t))) / 0.3
        return vol**2 - vol * of_bond + of_bond**2

    expected = float(mpmath.quad(rate_of_variance, [0, 1, 4, 10]))
    assert model_vols(1.3, 10, VASICEK, model) ** 2 * 10 == pytest.approx(expected, rel=1e-12)


def mpmath_call(strike, maturity, v0, theta, kappa, xi, rho, tilt):
    """Lewis's integral of the textbook formula in 30 digits, along a ray on which it does not oscillate."""
    with mpmath.workdps(30):
        v0, theta, kappa, xi, rho = map(mpmath.mpf, (v0, theta, kappa, xi, rho))
        k, ray = mpmath.log(mpmath.mpf(strike) / 100), mpmath.mpc(1, tilt)

        def integrand(x):
            z = 0.5 + 1j * x * ray
            b = kappa - rho * xi * z
            d = mpmath.sqrt(b * b - xi**2 * z * (z - 1))
            g, decay = (b - d) / (b + d), mpmath.exp(-d * maturity)
            level = kappa * theta * ((b - d) * maturity - 2 * mpmath.log((1 - g * decay) / (1 - g)))
            exponent = (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2
            return (ray * mpmath.exp(exponent + (1 - z) * k) / (z * (1 - z))).real

        edges = [0, *(4.0 ** np.arange(-1, 12))]
        return float(
            100 * (1 - mpmath.quad(integrand, edges, method="gauss-legendre", maxdegree=4) / mpmath.pi)
        )


@pytest.mark.parametrize(
    ("strike", "maturity", "parameters"),
    [
        (95, 1 / 52, (1e-4, 0.04, 0.1, 2, -0.9)),
        (101, 1 / 52, (1e-6, 1e-4, 1, 1, -0.5)),
        (30, 1 / 52, (0.5, 0.04, 2, 5, -0.7)),
        (2000, 40, (0.04, 0.04, 0.1, 3, 0.7)),
        (2, 40, (0.04, 0.02, 0.05, 2, -0.95)),
        (90, 1, (0.04, 0.04, 0.5, 1, -1)),
        (130, 10, (0.04, 0.04, 0.2, 1, 1)),
        (120, 5, (0.04, 0.09, 1e-9, 0.4, -0.6)),
        (110, 20, (0.04, 0.01, 0.001, 1e-5, -0.5)),
    ],
)
def test_hard_heston_cases_match_mpmath(strike, maturity, parameters):
    v0, theta, kappa, xi, rho = parameters
    frequency = math.log(strike / 100) + rho * (v0 + kappa * theta * maturity) / xi
    expected = mpmath_call(strike, maturity, *parameters, 0 if xi < 0.01 else -math.copysign(0.5, frequency))
    assert option_prices("call", strike, maturity, ZERO, heston(*parameters)) == pytest.approx(
        expected, abs=1e-9
    )


def test_heston_with_perfect_correlation_matches_the_chi_squared_law():
    """With rho = 1 and xi = 2·kappa, ln S is linear in the final variance, whose density is unbounded."""
    v0, theta, kappa, xi, maturity = 0.04, 0.04, 0.5, 1.0, 2
    scale = xi**2 * -math.expm1(-kappa * maturity) / (4 * kappa)
    freedom, centre = 4 * kappa * theta / xi**2, v0 * math.exp(-kappa * maturity) / scale
    edge = (xi * np.log(STRIKES / 100) + v0 + kappa * theta * maturity) / scale
    room = 1 - 2 * scale / xi
    expected = 100 * ncx2.sf(edge * room, freedom, centre / room) - STRIKES * ncx2.sf(edge, freedom, centre)
    found = option_prices("call", STRIKES, maturity, ZERO, heston(v0, theta, kappa, xi, 1))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("xi", [0, 1e-200, 1e-12])
@pytest.mark.parametrize("kappa", [0, 1e-12, 2])
def test_heston_tends_to_black_scholes_as_xi_vanishes(xi, kappa):
    variance = 0.09 + (0.04 - 0.09) * (-math.expm1(-kappa * 3) / (kappa * 3) if kappa else 1)
    expected = option_prices("put", STRIKES, 3, VASICEK, BlackScholes(spot=100, vol=math.sqrt(variance)))
    found = option_prices("put", STRIKES, 3, VASICEK, heston(0.04, 0.09, kappa, xi, -0.7))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("maturity", [1 / 52, 1, 40])
@pytest.mark.parametrize(("vol", "jump_vol"), [(0.2, 0.85), (0, 0.1), (0, 0.02), (0, 0), (0.01, 0.001)])
def test_mertons_series_and_the_transform_agree(maturity, vol, jump_vol):
    jumps = {"jump_intensity": 2, "jump_mean": -0.3, "jump_vol": jump_vol}
    merton, svjd = Merton(spot=100, vol=vol, **jumps), heston(vol**2, vol**2, 1, 0, 0, Svjd, **jumps)
    series = option_prices("call", STRIKES, maturity, ZERO, merton)
    for model in merton, svjd:
        found = option_prices("call", STRIKES, maturity, ZERO, model, by_transform=True)
        np.testing.assert_allclose(found, series, rtol=0, atol=1e-9)


def test_kou_without_diffusion_matches_a_mixture_of_gamma_laws():
    from scipy.stats import gamma

    model = Kou(spot=100, vol=0, jump_intensity=1.5, up_probability=0, up_rate=3, down_rate=4)
    top, counts = 100 * math.exp(1.5 * (1 - 4 / 5)), np.arange(1, 60)[:, None]
    fall = np.log(top / STRIKES)
    puts = STRIKES * gamma.sf(4 * fall, counts) - top * 0.8**counts * gamma.sf(5 * fall, counts)
    expected = (poisson.pmf(counts, 1.5) * puts).sum(axis=0) + math.exp(-1.5) * np.maximum(STRIKES - top, 0)
    np.testing.assert_allclose(option_prices("put", STRIKES, 1, ZERO, model), expected, rtol=0, atol=1e-9)


HESTONS = st.builds(
    heston, st.floats(0, 1), st.floats(0, 1), st.floats(0, 10), st.floats(0, 3), st.floats(-1, 1)
)


@given(HESTONS, st.floats(1 / 52, 40))
def test_characteristic_function_solves_the_riccati_equations(model, maturity):
    z = np.array([0, 1, 0.5, 0.5 + 2j, 0.5 + 9j, 3j])

    def slopes(_, y):
        b = y[:6]
        of_b = z * (z - 1) / 2 - (model.kappa - model.rho * model.xi * z) * b + (model.xi * b) ** 2 / 2
        return np.concatenate([of_b, model.kappa * model.theta * b])

    end = solve_ivp(slopes, (0, maturity), np.zeros(12, complex), "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    found = characteristic_function(-1j * z, maturity, ZERO, model)
    np.testing.assert_allclose(found, np.exp(end[6:] + model.v0 * end[:6]), rtol=0, atol=1e-8)


@given(HESTONS, st.floats(1 / 52, 40))
def test_prices_admit_no_arbitrage(model, maturity):
    strikes = np.linspace(0, 400, 41)
    calls, puts = (option_prices(option, strikes, maturity, VASICEK, model) for option in ("call", "put"))
    np.testing.assert_allclose(calls - puts, 100 - strikes * VASICEK.discount(maturity), atol=1e-10)
    assert calls[0] == 100
    assert np.diff(calls).max() < 1e-9
    assert np.diff(calls, 2).min() > -1e-9


@pytest.mark.parametrize(("kappa", "xi", "rho"), [(0.3, 0.9, 0), (0.1, 1, 0.9), (1, 1, 0.5), (2, 0.5, -0.7)])
def test_second_moment_explodes_when_its_riccati_equation_does(kappa, xi, rho):
    def exploded(_, b):
        return b[0] - 1e8

    exploded.terminal = True
    path = solve_ivp(
        lambda _, b: 1 - (kappa - 2 * rho * xi) * b + (xi * b) ** 2 / 2,
        (0, 99),
        [0],
        events=exploded,
        rtol=1e-9,
    )
    assert min(explosion_time(heston(0.04, 0.04, kappa, xi, rho)), 99) == pytest.approx(path.t[-1], rel=1e-5)


def test_a_vol_is_not_read_from_rounding_noise():
    near, far = model_vols([100, 300], 1 / 52, ZERO, heston(0.04, 0.04, 1, 0.3, -0.7))
    assert near == pytest.approx(0.2, abs=1e-3)
    assert np.isnan(far)


@pytest.mark.parametrize(
    "model",
    [heston(0.04, 0.04, 1, 0.3, -0.7, rate_correlation=0.2), LocalVol(vol={"levels": [1], "vols": [[0.2]]})],
)
def test_a_model_without_a_transform_is_refused(model):
    with pytest.raises(InputError, match="monte_carlo"):
        option_prices("call", 100, 1, VASICEK, model)
