"""Indexed annuities, against the slow month, closed forms and the example in lifelib's `uslib` notes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import esg
import liabilities
import runs
from esg.estimate import mean_and_error
from liabilities import Greeks, IndexedAnnuity
from liabilities.engine.projection import project_paths
from liabilities.outputs.trace import trace
from tests.liabilities.books import FUNDS, assert_matches_slow_month, book_of, few_paths, market, table

RILA = {"segment_years": 6, "buffer": 0.1, "cap": 1.0, "dividend_yield": 0.02, "implied_vol": 0.2}
LEAVING = {"lapse": 0.05, "surrender_charge": [0.07, 0.05, 0], "expense": 50, "trading_cost": 0.002}
RIDERS = {"death": {"step_up": True, "fee": 0.003}, "withdrawal": {"withdrawal_rate": 0.09, "fee": 0.01}}
IN_FORCE = {"duration_months": 100, "index_return": -0.15, "segment_rate": 0.01, "segment_cap": 0.6}
DESIGNS = {
    "buffer": RILA | {"participation": 1.2},
    "no cap": RILA | {"cap": None, "segment_years": 3},
    "floor": RILA | {"buffer": 0, "floor": 0.1, "cap": 0.12, "segment_years": 1},
    "fixed indexed": RILA | {"buffer": 0, "floor": 0, "cap": 0.2, "participation": 0.6, "segment_years": 2},
}
CASES = {
    **{name: (terms, {"term": 12.5}, {}) for name, terms in DESIGNS.items()},
    "riders": (RILA | RIDERS | {"dynamic_lapse": True, "excess_withdrawal": 0.02}, {}, {}),
    "in force": (RILA | RIDERS, IN_FORCE | {"term": 20, "buffer": 0.2}, {}),
    "horizon in mid-segment": (RILA, {}, {"horizon_years": 4}),
}


@pytest.mark.parametrize("case", CASES)
def test_matches_the_slow_month(case):
    terms, row, projection = CASES[case]
    assert_matches_slow_month(IndexedAnnuity(**terms, **LEAVING), row, **projection)


def options(terms):
    """A segment's credit as European options, at a rate of 4% and a volatility of 20%."""
    years, share = terms["segment_years"], terms.get("participation", 1)

    def price(option, strike):
        shift = math.exp(-terms["dividend_yield"] * years)
        rates, equity = esg.ConstantRate(rate=0.04), esg.BlackScholes(vol=0.2, spot=shift)
        return np.asarray(esg.option_prices(option, [strike], years, rates, equity)).item()

    value = share * (price("call", 1) - (price("call", 1 + terms["cap"] / share) if terms["cap"] else 0))
    value -= price("put", 1 - terms["buffer"])
    return value + (price("put", 1 - terms["floor"]) if "floor" in terms else 0)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_segment_is_worth_its_options(design):
    terms, source = DESIGNS[design], market(8192, 6, rates=0.04, vol=0.2)
    years = terms["segment_years"]
    book = book_of(IndexedAnnuity(**terms, mortality=False), {"fund": "equity", "term": years})
    totals = project_paths(book, source.paths(range(8192)))
    mean, error = mean_and_error(totals["pv_claims"].sum(axis=(0, 1)), source.batch)
    assert abs(mean - 1e5 * options(terms)) < 4 * error
    np.testing.assert_allclose(totals["pv_fees"].sum(axis=(0, 1)), -1e5 * math.expm1(-0.04 * years))


def lifelib_month(index, **terms):
    """The month that ends year 3 of the example, whose bond has moved from 4% to 5% and options have not."""
    rate, dividends = math.log(1.04), math.log(1.02)
    product = IndexedAnnuity(
        **RILA | {"dividend_yield": dividends}, trading_cost=0.001, mortality=False, **terms
    )
    cost = float(product.segment(1.0).option_cost(rate))
    assert cost == pytest.approx(0.100632, abs=5e-7)
    row = {"fund": "equity", "duration_months": 35, "term": 6, "option_cost": cost}
    row |= {
        "index_return": index * math.exp(dividends / 12) - 1,
        "segment_rate": rate + math.log(1.04 / 1.05),
    }
    paths = market(1, 4, rates=rate).paths(range(1))
    return project_paths(book_of(product, row), replace(paths, equity=np.ones_like(paths.equity)), period=1)


@pytest.mark.parametrize(("index", "value"), [(1.2, 116_483.39), (0.8, 84_803.11)])
def test_interim_value_matches_lifelib(index, value):
    assert lifelib_month(index, lapse=1)["benefits"][0, 0, 0] == pytest.approx(value, abs=0.005)


