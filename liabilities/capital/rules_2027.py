"""What changes in the standard formula on 30 January 2027: the interest shocks and the risk margin.

The defaults are second-hand transcriptions of Delegated Regulation (EU) 2026/269.
"""

from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from esg.arrays import Floats
from esg.core.spec import Number, Share, Spec, decimal_between
from esg.models.extrapolation import Extrapolation
from liabilities.risk.settings import RateChange, by_maturity, knots

RelativeShock = Annotated[float | dict[str, float], by_maturity(Annotated[Number, decimal_between(0, 5)])]
_RelativeFall = Annotated[float | dict[str, float], by_maturity(Share)]
_AbsoluteShock = Annotated[float | dict[str, float], by_maturity(Annotated[Number, decimal_between(0, 0.2)])]

# For 1 to 50 years: the relative shocks in percent, and the absolute ones in basis points.
# fmt: off
_UP = (
    61, 53, 49, 46, 45, 41, 37, 34, 32, 30, 30, 30, 30, 29, 28, 28, 27, 26, 26, 25,
    25, 24, 24, 23, 22, 22, 21, 21, 20, 20, 20, 20, 20, 20, 20, 20, 21, 21, 21, 21,
    21, 21, 21, 21, 21, 21, 21, 21, 21, 21,
)
_UP_ABSOLUTE = (
    214, 186, 172, 161, 158, 144, 130, 119, 112, 105, 105, 105, 105, 102, 98, 98, 95, 91, 91, 88,
    87, 85, 82, 80, 78, 76, 74, 72, 70, 69, 70, 71, 71, 71, 71, 72, 72, 72, 73, 73,
    74, 74, 75, 75, 75, 75, 75, 74, 74, 73,
)
_DOWN = (
    58, 51, 44, 40, 40, 38, 37, 38, 39, 40, 41, 42, 43, 44, 45, 47, 48, 49, 49, 50,
    49, 50, 51, 51, 52, 52, 53, 53, 53, 53, 53, 53, 54, 54, 54, 54, 55, 55, 56, 57,
    57, 58, 59, 61, 62, 62, 63, 64, 64, 65,
)
_DOWN_ABSOLUTE = (
    116, 99, 83, 74, 71, 67, 63, 62, 61, 61, 60, 60, 59, 58, 57, 56, 55, 54, 52, 50,
    49, 49, 48, 48, 47, 46, 45, 44, 42, 41, 40, 39, 37, 36, 35, 34, 33, 32, 31, 30,
    29, 28, 27, 26, 25, 23, 22, 21, 19, 18,
)
# fmt: on


def _default_table(sizes: tuple[int, ...], unit: int, beyond: dict[str, float]) -> Any:
    return Field(default_factory=lambda: {str(t): size / unit for t, size in enumerate(sizes, 1)} | beyond)


class Rules2027(Spec):
    """The sizes that apply under `rules = "2027"`: the `[solvency.rules_2027]` table of a run file.

    An annually compounded spot rate r rises to r·(1 + `interest_up`) + `interest_up_absolute`, and falls to
    r·(1 − `interest_down`) − `interest_down_absolute`. Each size is one decimal, or a table by maturity.

    Examples
    --------
    >>> Rules2027().interest_up["10"], Rules2027().interest_up_absolute["10"]
    (0.3, 0.0105)
    """

    interest_up: RelativeShock = _default_table(_UP, 100, {"90": 0.2})
    """The relative rise in spot rates. Default: 61% at 1 year, 25% at 20 and 20% from 90."""
    interest_up_absolute: _AbsoluteShock = _default_table(_UP_ABSOLUTE, 10_000, {"60": 0})
    """The further absolute rise. Default: 2.14% at 1 year, 0.88% at 20 and none from 60."""
    interest_down: _RelativeFall = _default_table(_DOWN, 100, {"90": 0.2})
    """The relative fall in spot rates. Default: 58% at 1 year, 50% at 20 and 20% from 90."""
    interest_down_absolute: _AbsoluteShock = _default_table(_DOWN_ABSOLUTE, 10_000, {"60": 0})
    """The further absolute fall. Default: 1.16% at 1 year, 0.5% at 20 and none from 60."""
    interest_floor: RateChange = Field(default={"7": -0.0125, "20": -0.00893})
    """The lowest basic spot rate after the fall."""
    ufr_change: Annotated[Number, decimal_between(0, 0.02)] = 0.0015
    """The decimal by which the ultimate forward rate rises and falls with the liquid rates."""
    cost_of_capital: Annotated[Number, decimal_between(0, 0.3)] = 0.0475
    """The risk margin's yearly cost of capital, as a decimal."""
    risk_margin_decay: Share = 0.96
    """λ in the weight max(λᵗ, `risk_margin_floor`) of year t's capital in the risk margin."""
    risk_margin_floor: Share = 0.5
    """The least weight of a year's capital in the risk margin."""

    def shock(self, sign: int, maturities: Floats, annual: Floats) -> Floats:
        """Raise annually compounded rates if `sign` is 1, or lower them if it is −1, before the floor."""
        up = self.interest_up, self.interest_up_absolute
        sizes = up if sign > 0 else (self.interest_down, self.interest_down_absolute)
        relative, absolute = (np.interp(maturities, *knots(size)) for size in sizes)
        return np.asarray(annual + sign * (annual * relative + absolute))

    def rate_changes(
        self, maturities: Floats, rates: Floats, extrapolation: Extrapolation | None
    ) -> dict[str, Floats]:
        """The change in continuously compounded spot `rates` under each of the two interest rate shocks.

        With `extrapolation`, its liquid rates and its UFR are shocked, and extrapolated again. The volatility
        adjustment is not shocked. Without it, every rate is shocked as if it were liquid.
        """
        if extrapolation:
            basic = extrapolation.basic_rates(maturities)
            up, down = (
                extrapolation.basic_rates(maturities, partial(self.shock, sign), sign * self.ufr_change)
                for sign in (1, -1)
            )
        else:
            basic = rates.clip(-0.5, 0.5)
            up, down = (np.log1p(self.shock(sign, maturities, np.expm1(basic))) for sign in (1, -1))
        floor = np.log1p(np.interp(maturities, *knots(self.interest_floor)))
        return {"interest_up": up - basic, "interest_down": np.maximum(down, floor) - basic}
