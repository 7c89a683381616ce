import numpy as np
import pytest
import QuantLib as ql

from esg.core.errors import InputError
from esg.estimate import mean_and_error
from esg.models.scenario_set import ScenarioSet
from esg.pricing.variance import fair_variance
from esg.scenarios.cube import generate
from esg.scenarios.term_structure import forward_variance, variance_swap, zero_coupon_price, zero_coupon_yield
from tests.esg.characteristic import characteristic_function

VASICEK = {"model": "vasicek", "initial": 0.01, "mean": 0.03, "speed": 0.3, "vol": 0.02}
HESTON = {"model": "heston", "v0": 0.09, "theta": 0.03, "kappa": 1.2, "xi": 0.4, "rho": -0.6}
ASSETS = {
    "svjd": HESTON | {"model": "svjd", "jump_intensity": 0.5, "jump_mean": -0.1, "jump_vol": 0.1},
    "kou": {"model": "kou", "vol": {"times": [0.5, 9], "vols": [0.3, 0.1]}}
    | {"jump_intensity": 1, "up_probability": 0.3, "up_rate": 12, "down_rate": 8},
}


def market(equity=ASSETS, rates=VASICEK, **keys):
    return ScenarioSet(
        **{"measure": "risk_neutral", "count": 8000, "years": 2} | keys, rates=rates, equity=equity
    )


@pytest.fixture(scope="module")
def cube():
    return generate(market(steps_per_year=120), threads=1)


def assert_constant_mean(values, expected):
    mean, error = mean_and_error(values.transpose(..., "scenario").values)
    assert np.all(abs(mean - expected) <= 4 * error + 1e-12)


def test_vasicek_bonds_match_quantlib(cube):
    prices = zero_coupon_price(cube.isel(scenario=slice(3)), [0, 0.25, 30])
    assert prices.dims == ("scenario", "time", "tenor")
    peer = ql.Vasicek(0.01, 0.3, 0.03, 0.02)
    for tenor in prices.tenor.values:
        expected = peer.discountBond(1.5, 1.5 + tenor, float(cube.short_rate.sel(scenario=2, time=1.5)))
        assert prices.sel(scenario=2, time=1.5, tenor=tenor) == pytest.approx(expected, rel=1e-13)


def test_hull_white_bonds_match_quantlib():
    curve = {"maturities": [1, 5, 20], "rates": [-0.005, 0.01, 0.03]}
    paths = generate(
        market(rates={"model": "hull_white", "speed": 0.05, "vol": 0.01, "curve": curve}, count=2)
    )
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2001)
    dates = [today + 365 * years for years in (0, 1, 5, 20)]
    factors = ql.DiscountCurve(dates, [1, 1 / 0.995, 1.01**-5, 1.03**-20], ql.Actual365Fixed())
    peer = ql.HullWhite(ql.YieldTermStructureHandle(factors), 0.05, 0.01)
    expected = peer.discountBond(2, 14, float(paths.short_rate[1, -1]))
    assert zero_coupon_price(paths, 12)[1, -1] == pytest.approx(expected, rel=1e-9)


def test_a_discounted_bond_is_a_martingale(cube):
    assert_constant_mean(cube.discount * zero_coupon_price(cube, 10 - cube.time), market().rates.discount(10))


def test_yields_compound_back_to_prices(cube):
    few = cube.isel(scenario=slice(5))
    price = zero_coupon_price(few, 7)
    np.testing.assert_allclose(np.exp(-7 * zero_coupon_yield(few, 7)), price)
    np.testing.assert_allclose((1 + zero_coupon_yield(few, 7, "annual")) ** -7, price)
    np.testing.assert_array_equal(zero_coupon_yield(few, [0, 1]).sel(tenor=0), few.short_rate)
    assert zero_coupon_yield(few, 1 - few.time).isnull().all("scenario").equals(few.time > 1)


@pytest.mark.parametrize(
    ("asset", "expected"), [("svjd", 0.04 + 0.06 * np.exp(-2.4)), ("kou", 0.01 + 0.6 / 144 + 1.4 / 64)]
)
def test_forward_variance_to_a_fixed_date_is_a_martingale(cube, asset, expected):
    assert_constant_mean(forward_variance(cube, 2 - cube.time, asset), expected)


@pytest.mark.parametrize("asset", ASSETS)
def test_a_discounted_variance_swap_is_a_martingale_that_ends_in_its_payoff(cube, asset):
    swap = variance_swap(cube, 1.5, asset=asset)
    assert_constant_mean(cube.discount * swap, 0)
    returns = np.log(cube.equity.sel(asset=asset, time=slice(1.5))).diff("time")
    np.testing.assert_allclose(swap[:, -1], (returns**2).sum("time") / 1.5 - swap.strike, atol=1e-14)


def test_hestons_fair_variance_is_the_price_of_the_log_contract():
    model = market({"a": HESTON}, {"model": "constant", "rate": 0})
    mean_log = np.angle(characteristic_function(1e-6, 3, model.rates, model.equity["a"])) / 1e-6
    assert fair_variance(model.equity["a"], 3) == pytest.approx(-2 * mean_log / 3, rel=1e-8)


def test_what_cannot_be_valued_is_refused(cube):
    local = generate(market({"a": {"model": "local_vol", "vol": {"levels": [1], "vols": [[0.2]]}}}, count=2))
    for message, call in {
        "does not state its model": lambda: zero_coupon_price(cube.assign_attrs(parameters=""), 1),
        "no variable 'short_rate'": lambda: zero_coupon_yield(cube.drop_vars("short_rate"), 1),
        "years from 0 up": lambda: zero_coupon_price(cube, -1),
        "name the asset": lambda: forward_variance(cube, 1),
        "did you mean 'svjd'": lambda: forward_variance(cube, 1, "svj"),
        "not one of the cube's times": lambda: variance_swap(cube, 3, asset="kou"),
        "depends on the level": lambda: variance_swap(local, 1),
    }.items():
        with pytest.raises(InputError, match=message):
            call()
