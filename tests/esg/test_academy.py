import numpy as np
import pandas as pd
import pytest

import esg
from esg.academy.random_numbers import uniforms
from esg.academy.rates import MATURITIES
from esg.academy.source import AcademyScenarios
from esg.academy.subsets import significance
from esg.models.derived_rates import RateShift
from esg.scenarios.cube import InMemory
from esg.scenarios.stressed import Shocked, with_vol_shift

YIELDS = [0.0007, 0.001, 0.0013, 0.0038, 0.0078, 0.0175, 0.0245, 0.0304, 0.0372, 0.0396]
DECEMBER_2013 = esg.AcademySet(
    years=30, yields=dict(zip(MATURITIES, YIELDS, strict=True)), mean_reversion_point=0.0425
)
SMALL = DECEMBER_2013.replace(count=200, years=3)


def test_the_uniforms_are_the_academys():
    np.testing.assert_allclose(uniforms(200, 4), [0.36369832, 0.09363930, 0.75247398, 0.97634788], atol=5e-9)


def test_the_subset_of_200_matches_the_academys_files_to_five_decimals(shared_data):
    cube = esg.generate(DECEMBER_2013.replace(subset=200))
    assert cube.academy_number.values[[0, 1, 2, -1]].tolist() == [31, 67, 204, 9978]
    files = sorted(shared_data.glob("airg*/*.csv"))
    assert len(files) == 5
    for file in files:
        published = np.loadtxt(file, delimiter=",")
        np.testing.assert_allclose(cube.equity.sel(asset=file.stem), published, rtol=0, atol=5.3e-6)


def test_scenario_1389_has_the_workbooks_yields():
    yields = esg.generate(DECEMBER_2013.replace(subset=[1389])).par_yield[0]
    np.testing.assert_allclose(yields[0], YIELDS, atol=1e-15)
    published = [[0.00353533, 0.03906179], [0.0001, 0.03296496], [0.03373793, 0.04415643]]
    np.testing.assert_allclose(yields.sel(tenor=[1, 20])[[1, 12, 360]], published, atol=5e-9)
    assert significance(DECEMBER_2013.rate_model, np.array([1389])) == pytest.approx(12.31598876, abs=1e-7)


def test_a_subset_by_its_own_ranking_takes_the_middle_of_each_stratum():
    values = significance(SMALL.rate_model, np.arange(1, 201))
    picked = SMALL.replace(subset=10, ranking="own").scenario_numbers()
    assert sorted((values >= values[number - 1]).sum() for number in picked) == list(range(10, 200, 20))


def test_the_soft_floor_comes_before_or_after_the_drift():
    low = SMALL.replace(count=1, yields=SMALL.yields | {"1": 0.001, "20": 0.008})
    before, after = (
        float(esg.generate(low.replace(soft_cap=form)).par_yield.sel(tenor=20)[0, 1])
        for form in ("before_drift", "after_drift")
    )
    assert np.log(before / after) == pytest.approx(0.00509 * np.log(0.0425 / 0.0115) + 0.25164 * 0.003)


def test_a_scenario_depends_only_on_its_number():
    whole = esg.generate(SMALL, threads=2).isel(scenario=[4, 150], time=slice(13))
    part = esg.generate(SMALL.replace(subset=[151, 5], years=1), threads=1)
    for name in ("equity", "discount", "zero_yield"):
        np.testing.assert_array_equal(whole[name], part[name])


def test_zero_yields_reprice_the_par_bonds():
    paths = AcademyScenarios(SMALL).paths(range(50))
    prices = paths.curves.prices(30, np.array([[0.5], [1]]))
    np.testing.assert_allclose(paths.par_yield[2, 30] / 2 * prices.sum(axis=0) + prices[-1], 1)
    flat = esg.generate(SMALL.replace(count=1, yields=dict.fromkeys(MATURITIES, 0.05)))
    np.testing.assert_allclose(flat.zero_yield[0, 0], 2 * np.log(1.025))


def test_very_high_yields_still_give_bond_prices():
    high = SMALL.replace(yields=dict.fromkeys(MATURITIES, 0.17) | {1: 0.05}, mean_reversion_point=0.15)
    assert np.isfinite(esg.generate(high).zero_yield).all()


def test_shocks_reach_the_parts_of_the_mixed_funds():
    source = InMemory(esg.generate(SMALL))
    shocked = Shocked(source, {"us": -0.2}, RateShift(changes=(0.01,))).paths(range(9))
    levels = dict(zip(source.assets, shocked.equity, strict=True))
    base = dict(zip(source.assets, source.paths(range(9)).equity, strict=True))
    np.testing.assert_allclose(levels["us"][1:], 0.8 * base["us"][1:])
    np.testing.assert_allclose(levels["intgov"][12], base["intgov"][12] * np.exp(0.01 * (1 - 3.65043)))
    growth = {name: level[1:] / level[:-1] for name, level in levels.items()}
    np.testing.assert_allclose(growth["fixed"], 0.65 * growth["intgov"] + 0.35 * growth["ltcorp"])
    np.testing.assert_allclose(growth["balanced"], 0.6 * growth["us"] + 0.4 * growth["fixed"])


def test_a_volatility_shift_adds_to_the_volatility():
    source = AcademyScenarios(SMALL)
    base, shifted = (
        np.diff(np.log(one.paths(range(200)).equity), axis=1)
        for one in (source, with_vol_shift(source, ["us"], 0.05))
    )
    assert (shifted[0] - base[0]).std() * 12**0.5 == pytest.approx(0.05, rel=4 / (2 * 200 * 36) ** 0.5)
    np.testing.assert_array_equal(shifted[1], base[1])


@pytest.mark.parametrize(("start", "point"), [("2013-12-31", 0.04270778), ("2014-01-01", 0.04081539)])
def test_the_mean_reversion_point_matches_the_workbook(shared_data, start, point):
    table = pd.read_csv(shared_data / "treasury" / "monthly_1953_2019.csv")
    history = table["240_month"].set_axis(pd.to_datetime(table[["year", "month"]].assign(day=28)))
    assert esg.mean_reversion_point(history, start, rounded=False) == pytest.approx(point, abs=5e-9)
    with pytest.raises(esg.InputError, match="the history lacks"):
        esg.mean_reversion_point(history, "2023-06-30")


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"count": 10_001}, "at most 10,000"),
        ({"subset": 201}, "more than the count"),
        ({"subset": [3, 3]}, "none twice"),
        ({"subset": 0}, "subset"),
        ({"mean_reversion_point": 4.25}, "write 0.0425"),
        ({"yields": {"1": 0.01}}, "no yield at 0.25"),
        ({"measure": "risk_neutral"}, "real_world"),
    ],
)
def test_bad_terms_are_refused(terms, cause):
    with pytest.raises(esg.InputError, match=cause):
        SMALL.replace(**terms)
