"""Quota shares, against the projection of the part of the book that is kept."""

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
    rates=esg.ConstantRate(rate=0.03),
    equity={"index": esg.BlackScholes(vol=0.2)},
)


def projected(counts=(1, 1), **changes):
    terms = {"guarantee_fee": 0.01, "death": liabilities.DeathBenefit(), "maturity": liabilities.Benefit()}
    policies = pd.DataFrame({"policy_id": ["a", "b"], "product": ["a", "b"], "count": counts}).assign(
        fund="equity", account_value=1e5, term=3, age=[70, 60], sex="M"
    )
    products = dict.fromkeys("ab", liabilities.VariableAnnuity(**terms | changes))
    funds = {"equity": assets.FixedMix(weight=1)}
    return liabilities.project(policies, esg.generate(MARKET), products=products, funds=funds)


def test_ceding_a_share_of_a_product_is_holding_fewer_of_its_policies():
    treaties = {"one": QuotaShare(share=0.1, products=["a"]), "two": QuotaShare(share=0.3, products=["a"])}
    book = reinsure(projected(), treaties).isel(line=-1)
    kept = projected((0.6, 1))["net_cost"].sum("product")
    net = book.sel(basis="net")
    assert float(net["net_cost"]) == pytest.approx(float(kept.mean()))
    tail = cte_and_error(kept, 0.7, kept["scenario"].argsort().values // 2)
    assert (float(net["cte70"]), float(net["cte70_std_error"])) == pytest.approx(tail)
    for name in ("pv_claims", "pv_fees", "net_cost", "cte98"):
        gross, ceded, rest = book[name].values
        assert gross == pytest.approx(ceded + rest)


def test_ceding_a_rider_leaves_the_claims_of_a_product_without_it():
    treaty = QuotaShare(share=1, riders=["death"], premium=0.1, premium_riders=["other"])
    net, without = reinsure(projected(), {"death": treaty}).sel(basis="net"), projected(death=None)
    assert net["pv_claims"].values[:2] == pytest.approx(without["pv_claims"].mean("scenario").values)
    assert net["pv_fees"].values[:2] == pytest.approx(0.9 * without["pv_fees"].mean("scenario").values)


def test_doubtful_treaties_are_questioned():
    results = projected()
    with pytest.warns(TailcubeWarning, match="no premium is paid for a, b"):
        reinsure(results, {"free": QuotaShare(share=0.5, riders=["death"])})
    with pytest.raises(InputError, match="more than all the death claims of a"):
        reinsure(results, {"all": QuotaShare(share=0.6), "death": QuotaShare(share=0.6, riders=["death"])})
    with pytest.raises(InputError, match="no policy has the product 'c'"):
        reinsure(results, {"lost": QuotaShare(share=0.5, products=["c"])})
