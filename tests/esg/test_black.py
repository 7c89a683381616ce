import mpmath
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from esg.core.errors import InputError
from esg.pricing.black import black_price, black_vega, implied_vol


@pytest.mark.parametrize(("option", "kind"), [("call", ql.Option.Call), ("put", ql.Option.Put)])
def test_price_and_vega_match_quantlib(option, kind):
    strikes, vols = np.array([[20.0], [95], [100], [300]]), np.array([0.01, 0.2, 1.5])
    prices, vegas = (
        black_price(option, 100, strikes, vols**2 * 4, 0.9),
        black_vega(100, strikes, vols, 4, 0.9),
    )
    for i, j in np.ndindex(prices.shape):
        peer = ql.BlackCalculator(ql.PlainVanillaPayoff(kind, strikes[i, 0]), 100, vols[j] * 2, 0.9)
        assert prices[i, j] == pytest.approx(peer.value(), abs=1e-12)
        assert vegas[i, j] == pytest.approx(peer.vega(4), abs=1e-11)


def test_far_tail_keeps_its_relative_accuracy():
    with mpmath.workdps(60):
        d1 = mpmath.log(mpmath.mpf(1) / 10) * 8 + mpmath.mpf(1) / 16
        exact = float(mpmath.ncdf(d1) - 10 * mpmath.ncdf(d1 - mpmath.mpf(1) / 8))
    assert black_price("call", 1, 10, 1 / 64) == pytest.approx(exact, rel=1e-10, abs=0)
    assert implied_vol("call", exact, 1, 10, 1) == pytest.approx(1 / 8, rel=1e-12)


@given(st.floats(-20, 20), st.floats(-4, 0.9), st.floats(0.01, 40))
def test_implied_vol_inverts_the_price(deviations, log_spread, maturity):
    spread = 10**log_spread
    strike, option = 100 * np.exp(deviations * spread), "call" if deviations > 0 else "put"
    price = black_price(option, 100, strike, spread**2, 0.8)
    found = implied_vol(option, price, 100, strike, maturity, 0.8)
    assert found == pytest.approx(spread / np.sqrt(maturity), rel=1e-9)


def test_implied_vol_at_and_beyond_the_bounds():
    found = implied_vol("call", [19, 20, 100, 101, np.nan, black_price("call", 100, 80, 0.09)], 100, 80, 1)
    np.testing.assert_allclose(found, [np.nan, 0, np.nan, np.nan, np.nan, 0.3])


def test_no_variance_or_no_strike_leaves_the_intrinsic_value():
    assert black_price("call", 100, [0, 90, 100, 110], [0.04, 0, 0, 0], 0.5).tolist() == [50, 5, 0, 0]


def test_a_misspelt_option_is_refused():
    with pytest.raises(InputError, match="did you mean 'call'"):
        black_price("Call", 1, 1, 0.04)
