"""Lapse rates, and how they depend on the moneyness of the guarantee."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from esg.core.spec import NonNegative, Positive, Share, Spec, increasing
from liabilities.products.state import Value
from liabilities.products.term_types import ByPolicyYear, Shares, one_of

_MOST_BANDS = 24


class DynamicLapse(Spec):
    """A multiplier of lapse rates: min(cap, max(floor, 1 − slope·(moneyness − threshold))).

    Moneyness is the largest guaranteed amount divided by the account value, so above 1 is in the money. The
    defaults are those of VM-21's Alternative Methodology (NAIC, 2024), which only lower lapses.

    Examples
    --------
    >>> DynamicLapse(floor=0.2, cap=1.5, threshold=1).slope
    1.25
    """

    floor: NonNegative = 0.5
    """The lowest multiplier."""
    cap: NonNegative = 1.0
    """The highest multiplier. A cap above 1 raises lapses when the guarantee is out of the money."""
    slope: NonNegative = 1.25
    """The fall in the multiplier for each unit of moneyness."""
    threshold: NonNegative = 1.1
    """The moneyness at which the multiplier is 1."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor > self.cap:
            raise ValueError(f"floor ({self.floor:g}) is above cap ({self.cap:g})")
        return self

    def scaled(self, rate: Value, moneyness: Value) -> Value:
        """Multiply a monthly lapse rate, up to 1."""
        multiplier = np.clip(1 + self.slope * self.threshold - self.slope * moneyness, self.floor, self.cap)
        return np.minimum(rate * multiplier, 1) if self.cap > 1 else rate * multiplier


class LapseTable(Spec):
    """Yearly lapse rates by band of moneyness, in the form of VM-21's Table 6.3 (NAIC, 2024).

    Moneyness is the largest guaranteed amount divided by the account value. VM-21 uses the guarantee's
    actuarial present value instead, so its rates do not give its standard projection here.

    Examples
    --------
    >>> table = LapseTable(moneyness=[1, 1.5], rates=[[0.04, 0.15], 0.03, 0.02], while_withdrawing=0.6)
    >>> table.rates[0]
    (0.04, 0.15)
    """

    moneyness: Annotated[tuple[Positive, ...], Field(max_length=_MOST_BANDS - 1), increasing("moneyness")]
    """The edges between the bands, in rising order. An edge belongs to the band above it."""
    rates: tuple[ByPolicyYear, ...]
    """The yearly lapse rate of each band: a number, or a list by policy year whose last entry repeats. There
    is one more band than there are edges."""
    while_withdrawing: Share = 1.0
    """The factor on the rates once guaranteed withdrawals have started."""

    @model_validator(mode="after")
    def _one_rate_per_band(self) -> Self:
        bands = len(self.moneyness) + 1
        if len(self.rates) != bands:
            raise ValueError(
                f"the edges in moneyness make {bands} bands, so rates needs {bands} entries, "
                f"not {len(self.rates)}"
            )
        return self


Lapse = Annotated[float | tuple[float, ...] | LapseTable, one_of(Share, listed=Shares, table=LapseTable)]
Dynamic = Annotated[bool | DynamicLapse, one_of(StrictBool, table=DynamicLapse)]
