"""A set passes against the market that it was made from, and fails against another."""

import numpy as np
import pandas as pd
import pytest

import esg
from esg.pricing.swaptions import Swaptions
from esg.pricing.transform import model_vols
from tests.esg.test_validation import CONSTANT, HESTON, LOGNORMAL, scenario_set
from tests.esg.test_validation_faults import CURVE, G2, HULL_WHITE

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MODEL = scenario_set(HESTON, G2, count=2000, years=20, tenors=[1, 2, 5, 10, 20])
EXACT = esg.MarketTolerances(curve=0, swaptions=0, implied_vols=0)


def market_of(model):
    expiry, tenor = np.reshape(np.meshgrid([0.5, 1, 5, 15], [1, 5, 10]), (2, -1))
    strike = np.where(expiry == 5, 0.04, np.nan)
    vols = Swaptions(model.rates.discount, expiry, tenor, strike).model_vols(model.rates.factors)
    smiles = []
    for maturity in 0.7, 5, 20:
        forward, levels = 1 / float(model.rates.discount(maturity)), np.array([0.8, 1, 1.15])
        vol = model_vols(levels * forward, maturity, model.rates, model.equity["index"])
        smiles.append(pd.DataFrame({"maturity": maturity, "strike": 50 * levels, "forward": 50, "vol": vol}))
    return {
        "curve": esg.Curve(**CURVE),
        "swaptions": pd.DataFrame({"expiry": expiry, "tenor": tenor, "strike": strike, "vol": vols}),
        "implied_vols": pd.concat(smiles, ignore_index=True),
    }


def vendors(cube, *variables):
    return cube[["equity", "discount", *variables]].drop_attrs().assign_attrs(measure=cube.measure)


def quotes(cube, **market):
    checks = esg.validate_scenarios(cube, threads=1, **market).checks
    return checks[checks.test.str.startswith("market")]


@pytest.fixture(scope="module")
def cube():
    return esg.generate(MODEL, 1)


@pytest.fixture(scope="module")
def market():
    return market_of(MODEL)


def test_a_set_reprices_its_own_market_within_sampling_error_alone(cube, market):
    rows = quotes(cube, **market, tolerances=EXACT)
    assert set(rows.verdict) == {"pass"}
    assert set(rows.test) == {"market_curve", "market_swaption", "market_implied_vol"}
    np.testing.assert_allclose(rows.model, rows.expected, atol=1e-9)
    assert set(quotes(vendors(cube, "zero_yield"), **market).verdict) == {"pass"}


def test_the_standard_errors_are_those_seen_over_seeds():
    model = scenario_set(LOGNORMAL, HULL_WHITE, count=12_000, years=20)
    cube, market = esg.generate(model, 1), market_of(model)
    del market["curve"]
    rows = pd.concat(quotes(cube.isel(scenario=slice(i, i + 600)), **market) for i in range(0, 12_000, 600))
    scores = (rows.observed - rows.expected) / rows.std_error
    assert scores.groupby(rows.test).std().between(0.75, 1.25).all()


@pytest.mark.parametrize(
    ("key", "change", "test"),
    [
        ("curve", lambda curve: curve.replace(rates=[0.02, 0.03, 0.034]), "market_curve"),
        ("swaptions", lambda table: table.assign(vol=1.2 * table.vol), "market_swaption"),
        ("swaptions", lambda table: table.assign(vol=0.8 * table.vol), "market_swaption"),
        ("implied_vols", lambda table: table.assign(vol=table.vol + 0.025), "market_implied_vol"),
        ("implied_vols", lambda t: t.assign(vol=t.vol - 0.05 * (t.maturity > 10)), "market_implied_vol"),
    ],
)
def test_a_set_that_misses_the_market_fails_with_or_without_its_model(cube, market, key, change, test):
    moved = {key: change(market[key])}
    for each in cube, vendors(cube, "zero_yield"):
        assert set(quotes(each, **moved).query("verdict == 'fail'").test) == {test}
    wide = esg.MarketTolerances(curve=0.007, swaptions=0.006, implied_vols=0.06)
    assert esg.validate_scenarios(cube, **moved, tolerances=wide).passed


def test_a_model_that_misses_fails_although_the_scenarios_are_too_few_to_show_it(cube, market):
    few, moved = cube.isel(scenario=slice(60)), market["curve"].replace(rates=[0.0207, 0.0307, 0.0287])
    assert set(quotes(few, curve=moved).note) == {"the model misses the market"}
    assert set(quotes(vendors(few), curve=moved).verdict) == {"pass"}


def test_a_set_with_certain_rates_misses_any_swaption(market):
    cube = esg.generate(scenario_set(LOGNORMAL, CONSTANT, count=500, years=20), 1)
    rows = quotes(vendors(cube), swaptions=market["swaptions"])
    assert (set(rows.verdict), set(rows.observed)) == ({"fail"}, {0})


def test_what_cannot_be_judged_says_why(cube, market):
    odd = pd.DataFrame({"expiry": [0.1, 25, 5, 1], "tenor": [5, 5, 30, 5], "strike": 0.2, "vol": 0.008})
    causes = ["between the set's time steps", "after the set ends", "outside those of", "reach the strike"]
    rows = quotes(vendors(cube, "zero_yield"), swaptions=odd)
    assert set(rows.verdict) == {"info"}
    assert all(cause in note for cause, note in zip(causes, rows.note, strict=True))
    result = esg.validate_scenarios(vendors(cube), swaptions=market["swaptions"])
    assert "12 of 12 market_swaption checks: the set carries no yield curves" in result.skipped


def test_a_real_world_set_is_judged_only_by_its_curve_at_time_0(market):
    cube = esg.generate(MODEL.replace(measure="real_world", count=100), 1)
    for each in cube, vendors(cube, "zero_yield"):
        verdicts = quotes(each, **market).groupby("test").verdict.agg(set).to_dict()
        assert verdicts == {
            "market_curve": {"pass"},
            "market_swaption": {"info"},
            "market_implied_vol": {"info"},
        }
        assert not esg.validate_scenarios(each, curve=esg.Curve(maturities=[1], rates=[0.02])).passed


def test_quotes_go_to_the_only_index_or_must_name_theirs(market):
    assets = {"a": LOGNORMAL, "gilts": {"model": "bond_fund", "maturity": 5}}
    one, two = (esg.generate(scenario_set(assets | more, count=60), 1) for more in ({}, {"b": LOGNORMAL}))
    table = market["implied_vols"]
    assert "a" in set(quotes(one, implied_vols=table).subject)
    assert "b" in set(quotes(two, implied_vols={"b": table}).subject)
    with pytest.raises(esg.InputError, match="say which asset the quotes are for: a, b"):
        quotes(two, implied_vols=table)
    with pytest.raises(esg.InputError, match=r"quote 0: vol must be a decimal"):
        quotes(one, implied_vols=table.assign(vol=20))
