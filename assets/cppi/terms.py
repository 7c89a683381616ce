"""The terms of a guarantee on a CPPI portfolio, and which methods can price them."""

from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import Field, StrictBool, TypeAdapter, model_validator

from assets.funds.rules import CppiMultiplier, FixedMix, TargetVol
from assets.funds.terms import TransactionCost
from esg.arrays import Floats
from esg.core.spec import NonNegative, Number, Positive, Rate, Share, Whole, Years, by_shape, increasing
from esg.models.equity import Equity, KnownVolatility
from esg.models.rates import Rates
from esg.models.volatility import VolSurface
from esg.simulation.monte_carlo import MonteCarlo

Method = Literal["pide", "closed_form", "monte_carlo"]


def _validate_periods(value: Any) -> Any:
    if value == "continuous":
        return value
    return TypeAdapter(Annotated[Whole, Field(ge=1, le=100_000)]).validate_python(value)


def _validate_limits(value: Any) -> Any:
    shape = tuple[NonNegative, ...] if isinstance(value, list | tuple) else NonNegative
    return TypeAdapter(shape, config={"allow_inf_nan": False}).validate_python(value)


class Schedule(NamedTuple):
    """The rebalancing dates and maturity, the floor at each of them, and each period's borrowing limit."""

    times: Floats
    floors: Floats
    limits: Floats


class CppiGuarantee(MonteCarlo):
    """A guarantee that a CPPI portfolio is worth at least `floor` at maturity, after Morley (2011).

    CPPI is constant proportion portfolio insurance. At the start of each period the portfolio invests
    `multiplier` times its cushion, the excess of its wealth over the current floor, in equity, and holds the
    rest in cash. A sharp fall within a period can take the wealth below the floor, and even below 0.

    With W the wealth and D the discount factor at maturity, `runs.price_contract` returns these risk-neutral
    figures:

    - `value`, E[D·max(floor − W, 0)], and `delta`, its derivative with respect to `wealth`;
    - `upside`, E[D·max(W − floor, 0)];
    - `gap_probability`, P(W < floor), and `expected_shortfall`, E[floor − W | W < floor].

    Examples
    --------
    Table 5.3 of Morley (2011) gives 1.451 for a cushion of 1.

    >>> import math
    >>> import assets, esg, runs
    >>> guarantee = assets.CppiGuarantee(
    ...     wealth=150 * math.exp(-0.05) + 1, floor=150, floor_rate=0.05, multiplier=5,
    ...     maturity=1, periods=251, method="closed_form", rates=esg.ConstantRate(rate=0.05),
    ...     equity=esg.Merton(vol=0.2, jump_intensity=0.61, jump_mean=-0.7, jump_vol=0.85),
    ... )
    >>> round(runs.price_contract(guarantee)["value"], 3)
    1.451
    """

    kind: Literal["cppi"] = "cppi"
    """Selects this contract in a price file."""
    wealth: Positive
    """The portfolio's value today, in currency."""
    floor: Positive
    """The amount guaranteed at maturity, in currency."""
    multiplier: CppiMultiplier
    """The amount held in equity, as a multiple of the cushion."""
    maturity: Years
    """The term of the guarantee, in years."""
    periods: Annotated[int | Literal["continuous"], by_shape(_validate_periods)] | None = None
    """The number of equal rebalancing periods, or "continuous", which only the closed form can price. Give
    this or `dates`.
    """
    dates: Annotated[tuple[NonNegative, ...], increasing("dates")] | None = None
    """The rebalancing dates, in years, in increasing order and before maturity. Time 0 is always one."""
    floor_rate: Rate = 0.0
    """The continuously compounded rate, as a decimal a year, at which `floor` is discounted to give the
    current floor. Give at most one of `floor_rate`, `floors` and `bond_floor`.
    """
    floors: tuple[NonNegative, ...] | None = None
    """The floor at the start of each period, in currency."""
    bond_floor: StrictBool = False
    """If true, `floor` is discounted by the zero-coupon bond that matures with the guarantee, and the
    portfolio holds that bond in place of cash.
    """
    borrowing_limit: Annotated[float | tuple[float, ...], by_shape(_validate_limits)] | None = None
    """The most that the portfolio may borrow to buy equity, in currency: one amount, or one for each period.
    By default there is no limit.
    """
    cap: NonNegative | None = None
    """The largest equity holding, as a multiple of wealth. By default there is no cap."""
    ratchet: Share = 0.0
    """The share of the highest wealth on a rebalancing date that is locked in. The guarantee is the greater
    of this and `floor`. It needs the method "monte_carlo".
    """
    transaction_cost: TransactionCost = 0.0
    """The cost of trading, as a share of the equity bought and sold after time 0. It needs the method
    "monte_carlo".
    """
    underlying: Annotated[FixedMix | TargetVol, Field(discriminator="kind")] | None = None
    """A fund on `equity` to hold as the risky asset. It needs the method "monte_carlo"."""
    method: Method = "pide"
    """"pide" solves a partial integro-differential equation for each period; it needs deterministic rates and
    no stochastic volatility. "closed_form" also needs unlimited borrowing, no cap, no local volatility and a
    floor that grows at the short rate. "monte_carlo" prices any contract with discrete rebalancing, but
    understates the value and its standard error when borrowing is unlimited and the payoff is very skewed.
    """
    tolerance: Annotated[Number, Field(ge=1e-8, le=0.1)] | None = None
    """The relative error in the value at which the PIDE stops refining its grid. The default is 0.00005, or
    0.001 under local volatility.
    """
    rates: Rates
    """The interest rate model."""
    equity: Equity
    """The model of the risky asset."""

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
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
        if feature := self._unsupported_feature(self.method):
            capable = [f'"{name}"' for name in get_args(Method) if not self._unsupported_feature(name)]
            advice = f"use {' or '.join(capable)}" if capable else "give periods a number"
            raise ValueError(f'method "{self.method}" cannot price {feature}; {advice}')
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
        """Resolve the terms to dates and amounts. With `bond_floor`, the floors come from today's curve."""
        times = self._times()
        if self.floors is not None:
            floors = np.array([*self.floors, self.floor])
        elif self.bond_floor:
            floors = self.floor * self.rates.discount(self.maturity) / self.rates.discount(times)
        else:
            floors = self.floor * np.exp(-self.floor_rate * (self.maturity - times))
        limit = np.inf if self.borrowing_limit is None else self.borrowing_limit
        return Schedule(times, floors, np.full(len(times) - 1, limit, dtype=float))

    def _unsupported_feature(self, method: str) -> str | None:
        """The first feature of this contract that the method cannot price, or None."""
        times, floors, _ = self.schedule()
        discounted = floors * self.rates.discount(times)
        needs_simulation = {
            f'the model "{self.equity.model}"': not isinstance(self.equity, KnownVolatility),
            "stochastic rates": self.rates.is_stochastic,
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
        unsupported: dict[str, Any] = {} if method == "monte_carlo" else needs_simulation
        if method == "closed_form":
            unsupported |= has_no_formula
        else:
            unsupported |= {"continuous rebalancing": self.is_continuous}
        return next((name for name, present in unsupported.items() if present), None)


class Figures(NamedTuple):
    """The guarantee's value, the probability that it pays, and the value's derivative by wealth."""

    value: float
    gap_probability: float
    delta: float