def test_a_withdrawal_cuts_the_base_as_in_lifelib():
    totals = lifelib_month(0.8, withdrawal={"withdrawal_rate": 0.08, "withdrawals_per_year": 1})
    assert totals["account_value"][0, 0, 0] == pytest.approx(90_566.38, abs=0.005)


def test_todays_surrender_value_is_the_interim_value():
    product = IndexedAnnuity(**RILA, surrender_charge=0.05)
    book = book_of(product, {}, IN_FORCE, IN_FORCE | {"interim_value": 90_000})
    segment = product.segment(0.6)
    ratio = segment.interim_value(0.85, 44 / 12, 0.01, 0.01, segment.option_cost(0.01))
    assert book.surrender_value == pytest.approx([95_000, 95_000 * ratio, 85_500])


def test_a_row_in_mid_segment_is_questioned_or_refused():
    assert "mid-segment has no index_return" in str(
        book_of(IndexedAnnuity(**RILA), {"duration_months": 7}).warnings
    )
    for row in ({"index_return": 0.1}, IN_FORCE | {"index_return": -15}):
        with pytest.raises(esg.InputError, match="column index_return"):
            book_of(IndexedAnnuity(**RILA), row)


def test_a_fund_that_falls_to_zero_leaves_the_buffer():
    book = book_of(IndexedAnnuity(**RILA, mortality=False), {"fund": "geared", "term": 60})
    accounts = project_paths(book, few_paths())["account_value"][0]
    assert (accounts[53] / accounts[47]).min() == pytest.approx(0.1)


def test_the_trace_adds_up():
    book = book_of(IndexedAnnuity(**RILA, **RIDERS, **LEAVING), IN_FORCE | {"term": 20})
    path = market(1, 12).paths(range(1))
    months = trace(book, "0", path)
    assert abs(months.leakage).max() < 1e-8
    assert months.pv_claims.sum().item() == pytest.approx(project_paths(book, path)["pv_claims"].sum())


def test_the_fair_cap_spends_the_interest_on_options():
    terms = RILA | {"cap": None, "segment_years": 1, "mortality": False}
    cube = esg.generate(market(32768, 1, rates=0.04, vol=0.2).model)
    products = {"p": IndexedAnnuity(**terms), "put": liabilities.GuaranteedFund(maturity_guarantee=0.8)}
    policies = table(*({"product": name, "fund": "equity", "term": 1} for name in products))
    found = liabilities.fair_fees(policies, cube, products=products, funds=FUNDS)
    exact = brentq(lambda cap: options(terms | {"cap": cap}) + math.expm1(-0.04), 0.01, 1)
    assert abs(found.cap[0] - exact) < 4 * found.cap_std_error[0] < 0.03
    assert np.isnan(found.guarantee_fee[0]) and np.isnan(found.cap[1]) and found.guarantee_fee[1] > 0


def test_solve_reports_a_cap_or_why_there_is_none(tmp_path):
    (tmp_path / "policies.csv").write_text("policy_id,product\n1,rila\n2,cheap\n3,dear\n")
    (tmp_path / "run.toml").write_text("""
        funds.f = { kind = "fixed_mix", weight = 1 }
        policies = { file = "policies.csv", defaults = { fund = "f", sex = "F", age = 60, account_value = 100, term = 2 } }
        products.rila = { kind = "indexed_annuity", floor = 0 }
        products.cheap = { kind = "indexed_annuity", floor = 0, participation = 0.1 }
        products.dear = { kind = "guaranteed_fund", maturity_guarantee = 0.5, fee = 0.02 }
        [scenarios.rn]
        measure = "risk_neutral"
        count = 256
        rates = { model = "constant", rate = 0.04 }
        equity.us = { model = "black_scholes", vol = 0.2 }
    """)  # noqa: E501
    found = runs.solve(tmp_path / "run.toml", tmp_path)["rn"]
    assert 0.06 < found["rila"]["cap"] < 0.12
    assert found["cheap"]["cap"] is None and "no cap is needed" in found["cheap"]["reason"]
    assert "already exceed" in found["dear"]["reason"]


def test_adjoint_greeks_match_bumps():
    products = {"p": IndexedAnnuity(**RILA, **LEAVING, death={})}
    policies, cube = table(IN_FORCE | {"term": 14, "benefit_base": 1e5}), esg.generate(market(256, 6).model)
    adjoint, bumped = (
        liabilities.greeks(policies, cube, products=products, funds=FUNDS, settings=Greeks(method=method))
        for method in ("adjoint", "bump")
    )
    for greek in ("delta", "vega", "rho"):
        assert abs(adjoint[greek][0] - bumped[greek][0]) < bumped[f"{greek}_std_error"][0]
