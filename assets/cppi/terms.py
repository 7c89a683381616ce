"""The terms of a guarantee on a CPPI portfolio, and which methods can price them."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, TypeAdapter, model_validator

from assets.funds.rules import FixedMix, TargetVol
from esg.arrays import Floats
from esg.core.spec import (
    NonNegative,
    Number,
    Positive,
    Rate,
    Share,
    Whole,
    Years,
    by_shape,
    decimal_between,
    increasing,
)
from esg.models.equity import Equity, KnownVolatility
from esg.models.rates import Rates
from esg.models.volatility import VolSurface
from esg.simulation.monte_carlo import MonteCarlo

Method = Literal["pide", "closed_form", "monte_carlo"]


def _periods(value: Any) -> Any:
    if value == "continuous":
        return value
    return TypeAdapter(Annotated[Whole, Field(ge=1, le=100_000)]).validate_python(value)


def _limits(value: Any) -> Any:
    shape = tuple[NonNegative, ...] if isinstance(value, list | tuple) else NonNegative
    return TypeAdapter(shape, config={"allow_inf_nan": False}).validate_python(value)


class Schedule(NamedTuple):
    """The rebalancing dates and maturity, with the floor on each, and the borrowing limit of each period."""

    times: Floats
    floors: Floats
    limits: Floats


class CppiGuarantee(MonteCarlo):
    """The promise that a portfolio worth `wealth` today is worth at least `floor` at `maturity`.

    At the start of each period the portfolio puts multiplier·max(W − floor now, 0) in equity, but no more
    than W + `borrowing_limit` or `cap`·W, and the rest in cash. W may fall below 0. The periods are equal, or
    start at 0 and at each of `dates`. The floor now is `floor` discounted at `floor_rate` or by the bond, or
    is listed in `floors`. `cap`, `ratchet`, `bond_floor`, `transaction_cost` and `underlying` are as in a
    `Cppi` fund.
    """

    kind: Literal["cppi"] = "cppi"
    wealth: Positive
    floor: Positive
    multiplier: Annotated[Number, Field(ge=0, le=100)]
    maturity: Years
    periods: Annotated[int | Literal["continuous"], by_shape(_periods)] | None = None
    dates: Annotated[tuple[NonNegative, ...], increasing("dates")] | None = None
    floor_rate: Rate = 0.0
    floors: tuple[NonNegative, ...] | None = None
    bond_floor: StrictBool = False
    borrowing_limit: Annotated[float | tuple[float, ...], by_shape(_limits)] | None = None
    cap: NonNegative | None = None
    ratchet: Share = 0.0
    transaction_cost: Annotated[Number, decimal_between(0, 0.1)] = 0.0
    underlying: Annotated[FixedMix | TargetVol, Field(discriminator="kind")] | None = None
    method: Method = "pide"
    tolerance: Annotated[Number, Field(ge=1e-8, le=0.1)] | None = None
    rates: Rates
    equity: Equity

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.periods is None) == (self.dates is None):
            raise ValueError("give either periods, or the rebalancing dates")
        if self.dates is not None and self.dates[-1] >= self.maturity:
            raise ValueError(f"dates must come before maturity, and {self.dates[-1]:g} does not")
        if bool(self.floor_rate) + self.bond_floor + (self.floors is not None) > 1:
            raise ValueError("give only one of floor_rate, floors and bond_floor")
        if self.underlying is not None and self.underlying.asset_names not in ((), ("equity",)):
            raise ValueError("the underlying fund holds the contract's equity, so leave out its asset")
        periods = len(self._times()) - 1
        for key, given in (("floors", self.floors), ("borrowing_limit", self.borrowing_limit)):
            if isinstance(given, tuple) and (self.is_continuous or len(given) != periods):
                raise ValueError(
                    f"{key} lists {len(given)} values, but needs one for the start of each of the "
                    f"{self.periods or periods} periods"
                )
        if obstacle := self._obstacle(self.method):
            able = [name for name in ("pide", "closed_form", "monte_carlo") if not self._obstacle(name)]
            advice = "use " + " or ".join(f'"{name}"' for name in able) if able else "give periods a number"
            raise ValueError(f'method "{self.method}" cannot price {obstacle}; {advice}')
        return self

    @property
    def is_continuous(self) -> bool:
        return self.periods == "continuous"

    @property
    def has_local_vol(self) -> bool:
        return isinstance(getattr(self.equity, "vol", None), VolSurface)

    def _times(self) -> Floats:
        if self.dates is not None:
            return np.union1d([0.0, self.maturity], self.dates)
        # Under continuous rebalancing these times serve only to compare the floor with the bond.
        return np.linspace(0, self.maturity, (self.periods if isinstance(self.periods, int) else 100) + 1)

    def schedule(self) -> Schedule:
        """Under `bond_floor` the floors are those that today's curve implies."""
        times = self._times()
        if self.floors is not None:
            floors = np.array([*self.floors, self.floor])
        elif self.bond_floor:
            floors = self.floor * self.rates.discount(self.maturity) / self.rates.discount(times)
        else:
            floors = self.floor * np.exp(-self.floor_rate * (self.maturity - times))
        limit = np.inf if self.borrowing_limit is None else self.borrowing_limit
        return Schedule(times, floors, np.full(len(times) - 1, limit, dtype=float))

    def _obstacle(self, method: str) -> str | None:
        """What in this contract the method cannot handle, if anything."""
        times, floors, _ = self.schedule()
        discounted = floors * self.rates.discount(times)
        needs_simulation = {
            f'the model "{self.equity.model}"': not isinstance(self.equity, KnownVolatility),
            "stochastic rates": self.rates.vol > 0,
            "a ratchet": self.ratchet > 0,
            "transaction costs": self.transaction_cost > 0,
            "an underlying fund": self.underlying is not None,
        }
        has_no_formula = {
            "a borrowing limit": self.borrowing_limit is not None,
            "a cap": self.cap is not None,
            "local volatility": self.has_local_vol,
            "a floor that does not grow at the short rate": np.ptp(discounted) > 1e-9 * self.floor,
        }
        continuous = {"continuous rebalancing": self.is_continuous}
        obstacles: dict[str, Any] = {
            "closed_form": needs_simulation | has_no_formula,
            "pide": needs_simulation | continuous,
            "monte_carlo": continuous,
        }
        return next((name for name, present in obstacles[method].items() if present), None)


class Figures(NamedTuple):
    """The guarantee's value, the chance that it pays, and the value's derivative with respect to wealth."""

    value: float
    gap_probability: float
    delta: float
