"""The published files, unedited. Spot values are those of their publishers."""

import math
import re
import sys

import numpy as np
import pytest

from esg.core.errors import InputError, TailcubeWarning
from runs.readers.mortality.basis import read_basis, read_mortality

pytestmark = pytest.mark.filterwarnings("error::esg.core.errors.TailcubeWarning")
DAV_2004 = {"file": "dav/dav2004r.csv", "base_year": 1999}


@pytest.fixture
def basis(shared_data):
    return lambda keys, sex=None: read_basis(keys, shared_data / "run.toml", "mortality", sex)[0]


@pytest.mark.parametrize(
    ("file", "table", "sex", "rates"),
    [
        ("soa/t2581.xml", None, "M", {60: 0.005662, 80: 0.036927, 120: 0.4, 121: 1}),
        ("soa/t2582.xml", None, "F", {60: 0.003844, 80: 0.027579, 120: 0.4}),
        ("soa/t2585.xml", None, "M", {60: 0.005096, 80: 0.033234, 120: 1}),
        ("soa/t2586.xml", None, "F", {60: 0.00346, 80: 0.024821, 120: 1}),
        ("soa/t3287.xml", None, "M", {60: 0.00633, 80: 0.05091}),
        ("soa/t887.xml", None, "M", {4: math.nan, 60: 0.006428, 80: 0.046037}),
        ("soa/t886.xml", None, "F", {60: 0.003863, 80: 0.031933}),
        ("soa/t2386.xml", None, "M", {15: math.nan, 60: 0.006865, 80: 0.062626}),
        ("soa/t2790.xml", None, "M", {60: 0.00628, 80: 0.03981}),
        ("soa/annuity2000.csv", "basic", "M", {5: 0.000324, 115: 1}),
        ("soa/annuity2000.csv", "mortality", "F", {5: 0.000171, 60: 0.003863}),
        ("soa/iam1971.csv", None, "M", {5: 0.000456, 114: 0.874915}),
        ("soa/iam1971.csv", None, "F", {5: 0.000234}),
        ("destatis/12621-0001.csv", None, "M", {0: 0.00338118, 100: 0.42042179, 101: 1}),
        ("destatis/12621-0001.csv", None, "F", {0: 0.00299336, 1: 0.00022229}),
        ("soa/t17.csv", None, "F", {60: 0.00711, 80: 0.05656, 100: 1}),
        ("soa/t428.csv", None, "M", {60: 0.01052, 80: 0.07331}),
        ("dav/dav2004r.csv", "Aggregattafel 1. Ordnung", "M", {60: 0.005299, 80: 0.046239}),
        ("dav/dav2004r.csv", "aggregattafel 1.ordnung", "F", {60: 0.003145}),
        ("dav/dav2004r.csv", "Aggregattafel Bestand", "M", {120: 0.689333, 121: 1}),
        ("dav/dav2008t.csv", "Aggregat 1. Ordnung", "M", {60: 0.010404, 80: 0.100261}),
        ("dav/dav2008t.csv", "Aggregat 1. Ordnung", "F", {60: 0.005884}),
        ("dav/dav2008t.csv", "Raucher 1. Ordnung Frauen", None, {0: 0.005506}),
        ("hmd/usa_mltper_1x1.txt", 2021, "M", {60: 0.01425, 80: 0.06306, 110: 1}),
        ("hmd/usa_fltper_1x1.txt", "2021", "F", {60: 0.00849, 80: 0.04585}),
        ("hmd/kor_mx_1x1.txt", 2023, "M", {60: -math.expm1(-0.006484), 110: -math.expm1(-4.194175)}),
        ("hmd/kor_mx_1x1.txt", 2023, "F", {80: -math.expm1(-0.028231)}),
        ("hmd/kor_mx_1x1.txt", "2003 total", "M", {0: -math.expm1(-0.005447)}),
        ("hmd/kor_mx_1x1.txt", 2003, "M", {108: 1}),
        ("lifelib/mort_table.xlsx", None, "F", {17: math.nan, 80: 0.01503996776640291}),
    ],
)
def test_spot_values(basis, file, table, sex, rates):
    found = basis({"file": file, "table": table}, sex).q(list(rates))
    assert found == pytest.approx(list(rates.values()), rel=1e-14, nan_ok=True)


