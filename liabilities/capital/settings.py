"""The settings of the statutory reserve and of a Solvency II assessment."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from assets.general_account.own_assets import OwnAssets
from assets.general_account.portfolio import GeneralAccount
from esg.core.spec import Number, Share, Spec, decimal_between
from liabilities.capital.operational import OperationalRisk
from liabilities.capital.rules_2027 import Rules2027
from liabilities.capital.run_off import RunOffDrivers
from liabilities.capital.standard_formula import ADJUSTMENT_LIMITS, StandardFormula
from liabilities.risk.settings import BondDurations

KEYS_2016 = ("interest_up", "interest_down", "interest_least_rise", "cost_of_capital")


class ReserveRules(Spec):
    """The settings of a reserve in the manner of VM-21: the `[reserves]` table of a run file.

    Examples
    --------
    >>> ReserveRules().error_factor
    1.0
    """

    error_factor: Annotated[Number, decimal_between(0.05, 1)] = 1
    """VM-21's error factor E: the decimal share of the hedge's benefit that gets no credit, from 0.05 to 1.
    The blended CTE is hedged + E × max(0, unhedged − hedged). The default gives the hedge no credit, as VM-21
    does for a strategy with no track record. It has no effect without a hedging programme."""


class Solvency(StandardFormula, BondDurations):
    """The shocks and correlations of the Solvency II standard formula: the `[solvency]` table of a run file.

    The defaults are those of Delegated Regulation (EU) 2015/35 as first published. A table by maturity is
    interpolated linearly, and is flat outside its range. Each life shock applies only to the policies whose
    provision it increases.

    Examples
    --------
    >>> settings = Solvency(symmetric_adjustment=0.02, correlations={"market_life": 0.5})
    >>> settings.equity_type_1, settings.interest_up["10"]
    (0.39, 0.42)
    """

    type_2: tuple[str, ...] = ()
    """The names of the indices that are type 2 equity. All others are type 1."""
    compare_rules: StrictBool = False
    """Whether to work out the other rules' figures too, on the same scenarios, and show both side by side."""
    assets: OwnAssets = Field(default_factory=OwnAssets)
    """The insurer's own assets and hedges, which count in own funds and in the market shocks."""
    operational: OperationalRisk = Field(default_factory=OperationalRisk)
    """The volumes and factors of operational risk."""
    drivers: RunOffDrivers = Field(default_factory=RunOffDrivers)
    """What each shock's loss runs off with, in the risk margin."""
    unavoidable_equity: Share = 0
    """The decimal share of the book's equity loss that cannot be hedged, and so counts in the risk margin."""

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        if self.operational.earned_premiums and not self.operational.other_life:
            raise ValueError("operational.earned_premiums are those of other_life, so name its products")
        if self.compare_rules:
            return self
        if self.rules == "2016" and self.rules_2027 != Rules2027():
            raise ValueError('rules_2027 has no effect without rules = "2027" or compare_rules = true')
        for key in KEYS_2016:
            if self.rules == "2027" and getattr(self, key) != getattr(StandardFormula(), key):
                raise ValueError(f"{key} belongs to the 2016 rules. Those of 2027 have the table rules_2027")
        return self

    def with_account(self, account: GeneralAccount | None) -> Self:
        """The settings with the general account's cash and bonds, where `assets` gives none."""
        return self.model_copy(update={"assets": self.assets.with_account(account)})

    def under_other_rules(self) -> Self:
        """The same settings under the other rules, within their limit on the symmetric adjustment."""
        rules = "2016" if self.rules == "2027" else "2027"
        adjustment = min(max(self.symmetric_adjustment, -ADJUSTMENT_LIMITS[rules]), ADJUSTMENT_LIMITS[rules])
        return self.model_copy(update={"rules": rules, "symmetric_adjustment": adjustment})
