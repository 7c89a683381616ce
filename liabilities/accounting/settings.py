"""The settings of market risk benefits."""

from typing import Annotated, Literal

from pydantic import Field

from esg.core.spec import Spec

LARGEST_SPREAD = 0.2
LONGEST_PERIOD = 12  # in months


class MarketRiskBenefits(Spec):
    """The `[market_risk_benefits]` table: fair values by the attributed-fee method of US GAAP.

    Examples
    --------
    >>> MarketRiskBenefits(own_credit_spread=0.008).fees
    'contract'
    """

    own_credit_spread: Annotated[float, Field(ge=0, le=LARGEST_SPREAD)] = 0.0
    """The insurer's credit spread at the valuation date: an annual decimal, continuously compounded. It is
    added to the rates that discount claims and fees, and does not change what the funds earn."""
    fees: Literal["contract", "guarantee"] = "contract"
    """The fees that the attributed-fee ratio is a share of. `"contract"` is the guarantee fees together with
    M&E and surrender charges, and `"guarantee"` is the guarantee fees alone."""
    products: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The products whose guarantees are market risk benefits. By default all are."""
    new_business_months: Annotated[int, Field(ge=1, le=LONGEST_PERIOD)] = 3
    """The length of the reporting period. For a policy issued fewer months ago than this, a blank
    attributed-fee ratio is solved at the valuation date, as an approximation to that at issue."""

    @property
    def fee_flows(self) -> tuple[str, ...]:
        return ("fees", "charges") if self.fees == "contract" else ("fees",)
