"""Value and greeks along a path, against closed forms and nested simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from assets.funds.rules import Cppi, FixedMix, TargetVol
from assets.hedging.valuation_dates import HedgeMarket
from esg.pricing.transform import option_prices
from esg.simulation.simulate import Simulated
from liabilities.hedging.cell_fit import fit_cell, pricing_model
from liabilities.hedging.cells import divide
from liabilities.hedging.nested import nested_values
from liabilities.hedging.path_values import BookFit
from liabilities.hedging.state import StateReader
from liabilities.inforce.book import resolve
from liabilities.products.kinds import Endowment, Gmwb, GuaranteedFund
from tests.esg.markets import BLACK_SCHOLES, HESTON, SVJD, VASICEK, constant, scenario_set

CURVE = {"maturities": [1, 3, 10], "rates": [0.01, 0.03, 0.035]}
HULL_WHITE = {"model": "hull_white", "speed": 0.1, "vol": 0.015, "curve": CURVE}


def put_book(term, weight=1):
    policy = {"policy_id": "1", "product": "put", "fund": "fund", "account_value": 100.0, "term": term}
    return resolve(pd.DataFrame([policy]), {"put": GuaranteedFund()}, {"fund": FixedMix(weight=weight)})


def fitted(book, model, count=None):
    readers = [StateReader(cell, "net_cost") for cell in divide(book)]
    return BookFit([fit_cell(pricing_model(model, 1), count, one) for one in readers], gamma=True)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("weight", [1, 0.5])
def test_value_delta_and_gamma_on_real_world_paths_match_black_scholes(weight):
    """A constant mix is lognormal but for its monthly rebalancing, and its delta is scaled by its weight."""
    model = scenario_set(BLACK_SCHOLES | {"drift": 0.08}, constant(0.02), measure="real_world")
    book, vol = put_book(5, weight), 0.2 * weight
    market = HedgeMarket.of(Simulated(model).paths(range(500)), 60)
    valuation = fitted(book, model)
    found, account = valuation.evaluate(market), valuation.fits[0].reader.read(market).account
    left = 5 - market.times[:-1]
    d1 = (np.log(account / 100) + 0.02 * left) / (vol * left**0.5) + vol * left**0.5 / 2
    value = 100 * np.exp(-0.02 * left) * ndtr(vol * left**0.5 - d1) - account * ndtr(-d1)
    delta = -weight * account * ndtr(-d1)
    gamma = weight**2 * account * np.exp(-(d1**2) / 2) / (vol * np.sqrt(2 * np.pi * left))
    assert rms(found.value - value) < 0.015 * rms(value)
    assert rms(found.greeks["delta"][0] - delta) < 0.05 * rms(delta)
    assert rms(found.greeks["gamma"][0] - gamma) < 0.25 * rms(gamma)
    assert found.greeks["delta"][0, 0, 0] == pytest.approx(delta[0, 0], rel=0.05)


def exact_put(model, market, month, variance=0.0, rate=0.0, jump=0.0):
    """On the market's first path, for a Vasicek model."""
    state = {
        "spot": 100 * market.level[0, month, 0] * (1 + jump),
        "v0": market.variance[0, month, 0] + variance,
    }
    rates = model.rates.replace(initial=market.rate_state[0, month, 0] + rate)
    return float(option_prices("put", 100, 5 - month / 12, rates, model.equity["index"].replace(**state)))


def test_vega_and_rho_match_hestons_formula():
    model = scenario_set(HESTON, VASICEK)
    valuation, found, exact = fitted(put_book(5), model), [], []
    for path in range(12):
        market = HedgeMarket.of(Simulated(model).paths(range(path, path + 1)), 60)
        greeks = valuation.evaluate(market).greeks
        for month in (6, 24, 42):
            found.append([greeks[name][0, month, 0] for name in ("vega", "rho")])
            base = exact_put(model, market, month)
            exact.append(
                [
                    (exact_put(model, market, month, **{key: 1e-6}) - base) / 1e-6
                    for key in ("variance", "rate")
                ]
            )
    for ours, theirs in zip(np.transpose(found), np.transpose(exact), strict=True):
        assert rms(ours - theirs) < 0.15 * rms(theirs)


