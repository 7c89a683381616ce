"""The analysis of change on a book of several riders and funds, with its capital, and the parts of steps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import assets
import esg
import liabilities
from esg.core.errors import InputError, TailcubeWarning
from liabilities import Benefit, Gmwb, Valuation, VariableAnnuity, Withdrawal, rollforward
from liabilities.change.walk import Walk
from tests.liabilities.test_rollforward import (
    CLOSED,
    MARKET,
    NO_KEYS,
    OPENED,
    RATES,
    moved,
    no_greeks,  # noqa: F401
    put,
    put_valuation,
    with_cell,
    with_market,
    with_rates,
)

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
without_greeks = pytest.mark.usefixtures("no_greeks")
FEES = {"guarantee_fee": 0.011, "me_fee": 0.009, "expense": 120, "lapse": 0.05}
FUNDS = {
    "mix": assets.FixedMix(weight=0.7, fee=0.008),
    "managed": assets.TargetVol(target=0.1, initial_vol=0.18, window=0.5),
    "protected": assets.Cppi(multiplier=4, floor=0.9, floor_rate=0.02, term=10),
}
BOOK = Valuation(
    pd.DataFrame(
        {
            "policy_id": ["A", "B", "C"],
            "product": ["glwb", "va", "va"],
            "fund": ["managed", "protected", None],
            "sex": ["M", "F", "M"],
            "age": [75.0, 72.5, 68.25],
            "duration_months": [22, 23, 10],
            "term": 8,
            "count": [100.0, 50.0, 20.0],
            "account_value": [100e3, 90e3, np.nan],
            "account_value.mix": [np.nan, np.nan, 50e3],
            "account_value.managed": [np.nan, np.nan, 30e3],
            "benefit_base": [105e3, 100e3, 100e3],
        }
    ),
    MARKET.replace(count=32, years=8),
    products={
        "glwb": Gmwb(withdrawal_rate=0.06, step_up=True, dynamic_lapse=True, **FEES),
        "va": VariableAnnuity(
            withdrawal=Withdrawal(withdrawal_rate=0.04, deferral_years=3, rollup=0.05),
            death=Benefit(step_up=True),
            maturity=Benefit(),
            **FEES,
        ),
    },
    funds=FUNDS,
    valuation_date=OPENED,
    solvency=liabilities.Solvency(assets={"equity_type_1": 2e5}),
    reserves=liabilities.ReserveRules(),
    general_account=assets.GeneralAccount(
        cash=1e6, bonds=[{"face": 2e6, "coupon": 0.04, "maturity": years} for years in (1 / 6, 5 + 1 / 12)]
    ),
    reinsurance={"half": liabilities.QuotaShare(share=0.5, products=["va"], premium=0.6)},
)


def a_quarter_on(opening):
    return Walk(opening, replace(opening, valuation_date=CLOSED)).expected


def with_solvency(valuation, **changes):
    return replace(valuation, solvency=valuation.solvency.replace(**changes))


def with_deaths(valuation):
    return with_cell(with_cell(valuation, "A", "count", 90.0), "A", "deaths", 4.0)


def parts(result, measure):
    book = result.figures.sel(measure=measure).isel(line=-1)
    by_step = book["part_change"].to_series().groupby(book["part_step"].values).sum()
    assert by_step.to_numpy() == pytest.approx(book["change"].sel(step=list(by_step.index)).values, abs=1e-6)
    return book["part_name"].values[abs(book["part_change"]) > 1e-6].tolist()


@without_greeks
def test_a_quarter_as_expected_leaves_only_time_in_every_measure():
    result = rollforward(BOOK, a_quarter_on(BOOK))
    assert {"retained_net_cost", "solvency_ratio", "reserve"} <= set(result.figures["measure"].values)
    for measure in result.figures["measure"].values:
        assert moved(result, measure) in ([], ["time"]), measure


@without_greeks
def test_deaths_rules_and_own_assets_each_land_on_their_own_part():
    opening = replace(BOOK, reserves=None, reinsurance=None)
    closing = with_deaths(a_quarter_on(opening))
    held = closing.solvency.assets
    result = rollforward(
        opening, with_solvency(closing, rules="2027", assets=held.replace(cash=held.cash - 5e4))
    )
    exits = ["Deaths", "Lapses and the start of withdrawals"]
    assert (moved(result), parts(result, "net_cost")) == (["time", "decrements"], exits)
    assert moved(result, "own_funds") == ["time", "decrements", "assumptions", "other"]
    others = ["Solvency II rules, from 2016 to 2027", "Own assets against expected"]
    assert parts(result, "own_funds") == exits + others
    assert float(result.figures["change"].sel(measure="own_funds", step="other")[-1]) == pytest.approx(-5e4)


@without_greeks
def test_without_volatility_own_funds_and_the_risk_margin_together_earn_the_forward_rate():
    """Cash flows only move between the assets and the provisions, net of the treaty."""
    opening = with_market(BOOK, count=2, rates=RATES.replace(vol=0), equity={"us": esg.BlackScholes(vol=0)})
    opening = replace(opening, reserves=None)
    book = rollforward(opening, a_quarter_on(opening)).figures.isel(line=-1)
    surplus = book.sel(measure=["own_funds", "risk_margin"]).sum("measure")
    assert float(surplus["closing"]) == pytest.approx(float(surplus["opening"]) * 1.02**0.25, rel=1e-7)


@without_greeks
def test_a_new_method_of_extrapolation_stands_apart_from_market_rates():
    def with_curve(valuation, shift, **method):
        rates = {1: 0.02 + shift, 5: 0.03 + shift}
        curve = esg.extrapolate_2027(rates, first_smoothing_point=5, **method)
        return with_rates(replace(valuation, solvency=None, reserves=None), curve=curve)

    opening = with_curve(BOOK, 0, ufr=0.033)
    alone = rollforward(opening, with_curve(BOOK, 0, ufr=0.045))
    assert parts(alone, "net_cost") == ["Method of extrapolation"]
    both = rollforward(opening, with_curve(BOOK, 0.01, ufr=0.045))
    assert parts(both, "net_cost") == ["Method of extrapolation", "Market rates"]
    assert both.figures["part_change"][0, 0].values == pytest.approx(
        alone.figures["part_change"][0, 0].values
    )


@without_greeks
def test_deaths_and_lapses_against_expected_match_arithmetic_by_hand():
    opening = replace(BOOK, solvency=None, reserves=None)
    closing = with_cell(with_cell(a_quarter_on(opening), "B", "count", 0.0), "B", "deaths", 3.0)
    result = rollforward(opening, with_cell(closing, "C", "count", 20.0))
    exits = result.exits.loc["va"]
    assert exits[["actual_deaths", "actual_lapses"]].tolist() == [3, 47]
    assert exits["expected_lapses"] == pytest.approx(70 * (1 - 0.95**0.25), rel=0.005)  # A few die first.
    assert exits["expected_deaths"] + exits["expected_lapses"] == pytest.approx(exits["expected_exits"])
    assert result.policies.set_index("policy")["status"].to_dict() == {"B": "left"}
    with pytest.raises(InputError, match=r"closing: policy B, column deaths: .* which is 50, not 51"):
        rollforward(opening, with_cell(closing, "B", "deaths", 51.0))


@pytest.mark.parametrize("fund", ["mix", "protected"])
def test_fund_returns_are_predicted_even_for_a_fund_that_reacts_to_a_jump(fund):
    ends = [put_valuation(spot, 0, 0.03, 0.2) for spot in (100, 95)]
    ends = [replace(with_market(one, count=1024), funds={"f": FUNDS[fund]}) for one in ends]
    figures = rollforward(*ends, greeks=NO_KEYS).figures.sel(measure="net_cost", step="fund_returns")
    change, adjustment = (
        float(figures["change"][-1]),
        figures["predicted_by_greek"].sel(greek="adjustment")[-1],
    )
    assert abs(figures["predicted"][-1] - change) < 3 * figures["predicted_std_error"][-1]
    assert adjustment > 0.3 * change if fund == "protected" else abs(adjustment) < 0.03 * change


def test_the_convexity_of_a_put_matches_black_scholes():
    ends = [put_valuation(100, 0, rate, 0.2) for rate in (0.03, 0.04)]
    figures = rollforward(*ends, greeks=NO_KEYS).figures.sel(measure="net_cost", step="rates", line="put")
    down, base, up = (put(100, 5, rate, 0.2) for rate in (0.02, 0.03, 0.04))
    convexity = figures["predicted_by_greek"].sel(greek="convexity")
    assert abs(convexity - (up - 2 * base + down) / 2) < figures["predicted_std_error"]
    assert abs(figures["predicted"] - figures["change"]) < convexity / 5


@without_greeks
def test_scenarios_that_cannot_be_rolled_are_warned_of():
    opening = put_valuation(100, 0, 0.03, 0.2, valuation_date=OPENED)
    cube = esg.generate(opening.scenarios.replace(count=16, years=5, antithetic=False))
    external = xr.Dataset(cube[["equity", "discount"]].data_vars, attrs={"measure": "risk_neutral"})
    opening = replace(opening, scenarios=external)
    with pytest.warns(TailcubeWarning, match="opening: .* not rolled to their forward rates"):
        assert moved(rollforward(opening, a_quarter_on(opening))) == ["time"]
