"""Fitted greeks, nested values and hedges where the rates have two factors or a volatility by time."""

import numpy as np
import pytest

from assets.hedging.instruments import price_instrument
from assets.hedging.programme import HedgeProgramme, PutOption, ZeroCouponBond
from assets.hedging.trading import HedgePortfolio
from assets.hedging.valuation_dates import HedgeMarket
from esg.models.derived_rates import RestartedRates
from esg.pricing.transform import option_prices
from esg.simulation.simulate import Simulated
from liabilities.hedging.cell_fit import pricing_model
from liabilities.hedging.nested import nested_values
from tests.esg.markets import BLACK_SCHOLES, G2, HULL_WHITE_BY_TIME, scenario_set
from tests.liabilities.test_valuation import fitted, put_book, rms

BOTH = pytest.mark.parametrize("rates", [G2, HULL_WHITE_BY_TIME], ids=["g2", "hull_white"])
EQUITY = BLACK_SCHOLES | {"vol": 0.08, "rate_correlation": 0.3}


def exact_put(market, month, path, strike, maturity, bumps=0.0):
    """For an index that started at 1. `bumps` are added to the rate factors."""
    base, time = market.model.rates, month / 12
    values = np.add(base.factor_values(time, *market.rate_state[:, month, path]), bumps)
    rates = RestartedRates(base=base, time=time, values=tuple(values))
    equity = market.model.equity["index"].replace(spot=market.level[0, month, path])
    return float(option_prices("put", strike, maturity - time, rates, equity))


def test_the_fit_finds_the_value_and_the_rho_of_each_factor():
    model = scenario_set(EQUITY, G2 | {"vols": [0.03, 0.02]})
    market = HedgeMarket.of(Simulated(model).paths(range(20)), 60)
    values, found, exact = fitted(put_book(5), model).evaluate(market), [], []
    for path in range(20):
        for month in (6, 24, 42):
            found.append([values.value[month, path], *values.greeks["rho"][:, month, path]])
            bumps = np.vstack([[0, 0], 1e-6 * np.eye(2)])
            base, *bumped = (100 * exact_put(market, month, path, 1, 5, bump) for bump in bumps)
            exact.append([base, *(np.subtract(bumped, base) / 1e-6)])
    for ours, theirs, share in zip(np.transpose(found), np.transpose(exact), (0.05, 0.15, 0.15), strict=True):
        assert rms(ours - theirs) < share * rms(theirs)


@BOTH
def test_a_nested_value_matches_the_formula(rates):
    model = scenario_set(EQUITY | {"drift": 0.0}, rates | {"term_premium": 0.02}, measure="real_world")
    outer = Simulated(model).paths(range(1))
    nested = nested_values(put_book(5), pricing_model(model, 2), outer, 14, range(20_000))
    exact = 100 * exact_put(HedgeMarket.of(outer, 60), 14, 0, 1, 5)
    assert abs(nested.value[0] - exact) < 4 * nested.value_error[0]


@BOTH
def test_a_rolled_put_is_priced_with_the_rate_volatility_of_its_own_dates(rates):
    market = HedgeMarket.of(Simulated(scenario_set(EQUITY, rates)).paths(range(1)), 48)
    quotes = price_instrument(PutOption(maturity=3, transaction_cost=0.25), market, 0)
    for month, bought in ((2, 0), (26, 24)):
        exact = exact_put(market, month, 0, market.level[0, bought, 0], bought / 12 + 3)
        assert 4 * quotes.opening_cost[month, 0] / market.discount[month, 0] == pytest.approx(exact, abs=1e-5)


def test_one_bond_leaves_the_least_variance_of_two_factors():
    market = HedgeMarket.of(Simulated(scenario_set(EQUITY, G2)).paths(range(20_000)), 1)
    liability = market.zero_greeks()
    liability["rho"] -= market.model.rates.factors.durations(3)[:, None, None]
    programme = HedgeProgramme(rho=ZeroCouponBond(maturity=10))
    trades = HedgePortfolio(programme, market, []).trade(liability)
    remaining = market.attribution(trades.unmatched)[1, 0]
    assert abs(np.corrcoef(remaining, trades.gains[0])[0, 1]) < 4 / np.sqrt(20_000)
    assert remaining.std() < market.attribution(liability)[1, 0].std()
