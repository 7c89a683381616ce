"""The analysis of change: a change of one kind lands on its own step, and the steps add up."""

from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import assets
import esg
import liabilities
from esg.core.errors import InputError
from liabilities import Benefit, Gmwb, Valuation, VariableAnnuity, Withdrawal, rollforward
from liabilities.change.walk import Walk

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
OPENED, CLOSED = date(2025, 3, 31), date(2025, 6, 30)
CURVE = esg.Curve(maturities=[1, 5, 20], rates=[0.02, 0.03, 0.035])
RATES = esg.HullWhite(speed=0.1, vol=0.008, curve=CURVE)
MARKET = esg.ScenarioSet(
    measure="risk_neutral", count=128, rates=RATES, equity={"us": esg.BlackScholes(vol=0.18)}
)
LIGHTER = liabilities.Mortality(male=liabilities.Mortality().female, female=liabilities.Mortality().female)
NO_KEYS = liabilities.Greeks(key_rates=())


class Loyal(Gmwb):
    """Pays a bonus on the lowest account so far, and has a lapse rule of its own."""

    assumption_terms: ClassVar = ("sensitivity",)
    sensitivity: float = 4.0
    bonus: float = 0.01

    def start(self, s, policy):
        super().start(s, policy)
        s.lowest = policy.lowest_account

    def update_bases(self, s, m):
        super().update_bases(s, m)
        s.lowest = np.minimum(s.lowest, s.account)
        if m.anniversary:
            s.account += self.bonus * s.lowest
            m.pay("claims", s.lives * self.bonus * s.lowest)

    def lapse_rate(self, s, m):
        return 0.01 / (1 + np.exp(self.sensitivity * (1 - s.account / s.benefit_base)))


PRODUCTS = {
    "glwb": Gmwb(withdrawal_rate=0.05, guarantee_fee=0.01, lapse=0.04, step_up=True),
    "va": VariableAnnuity(
        withdrawal=Withdrawal(withdrawal_rate=0.04, deferral_years=3, rollup=0.05),
        death=Benefit(rollup=0.03, rollup_kind="simple"),
        guarantee_fee=0.012,
    ),
    "own": Loyal(withdrawal_rate=0.05, guarantee_fee=0.01),
}
POLICIES = pd.DataFrame(
    {
        "policy_id": ["A", "B", "C", "D"],
        "product": ["glwb", "va", "own", "glwb"],
        "fund": "mix",
        "sex": ["M", "F", "M", "F"],
        "age": [75.0, 72.5, 78.25, 80.0],
        "duration_months": [22, 23, 10, 40],
        "count": [10.0, 5.0, 2.0, 1.0],
        "account_value": [100e3, 90e3, 80e3, 50e3],
        "benefit_base": [105e3, 100e3, 100e3, 70e3],
        "premiums_paid": [np.nan, 95e3, np.nan, np.nan],
        "lowest_account": [np.nan, np.nan, 79.5e3, np.nan],
    }
)
OPENING = Valuation(
    POLICIES,
    MARKET,
    products=PRODUCTS,
    funds={"mix": assets.FixedMix(weight=0.7, fee=0.008)},
    valuation_date=OPENED,
    horizon_years=20,
)


def with_cell(valuation, policy, column, change):
    policies = valuation.policies.copy()
    row = (policies["policy_id"] == policy).to_numpy()
    policies.loc[row, column] = change(policies.loc[row, column]) if callable(change) else change
    return replace(valuation, policies=policies)


def with_market(valuation, **changes):
    return replace(valuation, scenarios=valuation.scenarios.replace(**changes))


def with_product(valuation, name, **changes):
    return replace(valuation, products={**valuation.products, name: PRODUCTS[name].replace(**changes)})


