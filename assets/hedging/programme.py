"""A hedging programme as frozen data: an instrument for each greek to match, and when to trade."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from esg.core.spec import Number, Share, Spec, Whole, decimal_between

Maturity = Annotated[Number, Field(ge=0.25, le=100)]


class _Instrument(Spec):
    transaction_cost: Annotated[Number, decimal_between(0, 0.25)] = 0.0


class Futures(_Instrument):
    """The index bought with borrowed cash. The cost is a share of the index value traded."""

    kind: Literal["futures"] = "futures"


class _Rolled(_Instrument):
    """Bought with `maturity` years to run, and sold for a new one before half of that has gone."""

    maturity: Maturity

    @property
    def roll_months(self) -> int:
        return max(months for months in (1, 3, 6, 12) if months <= 6 * self.maturity)


class Bond(_Rolled):
    """A zero-coupon bond. The cost is a share of its price."""

    kind: Literal["bond"] = "bond"


class VarianceSwap(_Rolled):
    """Pays realised variance less its fair strike. The cost is a share of the value of that variance."""

    kind: Literal["variance_swap"] = "variance_swap"


class Put(_Rolled):
    """A European put, struck at `strike` times the index when bought. The cost is a share of its price."""

    kind: Literal["put"] = "put"
    strike: Annotated[Number, decimal_between(0.5, 1.5)] = 1.0


Instrument = Futures | Bond | VarianceSwap | Put
Convex = Annotated[VarianceSwap | Put, Field(discriminator="kind")]


class Programme(Spec):
    """The `[hedge]` table. If it names no greek, it matches delta.

    On a rebalancing date a position is traded if it is off its target by more than `band` of that target.
    `fit_count` is the number of risk-neutral paths that the greeks are fitted on.
    """

    delta: Futures | None = None
    gamma: Convex | None = None
    vega: Convex | None = None
    rho: Bond | None = None
    rebalances_per_year: Annotated[Whole, Field(ge=1)] = 12
    band: Share = 0.0
    fit_count: Annotated[Whole, Field(ge=1024, le=1_000_000)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _delta_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and not any(map(given.get, ("gamma", "vega", "rho"))):
            return {"delta": Futures()} | given
        return given

    @model_validator(mode="after")
    def _workable(self) -> Self:
        if self.dates_per_year % 12 or self.dates_per_year % self.rebalances_per_year:
            raise ValueError(
                f"rebalances_per_year is {self.rebalances_per_year}, and must be 1, 2, 3, 4, 6 or a multiple "
                "of 12: 48 is about weekly, and 252 daily"
            )
        if self.gamma and self.vega and self.gamma.maturity > self.vega.maturity / 2:
            raise ValueError(
                "gamma's instrument needs at most half the maturity of vega's, or the two are too much alike"
            )
        return self

    @property
    def legs(self) -> dict[str, Instrument]:
        """By greek, in the order of matching. Each leg also offsets what the earlier ones bring."""
        named = {"gamma": self.gamma, "vega": self.vega, "delta": self.delta, "rho": self.rho}
        return {greek: instrument for greek, instrument in named.items() if instrument}

    @property
    def dates_per_year(self) -> int:
        """Positions are valued at each month's end and on each rebalancing date."""
        return max(12, self.rebalances_per_year)

    @property
    def rolls_per_year(self) -> int:
        rolled = [leg for leg in self.legs.values() if isinstance(leg, _Rolled)]
        return max((12 // leg.roll_months for leg in rolled), default=0)
