"""Users' products in memory: against built-in kinds, closed forms and their own run on floats."""

import pickle

import numpy as np
import pytest

import esg
import liabilities
from esg.estimate import mean_and_error
from liabilities import Gmwb, Product, VariableAnnuity
from liabilities.compiler.absorption import with_shortcuts
from liabilities.compiler.simplify import simplified
from liabilities.engine.projection import project_paths
from liabilities.outputs.results import project
from liabilities.outputs.totals import NET_COST, SUMS
from liabilities.products.month import FLOWS
from liabilities.risk.assumption_shocks import with_expenses, with_lapses, with_mortality
from tests.liabilities.books import FUNDS, book_of, few_paths, market, table
from tests.liabilities.test_month import CASES, FEES


class PlainGmwb(Product):
    """The built-in GMWB again, from the base class."""

    rate: float = 0.06

    def pay_withdrawal(self, s, m):
        amount = self.rate / 12 * s.benefit_base
        m.pay("benefits", s.lives * amount)
        m.pay("claims", s.lives * np.maximum(amount - s.account, 0))
        s.account = np.maximum(s.account - amount, 0)

    def update_bases(self, s, m):
        if m.anniversary:
            s.benefit_base = np.maximum(s.benefit_base, s.account)


class Ratchet(Gmwb):
    def update_bases(self, s, m):
        if m.duration % 12 == 0:
            s.benefit_base = np.maximum(s.benefit_base, s.account)


class OwnRates(Product):
    def lapse_rate(self, s, m):
        return 1 - 0.9 ** (1 / 12)

    def deduct_charges(self, s, m):
        m.pay("expenses", s.lives * 5)


class Everything(Gmwb):
    bonuses: tuple[float, ...] = (0.01, 0.002)
    tenor: float = 5

    def start(self, s, policy):
        super().start(s, policy)
        s.lowest, s.was_low, s.count, s.loyalty = s.account, False, 0, policy.loyalty

    def update_bases(self, s, m):
        super().update_bases(s, m)
        s.lowest = np.minimum(s.lowest, s.account)
        s.was_low = s.was_low | (m.index_growth("index") < 0.9)
        if m.anniversary and s.count < 5 and m.age < 90:
            credit = np.where(s.was_low, s.loyalty, 1) * self.bonuses[min(s.count, 1)] * s.lowest
            s.account += credit
            s.count += 1
            m.pay("claims", s.lives * credit)

    def lapse_rate(self, s, m):
        spread = m.zero_rate(self.tenor) - m.short_rate
        return 0.01 / (1 + np.exp(4 * (1 - s.account / s.benefit_base) - spread))


def sums_of(book, **options):
    return project_paths(book, few_paths(), **options).sums


@pytest.mark.parametrize("own", [PlainGmwb, Ratchet])
def test_a_users_gmwb_is_the_built_in_one(own):
    terms = FEES | {"lapse": [0.02, 0.1], "dynamic_lapse": True, "surrender_charge": 0.03}
    built_in = book_of(Gmwb(withdrawal_rate=0.06, step_up=True, **terms), {}, {"withdrawal_rate": 0.03})
    column = "rate" if own is PlainGmwb else "withdrawal_rate"
    book = book_of(own(**terms, **{column: 0.06}), {}, {column: 0.03})
    np.testing.assert_allclose(sums_of(pickle.loads(pickle.dumps(book))), sums_of(built_in), 1e-11, 1e-8)
    assert own.__name__.encode() not in pickle.dumps(book)


@pytest.mark.parametrize(
    ("product", "row"),
    [
        (Everything(withdrawal_rate=0.04, **FEES), {"loyalty": 2, "tenor": 7.5}),
        *(CASES[case] for case in ("every rider", "spread account", "lapse table", "yearly premiums")),
    ],
)
def test_floats_give_what_the_kernel_gives(product, row):
    source = market(3, 62)
    months = liabilities.step_through(
        table(row), esg.generate(source.model), products={"p": product}, funds=FUNDS, policy="0", scenario=2
    )
    totals = project_paths(book_of(product, row), source.paths(range(1, 2)), period=1)
    for name in (*FLOWS, "pv_claims", "lives"):
        np.testing.assert_allclose(months[name], totals[name][0, :, 0], 1e-10, 1e-9, err_msg=name)
    assert months.claims.sum() > 0 and months.leakage.max() < 1e-8