def with_new_policy(valuation):
    new = POLICIES.iloc[:1].assign(policy_id="N", duration_months=0, product="new", fund="new")
    return replace(
        valuation,
        policies=pd.concat([new, valuation.policies], ignore_index=True),
        products={"new": Gmwb(withdrawal_rate=0.04), **valuation.products},
        funds={"new": assets.FixedMix(weight=0.5), **valuation.funds},
    )


def with_rates(valuation, **changes):
    return with_market(valuation, rates=valuation.scenarios.rates.replace(**changes))


CHANGES = [
    ("decrements", lambda v: with_cell(v, "A", "count", 9.0)),
    ("decrements", lambda v: replace(v, policies=v.policies[v.policies["product"] != "own"])),
    ("decrements", lambda v: with_cell(v, "B", "withdrawing", "yes")),
    ("new_business", with_new_policy),
    ("fund_returns", lambda v: replace(v, policies=v.policies.eval("account_value = account_value * 0.9"))),
    ("rates", lambda v: with_rates(v, curve=CURVE.replace(rates=[0.03, 0.04, 0.04]))),
    ("volatility", lambda v: with_rates(v, vol=0.012)),
    ("volatility", lambda v: with_market(v, equity={"us": esg.BlackScholes(vol=0.22)})),
    ("assumptions", lambda v: with_product(v, "glwb", lapse=[0.02, 0.03])),
    ("assumptions", lambda v: with_product(v, "own", sensitivity=2.0)),
    ("assumptions", lambda v: replace(v, mortality=LIGHTER)),
    ("assumptions", lambda v: with_cell(v, "A", "utilisation", 0.8)),
    ("terms", lambda v: with_product(v, "own", bonus=0.02)),
    ("terms", lambda v: with_product(v, "va", death=Benefit(step_up=True))),
    ("terms", lambda v: with_cell(v, "D", "withdrawal_rate", 0.06)),
    ("terms", lambda v: replace(v, funds={"mix": assets.FixedMix(weight=0.7, fee=0.012)})),
    ("other", lambda v: with_cell(v, "A", "sex", "F")),
    ("other", lambda v: with_cell(v, "D", "benefit_base", 75e3)),
    ("other", lambda v: with_market(v, seed=7, count=256)),
]


def moved(result, measure="net_cost"):
    figures = result.figures.sel(measure=measure).isel(line=-1)
    total = float(figures["closing"] - figures["opening"])
    assert float(figures["change"].sum()) == pytest.approx(total, abs=1e-9 * abs(float(figures["opening"])))
    return [str(step) for step in figures["step"].values[abs(figures["change"]) > 1e-6]]


@pytest.fixture
def no_greeks(monkeypatch):
    monkeypatch.setattr(
        "liabilities.change.analysis.predict",
        lambda walk, products, *_: (np.nan, np.zeros((6, len(products) + 1))),
    )


@pytest.fixture(scope="module")
def expected():
    return rollforward(OPENING, replace(OPENING, valuation_date=CLOSED), greeks=NO_KEYS).expected


@pytest.mark.parametrize(
    ("step", "change", "dates"),
    [
        (step, change, dates)
        for number, (step, change) in enumerate(CHANGES)
        for dates in ("absent" if number % 2 else "equal", "a quarter apart")
    ],
)
def test_a_change_of_one_kind_lands_on_its_own_step(step, change, dates, expected, no_greeks):
    opening = replace(OPENING, valuation_date=None) if dates == "absent" else OPENING
    closing = change(expected if dates == "a quarter apart" else opening)
    closing = replace(closing, policies=closing.policies[::-1])
    assert moved(rollforward(opening, closing)) == ["time"] * (dates == "a quarter apart") + [step]


def test_a_quarter_as_expected_leaves_only_time_even_without_dates(expected):
    result = rollforward(OPENING, expected)
    assert moved(result) == ["time"]
    assert result.policies.empty
    undated = rollforward(*(replace(one, valuation_date=None) for one in (OPENING, expected)))
    assert (undated.months, moved(undated)) == (3, ["time"])


