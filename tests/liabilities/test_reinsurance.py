"""Quota shares, against the projection of the part of the book that is kept."""

import numpy as np
import pandas as pd
import pytest

import assets
import esg
import liabilities
from esg.core.errors import InputError, TailcubeWarning
from esg.estimate import cte_and_error
from liabilities import QuotaShare, reinsure

MARKET = esg.ScenarioSet(
    measure="risk_neutral",
    count=256,
    years=3,
    antithetic=True,
    precision="float64",
    rates=esg.ConstantRate(rate=0.03),
    equity={"index": esg.BlackScholes(vol=0.2)},
)
CUBE = esg.generate(MARKET)
TREATIES = {"one": QuotaShare(share=0.1, products=["a"]), "two": QuotaShare(share=0.3, products=["a"])}
KEPT = (0.6, 1)


def valued(analysis, counts=(1, 1), terms=None, **arguments):
    riders = {"death": liabilities.DeathBenefit(), "maturity": liabilities.Benefit(guarantee=1.1)}
    product = liabilities.VariableAnnuity(**{"guarantee_fee": 0.01, "lapse": 0.05} | riders | (terms or {}))
    policies = pd.DataFrame({"policy_id": ["a", "b"], "product": ["a", "b"], "count": counts}).assign(
        fund="equity", account_value=1e5, term=3, age=[70, 60], sex="M", attributed_fee_ratio=1.0
    )
    funds = {"equity": assets.FixedMix(weight=1)}
    return analysis(
        policies, CUBE, products=dict.fromkeys("ab", product), funds=funds, threads=1, **arguments
    )


def assert_same(found, expected, names, prefix=""):
    for name in (name + suffix for name in names for suffix in ("", "_std_error")):
        assert found[prefix + name].values == pytest.approx(expected[name].values, abs=1e-6, nan_ok=True), (
            name
        )


