"""The in-memory hedge, balance sheet, reserves and Solvency II measures equal what the commands store."""

import pandas as pd
import pytest
import xarray as xr

import assets
import esg
import liabilities
import runs
from tests.runs.small_run import write_run

RUN = """
[scenarios.pricing]
measure = "risk_neutral"
count = 200
years = 3
antithetic = true
precision = "float64"
rates = { model = "vasicek", initial = 0.02, mean = 0.03, speed = 0.3, vol = 0.01 }
equity.index = { model = "black_scholes", vol = 0.2, drift = 0.07 }
[scenarios.real]
extends = "pricing"
measure = "real_world"
[funds.balanced]
kind = "fixed_mix"
weight = 0.7
[products.put]
kind = "guaranteed_fund"
[products.savings]
kind = "endowment"
lapse = 0.05
me_fee = 0.01
[policies]
file = "policies.csv"
[hedge]
fit_count = 1024
delta = { kind = "futures", transaction_cost = 0.001 }
rho = { kind = "bond", maturity = 5 }
[general_account]
cash = 5
bonds = [{ face = 10, coupon = 0.03, maturity = 2 }]
reinvest_years = 2
[reserves]
error_factor = 0.3
[solvency]
symmetric_adjustment = 0.02
"""
POLICIES = pd.DataFrame({"policy_id": ["A", "B"], "product": ["put", "savings"], "term": [3, 2]}).assign(
    fund="balanced", account_value=100.0, sex="F", age=60
)
TERMS = {
    "products": {
        "put": liabilities.GuaranteedFund(),
        "savings": liabilities.Endowment(lapse=0.05, me_fee=0.01),
    },
    "funds": {"balanced": assets.FixedMix(weight=0.7)},
    "threads": 1,
}
PROGRAMME = assets.HedgeProgramme(
    fit_count=1024, delta=assets.Futures(transaction_cost=0.001), rho=assets.ZeroCouponBond(maturity=5)
)
ACCOUNT = assets.GeneralAccount(
    cash=5, bonds=[assets.CouponBond(face=10, coupon=0.03, maturity=2)], reinvest_years=2
)
RESERVES = {
    "general_account": ACCOUNT,
    "rules": liabilities.ReserveRules(error_factor=0.3),
    "programme": PROGRAMME,
}


def cube(measure, steps_per_year=12):
    market = esg.ScenarioSet(
        measure=measure,
        count=200,
        years=3,
        steps_per_year=steps_per_year,
        antithetic=True,
        precision="float64",
        rates=esg.Vasicek(initial=0.02, mean=0.03, speed=0.3, vol=0.01),
        equity={"index": esg.BlackScholes(vol=0.2, drift=0.07)},
    )
    return esg.generate(market)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capital")
    run_file = write_run(folder, RUN, POLICIES.to_csv(index=False))
    runs.project(run_file, folder, cubes=False, threads=1)
    runs.hedge(run_file, folder, threads=1)
    return folder / "results"


@pytest.mark.parametrize(
    ("function", "measure", "specs", "file"),
    [
        ("hedge", "real_world", {"programme": PROGRAMME}, "hedge/real.nc"),
        ("balance_sheet", "real_world", {"general_account": ACCOUNT}, "general_account/real.nc"),
        ("statutory_reserves", "real_world", RESERVES, "reserves/real.nc"),
        (
            "solvency",
            "risk_neutral",
            {"settings": liabilities.Solvency(symmetric_adjustment=0.02).with_account(ACCOUNT)},
            "solvency/pricing.nc",
        ),
    ],
)
def test_the_function_returns_what_the_command_stores(results, function, measure, specs, file):
    found = getattr(liabilities, function)(POLICIES, cube(measure), **TERMS, **specs)
    xr.testing.assert_allclose(
        found, xr.load_dataset(results / file, decode_timedelta=False), rtol=1e-9, atol=1e-9
    )


def test_scenarios_of_the_wrong_measure_are_refused_or_warned_of():
    with pytest.raises(esg.InputError, match="risk_neutral"):
        liabilities.solvency(POLICIES, cube("real_world"), **TERMS)
    with pytest.warns(esg.TailcubeWarning, match="not real-world"):
        liabilities.statutory_reserves(POLICIES, cube("risk_neutral"), **TERMS)


def test_an_error_factor_without_a_hedge_is_warned_of():
    with pytest.warns(esg.TailcubeWarning, match="no effect without a hedging programme"):
        liabilities.statutory_reserves(POLICIES, cube("real_world"), **TERMS, rules=RESERVES["rules"])


def test_external_scenarios_cannot_price_a_hedge_or_bonds():
    external = cube("real_world")[["equity", "discount"]].drop_attrs().assign_attrs(measure="real_world")
    with pytest.raises(esg.InputError, match="a hedge needs the model"):
        liabilities.hedge(POLICIES, external, **TERMS)
    for function in (liabilities.balance_sheet, liabilities.statutory_reserves):
        with pytest.raises(esg.InputError, match="no interest rate model"):
            function(POLICIES, external, **TERMS, general_account=ACCOUNT)


def test_a_cube_with_dates_or_assets_that_differ_from_its_model_is_not_hedged():
    thinned = cube("real_world", steps_per_year=24).isel(time=slice(None, None, 2))
    with pytest.raises(esg.InputError, match="a hedge needs"):
        liabilities.hedge(POLICIES, thinned, **TERMS)
