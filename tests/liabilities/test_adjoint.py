"""The backward pass against finite differences on single paths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import liabilities
from liabilities.engine.adjoint import pathwise_derivatives
from liabilities.engine.projection import project_paths
from liabilities.outputs.totals import PROVISION
from tests.liabilities.books import book_of, market


class EveryOperation(liabilities.Product):
    def start(self, s, policy):
        super().start(s, policy)
        s.mean = s.account

    def update_bases(self, s, m):
        ratio = s.account / s.mean
        s.mean = 0.9 * s.mean + 0.1 * s.account * m.index_growth("index")
        amount = np.sqrt(ratio) + np.log(ratio) ** 2 + ndtr(ratio - 1) + abs(ratio - 1) + 2**ratio
        if m.anniversary:
            amount += np.exp(m.zero_rate(5)) + np.interp(ratio, [0.9, 1.1], [0, 1]) * m.short_rate
        m.pay("expenses", 100 * s.lives * amount)


STEP_UP = {"step_up": True}
PRODUCTS = {
    "every operation": EveryOperation(me_fee=0.01),
    "withdrawal": liabilities.Gmwb(withdrawal_rate=0.12, guarantee_fee=0.01, step_up=True),
    "riders": liabilities.VariableAnnuity(
        death=STEP_UP, accumulation={"years": 3, "renewals": 1}, income={"annuity_rate": 0.07}, me_fee=0.01
    ),
}
ROWS = {
    "one fund": {"term": 10},
    "spread": {
        "term": 10,
        "fund": None,
        "account_value": None,
        "account_value.equity": 3e4,
        "account_value.mixed": 7e4,
    },
}


def total_cost(book, paths):
    claims, fees, charges, expenses = project_paths(book, paths, period=1, sums=PROVISION).sums.sum(axis=1)
    return claims - fees - charges + expenses


@pytest.mark.filterwarnings("ignore::esg.core.errors.TailcubeWarning")
@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("product", PRODUCTS)
def test_the_derivative_by_a_months_growth_is_a_finite_difference(product, row):
    book, paths = book_of(PRODUCTS[product], ROWS[row]), market(21, 10).paths(range(21))
    (found,) = pathwise_derivatives(book, paths, "total")
    remaining = total_cost(book, paths)[::-1].cumsum(axis=0)[::-1]
    np.testing.assert_allclose(found.remaining, remaining, 1e-10, 1e-7)

    month, costs = 29, []
    for by in (1e-6, -1e-6):
        factors = 1 + by * (np.arange(len(paths.times)) > month)[:, None]
        bumped = replace(paths, equity=paths.equity * factors)
        costs.append(total_cost(book, bumped).sum(axis=0))
    index_growth = paths.equity[0, month + 1] / paths.equity[0, month]
    cash_growth = paths.discount[month] / paths.discount[month + 1]
    derivative = index_growth * found.by_input.get(("index_growth", "index"), np.zeros(month + 1))[month]
    for fund, by_growth in found.by_growth.items():
        in_equity = (weight := list(book.funds.values())[fund].weight) * index_growth
        derivative += by_growth[month] * in_equity / (in_equity + (1 - weight) * cash_growth)
    np.testing.assert_allclose(derivative, (costs[0] - costs[1]) / 2e-6, 1e-5, 1e-3)


def test_the_derivative_by_the_opening_account_is_that_by_the_months_growth():
    product = liabilities.Gmwb(withdrawal_rate=0.1, step_up=True, lapse=0.05, dynamic_lapse=True)
    (found,) = pathwise_derivatives(book_of(product, horizon_years=15), market(40, 15).paths(range(40)))
    (by_growth,) = found.by_growth.values()
    np.testing.assert_allclose(found.by_state["account"], by_growth, 1e-10, 1e-8)
    np.testing.assert_allclose(found.by_state["lives"], found.remaining, 1e-10, 1e-8)
    assert not found.doubts
