"""Fund holdings, hedge instruments and trading."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from assets.funds.prices import unit_prices
from assets.funds.rules import Cppi, FixedMix, MultiTargetVol, TargetVol
from assets.hedging.holdings import holdings
from assets.hedging.instruments import price_instrument
from assets.hedging.programme import Futures, HedgeProgramme, PutOption, VarianceSwap, ZeroCouponBond
from assets.hedging.trading import HedgePortfolio
from assets.hedging.valuation_dates import HedgeMarket
from esg.estimate import mean_and_error
from esg.paths import Paths
from esg.pricing.transform import option_prices
from esg.simulation.simulate import Simulated
from tests.esg.markets import BLACK_SCHOLES, HESTON, SVJD, constant, scenario_set

MANAGED = TargetVol(asset="a", target=0.1, window=0.25, lag=1 / 12, fee=0.01)


def simulated_market(equity=SVJD, count=64, years=2, **keys):
    paths = Simulated(scenario_set(equity, count=count, years=years, **keys)).paths(range(count))
    return HedgeMarket.of(paths, 12 * years)


@pytest.mark.parametrize(
    "fund",
    [
        FixedMix(weights={"a": 0.5, "b": 0.3}, rebalances_per_year=2),
        FixedMix(asset="b", weight=0.6, band=0.02, fee=0.02),
        MANAGED,
        MultiTargetVol(weights={"a": 0.5, "b": 0.5}, target=0.1),
        Cppi(asset="a", multiplier=4, floor=0.9, term=2, ratchet=0.85, rebalances_per_year=4),
        Cppi(underlying=MANAGED, multiplier=3, floor=0.9, term=2, bond_floor=True),
    ],
)
def test_holdings_are_the_slope_of_the_next_unit_price(fund):
    paths = simulated_market({"a": SVJD, "b": BLACK_SCHOLES}).paths
    held = holdings(fund, paths)
    fees = fund.fee + (MANAGED.fee if getattr(fund, "underlying", None) else 0)
    for asset, step in ((0, 0), (0, 7), (1, 7), (0, 17), (1, 17)):
        equity = paths.equity.copy()
        equity[asset, step + 1] += 0.01 * equity[asset, step]
        change = unit_prices(fund, replace(paths, equity=equity))[step + 1] - held.price[step + 1]
        expected = 0.01 * held.weights[asset, step] * held.price[step] * np.exp(-fees / 12)
        assert change == pytest.approx(expected, abs=1e-13)


def by_hand(levels):
    """One path, with no interest."""
    model, level = scenario_set(BLACK_SCHOLES, constant(0)), np.array(levels, float)[None, :, None]
    ones = np.ones(level[0].shape)
    paths = Paths(
        range(1), np.arange(len(levels)) / 12, ("index",), level, ones, 0.04 + 0 * level, 0 * ones, model
    )
    return HedgeMarket.of(paths, len(levels) - 1)


@pytest.mark.parametrize(
    ("keys", "gains", "costs"),
    [
        ({}, [-5, 8.8, -5.4], [0.5, 0.11, 0.1232 + 0.5292]),  # short 0.5, 0.4 and 0.54 of the index
        ({"rebalances_per_year": 4}, [-5, 11, -5], [0.5, 0, 0.49]),  # short 0.5 throughout
        ({"band": 0.2}, [-5, 8.8, -5.4], [0.5, 0.11, 0.1232 + 0.5292]),
        ({"band": 0.3}, [-5, 11, -5], [0.5, 0, 0.49]),
    ],
)
def test_futures_gains_and_costs_worked_by_hand(keys, gains, costs):
    market = by_hand([100, 110, 88, 98])
    greeks = market.zero_greeks()
    greeks["delta"][0, :, 0] = [-50, -44, -0.54 * 88]
    trades = HedgePortfolio(HedgeProgramme(delta=Futures(transaction_cost=0.01), **keys), market, [0]).trade(
        greeks
    )
    assert trades.gains[:, 0] == pytest.approx(gains)
    assert trades.costs[:, 0] == pytest.approx(costs)


@pytest.mark.parametrize("equity", [HESTON, SVJD])
def test_minimum_variance_futures_leave_a_loss_that_is_uncorrelated_with_the_index(equity):
    market = simulated_market(equity, count=2000, years=1)
    greeks = market.zero_greeks()
    greeks["vega"][:] = 1
    scores = []
    for futures in (Futures(), Futures(minimum_variance=True)):
        gains = HedgePortfolio(HedgeProgramme(delta=futures), market, [0]).trade(greeks).gains
        loss = market.attribution(greeks).sum(axis=0) - gains
        scores.append(np.corrcoef(loss.ravel(), market.increments["delta"].ravel())[0, 1])
    assert scores[0] < -0.4 and abs(scores[1]) < 0.05  # The slope is that of a very short step.


@pytest.mark.parametrize(
    "equity",
    [
        HESTON,
        SVJD,
        {
            "model": "kou",
            "vol": 0.15,
            "jump_intensity": 3,
            "up_probability": 0.3,
            "up_rate": 30,
            "down_rate": 15,
        },
    ],
)
def test_the_slope_of_squared_returns_is_that_of_simulated_ones(equity):
    market = simulated_market(equity, count=40_000, years=1)
    returns = np.diff(np.log(market.level[0]), axis=0)
    returns -= returns.mean()
    residuals = (returns**3 - market.square_slope(0) * returns**2).mean(axis=0)
    error = residuals.std() / np.sqrt(len(residuals))
    assert abs(residuals.mean()) < 4 * error < -(returns**3).mean() / 2


def test_futures_offset_the_loss_from_gamma_that_moves_with_the_index():
    market = simulated_market(SVJD, count=4000, years=1)
    greeks = market.zero_greeks()
    greeks["gamma"][:] = 2
    unhedged = np.diff(np.log(market.level[0]), axis=0) ** 2 * market.discount[:-1]
    hedged = unhedged - HedgePortfolio(HedgeProgramme(), market, [0]).trade(greeks).gains
    before, after = (
        np.corrcoef(loss.ravel(), market.increments["delta"].ravel())[0, 1] for loss in (unhedged, hedged)
    )
    assert abs(after) < -before / 2


def test_a_roll_pays_to_sell_the_old_contract_and_buy_the_new():
    market = by_hand([100] * 7)
    greeks = market.zero_greeks()
    greeks["rho"][:] = -1  # with no interest a bond costs 1, and its duration is its term
    bond = ZeroCouponBond(maturity=0.5, transaction_cost=0.01)
    trades = HedgePortfolio(HedgeProgramme(rho=bond, rebalances_per_year=1), market, [0]).trade(greeks)
    assert trades.costs[:, 0] == pytest.approx([0.02, 0, 0.02, 0.02, 0, 0.02])


def test_a_variance_swap_gains_the_squared_return_less_the_variance_expected():
    gains = price_instrument(VarianceSwap(maturity=2), by_hand([100, 110, 88]), 0).gain[:, 0]
    assert gains == pytest.approx(np.log([1.1, 0.8]) ** 2 - 0.04 / 12)


@pytest.mark.parametrize("equity", [BLACK_SCHOLES, SVJD])
def test_a_puts_cost_and_greeks_match_its_exact_price(equity):
    market = simulated_market(equity, count=4)
    quotes, model = (
        price_instrument(PutOption(maturity=1, strike=0.9, transaction_cost=0.25), market, 0),
        market.model,
    )
    for path in range(4):
        date, strike = 10, 0.9 * market.level[0, 6, path]  # the second contract, four months on

        def price(jump=0.0, variance=0.0, rate=0.0, path=path, date=date, strike=strike):
            state = {"spot": market.level[0, date, path] * (1 + jump)}
            state |= {"v0": market.variance[0, date, path] + variance} if equity is SVJD else {}
            rates = model.rates.replace(initial=market.rate_state[0, date, path] + rate)
            return option_prices("put", strike, 8 / 12, rates, model.equity["index"].replace(**state))

        h = 1e-4
        exact = {
            "delta": (price(h) - price(-h)) / (2 * h),
            "gamma": (price(h) - 2 * price() + price(-h)) / h**2,
            "vega": (price(variance=h) - price(variance=-h)) / (2 * h),
            "rho": (price(rate=h) - price(rate=-h)) / (2 * h),
        }
        assert 4 * quotes.opening_cost[date, path] / market.discount[date, path] == pytest.approx(
            price(), abs=1e-5
        )
        for name, greek in quotes.greeks.items():
            assert greek[..., date, path].item() == pytest.approx(exact[name], rel=0.01, abs=1e-3)


@pytest.mark.parametrize(
    "instrument", [Futures(), ZeroCouponBond(maturity=10), VarianceSwap(maturity=3), PutOption(maturity=1)]
)
def test_an_instruments_mean_gain_is_zero_under_the_risk_neutral_measure(instrument):
    mean, error = mean_and_error(
        price_instrument(instrument, simulated_market(count=4000), 0).gain.sum(axis=0)
    )
    assert abs(mean) < 3.5 * error


def test_four_instruments_match_four_greeks():
    market = simulated_market(HESTON)
    programme = HedgeProgramme(
        delta=Futures(),
        gamma=PutOption(maturity=0.25),
        vega=VarianceSwap(maturity=5),
        rho=ZeroCouponBond(maturity=10),
    )
    greeks = {
        name: values + size
        for (name, values), size in zip(market.zero_greeks().items(), (-3, 5, 7, -11), strict=True)
    }
    for left in HedgePortfolio(programme, market, [0]).trade(greeks).unmatched.values():
        assert left == pytest.approx(0, abs=1e-9)


def test_a_programme_that_names_no_greek_matches_delta():
    assert list(HedgeProgramme(band=0.1).legs) == ["delta"]
    assert list(HedgeProgramme(rho={"maturity": 5}).legs) == ["rho"]
    with pytest.raises(ValidationError, match="too similar"):
        HedgeProgramme(gamma=PutOption(maturity=1), vega=PutOption(maturity=1))
