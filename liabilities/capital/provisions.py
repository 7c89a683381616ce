"""The non-unit provision of a book, and the standard formula's life shocks to it."""

from typing import NamedTuple, Self

import numpy as np

from esg.arrays import Floats, Ints
from esg.paths import Paths
from liabilities.capital.standard_formula import StandardFormula
from liabilities.engine.layout import FLOWS
from liabilities.engine.projection import project_paths
from liabilities.inforce.book import Book
from liabilities.inforce.rows import Mask
from liabilities.risk.assumption_shocks import dying_in, with_expenses, with_lapses, with_mortality

SIGNS = {"claims": 1, "expenses": 1, "fees": -1, "charges": -1}
_MID_QUARTERS = (2, 5, 8, 11)

Mix = list[tuple[float, Book]]
"""The same policies under several assumptions, each with a weight."""


def provisions(mix: Mix, paths: Paths) -> tuple[Floats, Floats]:
    """The present value of claims and expenses less fees and charges, weighted over the mix.

    First by segment and scenario, and then by policy, summed over the scenarios.
    """
    first = mix[0][1]
    by_segment, by_policy = np.zeros((len(first.segments), len(paths.scenarios))), np.zeros(len(first))
    for weight, book in mix:
        totals = project_paths(book, paths)
        for flow, sign in SIGNS.items():
            by_segment += weight * sign * totals[f"pv_{flow}"].sum(axis=1)
            by_policy += weight * sign * totals.policies.present_values[:, FLOWS.index(flow)]
    return by_segment, by_policy


class LifeShock(NamedTuple):
    """A `share` of each `exposed` policy gives up its provision for that of `mix`, plus a cost `at_once`."""

    share: float
    mix: Mix
    exposed: Mask
    at_once: Floats

    def on(self, book: Book, policies: Ints) -> Mix:
        """The mix whose provision is the loss on these policies, but for the cost at once."""
        return [(weight, one.select(policies)) for weight, one in (*self.mix, (-self.share, book))]

    @classmethod
    def throughout(cls, shocked: Book) -> Self:
        return cls(1, [(1, shocked)], np.ones(len(shocked), bool), np.zeros(len(shocked)))


def life_shocks(book: Book, sizes: StandardFormula, can_lapse: Mask) -> dict[str, LifeShock]:
    """A catastrophe's extra deaths fall in the middle of each of the next four quarters, on single lives."""
    fall, limit = sizes.lapse_down, sizes.lapse_down_limit
    lasting = {
        "mortality": with_mortality(book, 1 + sizes.mortality),
        "longevity": with_mortality(book, 1 - sizes.longevity),
        "expense": with_expenses(book, 1 + sizes.expense, sizes.expense_inflation),
        "lapse_up": with_lapses(book, lambda rates: rates * (1 + sizes.lapse_up)),
        "lapse_down": with_lapses(book, lambda rates: rates - np.minimum(fall * rates, limit)),
    }
    policies = book.cohorts[book.starts[:-1]]
    single_lives = book.terms["mortality"][policies["terms"]] & ~policies["joint"]
    deaths = [(sizes.catastrophe / len(_MID_QUARTERS), dying_in(book, month)) for month in _MID_QUARTERS]
    surrender_charges = book.account_value - book.surrender_value
    return {name: LifeShock.throughout(shocked) for name, shocked in lasting.items()} | {
        "mass_lapse": LifeShock(sizes.mass_lapse, [], can_lapse, -sizes.mass_lapse * surrender_charges),
        "catastrophe": LifeShock(sizes.catastrophe, deaths, single_lives, np.zeros(len(book))),
    }
