"""A traced fund's weight and volatility, against its own unit price and the definitions."""

import numpy as np
import pytest

from assets import Cppi, FixedMix, FormulaFund, TargetVol
from liabilities import Gmwb
from liabilities.inforce.book import Projection, resolve
from liabilities.outputs.trace_funds import fund_histories
from tests.liabilities.books import market, table

PATH = market(1, 3, steps_per_year=24).paths(range(1))


class Contrarian(FormulaFund):
    def allocate(self, s, m):
        return np.where(m.price > 1, 0.3, 0.8)


def history(fund):
    products = {"p": Gmwb(withdrawal_rate=0.05)}
    book = resolve(table(), products, {"mixed": fund}, projection=Projection(horizon_years=3))
    return fund_histories(book, PATH)["mixed"]


@pytest.mark.parametrize(
    "fund",
    [
        FixedMix(weight=0.6, rebalances_per_year=1),
        TargetVol(target=0.15, window=0.25, lag=1 / 24, band=0.1),
        Cppi(multiplier=3, floor=0.8, term=5, rebalances_per_year=4),
        Contrarian(),
    ],
)
def test_the_weight_shown_reproduces_the_unit_price(fund):
    shown = history(fund)
    weight, index, discount = shown["Risky weight"], PATH.equity[0, :, 0], PATH.discount[:, 0]
    growth = weight * index[1:] / index[:-1] + (1 - weight) * discount[:-1] / discount[1:]
    np.testing.assert_allclose(growth.cumprod()[:-1], shown["Unit price"][1:], rtol=1e-12)
    assert weight.std() > 0.001


def test_volatilities_follow_their_definitions():
    shown = history(TargetVol(target=0.15, window=1))
    last_year = np.sqrt(np.sum(np.diff(np.log(PATH.equity[0, 6:31, 0])) ** 2))
    assert shown["Trailing volatility: index"][30] == pytest.approx(last_year)
    assert shown["Volatility that the rule estimates"][30] == pytest.approx(last_year)
    assert shown["Risky weight"][30] == pytest.approx(min(1, 0.15 / last_year))
    assert shown["Trailing volatility of the fund"].isna().sum() == 24