def test_nested_value_and_delta_match_bates_formula():
    model = scenario_set(SVJD | {"drift": 0.08}, VASICEK, measure="real_world")
    outer = Simulated(model).paths(range(3, 4))
    market, nested = (
        HedgeMarket.of(outer, 60),
        nested_values(put_book(5), pricing_model(model, 2), outer, 20, range(20_000)),
    )
    delta = (exact_put(model, market, 20, jump=0.01) - exact_put(model, market, 20, jump=-0.01)) / 0.02
    assert abs(nested.value[0] - exact_put(model, market, 20)) < 3.5 * nested.value_error[0]
    assert abs(nested.delta[0, 0] - delta) < 3.5 * nested.delta_error[0, 0]


def test_inner_scenarios_reprice_the_bond_and_follow_a_schedule_of_volatility():
    model = scenario_set(BLACK_SCHOLES | {"vol": {"times": [1, 2, 5], "vols": [0.3, 0.2, 0.0]}}, HULL_WHITE)
    outer = Simulated(model).paths(range(1))
    outer.equity[:, 1:] *= 0.01  # so that the put is a bond less the index
    nested = nested_values(put_book(5), pricing_model(model, 2), outer, 30, range(2000))
    forward = 100 * (model.rates.bond_price(2.5, 2.5, outer.short_rate[30, 0]) - outer.equity[0, 30, 0])
    assert abs(nested.value[0] - forward) < 3.5 * nested.value_error[0] < 0.01
    assert nested.delta[0, 0] == pytest.approx(-100 * outer.equity[0, 30, 0], rel=1e-9)


@pytest.fixture(scope="module")
def mixed():
    products = {
        "income": Gmwb(
            withdrawal_rate=0.25, step_up=True, guarantee_fee=0.01, lapse=0.05, dynamic_lapse=True
        ),
        "savings": Endowment(death_guarantee=1),
    }
    funds = {
        "managed": TargetVol(asset="a", target=0.1, window=0.25),
        "protected": Cppi(asset="b", multiplier=4, floor=0.8, term=4, ratchet=0.8, band=0.02),
    }
    rows = [
        {"product": "income", "fund": "managed", "account_value": 100.0},
        {"product": "savings", "fund": "protected", "account_value": 0.0, "annual_premium": 30.0},
        {"product": "savings", "fund": "protected", "account_value": 50.0, "duration_months": 17},
        {"product": "savings", "account_value.managed": 60.0, "account_value.protected": 40.0},
    ]
    policies = pd.DataFrame(rows).assign(policy_id=list("abcd"), sex="F", age=60.0, term=4.0)
    model = scenario_set({"a": SVJD, "b": BLACK_SCHOLES}, steps_per_year=24, years=4)
    book = resolve(policies, products, funds)
    return book, model, fitted(book, model, 8192)


@pytest.mark.parametrize("step", [0, 23, 24, 51])
def test_value_and_greeks_use_nothing_from_a_paths_future(mixed, step):
    book, model, valuation = mixed
    ours, others = (Simulated(model).paths(scenarios) for scenarios in (range(32), range(32, 64)))
    for name in ("equity", "discount", "variance", "short_rate"):
        getattr(others, name)[..., : step + 1, :] = getattr(ours, name)[..., : step + 1, :]
    first, second = (valuation.evaluate(HedgeMarket.of(paths, book.months, 24)) for paths in (ours, others))
    assert np.array_equal(first.value[: step // 2 + 1], second.value[: step // 2 + 1])
    for name, greek in first.greeks.items():
        assert np.array_equal(greek[:, : step + 1], second.greeks[name][:, : step + 1])
        assert not np.array_equal(greek[:, step + 1], second.greeks[name][:, step + 1])


def test_a_mixed_books_fitted_values_are_near_its_nested_ones(mixed):
    book, model, valuation = mixed
    found, nested = [], []
    for path in range(10):
        outer = Simulated(model).paths(range(path, path + 1))
        valued = valuation.evaluate(HedgeMarket.of(outer, book.months))
        inner = range(2000 * path, 2000 * (path + 1))
        simulated = nested_values(book, pricing_model(model, 2), outer, 18, inner)
        found.append([valued.value[18, 0], valued.greeks["delta"][:, 18, 0].sum()])
        nested.append([simulated.value[-1], simulated.delta[-1, -1]])
    for ours, theirs in zip(np.transpose(found), np.transpose(nested), strict=True):
        assert rms(ours - theirs) < 0.1 * rms(theirs)