def test_ceding_a_share_of_a_product_is_holding_fewer_of_its_policies():
    book = valued(reinsure, reinsurance=TREATIES).isel(line=-1)
    kept = valued(liabilities.project, KEPT)["net_cost"].sum("product")
    net = book.sel(basis="net")
    assert float(net["net_cost"]) == pytest.approx(float(kept.mean()))
    tail = cte_and_error(kept, 0.7, kept["scenario"].argsort().values // 2)
    assert (float(net["cte70"]), float(net["cte70_std_error"])) == pytest.approx(tail)
    for name in ("pv_claims", "pv_fees", "net_cost", "cte98"):
        gross, ceded, rest = book[name].values
        assert gross == pytest.approx(ceded + rest)


@pytest.mark.parametrize(
    ("analysis", "arguments", "names"),
    [
        (liabilities.greeks, {}, ("delta", "gamma", "vega", "rho", "lapse_sensitivity")),
        (liabilities.stress, {"stresses": {"fall": liabilities.Stress(equity_jump=-0.3)}}, ("change",)),
        (
            liabilities.market_risk_benefits,
            {"settings": liabilities.MarketRiskBenefits(fees="guarantee")},
            ("fair_value",),
        ),
    ],
)
def test_ceded_and_retained_figures_are_those_of_the_two_parts_of_the_book(analysis, arguments, names):
    found = valued(analysis, reinsurance=TREATIES, **arguments)
    assert_same(found, valued(analysis, **arguments), names)
    assert_same(found, kept := valued(analysis, KEPT, **arguments), names, "retained_")
    assert_same(found, valued(analysis, (0.4, 1e-15), **arguments), names, "ceded_")
    if "cte_change" in kept:
        assert_same(found, kept, ["cte_change"], "retained_")


def test_solvency_is_that_of_the_kept_book_with_gross_provisions_and_recoverables_apart():
    settings = liabilities.Solvency(assets={"cash": 5e4})
    found = valued(liabilities.solvency, settings=settings, reinsurance=TREATIES)
    gross, kept = (valued(liabilities.solvency, counts, settings=settings) for counts in ((1, 1), KEPT))
    position = ("scr_charge", "risk_margin", "scr", "own_funds", "solvency_ratio")
    assert_same(found, kept, ("loss", "charge", *position))
    assert_same(found, gross, position, "gross_")
    assert_same(found, gross, ("best_estimate", "time_value"))
    assert found["recoverables"].values == pytest.approx(
        (gross["non_unit_provision"] - kept["non_unit_provision"]).values
    )
    book = found.isel(line=-1)
    assert float(book["own_funds"]) == pytest.approx(
        2.5e5 + book["recoverables"] - book["technical_provisions"]
    )


def test_the_gross_provision_chooses_the_policies_of_a_life_shock():
    """Lapses relieve the gross book. Net of a treaty that takes the claims alone, they would cost fees."""
    found = valued(liabilities.solvency, reinsurance={"all": QuotaShare(share=1, premium=0)})
    assert found["touched"].sel(shock=["mass_lapse", "lapse_down"]).values.tolist() == [0, 2]
    assert float(found["loss"].sel(shock="lapse_down")[-1]) < 0


@pytest.mark.filterwarnings("ignore:the cube is not real-world")
def test_the_reserve_above_the_accounts_is_that_of_the_kept_book():
    found = valued(liabilities.statutory_reserves, reinsurance=TREATIES)
    gross, kept = (valued(liabilities.statutory_reserves, counts) for counts in ((1, 1), KEPT))
    assert_same(found, gross, ("cte70", "cte98", "capital"), "gross_")
    assert found["cte70"].values - 2e5 == pytest.approx(kept["cte70"].values - 1.6e5)
    assert found["ceded_cte98"].values == pytest.approx((gross["cte98"] - found["cte98"]).values)


def test_ceding_a_rider_leaves_the_claims_of_a_product_without_it():
    treaty = QuotaShare(share=1, riders=["death"], premium=0.1, premium_riders=["other"])
    net = valued(reinsure, reinsurance={"death": treaty}).sel(basis="net")
    without = valued(liabilities.project, terms={"death": None}).mean("scenario")
    assert net["pv_claims"].values[:2] == pytest.approx(without["pv_claims"].values)
    assert net["pv_fees"].values[:2] == pytest.approx(0.9 * without["pv_fees"].values)


@pytest.mark.parametrize(
    ("base", "riders", "amount"),
    [("account_value", None, None), ("benefit_base", ["death"], 1e5), ("benefit_base", None, 1.5e5)],
)
def test_a_premium_rate_is_paid_monthly_on_the_ceded_share(base, riders, amount):
    """Without deaths or lapses, a level base pays an annuity certain. The account is a martingale."""
    policy = {"policy_id": "a", "product": "a", "fund": "f", "account_value": 1e5, "term": 3, "age": 40}
    immortal = liabilities.Basis(rates=liabilities.GompertzMakeham(a=1e-14, b=1e-30, c=0.001))
    product = liabilities.VariableAnnuity(death=liabilities.DeathBenefit(), maturity=liabilities.Benefit())
    treaty = QuotaShare(share=0.5, riders=riders, premium_rate=0.004, premium_base=base)
    found = reinsure(
        pd.DataFrame([policy | {"sex": "F", "maturity_base": 1.5e5}]),
        CUBE,
        products={"a": product},
        funds={"f": assets.FixedMix(weight=0)},
        mortality=liabilities.Mortality(male=immortal, female=immortal),
        reinsurance={"rate": treaty},
    )
    exposure = amount * np.exp(-0.03 * np.arange(1, 37) / 12).sum() / 12 if amount else 3e5
    assert float(found["pv_fees"].sel(basis="ceded", line="a")) == pytest.approx(0.5 * 0.004 * exposure)


def test_doubtful_treaties_are_questioned():
    with pytest.warns(TailcubeWarning, match="no premium is paid for a, b"):
        valued(reinsure, reinsurance={"free": QuotaShare(share=0.5, riders=["death"])})
    idle = QuotaShare(share=0.5, riders=["income"], premium_rate=0.01, premium_base="account_value")
    with pytest.warns(TailcubeWarning, match="have no claims from its riders"):
        assert not valued(reinsure, reinsurance={"idle": idle})["pv_fees"].sel(basis="ceded").any()
    for cause, treaties in {
        "more than all the death claims of a": [{}, {"riders": ["death"], "premium": 0}],
        "no policy has the product 'c'": [{"products": ["c"]}],
    }.items():
        with pytest.raises(InputError, match=cause):
            valued(reinsure, reinsurance={str(one): QuotaShare(share=0.6, **one) for one in treaties})
    with pytest.raises(ValueError, match="give premium_rate with premium_base"):
        QuotaShare(share=0.5, premium_rate=0.002)
