"""The risk margin, operational risk, the insurer's own assets and the solvency ratio."""

import math
from datetime import date

import numpy as np
import pandas as pd
import pytest

import assets
import esg
import liabilities
from liabilities import Solvency
from tests.esg.test_extrapolation_2027 import EXAMPLE, QUOTES
from tests.runs.risk_runs import assert_near, put

FLAT = esg.ConstantRate(rate=math.log(1.03))
IMMORTAL = liabilities.Basis(rates=liabilities.GompertzMakeham(a=1e-14, b=1e-30, c=0.001))
NO_DEATHS = liabilities.Mortality(male=IMMORTAL, female=IMMORTAL)


def assess(product, term=5, rates=FLAT, vol=0, count=2, seed=1, today=None, **settings):
    market = esg.ScenarioSet(
        measure="risk_neutral",
        count=count,
        seed=seed,
        years=term,
        rates=rates,
        equity={"index": esg.BlackScholes(vol=vol)},
    )
    policy = {"policy_id": "A", "product": "p", "fund": "f", "account_value": 100, "term": term}
    return liabilities.solvency(
        pd.DataFrame([policy | {"sex": "F", "age": 40}]),
        esg.generate(market),
        products={"p": product},
        funds={"f": assets.FixedMix(weight=1)},
        settings=Solvency(**settings),
        mortality=NO_DEATHS,
        valuation_date=today,
        threads=1,
    ).isel(line=-1)


def test_a_level_capital_of_100_for_30_years_has_the_known_risk_margins():
    """A quarter of 400 of expenses is the only capital."""
    product = liabilities.Endowment(maturity_guarantee=0, expense=400)
    with pytest.warns(esg.TailcubeWarning, match="as if it were liquid"):
        found = assess(product, 30, expense=0, expense_inflation=0, compare_rules=True)
    assert found.run_off_capital.values == pytest.approx(np.full(30, 100))
    assert round(float(found.risk_margin), 4) == 117.6026
    assert round(float(found.compared_risk_margin), 4) == 62.6283
    assert float(found.technical_provisions) == pytest.approx(found.best_estimate + found.risk_margin)


def test_the_expense_charge_runs_off_with_expenses_and_the_ratio_follows_by_hand():
    product = liabilities.Endowment(maturity_guarantee=0, expense=12)
    own = {"cash": 200, "equity_type_2": 50, "other_liabilities": 7}
    found = assess(product, expense_inflation=0, interest_up_shift=0, interest_down_shift=0, assets=own)
    annuities = np.array([(1.03 ** -(np.arange(1, 12 * left + 1) / 12)).sum() for left in range(5, 0, -1)])
    margin = 0.06 * (0.1 * annuities + 3) @ 1.03 ** -np.arange(1.0, 6)
    funds = 243 - annuities[0] - margin
    scr = math.sqrt(24.5**2 + (0.1 * annuities[0]) ** 2 + 0.5 * 24.5 * 0.1 * annuities[0]) + 3
    figures = [float(found[name]) for name in ("risk_margin", "own_funds", "scr", "solvency_ratio")]
    assert figures == pytest.approx([margin, funds, scr, funds / scr])


@pytest.mark.parametrize("guarantee", [0, 2])
def test_lapse_losses_run_off_with_income_or_claims(guarantee):
    """Without a guarantee a mass lapse loses fees. With a deep one, fewer lapses raise the claim."""
    found = assess(
        liabilities.Endowment(maturity_guarantee=guarantee, me_fee=0.012, lapse=0.1), catastrophe=0
    )
    months, years = np.arange(60), np.arange(5)
    fees = 0.1 * 0.999**months * 0.9 ** (months / 12)  # present values
    if guarantee:
        shortfall = 200 * 1.03**-5 - 100 * 0.999**60
        extra_fees = (fees * ((0.95 / 0.9) ** (months / 12) - 1)).sum()
        loss = shortfall * (0.95 ** (59 / 12) - 0.9 ** (59 / 12)) - extra_fees
        capital = loss * (4.5 - years) / 4.5
    else:
        capital = np.array([0.4 * fees[12 * year :].sum() for year in years])
    assert found.run_off_capital.values == pytest.approx(capital * 1.03**years)


