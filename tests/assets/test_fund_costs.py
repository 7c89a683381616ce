from dataclasses import replace

import numpy as np
import pytest

from assets.funds.costs import monthly_costs
from assets.funds.rules import Cppi, FixedMix, TargetVol
from esg.paths import Paths

# No interest, and an index that rises by half in the first month and then stands still.
PATHS = Paths(
    range(1),
    np.arange(3) / 12,
    ("index",),
    equity=np.array([[[1.0], [1.5], [1.5]]]),
    discount=np.ones((3, 1)),
)


def test_rebalancing_costs_its_rate_times_the_turnover():
    fund = FixedMix(weight=0.5, transaction_cost=0.01, fee=0.02)
    turnover = 0.75 / 1.25 - 0.5
    assert monthly_costs(fund, PATHS, 2)[:, 0] == pytest.approx([0, 0.01 * turnover])


def test_the_fee_of_an_underlying_fund_is_a_cost_and_a_funds_own_is_not():
    equity = FixedMix(weight=1, fee=0.012)
    assert monthly_costs(equity, PATHS, 2) is None
    fund = Cppi(multiplier=2, floor=0.8, term=1, underlying=equity)
    assert monthly_costs(fund, PATHS, 2)[0, 0] == pytest.approx(0.4 * 1.5 * -np.expm1(-0.001))


@pytest.mark.parametrize(
    "fund",
    [
        FixedMix(weight=3, fee=0.02),
        Cppi(multiplier=15, floor=0.8, term=1, cap=3),
        TargetVol(target=0.3, window=0.5, initial_vol=0.1, cap=3),
    ],
)
def test_a_loss_beyond_the_funds_value_falls_on_its_lenders(fund):
    halved = replace(PATHS, equity=np.array([[[1.0], [0.5], [0.5]]]))
    assert monthly_costs(fund, halved, 2)[:, 0] == pytest.approx([3 * 0.5 - 2, 1])
    assert monthly_costs(fund, PATHS, 2) is None
