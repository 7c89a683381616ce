"""The monthly engine against the continuous-time prices, where the two contracts coincide."""

from datetime import date

import pandas as pd
import pytest

from assets.funds.rules import FixedMix
from esg.estimate import mean_and_error
from esg.models.equity import BlackScholes, Heston
from esg.models.rates import ConstantRate, Vasicek
from esg.models.scenario_set import ScenarioSet
from esg.simulation.simulate import Simulated
from liabilities.inforce.book import Projection, resolve
from liabilities.mortality.basis import Basis, Mortality
from liabilities.mortality.laws import NORWAY_2018
from liabilities.mortality.life_tables import Improvement, LifeTable
from liabilities.outputs.results import project
from liabilities.products.kinds import Endowment
from liabilities.unit_linked.contract import UnitLinked, price_unit_linked

TODAY = date(2025, 6, 30)
BANOS = UnitLinked(
    age=60,
    term=20,
    guarantee=110,
    sex="M",
    valuation_date=TODAY,
    rates=Vasicek(initial=0.01, mean=0.01, speed=0.3, vol=0.02),
    equity=Heston(spot=100, v0=0.04, kappa=0.001, theta=0.01, xi=0.01, rho=0),
)


def engine_claims(contract, count):
    """The engine pays the account on death in any case, so it is the guarantees that compare."""
    policy = {"policy_id": "1", "product": "p", "fund": "f", "sex": "M", "account_value": 100.0}
    death = (contract.death_benefit or 0) / 100
    book = resolve(
        pd.DataFrame([policy | {"age": contract.age, "term": contract.term}]),
        {"p": Endowment(maturity_guarantee=contract.guarantee / 100, death_guarantee=death)},
        {"f": FixedMix(weight=1)},
        Mortality(male=contract.basis),
        Projection(valuation_date=TODAY),
    )
    market = {"rates": contract.rates, "equity": {"equity": contract.equity}}
    scenarios = ScenarioSet(measure="risk_neutral", count=count, years=contract.term, seed=1, **market)
    return mean_and_error(project(book, Simulated(scenarios), threads=1).pv_claims.sum("product"))


def exact_guarantees(contract):
    return price_unit_linked(contract.replace(death_benefit=contract.death_benefit or 0))["value"] - 100


@pytest.mark.parametrize("death_benefit", [None, 120])
def test_engine_matches_banos_prices_under_vasicek_heston(death_benefit):
    contract = BANOS.replace(death_benefit=death_benefit)
    mean, error = engine_claims(contract, 20_000)
    assert abs(mean - exact_guarantees(contract)) < 4 * error


def test_engine_has_the_same_lives_on_a_select_improving_table():
    table = LifeTable(q=NORWAY_2018["M"].by_age()[:, 0].tolist(), select={60: (0.001, 0.002)})
    basis = Basis(rates=table, improvement=Improvement.flat(0.02), base_year=2012, multiplier=1.2)
    certain = {"rates": ConstantRate(rate=0), "equity": BlackScholes(spot=100, vol=0)}
    contract = BANOS.replace(age=60.25, mortality=basis, death_benefit=150, **certain)
    assert engine_claims(contract, 2)[0] == pytest.approx(exact_guarantees(contract), rel=1e-10)