def test_the_expected_policy_and_curve_match_arithmetic_by_hand(expected):
    policy, account = expected.policies.loc["B"], 90e3
    for _ in range(3):
        account *= 1.02 ** (1 / 12) * np.exp(-0.008 / 12) * (1 - 0.012 / 12)
    assert policy["account_value"] == pytest.approx(account)
    assert (policy["age"], policy["duration_months"]) == (72.75, 26)
    assert policy["withdrawal_base"] == pytest.approx(105e3)
    assert policy["death_base"] == pytest.approx(100e3 + 0.03 * 95e3)
    assert expected.policies.loc["C", "lowest_account"] < 79.5e3
    times = np.linspace(0, 40, 50)
    forward = CURVE.discount(times + 0.25) / CURVE.discount(0.25)
    assert expected.scenarios.rates.discount(times) == pytest.approx(forward)


def test_without_volatility_the_time_step_is_interest_and_cash_flows(no_greeks):
    """The value then obeys the recursion V(t) = (V(0) − PV of the period's net cash flow)/P(0, t)."""
    products = PRODUCTS | {"glwb": PRODUCTS["glwb"].replace(deferral_years={1: 0.2, 2: 0.3, 6: 0.5})}
    policies = POLICIES.assign(withdrawing=["no", None, None, "yes"], term=20)
    still = MARKET.replace(count=2, rates=RATES.replace(vol=0), equity={"us": esg.BlackScholes(vol=0)})
    opening = replace(OPENING, policies=policies, products=products, scenarios=still, horizon_years=None)
    walk = Walk(opening, replace(opening, valuation_date=CLOSED))
    assert "A (withdrawing)" in walk.expected.policies.index
    result = rollforward(opening, walk.expected)
    figures, flows = result.figures.sel(measure="net_cost").isel(line=-1), walk.period.flows.sum()
    rolled = (float(figures["opening"]) - flows["pv_claims"] + flows["pv_fees"]) * 1.02**0.25
    assert float(figures["closing"]) == pytest.approx(rolled, rel=1e-9)
    assert moved(result) == ["time"]
    assert result.policies.empty


def put(spot, years, rate, vol):
    d1 = (np.log(spot / 100) + (rate + vol**2 / 2) * years) / (vol * years**0.5)
    return 100 * np.exp(-rate * years) * norm.cdf(vol * years**0.5 - d1) - spot * norm.cdf(-d1)


def put_valuation(spot, duration, rate, vol, **more):
    row = {"policy_id": "1", "product": "put", "fund": "f", "benefit_base": 100, "term": 5}
    market = MARKET.replace(
        count=4096,
        antithetic=True,
        rates=esg.ConstantRate(rate=rate),
        equity={"us": esg.BlackScholes(vol=vol)},
    )
    return Valuation(
        pd.DataFrame([row | {"account_value": spot, "duration_months": duration}]),
        market,
        products={"put": liabilities.GuaranteedFund()},
        funds={"f": assets.FixedMix(weight=1)},
        **more,
    )


def test_the_steps_of_a_put_match_black_scholes_in_either_order_and_the_greeks_come_close():
    opening, closing = put_valuation(100, 0, 0.03, 0.2), put_valuation(95, 3, 0.033, 0.21)
    for order in (["fund_returns", "rates", "volatility"], ["volatility", "rates", "fund_returns"]):
        figures = rollforward(opening, closing, order=order).figures.sel(measure="net_cost", line="put")
        assert list(figures["step"].values[:4]) == ["time", *order]
        now = {"spot": 100, "years": 5, "rate": 0.03, "vol": 0.2}
        actual = {"fund_returns": {"spot": 95}, "rates": {"rate": 0.033}, "volatility": {"vol": 0.21}}
        actual["time"] = {"spot": 100 * np.exp(0.03 / 4), "years": 4.75}
        for step in ("time", *order):
            was, now, one = now, now | actual[step], figures.sel(step=step)
            assert abs(one["change"] - (put(**now) - put(**was))) < 4 * one["change_std_error"]
            assert one["change_std_error"] < figures["opening_std_error"] / 2
            if step != "time":
                assert float(one["predicted"]) == pytest.approx(float(one["change"]), rel=0.15)


