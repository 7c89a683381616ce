"""The settings of the statutory reserve and of a Solvency II assessment."""

from typing import Annotated

from esg.core.spec import Number, Spec, decimal_between
from liabilities.capital.standard_formula import StandardFormula
from liabilities.risk.settings import BondDurations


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