def test_select_rates(basis):
    assert basis("soa/t3287.xml").q([60, 84], [0, 24]).tolist() == [0.00205, 0.08063]
    assert basis("soa/t428.csv").q([60, 74, 80, 0], [0, 14, 15, 0]).tolist() == [
        0.00272,
        0.0404,
        0.07331,
        0.00077,
    ]
    assert basis({"file": "soa/t3287.xml", "table": "ultimate"}).q(60, 0) == 0.00633


def test_lifelib_rates_are_by_attained_age(basis):
    rates = basis("lifelib/mort_table.xlsx").q(60, np.arange(8))
    assert rates == pytest.approx(0.001539876051743219 * 1.1 ** np.minimum(np.arange(8), 5))


def test_life_expectancy_matches_the_hmd(basis):
    alive = np.cumprod(1 - basis({"file": "hmd/usa_mltper_1x1.txt", "table": 2021}).q(np.arange(112)))
    assert alive.sum() + 0.5 == pytest.approx(73.62, abs=0.01)


def test_2012_iam_with_scale_g2_and_the_vm_21_factors(shared_data):
    table = {
        "base_year": 2012,
        "multiplier": {"ages": [65, 85, 95, 105], "factors": [0.8, 1.1, 1.1, 1.0]},
        "male": {"file": "soa/t2581.xml", "improvement": "soa/t2583.xml"},
        "female": {"file": "soa/t2582.xml", "improvement": "soa/t2584.xml"},
    }
    mortality, files = read_mortality(table, shared_data / "run.toml")
    base, factor = mortality.grids(2025, 30)
    expected = [0.8 * 0.005662 * 0.985**18, 0.8 * 0.003844 * 0.987**18]
    assert base[:, 60, 0] * factor[:, 60, 5] == pytest.approx(expected)
    assert factor[:, 90, 0] == pytest.approx([0.993**13, 0.994**13])
    assert (base[0, 120:, 0] * factor[0, 120:, -1]).tolist() == [0.4, 1]
    assert [file.stem for file in files] == ["t2581", "t2583", "t2582", "t2584"]


def test_dav_2004_r_for_both_sexes_with_its_trend_and_selection(shared_data):
    trend = {"file": "dav/dav2004r_trends.csv", "table": "Trend 1. Ordnung"}
    table = DAV_2004 | {"table": "Aggregattafel 1. Ordnung", "improvement": trend}
    mortality, _ = read_mortality(table | {"selection": "dav/dav2004r_select.csv"}, shared_data / "run.toml")
    men, women = 0.005299 * math.exp(-26 * 0.02479571), 0.003145 * math.exp(-26 * 0.02424808)
    assert mortality.male.q(60, [0, 4, 5], 2025) == pytest.approx(men * np.array([0.670538, 0.876209, 1]))
    assert mortality.female.q(60, [0, 1, 5], 2025) == pytest.approx(women * np.array([0.712823, 0.79823, 1]))


def test_dav_second_order_trend_fades_to_its_target(basis):
    trend = {"table": "Starttrend 2. Ordnung", "target": "Zieltrend 2. Ordnung", "fade": [10, 15]}
    keys = {"table": "Aggregattafel 2. Ordnung", "improvement": trend | {"file": "dav/dav2004r_trends.csv"}}
    falls = -np.diff(np.log(basis(DAV_2004 | keys, "M").q(0, year=np.arange(1999, 2030))))
    assert falls[[0, 10, 15, 29]] == pytest.approx([0.03045921, 0.03045921, 0.02275699, 0.02275699])