def test_capital_and_reserves_walk_between_their_own_valuations(no_greeks):
    asked = {"solvency": liabilities.Solvency(), "reserves": liabilities.ReserveRules()}
    ends = [with_market(put_valuation(100, 0, 0.03, vol, **asked), count=256, years=5) for vol in (0.2, 0.25)]
    result = rollforward(*ends)
    terms = {"products": ends[1].products, "funds": ends[1].funds}
    cube = esg.generate(ends[1].scenarios)
    solvency = liabilities.solvency(ends[1].policies, cube, **terms).isel(line=-1)
    reserves = liabilities.statutory_reserves(ends[1].policies, cube, **terms).sel(basis="unhedged")
    for measure, closing in {
        "best_estimate": solvency["best_estimate"],
        "scr": solvency["scr"],
        "reserve": reserves["cte70"],
        "reserve_capital": reserves["capital"],
    }.items():
        assert moved(result, measure) == ["volatility"]
        assert float(result.figures["closing"].sel(measure=measure)[-1]) == pytest.approx(float(closing))


@pytest.mark.parametrize(("step", "rate", "vol"), [("rates", 0.04, 0.2), ("volatility", 0.03, 0.25)])
@pytest.mark.parametrize("external", [False, True])
def test_cubes_are_split_into_rates_and_volatility(step, rate, vol, external):
    ends = []
    for one in (put_valuation(100, 0, 0.03, 0.2), put_valuation(100, 0, rate, vol)):
        cube = esg.generate(one.scenarios.replace(count=128, years=5, antithetic=False))
        plain = xr.Dataset(cube[["equity", "discount"]].data_vars, attrs={"measure": "risk_neutral"})
        ends.append(replace(one, scenarios=plain if external else cube))
    assert moved(rollforward(*ends, greeks=NO_KEYS)) == [step]


def test_a_step_up_follows_fund_returns_and_odd_policies_are_listed_and_reconcile(expected, no_greeks):
    closing = with_cell(with_cell(expected, "A", "account_value", 108e3), "A", "benefit_base", 107e3)
    assert moved(rollforward(OPENING, closing)) == ["time", "fund_returns"]
    closing = with_new_policy(with_cell(closing, "B", "age", 60.0))
    result = rollforward(OPENING, replace(closing, policies=closing.policies.query("policy_id != 'D'")))
    listed = result.policies.set_index("policy")
    assert listed["status"].to_dict() == {"B": "odd", "D": "left", "N": "arrived"}
    assert listed.loc["B", "note"] == "age is not as expected"
    totals = result.reconciliation
    assert totals.iloc[:-1].sum().to_numpy() == pytest.approx(totals.loc["closing"].to_numpy())
    assert totals.loc["left"].tolist() == [-1, -1, -50e3, -70e3]
    change = totals.loc["closing", "account_value"] - totals.loc["opening", "account_value"]
    assert float(result.figures["account_value"].sum()) == pytest.approx(change)


def test_a_book_that_matures_and_is_replaced():
    opening = put_valuation(90, 58, 0.03, 0.2, valuation_date=OPENED)
    closing = with_cell(put_valuation(100, 0, 0.03, 0.2, valuation_date=CLOSED), "1", "policy_id", "2")
    result = rollforward(opening, closing)
    assert moved(result) == ["time", "new_business"]
    assert result.policies["status"].tolist() == ["matured", "arrived"]
    claims = float(result.figures["time_split"].sel(time_part="claims", line="put"))
    assert claims == pytest.approx(90 * np.exp(0.03 / 6) - 100)


