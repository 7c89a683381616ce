"""Users' products: a copy of the built-in GMWB beside it, and a custom product beside gaspatchio."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from assets.funds.prices import monthly_growth
from benchmarks.gmwb import CONTRACT, FUND, GMWB
from benchmarks.projection import make_book, scenarios
from benchmarks.timing import REPEATS, Comparison, best_times, scaled
from liabilities import Product
from liabilities.engine.projection import project_paths
from liabilities.outputs.totals import NET_COST


class CopiedGmwb(Product):
    """The benchmarks' GMWB, as a user would write it from the manual."""

    withdrawal_rate: float = GMWB.withdrawal_rate
    deferral: float = GMWB.deferral_years
    rollup: float = GMWB.rollup

    def pay_withdrawal(self, s: Any, m: Any) -> None:
        if m.duration > 12 * self.deferral:
            amount = self.withdrawal_rate / 12 * s.benefit_base
            m.pay("benefits", s.lives * amount)
            m.pay("claims", s.lives * np.maximum(amount - s.account, 0))
            s.account = np.maximum(s.account - amount, 0)

    def update_bases(self, s: Any, m: Any) -> None:
        if m.anniversary:
            if m.duration <= 12 * self.deferral:
                s.benefit_base *= 1 + self.rollup
            s.benefit_base = np.maximum(s.benefit_base, s.account)

    def lapse_rate(self, s: Any, m: Any) -> Any:
        yearly = self.lapse[np.minimum(m.policy_year, len(self.lapse)) - 1]
        multiplier = np.clip(1 - 1.25 * (s.benefit_base / s.account - 1.1), 0.5, 1)
        return multiplier * (1 - (1 - yearly) ** (1 / 12))


class HighWater(Product):
    """Maturity pays 90% of the highest month-end account, and lapses fall as that gains in value."""

    def update_bases(self, s: Any, m: Any) -> None:
        s.benefit_base = np.maximum(s.benefit_base, s.account)

    def pay_maturity(self, s: Any, m: Any) -> None:
        if m.matures:
            top_up = np.maximum(0.9 * s.benefit_base - s.account, 0)
            m.pay("claims", s.lives * top_up)
            s.account += top_up
        super().pay_maturity(s, m)

    def lapse_rate(self, s: Any, m: Any) -> Any:
        return 0.01 / (1 + np.exp(4 * (1 - s.account / s.benefit_base)))


def against_built_in_and_gaspatchio(size: float) -> Iterator[Comparison]:
    books = [make_book(product, scaled(400, size)) for product in (CopiedGmwb(**CONTRACT), GMWB)]
    paths = scenarios(256, books[0]).paths(range(256))
    copied, built_in = (partial(project_paths, book, paths) for book in books)
    np.testing.assert_allclose(copied().sums, built_in().sums, rtol=1e-10, atol=1e-4)
    yield Comparison("A user's copy of the GMWB", "the built-in one", *best_times(copied, built_in))

    product = HighWater(guarantee_fee=0.015, mortality=False)
    book = make_book(product, scaled(100, size), term=20, duration_months=0)
    paths = scenarios(1024, book).paths(range(1024))
    net_cost = partial(project_paths, book, paths, period=book.months, sums=NET_COST)
    expected = net_cost().policies.net_cost
    (ours,) = best_times(net_cost)
    # gaspatchio needs Python 3.12, so GASPATCHIO_PYTHON may name another interpreter for it.
    python = os.environ.get("GASPATCHIO_PYTHON", sys.executable)
    with tempfile.TemporaryDirectory() as folder:
        inputs = Path(folder, "inputs.npz")
        growth, discount = monthly_growth(FUND, paths, book.months), paths.discount[1 : book.months + 1]
        np.savez(inputs, growth=growth.T, discount=discount.T, accounts=book.account_value)
        script = Path(__file__).with_name("own_product_gaspatchio.py")
        process = subprocess.run([python, "-I", script, inputs, str(REPEATS)], capture_output=True, text=True)
    if process.returncode:
        print("gaspatchio is skipped:", process.stderr.splitlines()[-1])
        return
    found, theirs = json.loads(process.stdout)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    yield Comparison("The net cost of a custom product with dynamic lapses", "gaspatchio", ours, theirs)