def test_shocks_reach_a_users_own_lapses_and_expenses():
    book = book_of(OwnRates(), {"term": 10})
    shocked = with_expenses(with_lapses(with_mortality(book, 1.2), 1.5), 1.1, 0.01)
    like = with_mortality(book_of(Product(lapse=0.15, expense=66, expense_inflation=0.01), {"term": 10}), 1.2)
    np.testing.assert_allclose(sums_of(shocked), sums_of(like), 1e-11, 1e-8)
    like = book_of(Product(lapse=0.08, expense=60), {"term": 10})
    np.testing.assert_allclose(sums_of(with_lapses(book, 0.5, 0.02)), sums_of(like), 1e-11, 1e-8)


def test_a_lapse_rate_that_builds_on_the_inherited_one_is_shocked_once():
    class Inherited(Product):
        def lapse_rate(self, s, m):
            return super().lapse_rate(s, m)

    shocked = with_lapses(book_of(Inherited(lapse=0.1), {"term": 5}), 2)
    np.testing.assert_allclose(
        sums_of(shocked), sums_of(book_of(Product(lapse=0.2), {"term": 5})), 1e-11, 1e-8
    )


def test_a_bond_bought_at_the_zero_rate_is_worth_todays_price():
    class Bond(Product):
        def pay_maturity(self, s, m):
            super().pay_maturity(s, m)
            if m.duration == 24:
                m.pay("expenses", np.exp(-(m.duration / 4) * m.zero_rate(m.duration / 4)))

    source = market(4000, 3)
    mean, error = mean_and_error(project(book_of(Bond(mortality=False), {"term": 3}), source).pv_expenses[0])
    assert abs(mean - source.model.rates.bond_price(0, 8, 0.02)) < 3.5 * error


def test_fewer_sums_are_the_same_sums():
    book = book_of(*CASES["every rider"])
    expected = sums_of(book)[[SUMS.index(name) for name in NET_COST]]
    np.testing.assert_allclose(sums_of(book, sums=NET_COST), expected, 1e-14)


def test_the_shorter_loop_for_empty_accounts_changes_nothing(monkeypatch):
    book, paths = book_of(*CASES["new gmwb"]), market(70, 62).paths(range(70))
    variant = book.variants[0]
    loop = simplified(variant.program.loop, SUMS, variant.known)
    assert with_shortcuts(loop, "account", variant.non_negative).shortcuts
    assert not with_shortcuts(loop, "account", variant.non_negative - {"withdrawal_rate"}).shortcuts
    shortened = project_paths(book, paths)
    assert not shortened["account_value"][0, -5].any()
    monkeypatch.setattr("liabilities.engine.batches.with_shortcuts", lambda loop, *_: loop)
    monkeypatch.setattr("liabilities.engine.batches._KERNELS", {})
    np.testing.assert_array_equal(shortened.sums, project_paths(book, paths).sums)


def test_results_split_claims_fees_and_benefits():
    product, row = CASES["every rider"]
    products = {
        "p": product,
        "death": VariableAnnuity(death={"rollup": 0.05}, guarantee_fee=0.01, lapse=0.05),
    }
    results = project(book_of(products, row, {"product": "death", "term": 10}), market(200, 15))
    for flow, by in (("claims", "rider"), ("fees", "rider"), ("benefits", "cause")):
        np.testing.assert_allclose(results[f"pv_{flow}_by_{by}"].sum(by), results[f"pv_{flow}"], 1e-12)
        yearly = results["mean_benefits"] if flow == "benefits" else results[flow].mean("scenario")
        np.testing.assert_allclose(results[f"mean_{flow}_by_{by}"].sum(by), yearly, 1e-12)

    def paid(name, product):
        means = results[name].sel(product=product).mean("scenario").to_series()
        return set(means.index[means > 0])

    assert paid("pv_claims_by_rider", "p") == {"withdrawal", "death", "accumulation", "maturity", "income"}
    assert paid("pv_claims_by_rider", "death") == paid("pv_fees_by_rider", "death") == {"death"}
    assert paid("pv_benefits_by_cause", "death") == {"deaths", "surrenders", "maturities"}


def test_money_that_vanishes_on_a_rare_path_is_found():
    class Rare(Product):
        def update_bases(self, s, m):
            s.account = np.where(m.growth < 0.8, 0.9 * s.account, s.account)

    book, source = book_of(Rare(), {"term": 1, "fund": "equity"}), market(2000, 1)
    with pytest.raises(esg.InputError, match=r"test_formulas.py, line \d+, in update_bases: the money check"):
        project_paths(book, source.paths(range(2000)))
