"""Swaption values against QuantLib, direct integration and simulation."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from esg import G2, ConstantRate, Curve, HullWhite, Swaption, Vasicek
from esg.pricing.swaptions import Swaptions
from runs import price_contract

RISING = Curve(maturities=[1, 10, 30], rates=[0.02, 0.03, 0.033])
NEGATIVE = Curve(maturities=[1, 10, 30], rates=[-0.007, -0.004, 0.001])
BRIGO_MERCURIO = {
    "speeds": (0.773511777, 0.082013014),
    "vols": (0.022284644, 0.010382461),
    "rho": -0.701985206,
}


def quantlib_value(rates, option, expiry, tenor, strike, payments_per_year=1):
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    basis, calendar = ql.SimpleDayCounter(), ql.NullCalendar()
    dates = [today + ql.Period(months, ql.Months) for months in range(0, 12 * 62, 3)]
    discounts = rates.discount(np.arange(len(dates)) / 4).tolist()
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discounts, basis))
    period = ql.Period(12 // payments_per_year, ql.Months)
    start, end = dates[round(4 * expiry)], dates[round(4 * (expiry + tenor))]
    schedule = ql.MakeSchedule(start, end, period, calendar=calendar)
    index = ql.IborIndex("index", period, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, basis, curve)
    side = ql.Swap.Payer if option == "payer" else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, schedule, strike, basis, schedule, index, 0.0, basis)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(start))
    if isinstance(rates, G2):
        model = ql.G2(curve, rates.speeds[0], rates.vols[0], rates.speeds[1], rates.vols[1], rates.rho)
        swaption.setPricingEngine(ql.G2SwaptionEngine(model, 9.0, 400))
    elif isinstance(rates, Vasicek):
        model = ql.Vasicek(rates.initial, rates.speed, rates.mean, rates.vol)
        swaption.setPricingEngine(ql.JamshidianSwaptionEngine(model, curve))
    else:
        swaption.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve, rates.speed, rates.vol)))
    return swaption.NPV()


@pytest.mark.parametrize(
    "rates",
    [
        Vasicek(initial=0.02, mean=0.04, speed=0.15, vol=0.012),
        HullWhite(speed=0.05, vol=0.01, curve=RISING),
        HullWhite(speed=1e-4, vol=0.006, curve=NEGATIVE),
        G2(**BRIGO_MERCURIO, curve=RISING),
        G2(**BRIGO_MERCURIO, curve=NEGATIVE),
        G2(speeds=(0.5, 0.02), vols=(0.02, 0.012), rho=-0.999, curve=RISING),
        G2(speeds=(0.1, 0.1001), vols=(0.008, 0.006), rho=0.3, curve=RISING),
    ],
)
@pytest.mark.parametrize(
    ("option", "expiry", "tenor", "strike", "payments_per_year"),
    [
        ("payer", 5, 10, 0.03, 1),
        ("receiver", 0.25, 2, 0.02, 2),
        ("payer", 20, 30, 0.08, 1),
        ("receiver", 10, 5, -0.005, 4),
    ],
)
def test_values_match_quantlib(rates, option, expiry, tenor, strike, payments_per_year):
    terms = {"option": option, "expiry": expiry, "tenor": tenor, "strike": strike}
    terms["payments_per_year"] = payments_per_year
    value = price_contract(Swaption(rates=rates, **terms))["value"]
    assert value == pytest.approx(quantlib_value(rates, **terms), abs=2e-7, rel=1e-6)


def integrated(rates, swaption, option):
    """The payoff summed over a fine grid of both factors, with the model's own bond prices."""
    expiry, grid = swaption.expiry[0], np.linspace(-9, 9, 601)
    values, vectors = np.linalg.eigh(rates.factors.covariance(0.0, expiry))
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])  # so that the payoff's kink crosses the grid at an angle
    normals = np.reshape(np.meshgrid(grid, grid), (2, -1))
    x, y = vectors * np.sqrt(values.clip(0)) @ turn @ normals
    x, y = np.array([x, y]) - rates.factors.covariance_with_integral(0.0, expiry)[:, None]
    bonds = rates.bond_price(expiry, swaption.terms.T, rates.mean_rate(expiry) + x + y, y)
    payoffs = np.maximum((1 if option == "payer" else -1) * swaption.payments[0] @ bonds, 0)
    return rates.discount(expiry) * np.average(payoffs, weights=np.exp(-(normals**2).sum(axis=0) / 2))