@pytest.mark.parametrize(("premiums", "charge"), [(0, 0.45), (20, 0.8 + 0.04 * 8), (1e4, 0.3 * 39)])
def test_other_life_is_charged_on_provisions_or_premiums_up_to_the_cap(premiums, charge):
    volumes = {"other_life": ["p"], "earned_premiums": premiums, "previous_earned_premiums": 10}
    product = liabilities.Endowment(maturity_guarantee=0)
    found = assess(product, operational=volumes, assets={"equity_type_1": 100})
    assert float(found.operational_risk) == pytest.approx(charge)


def test_a_put_that_matches_the_guarantee_removes_market_risk_on_every_path():
    hedge = {"kind": "put", "index": "index", "notional": 100, "expiry": 5}
    found = assess(liabilities.GuaranteedFund(), vol=0.2, count=4096, assets={"hedges": [hedge]})
    assert_near(found, "own_hedges", put(rate=math.log(1.03)))
    assert float(found.charge.sel(risk="market")) > 15
    assert found.own_funds_loss.values == pytest.approx(0, abs=1e-9)
    assert float(found.own_funds_std_error) < 1e-9


def test_bonds_futures_swaps_and_swaptions_take_the_shocks():
    terms = {"notional": 1000, "fixed_rate": 0.03, "tenor": 10, "side": "receiver"}
    hedges = [
        {"kind": "futures", "index": "index", "notional": -100},
        {"kind": "swap", **terms},
        {"kind": "swaption", "expiry": 2, **terms},
    ]
    found = assess(
        liabilities.GuaranteedFund(), assets={"bonds": [{"face": 500, "maturity": 20}], "hedges": hedges}
    )

    def value(rates):
        prices = (1 + rates) ** -np.arange(1.0, 21)
        swap = 0.03 * prices[:10].sum() + prices[9] - 1
        return 500 * prices[19] + 1000 * (swap + max(0.03 * prices[2:12].sum() + prices[11] - prices[1], 0))

    rises, falls = (
        np.array(list(t.values())[:20]) for t in (Solvency().interest_up, Solvency().interest_down)
    )
    base = value(np.full(20, 0.03))
    up, down = value(0.03 + np.maximum(0.03 * rises, 0.01)), value(0.03 * (1 - falls))
    assert found.asset_loss.values[:4] == pytest.approx([-39, 0, base - up, base - down])


def test_a_long_bond_is_shocked_on_eiopas_extrapolated_curves():
    rates = esg.HullWhite(speed=0.1, vol=0, curve=esg.extrapolate_2027(QUOTES, quotes="swap", **EXAMPLE))
    found = assess(
        liabilities.GuaranteedFund(),
        rates=rates,
        rules="2027",
        assets={"bonds": [{"face": 1, "maturity": 60}]},
    )
    prices = float(found.own_bonds) - found.asset_loss.values[1:4]
    assert (100 * (prices ** (-1 / 60) - 1)).round(3).tolist() == [3.266, 4.030, 2.144]


def test_the_standard_errors_match_the_spread_between_seeds():
    product = liabilities.Endowment(lapse=0.1, me_fee=0.02, expense=1)
    runs = [assess(product, 3, vol=0.25, count=256, seed=seed, assets={"cash": 50}) for seed in range(30)]
    for name in ("risk_margin", "scr", "solvency_ratio"):
        spread = np.std([float(run[name]) for run in runs], ddof=1)
        error = np.mean([float(run[f"{name}_std_error"]) for run in runs])
        assert abs(spread / error - 1) < 3 / math.sqrt(2 * 29)


def test_rules_that_do_not_fit_the_date_are_warned_of():
    shifts = {"interest_up_shift": 0.01, "interest_down_shift": -0.01}
    with pytest.warns(esg.TailcubeWarning, match="apply only from 2027-01-30"):
        assess(liabilities.GuaranteedFund(), today=date(2026, 12, 31), rules=2027, **shifts)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"rules": "2027", "interest_up": 0.5}, "belongs to the 2016 rules"),
        ({"rules_2027": {"ufr_change": 0}}, "has no effect"),
        ({"operational": {"other_life": ["q"]}}, "no policy has the product 'q'"),
        (
            {"assets": {"hedges": [{"kind": "futures", "index": "indx", "notional": 1}]}},
            "did you mean 'index'",
        ),
        (
            {"assets": {"hedges": [{"kind": "put", "index": "index", "notional": 1, "expiry": 9}]}},
            "more years",
        ),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(esg.InputError, match=cause):
        assess(liabilities.GuaranteedFund(), **settings)
