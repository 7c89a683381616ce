import numpy as np
import pytest

from assets.general_account.portfolio import GeneralAccount, market_values, opening_bonds
from esg.estimate import mean_and_error
from esg.simulation.simulate import Simulated
from tests.esg.markets import BLACK_SCHOLES, VASICEK, constant, scenario_set

MONTHLY = slice(0, None, 1)
BONDS = [{"face": 100, "coupon": 0.04, "maturity": 2.5}, {"face": 80, "maturity": 15}]


def paths_of(rates, count, years):
    return Simulated(scenario_set(BLACK_SCHOLES, rates, count=count, years=years)).paths(range(count))


def test_a_bond_has_its_textbook_price_and_macaulay_duration():
    account = GeneralAccount(bonds=[{"face": 100, "coupon": 0.1, "maturity": 3}])
    value, money_duration = opening_bonds(account, Simulated(scenario_set(rates=constant(np.log(1.1)))))
    assert value == pytest.approx(100)
    assert money_duration / value == pytest.approx(1 + 1 / 1.1 + 1 / 1.21)


@pytest.mark.parametrize(
    ("when_short", "values"), [("sell", [100, 40, -10, -11]), ("borrow", [100, 40, -16, -27.6])]
)
def test_selling_and_borrowing_by_hand(when_short, values):
    bond = {"face": 100, "maturity": 10}
    account = GeneralAccount(bonds=[bond], when_short=when_short, borrowing_spread=np.log(1.1))
    flows = np.array([[-60.0], [-50], [0]])
    found = market_values(account, paths_of(constant(0), 1, 3), MONTHLY, 12 * np.arange(4), flows)
    assert found[:, 0] == pytest.approx(values)


def test_spare_cash_buys_a_par_bond_and_keeps_its_share():
    paths = paths_of(VASICEK, 3, 2)
    account = GeneralAccount(cash=1, reinvest_years=2, cash_share=0.25)
    index = market_values(account, paths, MONTHLY, 12 * np.arange(3), np.zeros((2, 1)))
    rates = paths.model.rates
    one, two = rates.discount([1, 2])
    coupon = (1 - two) / (one + two)
    bond = coupon + (1 + coupon) * rates.bond_price(1, 1, paths.short_rate[12])
    assert index[1] == pytest.approx(0.25 / paths.discount[12] + 0.75 * bond)
    duration = coupon * one + 2 * (1 + coupon) * two
    assert opening_bonds(account, Simulated(scenario_set(rates=rates))) == pytest.approx((0, 0.75 * duration))


@pytest.mark.parametrize("when_short", ["sell", "borrow"])
@pytest.mark.parametrize(("rates", "count"), [(VASICEK, 4000), (constant(0.03), 2), (constant(-0.01), 2)])
def test_the_discounted_account_less_its_flows_is_a_martingale(when_short, rates, count):
    account = GeneralAccount(cash=20, bonds=BONDS, reinvest_years=7, cash_share=0.1, when_short=when_short)
    paths, ends = paths_of(rates, count, 11), np.append(12 * np.arange(11), 127)
    flows = 60 * (paths.equity[0, ends[1:]] - 1.2) * paths.discount[ends[1:]]
    values = market_values(account, paths, MONTHLY, ends, flows)
    mean, error = mean_and_error((values * paths.discount[ends])[1:] - flows.cumsum(axis=0))
    assert values[0] == pytest.approx(20 + opening_bonds(account, Simulated(paths.model))[0])
    assert np.all(abs(mean - values[0, 0]) < 3.5 * error + 1e-9)
