"""Market risk benefits of a maturity guarantee, which is a put on an account that pays fees."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import assets
import esg
import liabilities
from esg.core.errors import InputError, TailcubeWarning

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
RATE, VOL, FEE, SPREAD = 0.03, 0.2, 0.05, 0.02
MARKET = esg.ScenarioSet(
    measure="risk_neutral",
    count=4096,
    years=3,
    rates=esg.ConstantRate(rate=RATE),
    equity={"index": esg.BlackScholes(vol=VOL)},
)
TERMS = {
    "products": {"put": liabilities.GuaranteedFund(guarantee_fee=FEE)},
    "funds": {"equity": assets.FixedMix(weight=1)},
}
SETTINGS = liabilities.MarketRiskBenefits(own_credit_spread=SPREAD)


def table(**columns):
    frame = pd.DataFrame(columns).assign(product="put", fund="equity", account_value=100.0, term=3)
    return frame.assign(policy_id=frame.index.astype(str))


def value(policies, **terms):
    return liabilities.market_risk_benefits(
        policies, esg.generate(MARKET), settings=SETTINGS, **TERMS | terms
    )


def legs(strike, months, spread):
    """The put by Black and Scholes, and the fees, whose discounted account is a martingale."""
    years, kept = months / 12, np.exp(-FEE / 12)
    forward, deviation = 100 * kept**months * np.exp(RATE * years), VOL * np.sqrt(years)
    d = np.log(forward / strike) / deviation + deviation / 2
    put = np.exp(-(RATE + spread) * years) * (strike * norm.cdf(deviation - d) - forward * norm.cdf(-d))
    month = np.arange(1, months + 1)
    return put, (100 * kept ** (month - 1) * (1 - kept) * np.exp(-spread * month / 12)).sum()


def test_values_in_force_match_the_put_less_the_attributed_fees():
    strikes, ratios, spreads = [130, 70], [0.4, 0.9], [0.0, 0.01]
    found = value(
        table(
            benefit_base=strikes, attributed_fee_ratio=ratios, issue_credit_spread=spreads, duration_months=12
        )
    )
    today, at_issue = (
        np.array([np.dot(legs(strikes[k], 24, at[k]), [1, -ratios[k]]) for k in range(2)])
        for at in ([SPREAD] * 2, spreads)
    )
    assert (abs(found["policy_fair_value"] - today) < 4 * found["policy_fair_value_std_error"]).all()
    book = found.isel(line=-1)
    exact = {"liabilities": today[0], "assets": -today[1], "own_credit": (today - at_issue).sum()}
    for name, amount in exact.items():
        assert abs(book[name] - amount) < 4 * book[f"{name}_std_error"] < 0.15 * abs(amount)
    assert float(book["liabilities"] - book["assets"]) == pytest.approx(float(book["fair_value"]))


def test_a_ratio_solved_at_issue_leaves_no_value_unless_it_is_capped():
    with pytest.warns(TailcubeWarning, match="solved at issue in 2 of the rows"):
        found = value(table(benefit_base=[85, 130], duration_months=0))
    assert found["ratio_source"].values.tolist() == ["solved", "capped"]
    (put, fees), errors = legs(85, 36, SPREAD), found["policy_fair_value_std_error"].values
    assert found["attributed_fee_ratio"].values == pytest.approx([put / fees, 1], abs=4 * errors[0] / fees)
    assert found["policy_fair_value"][0] == 0 and found["own_credit"][-1] == 0
    assert abs(found["policy_fair_value"][1] - np.subtract(*legs(130, 36, SPREAD))) < 4 * errors[1]


@pytest.mark.parametrize(("months", "period"), [(2, {}), (7, {"new_business_months": 12})])
def test_a_sale_within_the_period_is_approximated_and_the_rollforward_ties(months, period):
    settings, cube = SETTINGS.replace(**period), esg.generate(MARKET)
    policies = table(
        benefit_base=[130, 85], duration_months=[24, months], attributed_fee_ratio=[0.4, np.nan]
    ).assign(issue_credit_spread=[0.01, np.nan])
    with pytest.warns(TailcubeWarning, match="approximated at the valuation date.* policy 1,"):
        found = liabilities.market_risk_benefits(policies, cube, settings=settings, **TERMS)
    new, (put, fees) = found.isel(policy=1), legs(85, 36 - months, SPREAD)
    assert (new["ratio_source"], new["issue_credit_spread"]) == ("approximated", SPREAD)
    assert abs(new["attributed_fee_ratio"] - put / fees) < 4 * new["policy_fair_value_std_error"] / fees

    closing = liabilities.Valuation(policies, MARKET, market_risk_benefits=settings, **TERMS)
    opening = replace(closing, policies=policies[:1].assign(duration_months=23 - months))
    with pytest.warns(TailcubeWarning, match="closing: attributed_fee_ratio is approximated"):
        amount = liabilities.rollforward(opening, closing).market_risk_benefits["amount"][:, -1].to_series()
    assert amount["closing"] == pytest.approx(float(found["fair_value"][-1]))
    assert amount[["issuances", "other"]].tolist() == pytest.approx([0, 0], abs=1e-9)


def test_a_ratio_that_a_run_would_solve_again_is_warned_of():
    policies = table(benefit_base=[85], duration_months=0)
    opening = liabilities.Valuation(policies, MARKET, market_risk_benefits=SETTINGS, **TERMS)
    with pytest.warns(TailcubeWarning, match="closing: attributed_fee_ratio is blank and keeps its opening"):
        liabilities.rollforward(opening, replace(opening, policies=policies.assign(duration_months=1)))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"duration_months": [3]}, r"fixed at issue, 3 month.*set market_risk_benefits.new_business_months"),
        ({"duration_months": [12]}, "give the ratio that was found then$"),
        ({"benefit_base": [100]}, "give duration_months = 0"),
        ({"attributed_fee_ratio": [60]}, "over 100%"),
    ],
)
def test_a_ratio_is_not_guessed(columns, message):
    with pytest.raises(InputError, match=message):
        value(table(**columns))


class Credited(liabilities.GuaranteedFund):
    def grow_account(self, s, m):
        s.account *= m.cash_growth


def test_what_would_be_misvalued_is_refused():
    policies = table(attributed_fee_ratio=[0.5])
    with pytest.raises(InputError, match="cash_growth"):
        value(policies, products={"put": Credited()})
    indexed = liabilities.IndexedAnnuity(cap=0.1, buffer=0.1, dividend_yield=0.02, mortality=False)
    with pytest.raises(InputError, match="indexed annuity"):
        value(policies, products={"put": indexed})


def test_the_rollforward_adds_up_and_puts_each_change_on_its_line():
    policies = table(benefit_base=[85, 130], duration_months=0, age=70, sex="M")
    product = liabilities.VariableAnnuity(
        guarantee_fee=FEE, fee_base="account", maturity=liabilities.Benefit()
    )
    terms = TERMS | {"products": {"put": product}}
    opening = liabilities.Valuation(policies, MARKET, market_risk_benefits=SETTINGS, **terms)
    later = replace(opening, policies=policies.assign(duration_months=3))
    expected = liabilities.rollforward(opening, later).expected
    new = policies.iloc[:1].assign(policy_id="new", attributed_fee_ratio=0.1)
    closing = replace(
        expected,
        policies=pd.concat([expected.policies, new]),
        products={"put": product.replace(lapse=0.1)},
        scenarios=MARKET.replace(rates=esg.ConstantRate(rate=0.04)),
        market_risk_benefits=SETTINGS.replace(own_credit_spread=0.03),
    )
    amount = liabilities.rollforward(opening, closing).market_risk_benefits["amount"][:, -1].to_series()
    changes = amount["issuances":"other"]
    moved = ["issuances", "interest", "fees", "time", "rates", "behaviour"]
    assert changes.index[changes.abs() > 1e-9].tolist() == moved
    assert changes.sum() == pytest.approx(amount["closing_before_own_credit"] - amount["opening"])
    assert amount["interest"] == pytest.approx(amount["opening"] * np.expm1((RATE + SPREAD) / 4))
    ratios = value(policies, **terms)["attributed_fee_ratio"]
    assert amount["fees"] == pytest.approx(float(ratios.sum()) * 100 * FEE / 4, rel=0.02)
    assert amount["own_credit"] < 0 < amount["issuances"]

    immortal = replace(opening, products={"put": product.replace(mortality=False)})
    amount = liabilities.rollforward(opening, immortal).market_risk_benefits["amount"][:, -1].to_series()
    assert amount["behaviour"] == 0 < amount["assumptions"]
