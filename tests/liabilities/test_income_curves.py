"""Income guarantees on the yield curves of any scenario set."""

import numpy as np
import pandas as pd
import pytest

from assets import FixedMix
from esg import AcademySet, generate
from esg.estimate import mean_and_error
from liabilities import Mortality, VariableAnnuity, project
from tests.esg.markets import BLACK_SCHOLES, G2, HULL_WHITE_BY_TIME, scenario_set

POLICY = {"policy_id": "1", "product": "gmib", "fund": "cash", "sex": "F", "age": 65, "term": 5}


def claims(cube):
    """The annuity is always worth more than the account, so a claim is a sum of bonds less the account."""
    policies = pd.DataFrame([POLICY | {"account_value": 100.0}])
    products = {"gmib": VariableAnnuity(income={"annuity_rate": 0.2})}
    results = project(policies, cube, products=products, funds={"cash": FixedMix(weight=0)})
    return results.pv_claims.values[0]


@pytest.mark.parametrize("rates", [G2, HULL_WHITE_BY_TIME], ids=["g2", "hull_white"])
def test_an_annuity_that_is_always_taken_is_worth_its_price_on_todays_curve(rates):
    model = scenario_set(BLACK_SCHOLES, rates, count=4000, antithetic=True)
    certain = claims(generate(model.replace(count=2, rates=HULL_WHITE_BY_TIME | {"vol": 0})))[0]
    mean, error = mean_and_error(claims(generate(model)), model.batch)
    assert abs(mean - certain) < 4 * error < 0.01 * certain


def test_an_external_sets_yields_value_the_annuity_as_its_model_does():
    cube = generate(scenario_set(BLACK_SCHOLES, G2, count=8, tenors=tuple(range(1, 61))))
    external = cube[["equity", "discount", "zero_yield"]].drop_attrs().assign_attrs(measure="risk_neutral")
    np.testing.assert_allclose(claims(external), claims(cube), rtol=1e-9)
    assert not np.allclose(claims(external.drop_vars("zero_yield")), claims(cube), rtol=0.01)


def test_the_academys_yields_value_the_annuity():
    start = dict.fromkeys(["0.25", "0.5", "1", "2", "3", "5"], 0.01) | dict.fromkeys(
        ["7", "10", "20", "30"], 0.04
    )
    cube = generate(AcademySet(count=4, years=5, yields=start, mean_reversion_point=0.04)).sel(asset=["us"])
    alive = np.cumprod(1 - Mortality().female.q(np.arange(65, 125)))[4:]
    expected = []
    for yields, discount in zip(cube.zero_yield[:, -1].values, cube.discount[:, -1].values, strict=True):
        tenors, logs = np.append(0, cube.tenor), np.append(0, cube.tenor * yields)
        years, last_forward = np.arange(len(alive)), np.diff(logs)[-1] / np.diff(tenors)[-1]
        prices = np.exp(-np.interp(years, tenors, logs) - last_forward * np.maximum(years - 30, 0))
        expected.append(20 * discount * alive @ prices - 100 * alive[0])
    np.testing.assert_allclose(claims(cube), expected, rtol=1e-6)
