from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.integrate import quad

from esg.models.equity import BlackScholes, Heston, LocalVol, Svjd
from esg.models.rates import ConstantRate, Vasicek
from liabilities.mortality.basis import Basis
from liabilities.mortality.laws import NORWAY_2018, GompertzMakeham
from liabilities.mortality.life_tables import Improvement, LifeTable
from liabilities.unit_linked.contract import UnitLinked, price_unit_linked

LAW = GompertzMakeham(a=5.9e-4, b=1.4e-6, c=0.127)
VASICEK = Vasicek(initial=0.01, mean=0.01, speed=0.3, vol=0.02)
HESTON = Heston(spot=100, v0=0.04, kappa=0.001, theta=0.01, xi=0.01, rho=0)
BANOS = UnitLinked(age=40, term=20, guarantee=100, mortality=LAW, rates=VASICEK, equity=HESTON)
PLAIN = BANOS.replace(rates=ConstantRate(rate=0.03), equity=BlackScholes(spot=100, vol=0.2))


def floored(guarantee, time, discount, variance):
    """The price of max(S, guarantee) at `time`, by QuantLib's Black formula."""
    return 100 + ql.blackFormula(ql.Option.Put, guarantee, 100 / discount, variance**0.5, discount)


def plain(guarantee, time):
    return floored(guarantee, time, np.exp(-0.03 * time), 0.04 * time)


def survival(age, time):
    return np.exp(-quad(LAW.force, age, age + time)[0])


@pytest.mark.parametrize(("age", "term"), [(40, 20), (67.3, 12.5), (90, 40), (30, 0.1)])
def test_black_scholes_premiums_match_direct_quadrature(age, term):
    result = price_unit_linked(PLAIN.replace(age=age, term=term, guarantee=120, death_benefit=100))
    on_death = quad(lambda s: plain(100, s) * survival(age, s) * LAW.force(age + s), 0, term, limit=200)[0]
    value = plain(120, term) * survival(age, term) + on_death
    in_advance = sum(np.exp(-0.03 * k) * survival(age, k) for k in range(int(np.ceil(term))))
    continuous = quad(lambda s: np.exp(-0.03 * s) * survival(age, s), 0, term)[0]
    expected = [value, value / in_advance, value / continuous, survival(age, term)]
    assert list(result.values()) == pytest.approx(expected, rel=1e-8)


def test_banos_pure_endowment_matches_the_hull_white_1987_expansion():
    """With rho = 0 the price is Black's, averaged over the total variance, whose own variance is small."""
    bond = ql.Vasicek(0.01, 0.3, 0.01, 0.02).discountBond(0, 20, 0.01)
    mean = quad(lambda t: 0.01 + 0.03 * np.exp(-0.001 * t) + (0.02 * np.expm1(-0.3 * t) / 0.3) ** 2, 0, 20)[0]
    spread = (0.01**2 * 0.04 * 20**3 / 3) ** 0.5
    low, middle, high = (survival(40, 20) * floored(100, 20, bond, mean + k * spread) for k in (-1, 0, 1))
    certain = BANOS.replace(equity=HESTON.replace(xi=0))
    assert price_unit_linked(certain)["value"] == pytest.approx(middle, rel=1e-9)
    assert price_unit_linked(BANOS)["value"] == pytest.approx((low + high) / 2, abs=0.003)


def test_heston_pure_endowment_matches_andersen_case_1():
    equity = Heston(spot=100, v0=0.04, theta=0.04, kappa=0.5, xi=1, rho=-0.9)
    contract = BANOS.replace(term=10, rates=ConstantRate(rate=0), equity=equity)
    assert price_unit_linked(contract)["value"] == pytest.approx(113.08467014 * survival(40, 10), abs=1e-7)


@pytest.mark.parametrize(
    "equity",
    [
        HESTON,
        BlackScholes(spot=100, vol=0.2, rate_correlation=0.5),
        Svjd(**HESTON.model_dump(exclude={"model"}), jump_intensity=0.4, jump_mean=-0.1, jump_vol=0.1),
    ],
    ids=lambda equity: equity.model,
)
def test_simulation_agrees_with_the_transform(equity):
    contract = BANOS.replace(age=75, term=10, death_benefit=110, equity=equity)
    exact = price_unit_linked(contract)
    simulated = price_unit_linked(contract.replace(method="monte_carlo", count=20_000), threads=1)
    assert abs(simulated["value"] - exact["value"]) < 4 * simulated["std_error"]
    assert (
        abs(simulated["annual_premium"] - exact["annual_premium"]) < 4 * simulated["annual_premium_std_error"]
    )


@settings(max_examples=15)
@given(st.floats(0, 125), st.floats(0.01, 60), st.sampled_from([LAW, LifeTable(q=[0.02] * 90 + [0.4])]))
def test_the_fund_paid_on_death_or_survival_is_worth_the_spot(age, term, mortality):
    contract = PLAIN.replace(age=age, term=term, guarantee=0, death_benefit=0, mortality=mortality)
    assert price_unit_linked(contract)["value"] == pytest.approx(100, rel=1e-9)


def test_a_table_has_a_constant_force_between_birthdays_anniversaries_and_new_years():
    table = LifeTable(first_age=60, q=(0.1, 0.2, 0.3), select={60: (0.05,)})
    basis = Basis(rates=table, improvement=Improvement.flat(0.1), base_year=2025)
    contract = PLAIN.replace(age=60.5, term=1.5, mortality=basis, valuation_date=date(2025, 9, 30))
    expected = (
        (1 - 0.05) ** 0.25 * (1 - 0.05 * 0.9) ** 0.25 * (1 - 0.2 * 0.9) ** 0.75 * (1 - 0.2 * 0.81) ** 0.25
    )
    assert price_unit_linked(contract)["survival"] == pytest.approx(expected, rel=1e-12)


def test_survivors_of_a_table_die_as_it_ends():
    contract = PLAIN.replace(age=0, term=5, death_benefit=100, mortality=LifeTable(q=(0, 0)))
    assert price_unit_linked(contract)["value"] == pytest.approx(plain(100, 2), rel=1e-7)


def test_sex_chooses_the_built_in_law():
    assert PLAIN.replace(mortality=None, sex="F").basis.rates == NORWAY_2018["F"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mortality": None}, "give mortality, or sex"),
        ({"mortality": LifeTable(first_age=50, q=(0.1,))}, "age 40 is below"),
        (
            {"mortality": Basis(rates=LAW, improvement=Improvement.flat(0.01), base_year=2020)},
            "valuation_date",
        ),
        ({"equity": HESTON.replace(rate_correlation=0.3)}, "monte_carlo"),
        ({"equity": LocalVol(vol={"levels": [1, 2], "vols": [[0.2, 0.1]]})}, "monte_carlo"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        BANOS.replace(**changes)