@pytest.mark.parametrize("distance", [-0.04, 0.0, 0.01])
@pytest.mark.parametrize(
    ("speeds", "vols", "rho", "expiry"),
    [
        ((1.0, 0.01), (0.04, 0.005), -1.0, 0.25),  # short and long bonds move in opposite directions
        ((1.0, 0.01), (0.06, 0.007), -1.0, 5),
        ((0.1, 0.1), (0.02, 0.01), -1.0, 5),
        ((0.0, 1e-9), (0.01, 0.01), 1.0, 20),
        ((0.11, 0.1), (0.25, 0.245), -0.9999, 10),
        ((0.5, 0.05), (0.0, 0.01), 0.0, 5),
    ],
)
def test_hard_parameters_match_direct_integration(speeds, vols, rho, expiry, distance):
    rates = G2(speeds=speeds, vols=vols, rho=rho, curve=RISING)
    swaption = Swaptions(rates.discount, expiry, 10, Swaptions(rates.discount, expiry, 10).forward + distance)
    expected = integrated(rates, swaption, "payer" if distance >= 0 else "receiver")
    assert swaption.time_values(rates.factors)[0] == pytest.approx(expected, rel=3e-4, abs=1e-12)


@pytest.mark.parametrize("option", ["payer", "receiver"])
@pytest.mark.parametrize(
    "rates",
    [
        HullWhite(speed=0.03, vol={"times": [1.5, 3.2, 10], "vols": [0.012, 0.004, 0.009]}, curve=NEGATIVE),
        G2(**BRIGO_MERCURIO, curve=RISING),
    ],
)
def test_simulation_agrees_with_the_closed_form(rates, option):
    contract = Swaption(option=option, expiry=5.5, tenor=7.25, payments_per_year=2, rates=rates, count=40_000)
    simulated = price_contract(contract.replace(method="monte_carlo"))
    assert abs(simulated["value"] - price_contract(contract)["value"]) < 4 * simulated["std_error"]


def test_without_volatility_a_swaption_is_worth_its_swap():
    figures = price_contract(
        Swaption(option="payer", expiry=1, tenor=1, strike=0.01, rates=ConstantRate(rate=0.03))
    )
    assert figures["value"] == pytest.approx(np.exp(-0.03) - 1.01 * np.exp(-0.06))
    assert figures["normal_vol"] == 0


def test_negative_rates_have_a_lognormal_volatility_only_with_a_shift():
    rates = HullWhite(speed=0.05, vol=0.004, curve=NEGATIVE)
    contract = Swaption(option="payer", expiry=2, tenor=3, strike=-0.001, rates=rates)
    assert price_contract(contract)["lognormal_vol"] is None
    figures = price_contract(contract.replace(shift=0.02))
    terms = ql.Option.Call, -0.001, figures["forward"]
    black = ql.blackFormula(*terms, figures["lognormal_vol"] * 2**0.5, figures["annuity"], 0.02)
    bachelier = ql.bachelierBlackFormula(*terms, figures["normal_vol"] * 2**0.5, figures["annuity"])
    assert [black, bachelier] == pytest.approx([figures["value"]] * 2, rel=1e-9)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(1e-4, 0.03), st.floats(-30, 30), st.floats(0.02, 40))
def test_a_normal_volatility_is_recovered_from_its_value(vol, deviations, expiry):
    strike = Swaptions(RISING.discount, expiry, 5).forward + deviations * vol * expiry**0.5
    swaption = Swaptions(RISING.discount, expiry, 5, strike)
    assert swaption.normal_vols(swaption.normal_time_values(vol))[0] == pytest.approx(vol, rel=1e-9)