def test_dated_policies_in_several_funds_and_a_new_index(no_greeks):
    policies = pd.DataFrame(
        {
            "policy_id": [1, 2],
            "product": "glwb",
            "sex": "F",
            "birth_date": ["1950-05-31", "1948-01-15"],
            "issue_date": ["2020-05-15", "2019-12-31"],
            "benefit_base": 100.0,
            "account_value.mix": [60.0, 0.0],
            "account_value.cheap": [30.0, 70.0],
        }
    )
    funds = {
        name: assets.FixedMix(asset="us", weight=1, fee=fee) for name, fee in (("mix", 0.02), ("cheap", 0))
    }
    opening = replace(OPENING, policies=policies, funds=funds)
    closing = rollforward(opening, replace(opening, valuation_date=CLOSED)).expected
    mix = closing.policies.eval("`account_value.mix` / `account_value.cheap`")
    assert mix.tolist() == pytest.approx([2 * np.exp(-0.02 / 4), 0])
    assert moved(rollforward(opening, closing)) == ["time"]
    closing = with_market(with_new_policy(closing), equity=MARKET.equity | {"eu": esg.BlackScholes(vol=0.2)})
    closing = replace(closing, funds=funds | {"new": assets.FixedMix(asset="eu", weight=1)})
    assert moved(rollforward(opening, closing)) == ["time", "new_business"]


@pytest.mark.parametrize(
    ("order", "message"),
    [(["rate"], "no step 'rate'"), (["rates", "rates"], "twice"), (["rates", "time"], "time comes first")],
)
def test_a_bad_order_is_refused(order, message):
    with pytest.raises(InputError, match=message):
        rollforward(OPENING, OPENING, order=order)


def test_valuations_the_wrong_way_round_are_refused():
    with pytest.raises(InputError, match="is before the opening one"):
        rollforward(replace(OPENING, valuation_date=CLOSED), OPENING)


@pytest.mark.parametrize("duration", [0, 7, 9, 11])
def test_segments_and_roll_ups_that_are_kept_apart_are_rolled(duration, no_greeks):
    """Without volatility the value grows at interest, less cash flows, only if all the state is rolled."""
    death = Benefit(rollup=0.05, step_up=True, greater_of=True)
    products = {
        "rila": liabilities.IndexedAnnuity(buffer=0.1, cap=0.12, lapse=0.1, death=death),
        "open": liabilities.IndexedAnnuity(buffer=0.1, lapse=0.1),
        "gmdb": VariableAnnuity(death=death, lapse=0.1),
    }
    shared = {"fund": "mix", "sex": "M", "age": 70, "account_value": 100, "benefit_base": 110, "term": 6}
    policies = pd.DataFrame({"policy_id": list(products), "product": list(products)} | shared).assign(
        duration_months=duration,
        index_return=[0.03 * bool(duration), 0, None],
        segment_rate=[0.01, 0.01, None],
        rollup_base=[108, None, 108],
    )
    still = MARKET.replace(count=2, rates=RATES.replace(vol=0), equity={"us": esg.BlackScholes(vol=0)})
    opening = replace(OPENING, policies=policies, products=products, scenarios=still)
    walk = Walk(opening, replace(opening, valuation_date=CLOSED))
    result = rollforward(opening, walk.expected)
    figures, flows = result.figures.sel(measure="net_cost").isel(line=-1), walk.period.flows.sum()
    rolled = (float(figures["opening"]) - flows["pv_claims"] + flows["pv_fees"]) * 1.02**0.25
    assert float(figures["closing"]) == pytest.approx(rolled, rel=1e-7)
    assert moved(result) == ["time"]
    assert result.policies.empty
    if duration != 9:
        closing = with_cell(walk.expected, "rila", "index_return", 0.08)
        assert moved(rollforward(opening, closing)) == ["time", "fund_returns"]
