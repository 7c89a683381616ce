"""Adjoint greeks against bumps, on every rider, fund rule and kind of switch."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import assets
import esg
import liabilities
from esg.core.errors import TailcubeWarning
from esg.estimate import mean_and_error
from liabilities import Gmwb, Greeks, VariableAnnuity
from liabilities.risk.greek_methods import Methods
from tests.liabilities.books import VASICEK

pytestmark = pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")

COUNT = 4096


class Sticky(Gmwb):
    def lapse_rate(self, s, m):
        return 0.01 / (1 + np.exp(4 * (1 - s.account / s.benefit_base)))


class Switching(Gmwb):
    """Lapses jump with moneyness and with the curve, and a bonus is paid in a year that ends well."""

    def lapse_rate(self, s, m):
        return np.where(s.account > 0.9 * s.benefit_base, 0.015, 0.002) + 0.005 * (m.zero_rate(5) > 0.04)

    def update_bases(self, s, m):
        if m.anniversary:
            bonus = s.lives * np.where(s.account > s.benefit_base, 3000, 1e4 * m.short_rate)
            m.pay("claims", bonus * m.index_growth("abroad"))
            m.pay("benefits", bonus * m.index_growth("abroad"))


class LockIn(liabilities.GuaranteedFund):
    def update_bases(self, s, m):
        s.benefit_base = np.where(s.account > 1.3 * s.benefit_base, s.account, s.benefit_base)


class Rounded(liabilities.GuaranteedFund):
    def update_bases(self, s, m):
        s.benefit_base = np.maximum(s.benefit_base, 2e4 * np.floor(s.account / 2e4))


FEES = {"guarantee_fee": 0.008, "me_fee": 0.01, "expense": 100, "lapse": 0.06}
WITHDRAWAL = {"withdrawal_rate": 0.09}
BANDS = {"moneyness": [0.8, 1, 1.3], "rates": [0.2, 0.1, 0.04, 0.01]}
PRODUCTS = {
    "monthly withdrawals": Gmwb(**WITHDRAWAL, **FEES),
    "yearly withdrawals": Gmwb(**WITHDRAWAL, **FEES, withdrawals_per_year=1, step_up=True),
    "part withdrawn": Gmwb(**WITHDRAWAL, **FEES, utilisation=0.7, excess_withdrawal=0.01),
    "balance": Gmwb(**WITHDRAWAL, **FEES, lifetime=False, step_up=True, dynamic_lapse=True),
    "deferred": Gmwb(**WITHDRAWAL, **FEES, deferral_years={0: 0.5, 3: 0.5}, rollup=0.05, rollup_cap=1.1),
    "bands": VariableAnnuity(
        **FEES | {"lapse": BANDS}, maturity={"rollup": 0.02}, surrender_charge=[0.05, 0]
    ),
    "death": VariableAnnuity(**FEES, death={"step_up": True}, withdrawal=WITHDRAWAL),
    "accumulation": VariableAnnuity(**FEES, accumulation={"years": 5, "renewals": 2}, dynamic_lapse=True),
    "annuitising": VariableAnnuity(**FEES, income={"annuity_rate": 0.08, "exercise_rate": 0.2}),
    "annuity interest": VariableAnnuity(**FEES, income={"annuity_interest": 0.04, "step_up": True}),
    "death cover ends": VariableAnnuity(
        **FEES,
        death={"ends_when_empty": True, "earnings_share": 0.4, "step_up": True, "step_ups_per_year": 4},
        withdrawal=WITHDRAWAL | {"withdrawal_rate_when_empty": 0.05, "fee": 0.004},
    ),
    "indexed": liabilities.IndexedAnnuity(buffer=0.1, cap=0.12, implied_vol=0.2, lapse=0.06),
    "endowment": liabilities.Endowment(**FEES),
    "sticky": Sticky(**WITHDRAWAL, guarantee_fee=0.008),
    "switching": Switching(**WITHDRAWAL, guarantee_fee=0.008),
}
FUNDS = {
    "mix": assets.FixedMix(weights={"home": 0.5, "abroad": 0.3, "bonds": 0.2}, fee=0.005),
    "target": assets.TargetVol(asset="home", target=0.12, half_life=0.25),
    "cppi": assets.Cppi(asset="abroad", multiplier=4, floor=0.8, term=15),
}
SPREAD = {"fund": None, "account_value": None, "account_value.mix": 6e4, "account_value.target": 4e4}
POLICY = {"sex": "F", "age": 70, "account_value": 1e5, "benefit_base": 1.03e5, "term": 15}


@cache
def cube(count=COUNT, **terms):
    equity = {
        "home": esg.BlackScholes(vol=0.2),
        "abroad": esg.BlackScholes(vol=0.25),
        "bonds": {"model": "bond_fund", "maturity": 7},
    }
    return esg.generate(
        esg.ScenarioSet(measure="risk_neutral", count=count, years=15, rates=VASICEK, equity=equity, **terms)
    )


def greeks(products, rows, scenarios, threads=1, **settings):
    policies = pd.DataFrame([POLICY | {"policy_id": str(i)} | row for i, row in enumerate(rows)])
    settings = Greeks(**{"key_rates": (3, 12), "gamma": False} | settings)
    return liabilities.greeks(
        policies, scenarios, products=products, funds=FUNDS, settings=settings, threads=threads
    )


@pytest.mark.parametrize(("fund", "basis"), [*((fund, "net_cost") for fund in FUNDS), ("spread", "total")])
def test_adjoints_agree_with_bumps_within_two_percent_or_the_noise_of_their_gap(fund, basis, monkeypatch):
    """The methods share their scenarios, so a gap is judged by its own standard error, path by path.

    There are about 500 comparisons, so four errors give a false alarm on at most 3% of seeds. Rates move by
    10 bp, since too few paths cross a switch within 1 bp for a bump to show a bias in a key-rate rho. A
    greek whose parts cancel has no useful 2%, so a tenth of its own standard error is also allowed.
    """
    monkeypatch.setattr("liabilities.risk.bumps.BASIS_POINT", 0.001)
    found, run = {}, Methods.run

    def recorded(self, method, *arguments):
        samples = run(self, method, *arguments)
        found[method] = samples.by_product
        return samples

    monkeypatch.setattr(Methods, "run", recorded)
    rows = [{"product": name} | (SPREAD if fund == "spread" else {"fund": fund}) for name in PRODUCTS]
    assert not any(greeks(PRODUCTS, rows, cube(), basis=basis).bumped.values)
    greeks(PRODUCTS, rows, cube(), basis=basis, method="bump")
    for samples in found.values():
        samples["rho.2"] = samples["rho"] - samples["rho.1"]
    np.testing.assert_allclose(found["adjoint"]["cost"], found["bump"]["cost"], 1e-10, 1e-6)
    for name, adjoint in found["adjoint"].items():
        bumped, error = mean_and_error(found["bump"][name])
        gap, gap_error = mean_and_error(adjoint - found["bump"][name])
        allowed = np.max([0.02 * abs(bumped), 0.1 * error, 4 * gap_error], axis=0) + 1e-9
        assert not list(np.array(list(PRODUCTS))[~(abs(gap) <= allowed)]), (name, gap / allowed)


def test_policies_add_up_and_do_not_depend_on_the_rest_of_the_book():
    products = {name: PRODUCTS[name] for name in ("deferred", "annuitising")}
    rows = [{"product": name, "fund": fund} for name in products for fund in ("mix", "cppi")]
    for scenarios in (cube(2000, antithetic=True), cube(2048, sobol=True)):
        book, alone = greeks(products, rows, scenarios, threads=2), greeks(products, rows[:1], scenarios)
        for name in ("delta", "vega", "rho"):
            by_product = book[f"policy_{name}"].values.reshape(2, 2).sum(axis=1)
            np.testing.assert_allclose(by_product, book[name][:2], 1e-10)
            for suffix in ("", "_std_error"):
                assert book[f"policy_{name}{suffix}"][0] == pytest.approx(float(alone[name + suffix][0]))


class KnockOut(liabilities.GuaranteedFund):
    def start(self, s, policy):
        super().start(s, policy)
        s.highest = s.account

    def update_bases(self, s, m):
        s.highest = np.maximum(s.highest, s.account)

    def lapse_rate(self, s, m):
        return np.where(s.highest > 1.3e5, 1, 0)


@pytest.mark.parametrize(
    ("product", "reason"),
    [
        (LockIn(), r"test_adjoint_greeks.py, line \d+, in update_bases compares random values"),
        (Rounded(), "rounds or looks up a random value"),
        (KnockOut(), "compares a running maximum or minimum"),
    ],
)
def test_what_cannot_be_differentiated_is_bumped_with_a_warning(product, reason):
    products = {"own": product, "plain": liabilities.GuaranteedFund()}
    rows = [{"product": name, "fund": "mix"} for name in products]
    with pytest.warns(TailcubeWarning, match=f"the greeks of own come from bumps.*{reason}"):
        found = greeks(products, rows, cube(), gamma=True)
    bumped = greeks(products, rows, cube(), gamma=True, method="bump")
    assert [bool(why) for why in found.bumped.values] == [True, False, False]
    for name in ("delta", "vega", "rho", "policy_delta", "lapse_sensitivity"):
        assert found[name][0] == pytest.approx(float(bumped[name][0]))
    np.testing.assert_allclose(found.index_gamma, bumped.index_gamma)
    assert found.delta[1] != bumped.delta[1]


def test_a_users_switch_is_checked_against_bumps(monkeypatch):
    monkeypatch.setattr("liabilities.compiler.switches._EACH_SIDE", 0)  # Its ramps are then left out.
    found = greeks(PRODUCTS, [{"product": "switching", "fund": "mix"}], cube())
    assert "differs from the bumped one" in found.bumped.values[0]


def test_an_index_that_only_a_formula_reads_has_a_delta():
    found = greeks(PRODUCTS, [{"product": "switching", "fund": "target"}], cube(64))
    assert list(found["index"].values) == ["home", "abroad"]
