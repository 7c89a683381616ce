"""Rate models fitted to swaptions: published fits, recovered parameters, and refusals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from esg import G2, Curve, HullWhite, InputError, TailcubeWarning, fit_swaptions
from esg.pricing.swaptions import Swaptions

CURVE = Curve(maturities=[1, 10, 30], rates=[-0.004, 0.015, 0.02])
EXPIRY, TENOR = (axis.ravel() for axis in np.meshgrid([0.25, 1, 2, 5, 10, 20], [1, 2, 5, 10, 20]))


def quotes_of(rates, strike=None, payments_per_year=1):
    vols = Swaptions(CURVE.discount, EXPIRY, TENOR, strike, payments_per_year).model_vols(rates.factors)
    return pd.DataFrame({"expiry": EXPIRY, "tenor": TENOR, "strike": strike, "vol": vols})


def test_quantlibs_hull_white_calibration_in_whole_years():
    black = [0.1148, 0.1108, 0.1070, 0.1021, 0.1000]
    quotes = pd.DataFrame({"expiry": [1, 2, 3, 4, 5], "tenor": [5, 4, 3, 2, 1], "lognormal_vol": black})
    curve = Curve(maturities=[1], rates=[np.expm1(0.04875825)])
    model = fit_swaptions(quotes, curve, relative=True).model
    assert model.speed == pytest.approx(0.0476718, abs=1e-5)
    assert model.vol == pytest.approx(0.0058044, abs=2e-7)
    # QuantLib's published fits use its calendar, which moves the speed but not the volatility's slope in it.
    fixed = fit_swaptions(quotes, curve, relative=True, speed=0.05).model
    slope = (0.00585858 - 0.00579912) / (0.05 - 0.0464041)
    assert (fixed.vol - model.vol) / (fixed.speed - model.speed) == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize("strike", [None, 0.01])
def test_brigo_and_mercurios_parameters_are_recovered(strike):
    true = G2(
        speeds=(0.773511777, 0.082013014), vols=(0.022284644, 0.010382461), rho=-0.701985206, curve=CURVE
    )
    fit = fit_swaptions(quotes_of(true, strike, 2), CURVE, "g2", payments_per_year=2)
    assert [*fit.model.speeds, *fit.model.vols, fit.model.rho] == pytest.approx(
        [*true.speeds, *true.vols, true.rho], rel=1e-4
    )
    assert not fit.warnings


@pytest.mark.filterwarnings("ignore::esg.TailcubeWarning")
@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.floats(0.005, 0.2),
    st.floats(2, 40),
    st.floats(0.003, 0.02),
    st.floats(0.003, 0.02),
    st.floats(-1, 0.5),
)
@example(0.125, 31.0, 0.0078125, 0.015625, -0.25)  # a fast factor that hardly shows
@example(0.1875, 38.0, 0.003, 0.015625, -1.0)
def test_g2_finds_the_global_minimum(slow, ratio, sigma, eta, rho):
    true = G2(speeds=(slow * ratio, slow), vols=(sigma, eta), rho=rho, curve=CURVE)
    assert fit_swaptions(quotes_of(true), CURVE, "g2").quality["rms_error"] < 1e-7


@pytest.mark.parametrize("times", [(1, 5, 20), "expiries"])
def test_a_volatility_by_time_is_recovered(times):
    true = HullWhite(speed=0.04, vol={"times": [1, 5, 20], "vols": [0.011, 0.006, 0.008]}, curve=CURVE)
    model = fit_swaptions(quotes_of(true), CURVE, vol_times=times).model
    assert model.speed == pytest.approx(0.04, rel=1e-5)
    assert model.factors.vols_at([0.1, 0.5, 3, 15])[0] == pytest.approx(
        [0.011, 0.011, 0.006, 0.008], rel=1e-5
    )


def test_volatilities_that_rise_with_expiry_put_the_speed_at_its_bound():
    quotes = pd.DataFrame({"expiry": [1, 5, 10], "tenor": 5, "vol": [0.006, 0.007, 0.008]})
    with pytest.warns(TailcubeWarning, match="ends at a bound, speed = 0"):
        fit = fit_swaptions(quotes, CURVE)
    assert (fit.model.speed, fit.unidentified) == (0, ["speed"])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"vol": 70}, {}, "vol must be a decimal"),
        ({"vol": [0.007, np.nan]}, {}, "quote 1: vol"),
        ({"lognormal_vol": 0.4, "strike": -0.001}, {}, "3M × 1Y swaption .* needs a shift"),
        ({"vol": 0.007}, {"model": "g2"}, "cannot determine 5 parameters"),
        ({"vol": 0.007}, {"model": "g2", "speed": 0.1}, "for the model hull_white"),
        ({"vol": 0.007}, {"vol_times": "expiries"}, "fix the speed"),
        ({"vol": 0.007}, {"vol_times": [1, 2, 5]}, "no swaption expires after 1 and by 2 years"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(InputError, match=message):
        fit_swaptions(pd.DataFrame({"expiry": [0.25, 5], "tenor": 1, **columns}), CURVE, **options)
