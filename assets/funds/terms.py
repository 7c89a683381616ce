"""The terms that every fund has, whatever its rule."""

from typing import Annotated

from pydantic import Field

from esg.core.spec import Fee, Number, Share, Spec, Whole, decimal_between

TransactionCost = Annotated[Number, decimal_between(0, 0.1)]


class FundTerms(Spec):
    """The fee and the trading terms that every fund has.

    A fund starts at its target weights, at no cost. Between rebalancing dates its weights drift with the
    market.
    """

    fee: Fee = 0.0
    """The management fee, as a decimal a year, deducted continuously from the unit price."""
    rebalances_per_year: Annotated[Whole, Field(ge=1)] | None = None
    """The number of rebalancing dates a year, each moved to the nearest time step. By default the fund
    rebalances at every step. It cannot exceed the scenarios' steps a year.
    """
    band: Share = 0.0
    """The no-trade band, as a share of the fund's value. The fund rebalances only if its purchases and sales
    of risky assets would add up to more than this.
    """
    transaction_cost: TransactionCost = 0.0
    """The cost of trading, as a share of the value of the risky assets bought and sold."""
