"""The standard formula's charge for the operational risk of life business (Article 204)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from assets.general_account.portfolio import Amount
from esg.arrays import Floats
from esg.core.spec import NonNegative, Share, Spec
from liabilities.capital.run_off import RunOff
from liabilities.capital.standard_formula import mean_loss, worst

_Money = Annotated[Amount, Field(ge=0)]


class OperationalRisk(Spec):
    """The volumes and factors of operational risk: the `[solvency.operational]` table of a run file.

    The charge is `expense_factor` times a year's expenses on unit-linked business. Other life business adds
    the greater of its charges on premiums and on provisions, up to `cap` times the basic requirement.
    """

    other_life: tuple[str, ...] = ()
    """The products that do not count as unit-linked. By default all do."""
    unit_linked_expenses: _Money | None = None
    """The last 12 months' expenses on unit-linked business, in money. Default: the next 12, as projected."""
    earned_premiums: _Money = 0
    """The premiums earned on `other_life` in the last 12 months, in money."""
    previous_earned_premiums: _Money | None = None
    """Those of the 12 months before. By default growth adds no charge."""
    expense_factor: Share = 0.25
    """The charge on unit-linked expenses, as a decimal."""
    premium_factor: Share = 0.04
    """The charge on earned premiums, and again on their growth beyond `premium_growth`, as a decimal."""
    premium_growth: NonNegative = 1.2
    """The multiple of the previous premiums beyond which growth is charged."""
    provision_factor: Share = 0.0045
    """The charge on the best estimate of `other_life`, as a decimal."""
    cap: Share = 0.3
    """The most that `other_life` is charged, as a decimal share of the basic requirement."""

    def volumes(self, products: tuple[str, ...], run_off: RunOff) -> tuple[Floats, Floats]:
        """The charge on expenses, and that on other life before its cap, by (year, product, group)."""
        is_other = np.isin(products, self.other_life)[:, None]
        accounts = run_off.drivers["account_value"][0]
        expenses = run_off.drivers["yearly_expenses"] * ~is_other
        if self.unit_linked_expenses is not None:
            expenses = run_off.of(self.unit_linked_expenses * _shares(accounts, ~is_other), "yearly_expenses")
        premiums = self.earned_premiums
        if self.previous_earned_premiums is not None:
            premiums += max(0, premiums - self.premium_growth * self.previous_earned_premiums)
        on_premiums = run_off.of(self.premium_factor * premiums * _shares(accounts, is_other), "lives")
        on_provisions = self.provision_factor * run_off.drivers["best_estimate"] * is_other
        return self.expense_factor * expenses, np.array(list(map(worst, on_premiums, on_provisions)))

    def charge(self, on_expenses: Floats, on_other_life: Floats, basic: Floats) -> Floats:
        """One year's charge, given its basic requirement."""
        return on_expenses + min(on_other_life, self.cap * basic, key=mean_loss)


def _shares(accounts: Floats, chosen: np.ndarray) -> Floats:
    """Split an amount among the chosen products by their accounts, or equally if all are empty."""
    weights = (accounts * chosen if (accounts * chosen).any() else np.ones_like(accounts) * chosen).astype(
        float
    )
    return np.asarray(weights / np.where(weights.any(), weights.sum(axis=0), 1))