def test_law_fitted_to_a_published_table_stays_near_it(basis):
    law, table = basis({"file": "soa/t2386.xml", "fit": [60, 90]}), basis("soa/t2386.xml")
    assert law.q(np.arange(60, 91)) == pytest.approx(table.q(np.arange(60, 91)), rel=0.15)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("soa/t2583.xml", "holds an improvement scale, not death rates"),
        ("dav/dav2004r_trends.csv", "holds an improvement scale, not death rates"),
        ("dav/dav2004r_select.csv", "holds selection factors"),
        ("dav/dav2004r.csv", "\n  Selektionstafel Bestand Männer\n  Aggregattafel Bestand Männer"),
        ("hmd/usa_mltper_1x1.txt", "\n  2017\n  2018\n  2019\n  2020\n  2021"),
        ("hmd/kor_mx_1x1.txt", "\n  2003 Male\n  2004 Male"),
        ({"file": "hmd/usa_mltper_1x1.txt", "table": 1990}, "has no table '1990'"),
        ({"file": "dav/dav2008t.csv", "table": "Raucheranteil"}, "has no table"),
        ({"file": "soa/t887.xml", "improvement": "soa/t2581.xml"}, "holds death rates, not an improvement"),
        ({"file": "soa/t887.xml", "improvement": "soa/t2583.xml"}, "needs base_year"),
        ("lifelib/product_spec_table.xlsx", "needs the columns age and q"),
    ],
)
def test_refusals(basis, keys, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        basis(keys, "M")


@pytest.mark.parametrize("keys", ["soa/t2582.xml", {"file": "hmd/usa_fltper_1x1.txt", "table": 2021}])
def test_a_table_of_the_other_sex_is_used_aloud(basis, keys):
    with pytest.warns(TailcubeWarning, match="for the other sex"):
        basis(keys, "M")


@pytest.mark.parametrize("name", ["t17.csv", "t428.csv", "t2581.xml"])
def test_a_file_cut_short_is_refused(basis, shared_data, tmp_path, name):
    lines = (shared_data / "soa" / name).read_bytes().splitlines(keepends=True)
    for kept in (-10, 105):
        (tmp_path / name).write_bytes(b"".join(lines[:kept]))
        with pytest.raises(InputError, match="cut short"):
            basis(str(tmp_path / name))


def by_number(tmp_path, **keys):
    pytest.importorskip("pymort")
    return read_basis(keys, tmp_path / "run.toml", "mortality")[0]


def test_am92_select_rates_are_by_attained_age_in_the_library(tmp_path):
    assert by_number(tmp_path, soa=2360).q([60, 61, 62], [0, 1, 2]).tolist() == [0.005774, 0.00868, 0.010112]


def test_manulife_ultimate_rates_follow_on_from_the_select_ones(tmp_path):
    with pytest.warns(TailcubeWarning, match="other sex"):
        rates = read_basis({"soa": 3601}, tmp_path / "run.toml", "", "F")[0].q([74, 75], [14, 15])
    assert rates.tolist() == [0.03671, 0.0499]


@pytest.mark.filterwarnings("ignore:::pymort", "ignore::DeprecationWarning")
def test_rp_2014_with_a_scale_by_age_and_year_matches_pymort(tmp_path):
    found = by_number(
        tmp_path, soa=3123, table="healthy annuitant", improvement={"soa": 3386}, base_year=2014
    )
    from pymort import MortXML

    scale = MortXML.from_id(3386).Tables[0].Values.vals[60]
    expected = 0.007771 * np.prod(1 - scale.loc[2015:]) * (1 - scale[2032]) ** 8
    assert found.q(60, year=2040) == pytest.approx(expected, rel=1e-13)


def test_without_pymort_the_refusal_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymort", None)
    with pytest.raises(InputError, match=r"tailcube\[soa\]"):
        read_mortality({"male": {"soa": 2581}}, tmp_path / "run.toml")


def test_scales_saved_from_spreadsheets(basis):
    scale = basis(
        {"file": "soa/t887.xml", "improvement": "soa/mp2016_male.csv", "base_year": 2014}
    ).improvement
    assert (scale.first_age, scale.first_year, scale.rates[1][0]) == (20, 1951, -0.0146)
    iam = basis({"file": "soa/iam1971.csv", "improvement": "soa/iam1971.csv", "base_year": 1971}, "M")
    assert iam.q(10, year=1972) == pytest.approx(0.00039 * (1 - 0.0125))
