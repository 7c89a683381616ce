"""Hedges by index and by base, and hedges and bonds along scenarios that are not the pricing model's."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr

import assets
import esg
import liabilities
import runs
from assets.hedging.valuation_dates import HedgeMarket
from esg.scenarios.model_state import filtered_variance, in_model, rate_state
from esg.simulation.simulate import Simulated
from liabilities.hedging.cells import divide
from liabilities.inforce.book import resolve
from tests.esg.markets import BLACK_SCHOLES, G2, HESTON, VASICEK, constant, scenario_set
from tests.liabilities.test_valuation import fitted, rms
from tests.runs.small_run import write_run

PUT = pd.DataFrame([{"policy_id": "1", "product": "put", "fund": "f", "account_value": 100.0, "term": 3}])
TERMS = {"products": {"put": liabilities.GuaranteedFund()}, "funds": {"f": assets.FixedMix(weight=1)}}
QUICK = assets.HedgeProgramme(fit_count=4096)
ACADEMY = """
[scenarios.academy]
model = "academy"
measure = "real_world"
count = 200
years = 5
mean_reversion_point = 0.04
[scenarios.academy.yields]
"0.25" = 0.03
"0.5" = 0.03
1 = 0.03
2 = 0.031
3 = 0.032
5 = 0.034
7 = 0.035
10 = 0.036
20 = 0.038
30 = 0.039
[scenarios.rn]
measure = "risk_neutral"
count = 128
rates = { model = "vasicek", initial = 0.03, mean = 0.04, speed = 0.1, vol = 0.008 }
equity.intgov = { model = "bond_fund", maturity = 4 }
equity.us = { model = "heston", v0 = 0.022, kappa = 2, theta = 0.022, xi = 0.25, rho = -0.4 }
[funds.f]
kind = "fixed_mix"
weights = { us = 0.8, intgov = 0.2 }
[products.put]
kind = "guaranteed_fund"
maturity_guarantee = 1.2
[policies]
file = "policies.csv"
[reserves]
error_factor = 0.1
[hedge]
fit_count = 2048
delta = {}
rho = { kind = "bond", maturity = 5 }
"""
POLICY = "policy_id,product,fund,account_value,term\n1,put,f,100,5\n"


def external(model):
    cube = esg.generate(model)[["equity", "discount"]]
    return cube.drop_attrs().assign_attrs(measure=model.measure)


def put_delta(level, left, vol, rate=0.03):
    return -level * ndtr(-(np.log(level / 100) + (rate + vol**2 / 2) * left) / (vol * np.sqrt(left)))


def test_accounts_held_by_column_are_hedged_in_their_own_indices():
    policies = pd.DataFrame(
        {"account_value.fa": [100.0, 0.0], "account_value.fb": [0.0, 140.0], "term": [3, 2]}
    ).assign(policy_id=["1", "2"], product="put", benefit_base=100.0)
    funds = {f"f{name}": assets.FixedMix(asset=name, weight=1) for name in "ab"}
    book = resolve(policies, TERMS["products"], funds)
    model = scenario_set({"a": BLACK_SCHOLES, "b": BLACK_SCHOLES}, constant(0.03))
    market = HedgeMarket.of(Simulated(model).paths(range(200)), 36)
    delta = fitted(book, model, 16384).evaluate(market).greeks["delta"][:, :23]
    for index, (account, term) in enumerate([(100, 3), (140, 2)]):
        exact = put_delta(account * market.level[index, :23], term - market.times[:23], 0.2)
        assert rms(delta[index] - exact) < 0.05 * rms(exact)


def test_a_large_book_is_divided_into_cells_of_like_policies():
    rng = np.random.default_rng(0)
    policies = pd.concat([PUT] * 400).assign(
        policy_id=np.arange(400).astype(str),
        term=rng.choice([2, 20], 400),
        benefit_base=rng.uniform(70, 140, 400),
    )
    cells = divide(resolve(policies, *TERMS.values()))
    assert len(cells) == 32
    assert sorted(np.concatenate([cell.book.positions for cell in cells])) == list(range(400))
    assert all(np.ptp(cell.book.cohorts["months"]) == 0 for cell in cells)


class Lookback(liabilities.GuaranteedFund):
    """Pays the fall from the account's highest month end, which is state of the user's own."""

    def start(self, s, policy):
        super().start(s, policy)
        s.highest = s.account

    def update_bases(self, s, m):
        s.highest = np.maximum(s.highest, s.account)
        if m.matures:
            m.pay("claims", s.lives * (s.highest - s.account))
            s.account = s.highest


@pytest.mark.parametrize(
    ("product", "fund", "basis"),
    [
        (Lookback(), assets.FixedMix(weight=1), "net_cost"),
        (liabilities.GuaranteedFund(), assets.Cppi(multiplier=3, floor=0.8, term=3), "net_cost"),
        (liabilities.GuaranteedFund(me_fee=0.03, expense=2), assets.FixedMix(weight=1), "total"),
        (
            liabilities.VariableAnnuity(death={"rollup": 0.07}, maturity={"step_up": True}),
            assets.FixedMix(weight=1),
            "net_cost",
        ),
    ],
    ids=["own state", "cppi", "total", "two bases"],
)
def test_fitted_deltas_are_near_nested_ones(product, fund, basis):
    cube = esg.generate(
        scenario_set(BLACK_SCHOLES | {"drift": 0.08}, measure="real_world", count=128, years=3)
    )
    result = liabilities.hedge(
        PUT.assign(age=60, sex="F"),
        cube,
        products={"put": product},
        funds={"f": fund},
        programme=assets.HedgeProgramme(basis=basis),
    )
    assert result.delta_gap[-1] < 0.05  # This includes the nested noise.
    assert (result.nested_delta != 0).all()
    assert json.loads(result.attrs["warnings"]) == []


def test_a_hedger_with_the_wrong_volatility_trades_on_its_own_deltas():
    world = scenario_set(
        BLACK_SCHOLES | {"vol": 0.3, "drift": 0.07}, constant(0.03), measure="real_world", count=500, years=3
    )
    pricing = scenario_set(BLACK_SCHOLES | {"vol": 0.15}, constant(0.03))
    result = liabilities.hedge(PUT, external(world), **TERMS, pricing=pricing).isel(line=0)
    paths = Simulated(world).paths(range(500))
    level = 100 * paths.equity[0]
    units = put_delta(level[:-1], 3 - paths.times[:-1, None], 0.15) / level[:-1]
    gains = (units * np.diff(level * paths.discount, axis=0)).sum(axis=0)
    assert rms(result.hedge_gain.values - gains) < 0.05 * rms(gains)
    unexplained = result.sel(item="Unexplained").sum(
        "time"
    )  # It is short of gamma, in a market that moves more.
    assert unexplained.period_mean < -unexplained.period_mean_std_error


def test_a_sets_bonds_are_not_hedged_as_equity():
    model = scenario_set(
        {"index": BLACK_SCHOLES, "gilts": BLACK_SCHOLES | {"vol": 0.05}},
        bonds={"gilts": 8},
        count=64,
        years=3,
    )
    funds = {"f": assets.FixedMix(weights={"index": 0.5, "gilts": 0.5})}
    result = liabilities.hedge(PUT, esg.generate(model), **TERMS | {"funds": funds}, programme=QUICK)
    assert result["index"].values.tolist() == ["index"]


@pytest.mark.parametrize("rates", [VASICEK, G2], ids=["vasicek", "g2"])
def test_a_models_rate_state_is_recovered_from_its_yields(rates):
    model = scenario_set(rates=rates, count=8, years=2)
    paths = Simulated(model).paths(range(8))
    yields = paths.with_yields((2.0, 5.0, 10.0, 20.0))
    yields = type(paths)(**vars(yields) | {"model": None, "short_rate": None, "rate_factor": None})
    assert rate_state(yields, model.rates) == pytest.approx(paths.curves.state, abs=1e-9)


def test_filtered_variance_follows_the_true_one_and_uses_only_the_past():
    model = scenario_set(HESTON, years=10)
    paths = Simulated(model).paths(range(500))
    deflated = paths.equity[0] * paths.discount
    found = filtered_variance(model.equity["index"], paths.times, deflated)
    assert rms(found - paths.variance[0]) < 0.75 * paths.variance[0].std()
    deflated[61:] *= 2
    assert np.array_equal(filtered_variance(model.equity["index"], paths.times, deflated)[:61], found[:61])
    assert in_model(paths, model).variance == pytest.approx(paths.variance)


def test_pricing_values_bonds_along_scenarios_without_yields():
    model = scenario_set(rates=VASICEK, count=128, years=3)
    cube = esg.generate(model)
    bare = cube[["equity", "discount", "short_rate"]].drop_attrs().assign_attrs(measure="risk_neutral")
    account = assets.GeneralAccount(bonds=[{"face": 100, "coupon": 0.03, "maturity": 7}], reinvest_years=5)
    own, priced = (
        liabilities.balance_sheet(PUT, one, **TERMS, general_account=account, pricing=pricing)
        for one, pricing in ((cube, None), (bare, model))
    )
    assert priced.assets.values == pytest.approx(own.assets.values)
    assert priced.asset_money_duration == pytest.approx(own.asset_money_duration)


def test_a_hedge_and_a_hedged_reserve_run_on_the_academys_scenarios(tmp_path):
    run_file = write_run(tmp_path, ACADEMY + 'pricing = "rn"', POLICY)
    runs.generate(run_file, tmp_path, threads=1)
    runs.project(run_file, tmp_path, threads=1)
    assert runs.hedge(run_file, tmp_path, threads=1)["academy"]["put"]["effectiveness"] > 0.8
    reserves = xr.load_dataset(tmp_path / "results/reserves/academy.nc").cte98
    assert reserves.sel(basis="hedged") < reserves.sel(basis="unhedged")
    runs.report(tmp_path)
    assert "Hedge by period" in openpyxl.load_workbook(tmp_path / "report.xlsx", read_only=True).sheetnames


def test_reserves_take_the_only_risk_neutral_set_with_a_warning(tmp_path):
    with pytest.warns(esg.TailcubeWarning, match="hedged in the model of rn"):
        runs.check(write_run(tmp_path, ACADEMY, POLICY))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ACADEMY + 'pricing = "rm"', "hedge.pricing: there is no scenario set 'rm'; the choices are rn"),
        (ACADEMY + 'pricing = "academy"', "hedge.pricing: the set 'academy' is not risk-neutral"),
        (ACADEMY + '[general_account]\npricing = "rnn"', "general_account.pricing: .*did you mean 'rn'"),
    ],
)
def test_a_bad_pricing_is_refused(tmp_path, text, message):
    with pytest.raises(esg.InputError, match=message):
        runs.check(write_run(tmp_path, text, POLICY))


def test_a_bad_pricing_is_refused_in_memory():
    cube = external(scenario_set(count=8, years=3))
    for arguments, message in [
        ({"pricing": scenario_set({"other": BLACK_SCHOLES})}, "the funds hold 'index', but the pricing set"),
        (
            {"pricing": scenario_set(BLACK_SCHOLES | {"drift": 0.1}, measure="real_world")},
            "must be a risk-neutral",
        ),
        ({"programme": assets.HedgeProgramme(pricing="rn")}, "pass that set as the argument pricing"),
    ]:
        with pytest.raises(esg.InputError, match=message):
            liabilities.hedge(PUT, cube, **TERMS, **arguments)


def test_reserves_warn_of_a_poor_fit():
    jumps = {"model": "merton", "vol": 0.2, "jump_intensity": 0.6, "jump_mean": -0.7, "jump_vol": 0.85}
    cube = esg.generate(scenario_set(jumps | {"drift": 0.07}, measure="real_world", count=128, years=3))
    funds = {"f": assets.Cppi(multiplier=8, floor=0.7, term=3, ratchet=0.7, cap=5)}
    with pytest.warns(esg.TailcubeWarning, match="far from those of nested simulation"):
        result = liabilities.statutory_reserves(
            PUT, cube, **TERMS | {"funds": funds}, programme=assets.HedgeProgramme(fit_count=1024)
        )
    assert "not reliable" in result.attrs["warnings"]
