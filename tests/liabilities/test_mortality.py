import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.integrate import quad

from esg.core.errors import InputError
from liabilities.mortality.basis import Basis, Mortality
from liabilities.mortality.fit import fit_gompertz_makeham, fit_table
from liabilities.mortality.laws import NORWAY_2018, NORWAY_AGES, NORWAY_DEATHS, GompertzMakeham
from liabilities.mortality.life_tables import Improvement, LifeTable

MEN, WOMEN = np.array(NORWAY_DEATHS["M"]), np.array(NORWAY_DEATHS["F"])
LAW = GompertzMakeham(a=5.9e-4, b=1.4e-6, c=0.127)
TABLE = LifeTable(first_age=60, q=(0.01, 0.02, 0.03, 0.4), select={59: (0.001, 0.002), 60: (0.005, 0.015)})


def parameters(law):
    return [law.a, law.b, law.c]


@pytest.mark.parametrize(("sex", "deaths"), [("M", MEN), ("F", WOMEN)])
def test_built_in_laws_are_the_fit_to_banos_table_1(sex, deaths):
    assert parameters(fit_gompertz_makeham(NORWAY_AGES, deaths / 1e5)) == pytest.approx(
        parameters(NORWAY_2018[sex]), rel=1e-5
    )


def test_fit_to_banos_total_column_matches_the_independent_fit():
    fitted = fit_gompertz_makeham(NORWAY_AGES, (MEN + WOMEN) / 1e5)
    assert parameters(fitted) == pytest.approx([1.188e-3, 2.733e-6, 0.12657], rel=2e-4)


@given(st.floats(1e-5, 5e-3), st.floats(1e-6, 3e-5), st.floats(0.06, 0.12))
def test_fit_recovers_the_law_that_made_a_table(a, b, c):
    table = LifeTable(q=GompertzMakeham(a=a, b=b, c=c).by_age()[:, 0].tolist())
    assert parameters(fit_table(table, 30, 90)) == pytest.approx([a, b, c], rel=1e-4)


def test_fit_refuses_ages_that_it_cannot_use():
    with pytest.raises(InputError, match="covers ages 60 to 63"):
        fit_table(TABLE, 30, 90)
    with pytest.raises(InputError, match="q = 1, the rate at age 2"):
        fit_table(LifeTable(q=(0.1, 0.2, 1)), 0, 2)


def test_law_gives_q_from_the_integrated_force_up_to_age_120():
    base, factor = Mortality(male=LAW, female=LAW).grids(None, 70)
    for age in (0, 60, 120):
        assert base[0, age, 0] == pytest.approx(-np.expm1(-quad(LAW.force, age, age + 1)[0]), rel=1e-12)
    assert base.shape == factor.shape == (2, 122, 1)
    assert np.all(base[:, -1] == 1)


def test_law_matches_the_standard_ultimate_life_table():
    """Dickson, Hardy and Waters (2009), whose l(65) and l(100) are from l(20) = 100,000."""
    law = GompertzMakeham(a=0.00022, b=2.7e-6, c=np.log(1.124))
    assert 1e5 * np.exp(-law.hazard(20, [45, 80])) == pytest.approx([94_579.7, 6_248.2], abs=0.05)


def test_law_written_with_a_power_is_refused_with_the_right_c():
    with pytest.raises(ValidationError, match=r"write c = 0\.11689"):
        GompertzMakeham(a=0.00022, b=2.7e-6, c=1.124)


def test_select_rates_follow_the_age_at_issue_and_then_the_ultimate():
    basis = Basis(rates=TABLE)
    assert basis.q(np.arange(60, 66), np.arange(6)).tolist() == [0.005, 0.015, 0.03, 0.4, 1, 1]
    assert basis.q([59, 60, 61], [0, 1, 2]).tolist() == [0.001, 0.002, 0.02]
    assert basis.q(61, 0) == 0.02
    assert np.isnan(basis.q([58, 59], [0, 1])).all()


