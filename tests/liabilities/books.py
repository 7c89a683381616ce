"""Small books and scenarios for the tests of the monthly engine."""

from functools import cache

import numpy as np
import pandas as pd

from assets.funds.rules import FixedMix
from esg.models.scenario_set import ScenarioSet
from esg.simulation.simulate import Simulated
from liabilities.engine.projection import project_paths
from liabilities.inforce.book import Projection, resolve
from liabilities.mortality.basis import Mortality
from liabilities.outputs.totals import SUMS
from tests.liabilities.slow_month import slow_projection

FUNDS = {
    "equity": FixedMix(weight=1),
    "mixed": FixedMix(weight=0.6, fee=0.009),
    "geared": FixedMix(weight=7, fee=0.02),  # Its price soon falls to zero.
}
VASICEK = {"model": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.3, "vol": 0.015}
POLICY = {"product": "p", "fund": "mixed", "sex": "F", "age": 70, "account_value": 100_000}


def market(count, years, rates=VASICEK, vol=0.25, **more):
    equity = {"index": {"model": "black_scholes", "vol": vol}}
    rates = rates if isinstance(rates, dict) else {"model": "constant", "rate": rates}
    return Simulated(
        ScenarioSet(measure="risk_neutral", count=count, years=years, rates=rates, equity=equity, **more)
    )


@cache
def few_paths():
    return market(3, 62).paths(range(3))


def table(*rows):
    """A policy table from each row's differences to POLICY. None is a blank cell."""
    return pd.DataFrame([{"policy_id": str(i), **POLICY, **row} for i, row in enumerate(rows or [{}])])


def book_of(product, *rows, mortality=None, **projection):
    products = product if isinstance(product, dict) else {"p": product}
    return resolve(table(*rows), products, FUNDS, mortality or Mortality(), Projection(**projection))


def assert_matches_slow_month(product, row, paths=None, mortality=None, **projection):
    """Every sum in every month agrees to 1e-10, and no money leaks. Returns the totals."""
    paths, mortality = paths or few_paths(), mortality or Mortality()
    book = book_of(product, row, mortality=mortality, **projection)
    totals = project_paths(book, paths, period=1)
    cells = {name: value for name, value in (POLICY | row).items() if value is not None}
    scale = 1 + book.account_value.sum() + book.benefit_base.sum() + totals["premiums"].max()
    for scenario in range(len(paths.scenarios)):
        slow = slow_projection(cells, product, FUNDS, mortality, Projection(**projection), paths, scenario)
        assert len(slow["lives"]) == book.months
        for name in set(SUMS) - {"pv_fund_costs"}:  # The funds compute those, and test them.
            expected = [slow[name][m] for m in range(book.months)]
            floor = 1e-13 * (1 if name == "lives" else scale + max(slow["account_value"].values()))
            np.testing.assert_allclose(totals[name][0, :, scenario], expected, 1e-10, floor, err_msg=name)
    present = {name: totals[f"pv_{name}"].sum(axis=(0, 1)) for name in (*SUMS[:5], "investment_gain")}
    money_in = book.account_value.sum() + present["premiums"] + present["claims"] + present["investment_gain"]
    money_out = present["benefits"] + present["fees"] + present["charges"]
    np.testing.assert_allclose(money_in, money_out, 1e-10, 1e-12 * (scale + totals["account_value"].max()))
    return totals
