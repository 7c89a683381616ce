"""Slips of units and placeholders are questioned, and real contracts are not."""

from datetime import date

import pytest

import esg
import liabilities
from assets import Cppi, FixedMix, MultiTargetVol, TargetVol
from liabilities import Endowment, Gmwb, GuaranteedFund, VariableAnnuity
from liabilities.inforce.book import Projection, resolve
from liabilities.plausibility.review import implausible_market
from tests.liabilities.books import table

GMWB = Gmwb(withdrawal_rate=0.05)
MIX = FixedMix(weight=0.6)
MANAGED = TargetVol(target=0.1, cap=0.9, window=0.5)


def warnings_of(product=GMWB, row=None, fund=MIX, today=date(2025, 12, 31)):
    policies = table(row or {})
    return resolve(
        policies, {"p": product}, {"mixed": fund}, projection=Projection(valuation_date=today)
    ).warnings


def market(rates=None, **index):
    rates = rates or {"model": "constant", "rate": 0.03}
    equity = {"index": index or {"model": "black_scholes", "vol": 0.2}}
    return esg.ScenarioSet(measure="risk_neutral", count=4, years=1, rates=rates, equity=equity)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"guarantee_fee": 0.5}, "If 0.5% is meant, write 0.005"),
        ({"me_fee": 0.00013}, "If 1.3% is meant, write 0.013"),
        ({"withdrawal_rate": 0.0005}, "If 5% is meant, write 0.05"),
        ({"lapse": 1}, "If 1% is meant, write 0.01"),
        ({"surrender_charge": 0.5}, "means 50%"),
        ({"expense": 0.002}, "not a rate"),
        ({"deferral_years": 65}, "not an age"),
    ],
)
def test_a_slip_of_units_is_questioned_in_a_product_and_in_a_column(terms, expected):
    [name] = terms
    [in_product] = warnings_of(GMWB.replace(**terms))
    [in_column] = warnings_of(row=terms)
    assert in_product.startswith(f"products.p.{name} ") and expected in in_product
    assert in_column.startswith(f"the policy column {name} ") and expected in in_column


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({"product": VariableAnnuity(death={"rollup": 0.5})}, "products.p.death.rollup is 0.5"),
        ({"product": VariableAnnuity(death={"until_age": 10})}, "It is an age"),
        ({"product": VariableAnnuity(guarantee_fee=0.01)}, "no rider"),
        ({"product": GMWB.replace(lapse=[0.02, 0.5])}, "lapse is 0.5"),
        ({"product": GMWB.replace(lapse={"moneyness": [1], "rates": [[0.03, 1], 0.02]})}, "lapse.rates is 1"),
        ({"product": GMWB.replace(withdrawal_rate={55: 0.04, 65: 0.5})}, "withdrawal_rate is 0.5"),
        ({"product": GMWB.replace(deferral_years={60: 0.5, 65: 0.5})}, "not an age"),
        ({"product": GMWB.replace(rollup=0.05)}, "never rolls up"),
        ({"product": GMWB.replace(rollup=0.05, deferral_years={5: 0.9, "never": 0.1})}, "rolls up for life"),
        ({"product": GMWB.replace(dynamic_lapse=True)}, "nobody lapses"),
        ({"product": GuaranteedFund(maturity_guarantee=0.03), "row": {"term": 5}}, "return of premium is 1"),
        ({"product": GuaranteedFund(), "row": {"term": 120}}, "If months are meant, write 10"),
        ({"product": GMWB.replace(deferral_years=10), "row": {"benefit_base": 2e5}}, "taken as issued today"),
        ({"fund": MANAGED}, "no initial_vol, so it opens with 90%"),
        (
            {"fund": Cppi(multiplier=4, floor=0.9, term=10, underlying=MANAGED)},
            "underlying has no initial_vol",
        ),
        ({"fund": MANAGED.replace(initial_vol=0.2, cap=90)}, "60% is 0.6"),
        ({"fund": MANAGED.replace(initial_vol=0.2, window=21)}, "It is in years"),
        ({"fund": MIX.replace(fee=0.45)}, "write 0.0045"),
        ({"row": {"age": None, "birth_date": date(1910, 1, 1)}}, "gives an age of 116"),
        ({"row": {"joint_age": 0, "joint_sex": "M"}}, "gives an age of 0"),
        ({"row": {"issue_date": date(1960, 1, 1), "benefit_base": 1e5}}, "66 years ago"),
        ({"row": {"benefit_base": 0}}, "same units"),
        ({"row": {"benefit_base": 120}}, "same units"),
        ({"row": {"benefit_base": 1e7}}, "same units"),
        ({"product": Endowment(), "row": {"term": 20, "account_value": 0}}, "no premium"),
        ({"today": date(202, 12, 31)}, "Is the year right?"),
    ],
)
def test_an_unlikely_value_gets_one_warning(case, expected):
    [warning] = warnings_of(**case)
    assert expected in warning


@pytest.mark.parametrize(
    "case",
    [
        {"product": GMWB.replace(lapse=[0.01, 0.02, 0.6, 0.08], surrender_charge=[1, 0.09, 0], me_fee=0.025)},
        {"product": GMWB.replace(rollup=0.1, deferral_years=30, guarantee_fee=0.025, until_age=85)},
        {"product": GMWB.replace(withdrawal_rate=0.14, lifetime=False), "row": {"term": 8}},
        {"product": Endowment(death_guarantee=1.01), "row": {"age": 0, "term": 99}},
        {
            "product": Endowment(),
            "row": {"term": 30, "account_value": 900, "annual_premium": 900, "benefit_base": 27e3},
        },
        {"row": {"account_value": 150, "benefit_base": 2e5, "duration_months": 240}},
        {"row": {"term": 9999, "guarantee_fee": 0}},
        {"fund": MANAGED.replace(initial_vol=0.6, cap=2)},
        {"fund": MultiTargetVol(target=0.1, weights={"a": 1.3, "b": -0.3})},
    ],
)
def test_an_unusual_but_real_contract_gets_none(case):
    assert warnings_of(**case) == ()


def test_a_markets_slips_of_units_are_questioned():
    heston = {"model": "heston", "kappa": 1, "xi": 0.3, "rho": -0.7}
    [variance] = implausible_market("set", market(**heston, v0=0.2, theta=0.2))
    [rate] = implausible_market("set", market({"model": "constant", "rate": 0.25}))
    assert "If 20% is meant, write 0.04" in variance
    assert rate.startswith("set.rates.rate is 0.25") and "write 0.0025" in rate
    assert not list(implausible_market("set", market(**heston, v0=0.4, theta=0.05)))


def test_the_warnings_are_given_in_memory():
    cube = esg.generate(market({"model": "constant", "rate": 0.25}))
    products = {"p": GuaranteedFund(guarantee_fee=0.5)}
    with pytest.warns(esg.TailcubeWarning) as caught:
        liabilities.project(table({"term": 1}), cube, products=products, funds={"mixed": MIX})
    places = {str(warning.message).split()[0] for warning in caught}
    assert {"products.p.guarantee_fee", "ScenarioSet.rates.rate"} <= places
