"""Shocks come after the decisions of time 0, and stresses measure charges and expenses too."""

import math

import numpy as np
import pandas as pd
import pytest

import assets
import esg
import liabilities
from assets.funds.prices import unit_prices
from esg.models.derived_rates import RateShift
from esg.pricing.black import black_price
from esg.scenarios.stressed import Shocked
from esg.simulation.simulate import Simulated
from liabilities import Stress

HESTON = {"model": "heston", "v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.3, "rho": -0.5}
MARKET = esg.ScenarioSet(
    measure="risk_neutral",
    count=2048,
    years=1,
    sobol=True,
    rates={"model": "vasicek", "initial": 0.03, "mean": 0.03, "speed": 0.2, "vol": 0.01},
    equity={"a": esg.BlackScholes(vol=0.15), "b": HESTON},
)
BASKET = assets.MultiTargetVol(target=0.1, weights={"a": 0.5, "b": 0.5})
CHANGES = {
    "volatility": {"equity": {"a": esg.BlackScholes(vol=0.4), "b": HESTON | {"v0": 0.25}}},
    "correlation": {"correlation": [[1, 0.9], [0.9, 1]]},
    "rates": {"rates": esg.ConstantRate(rate=0.08)},
}
FUNDS = {
    "fixed": assets.FixedMix(weights={"a": 0.3, "b": 0.3}),
    "realised": assets.TargetVol(asset="b", target=0.1, window=0.5, initial_vol=0.2),
    "instantaneous": BASKET,
    "lagged": BASKET.replace(lag=0.25),
    "cppi": assets.Cppi(asset="a", multiplier=3, floor=0.9, term=5, bond_floor=True),
    "cppi on a basket": assets.Cppi(underlying=BASKET, multiplier=3, floor=0.8, term=5),
}


def opening_weight(fund, source, before=None, shift=None):
    """The first step's price is linear in the risky assets' growth, with their weights as slopes."""
    paths = [
        Shocked(source, dict.fromkeys("ab", by), shift, before=before).paths(range(1)) for by in (0, -0.1)
    ]
    whole, fallen = (unit_prices(fund, one)[1, 0] for one in paths)
    growth = paths[0].equity[:, 1, 0] / paths[0].equity[:, 0, 0]
    return (whole - fallen) / 0.1 / np.mean([growth["ab".index(name)] for name in fund.asset_names])


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("fund", FUNDS)
def test_no_shock_moves_a_funds_opening_weight(fund, change):
    base, changed = Simulated(MARKET), Simulated(MARKET.replace(**CHANGES[change]))
    shocked = opening_weight(FUNDS[fund], changed, base, RateShift(changes=(0.02,)))
    assert shocked == pytest.approx(opening_weight(FUNDS[fund], base), rel=1e-9)


def policy(term):
    return pd.DataFrame([{"policy_id": "A", "product": "p", "fund": "f", "account_value": 100, "term": term}])


def flat_market(vol, count):
    equity = {"a": esg.BlackScholes(vol=vol)}
    return esg.generate(MARKET.replace(rates=esg.ConstantRate(rate=0), equity=equity, count=count, years=2))


def test_a_fund_that_has_not_foreseen_a_crash_holds_its_old_weight_through_it():
    """Over one month the fund holds half in the index, so its put is half a put on the index."""
    terms = {
        "products": {"p": liabilities.GuaranteedFund()},
        "funds": {"f": assets.MultiTargetVol(target=0.1, weights={"a": 1})},
    }
    stresses = {
        "shift": Stress(equity_jump=-0.3, vol_shift=0.2),
        "model": Stress(equity_jump=-0.3, scenarios={"equity": {"a": {"vol": 0.4}}}),
        "model alone": Stress(scenarios={"equity": {"a": {"vol": 0.4}}}),
    }
    cube = flat_market(0.2, 2048)
    found = liabilities.stress(policy(1 / 12), cube, stresses=stresses, **terms).isel(line=0)
    greeks = liabilities.greeks(policy(1 / 12), cube, settings=liabilities.Greeks(key_rates=()), **terms)

    def put(spot, vol):
        return 0.5 * float(black_price("put", spot, 100, vol**2 / 12, 1))

    expected = np.array([put(70, 0.4), put(70, 0.4), put(100, 0.4)]) - put(100, 0.2)
    assert (abs(found.change - expected) < 4 * found.change_std_error).all()
    assert abs(greeks.vega[0] - (put(100, 0.21) - put(100, 0.19)) / 2) < 4 * greeks.vega_std_error[0]


def stressed(product, **stresses):
    terms = {"products": {"p": product}, "funds": {"f": assets.FixedMix(weight=1)}}
    return liabilities.stress(policy(2), flat_market(0, 2), stresses=stresses, **terms).isel(line=0)


def test_the_total_counts_expenses_and_is_the_change_on_that_basis():
    dearer = {"p": {"expense": 7}}
    product = liabilities.Endowment(mortality=False, expense=2)
    found = stressed(product, net=Stress(products=dearer), total=Stress(products=dearer, basis="total"))
    assert found.total_change.values == pytest.approx([10, 10])
    assert found.net_cost_change.values == pytest.approx([0, 0])
    assert found.change.values == pytest.approx([0, 10])
    assert found.cte_change.sel(level=0.7).values == pytest.approx([0, 10])


def test_a_lapse_shock_reaches_partial_surrenders_and_their_charges():
    product = liabilities.Endowment(mortality=False, excess_withdrawal=0.1, surrender_charge=0.2)
    found = stressed(product, more=Stress(lapse_multiplier=1.5))
    assert math.isclose(found.total_change.item(), -0.2 * (15 - 10))
