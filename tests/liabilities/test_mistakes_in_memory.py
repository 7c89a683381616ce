"""A notebook user's ordinary mistakes are refused in plain words, at the place where they were made."""

import datetime

import pandas as pd
import pytest

import assets
import esg
import liabilities
from liabilities import Stress

MARKET = esg.ScenarioSet(
    measure="risk_neutral",
    count=64,
    years=3,
    rates=esg.ConstantRate(rate=0.03),
    equity={"index": esg.BlackScholes(vol=0.2)},
)
POLICY = {"policy_id": "1", "product": "endowment", "fund": "mix", "sex": "M", "age": 70, "term": 3}


@pytest.fixture(scope="module")
def book():
    return {
        "policies": pd.DataFrame([POLICY | {"account_value": 100}]),
        "cube": esg.generate(MARKET),
        "products": {"endowment": liabilities.Endowment()},
        "funds": {"mix": assets.FixedMix(weight=1)},
        "valuation_date": datetime.date(2025, 12, 31),
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"products": {"endowment": {"guarantee_fe": 0.01}}},
            "products.endowment.guarantee_fe: is not a known term; did you mean 'guarantee_fee'?",
        ),
        (
            {"products": {"endowment": {"kind": "gmbw"}}},
            "products.endowment: 'gmbw' is not a known kind; did you mean 'gmwb'?",
        ),
        ({"funds": {"mix": {"fee": 90}}}, "funds.mix.fee: 90 is outside 0 to 0.5"),
        (
            {"scenarios": {"equity": {"index": {"voll": 0.3}}}},
            "ScenarioSet.equity.index.voll: is not a known term; did you mean 'vol'?",
        ),
        (
            {"mortality": {"male": {"multiplyer": 1.1}}},
            "mortality.male.multiplyer: is not a known term; did you mean 'multiplier'?",
        ),
        ({"mortality": {"improvement": 0.01}}, "mortality.male: improvement needs base_year"),
        ({"mortality": {"improvement": 2, "base_year": 2018}}, "mortality.male.improvement: 2 is outside"),
    ],
)
def test_a_bad_term_in_a_stress_is_refused_at_the_place_written(book, changes, message):
    with pytest.raises(esg.InputError) as refusal:
        liabilities.stress(**book, stresses={"x": Stress(**changes)})
    assert str(refusal.value).startswith(f"stresses.x: {message}")


def test_one_number_is_a_flat_improvement(book):
    table = liabilities.LifeTable(first_age=70, q=(0.02,) * 10)
    improving = {"improvement": 0.01, "base_year": 2015}
    basis = liabilities.Basis(rates=table, **improving)
    assert basis.q(72, year=2025) == pytest.approx(0.02 * 0.99**10)
    before, after = liabilities.Mortality(male=table), liabilities.Mortality(male=basis)
    base, improved = (liabilities.project(**book, mortality=one).net_cost.mean() for one in (before, after))
    stressed = liabilities.stress(**book, mortality=before, stresses={"x": Stress(mortality=improving)})
    assert improved != base
    assert stressed.change.values[0, 0] == pytest.approx(float(improved - base))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("project", {"policies": [POLICY]}, "policies: must be a DataFrame, not list"),
        ("project", {"cube": MARKET}, "cube: must be a Dataset, not ScenarioSet"),
        ("project", {"products": liabilities.Endowment()}, "products: must be a dict by name, not Endowment"),
        ("fair_fees", {"funds": {"mix": assets.FixedMix}}, r"funds\['mix'\]: .* the class FixedMix itself"),
        ("greeks", {"settings": {"key_rates": [1]}}, "settings: must be an instance of Greeks, not dict"),
        ("stress", {"stresses": {"x": {}}}, r"stresses\['x'\]: must be an instance of Stress, not dict"),
        ("hedge", {"programme": {"band": 0.1}}, "programme: must be an instance of HedgeProgramme"),
        ("balance_sheet", {"general_account": None}, "general_account: must be an instance of"),
        ("statutory_reserves", {"rules": 0.5}, "rules: must be an instance of ReserveRules, not float"),
        ("solvency", {"mortality": "DAV"}, "mortality: must be an instance of Mortality, not str"),
    ],
)
def test_an_argument_of_the_wrong_type_is_refused_by_name(book, function, arguments, message):
    with pytest.raises(esg.InputError, match=message):
        getattr(liabilities, function)(**book | arguments)