def test_multiplier_selection_and_age_shift():
    basis = Basis(rates=TABLE.replace(select={}), multiplier=3, age_shift=-2, selection=(0.5,))
    assert basis.q([62, 63, 65, 66], [0, 1, 3, 4]) == pytest.approx([0.015, 0.06, 1, 1])
    by_age = Basis(rates=TABLE, multiplier={"ages": [61, 63], "factors": [0.8, 1.2]})
    assert by_age.q([60, 62, 63]) == pytest.approx([0.008, 0.03, 0.48])


def test_nothing_reopens_a_closed_table():
    closed = LifeTable(q=(0.5, 1))
    basis = Basis(rates=closed, multiplier=0.8, improvement=Improvement.flat(0.02), base_year=2000)
    assert basis.q([0, 1, 2], year=2010) == pytest.approx([0.4 * 0.98**10, 1, 1])


def test_scale_that_stops_short_leaves_older_ages_alone():
    scale = Improvement(first_age=61, rates=((0.01,), (0.02,)))
    factors = scale.factors(np.arange(60, 64), 2012, [2010, 2030])
    assert factors == pytest.approx(np.array([0.99, 0.99, 0.98, 1])[:, None] ** [-2, 18])
    trend = scale.replace(exponential=True).factors(np.array([62]), 2012, [2030])
    assert trend == pytest.approx(np.exp(-0.02 * 18))


def test_scale_by_year_takes_a_rate_into_its_own_year_and_repeats_the_last():
    scale = Improvement(first_year=2014, rates=((0.1, 0.01, 0.02),))
    factors = scale.factors(np.array([0]), 2014, [2013, 2014, 2015, 2018])[0]
    assert factors == pytest.approx([1 / 0.9, 1, 0.99, 0.99 * 0.98**3])


def test_fading_trend_matches_the_dav_2004_r_damping_formula():
    start, target = (Improvement(rates=((rate,),), exponential=True) for rate in (0.03, 0.02))
    n, t1, t2 = np.arange(1, 40), 10, 25
    middle = 1 - (n - t1) * (n - t1 - 1) / (2 * (t2 - t1) * n)
    damping = np.where(n <= t1, 1, np.where(n <= t2, middle, (t1 + t2 + 1) / (2 * n)))
    factors = start.fading_to(target, 1999, t1, t2).factors(np.array([0]), 1999, 1999 + n)[0]
    assert factors == pytest.approx(np.exp(-n * (0.02 + 0.01 * damping)), rel=1e-13)


def test_grids_hold_the_same_rates_as_each_basis():
    male = Basis(rates=TABLE, improvement=Improvement.flat(0.01), base_year=2020, multiplier=3)
    mortality = Mortality(male=male, female=LAW)
    base, factor = mortality.grids(2025, 10)
    ages = np.arange(base.shape[1])
    for sex, basis in enumerate([mortality.male, mortality.female]):
        for year in range(3):
            expected = basis.q(ages, year, 2025 + 4 * year)
            np.testing.assert_allclose(np.minimum(1, base[sex, :, year] * factor[sex, :, 4 * year]), expected)
    assert Mortality.model_validate_json(mortality.model_dump_json()) == mortality


def test_improvement_needs_its_two_dates():
    with pytest.raises(ValidationError, match="needs base_year"):
        Basis(rates=LAW, improvement=Improvement.flat(0.01))
    with pytest.raises(InputError, match="valuation_date"):
        Mortality(male=Basis(rates=LAW, improvement=Improvement.flat(0.01), base_year=2020)).grids(None, 10)


def test_a_sex_left_out_does_not_become_norwegian():
    mortality = Mortality(male=LAW)
    assert mortality.missing("M") is None
    assert "has no female" in mortality.missing("F")
    assert np.isnan(mortality.grids(None, 10)[0][1, :-1]).all()
    assert Mortality().female.rates == NORWAY_2018["F"]


@pytest.mark.parametrize("forces", [[0.01, 0.02], [0.01, np.nan, 0.04], [0.01, -0.02, 0.04]])
def test_a_fit_refuses_forces_that_are_missing_or_negative(forces):
    with pytest.raises(InputError, match="non-negative force of mortality for each"):
        fit_gompertz_makeham([60, 70, 80], forces)
