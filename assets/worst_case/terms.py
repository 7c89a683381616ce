"""The terms of an option on a target-volatility basket whose manager is free to choose the weights."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, TypeAdapter, model_validator

from assets.funds.rules import Weight
from esg.arrays import Floats
from esg.core.spec import (
    Correlation,
    Fee,
    Positive,
    Rate,
    Spec,
    Volatility,
    Whole,
    Years,
    by_shape,
    increasing,
)
from esg.models.rates import Rates
from esg.models.scenario_set import Count, Seed, check_correlation
from esg.models.volatility import Vol, VolSurface

# The optimiser lists every vertex of the set of allowed weights, and each asset doubles their number.
_MAX_BOUNDED_ASSETS = 14


class CarrySchedule(Spec):
    """A cost of carry that is piecewise constant in time."""

    times: Annotated[tuple[Positive, ...], increasing("times")]
    """The end of each period, in years and in increasing order. The last rate also applies after the last
    time.
    """
    rates: tuple[Rate, ...]
    """The cost of carry in each period, as a decimal a year."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.rates) != len(self.times):
            raise ValueError(f"there are {len(self.times)} times but {len(self.rates)} rates")
        return self


def _validate_carry(value: Any) -> Any:
    if isinstance(value, dict):
        return CarrySchedule.model_validate(value)
    return TypeAdapter(Rate).validate_python(value)


def _validate_bound(value: Any) -> Any:
    shape = tuple[Weight, ...] if isinstance(value, list | tuple) else Weight
    return TypeAdapter(shape).validate_python(value)


Bound = Annotated[float | tuple[float, ...], by_shape(_validate_bound)]


class WorstCase(Spec):
    """A European option on a target-volatility basket, under the allocation that maximises its value.

    The fund's manager chooses the basket's weights α, so the option's seller prices the worst case. The fund
    follows equation 17 of Daluiso, Pallavicini, Nastasi and Polo:

        dI/I = (r − fee − ω·α·carry)dt + ω·Σ αᵢ·σᵢ·dWᵢ,    ω = min(`cap`, `target`/vol(α)).

    Unconstrained weights are scaled so that their absolute values sum to 1. With `long_only`, `min_weight` or
    `max_weight`, the weights themselves sum to 1. Each asset starts at 1 and drifts at r − carry.

    `runs.price_contract` returns `value`, and today's α and ω as `allocation` and `exposure`. A simulated
    value is that of one particular strategy, so it is a lower bound on the worst case.

    Examples
    --------
    A long-only call is worth most when the fund holds the asset with the least carry for its volatility.

    >>> import assets, esg, runs
    >>> call = assets.WorstCase(
    ...     option="call", spot=100, strike=100, maturity=5, target=0.10, long_only=True,
    ...     vols=(0.20, 0.25), carry=(0.004, 0.010), rates=esg.ConstantRate(rate=0.02),
    ... )
    >>> runs.price_contract(call)["allocation"]
    [1.0, 0.0]
    """

    kind: Literal["worst_case"] = "worst_case"
    """Selects this contract in a price file."""
    option: Literal["call", "put"]
    """Whether the option is a "call" or a "put"."""
    spot: Positive
    """The fund's value today, in currency."""
    strike: Positive
    """The strike, in currency."""
    maturity: Years
    """The time to expiry, in years."""
    target: Annotated[Volatility, Field(gt=0)]
    """The fund's target volatility, as a decimal a year."""
    fee: Fee = 0.0
    """The fund's fee, as a decimal a year, deducted continuously."""
    vols: Annotated[tuple[Vol, ...], Field(min_length=1, max_length=200)]
    """Each asset's volatility, as a decimal a year: a number, a schedule by time, or a local volatility
    surface whose levels are multiples of the asset's price today.
    """
    correlation: tuple[tuple[Correlation, ...], ...] | None = None
    """The correlation matrix of the assets, in the order of `vols`. By default they are independent."""
    carry: tuple[Annotated[float | CarrySchedule, by_shape(_validate_carry)], ...]
    """Each asset's cost of carry, as a decimal a year: a number, or a schedule of `times` and `rates`."""
    long_only: StrictBool = False
    """If true, no weight may be negative."""
    min_weight: Bound | None = None
    """The smallest weight allowed, as a decimal: one for all assets, or one for each. Bounds on the weights
    allow at most 14 assets.
    """
    max_weight: Bound | None = None
    """The largest weight allowed, as a decimal: one for all assets, or one for each."""
    cap: Positive | None = None
    """The largest exposure ω to the basket, as a multiple of the fund's value. By default there is no cap."""
    method: Literal["closed_form", "monte_carlo", "ppo", "gradient"] = "closed_form"
    """"closed_form" is exact, but allows neither local volatility nor a cap. "monte_carlo" applies the closed
    form's allocation at each step, or with a `cap` the allocation that is optimal under it. "gradient" and
    "ppo" (proximal policy optimisation) train a neural network to allocate, and need the `learn` extra.
    """
    count: Annotated[Count, Field(ge=2)] = 20_000
    """The number of paths on which a strategy is valued. They are independent of the training paths."""
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 12
    """The number of simulation steps a year. The weights are constant within a step."""
    seed: Seed = 0
    """The seed of the random numbers, for both training and valuation."""
    iterations: Annotated[Whole, Field(ge=1, le=100_000)] = 250
    """The number of training iterations of "gradient" and "ppo"."""
    rates: Rates
    """The interest rate model, which must be deterministic."""

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        self._check_assets()
        self._check_bounds()
        if self.rates.is_stochastic:
            raise ValueError("no method prices this contract under stochastic rates; set their vol to 0")
        if self.method == "closed_form" and (self.has_local_vol or self.cap is not None):
            feature = "local volatility" if self.has_local_vol else "a cap"
            raise ValueError(
                f'method "closed_form" cannot price {feature}; use "gradient" or "ppo", '
                'or "monte_carlo", which optimises at each step'
            )
        return self

    def _check_assets(self) -> None:
        count = len(self.vols)
        for key in ("carry", "min_weight", "max_weight"):
            if isinstance(given := getattr(self, key), tuple) and len(given) != count:
                raise ValueError(f"vols lists {count} assets, but {key} lists {len(given)}")
        if any(np.min(vol if isinstance(vol, float) else vol.vols) <= 0 for vol in self.vols):
            raise ValueError("vols must be above 0, or the fund could not reach its target")
        if self.correlation is not None and [len(row) for row in self.correlation] != [count] * count:
            raise ValueError(f"vols lists {count} assets, so correlation must be {count} by {count}")
        check_correlation(self.correlation_matrix, [f"asset {i + 1}" for i in range(count)])
        if np.linalg.eigvalsh(self.correlation_matrix)[0] < 1e-8:
            raise ValueError("correlation is singular: one asset is a combination of the others; remove it")

    def _check_bounds(self) -> None:
        if (bounds := self.bounds) is None:
            return
        lower, upper = bounds
        if np.any(lower > upper + 1e-12) or lower.sum() > 1 + 1e-9 or upper.sum() < 1 - 1e-9:
            raise ValueError("no weights between min_weight and max_weight sum to 1")
        if self.is_bounded and len(self.vols) > _MAX_BOUNDED_ASSETS:
            raise ValueError(f"min_weight and max_weight allow at most {_MAX_BOUNDED_ASSETS} assets")

    @property
    def has_local_vol(self) -> bool:
        return any(isinstance(vol, VolSurface) for vol in self.vols)

    @property
    def is_bounded(self) -> bool:
        return self.min_weight is not None or self.max_weight is not None

    @property
    def correlation_matrix(self) -> Floats:
        return np.eye(len(self.vols)) if self.correlation is None else np.array(self.correlation, dtype=float)

    @property
    def bounds(self) -> tuple[Floats, Floats] | None:
        """The lower and upper bounds on each weight, or None if the weights are unconstrained.

        The weights sum to 1, so the bounds on one side imply bounds on the other.
        """
        if not (self.long_only or self.is_bounded):
            return None
        lower = np.full(len(self.vols), -np.inf if self.min_weight is None else self.min_weight, dtype=float)
        upper = np.full(len(self.vols), np.inf if self.max_weight is None else self.max_weight, dtype=float)
        if self.long_only:
            lower = np.maximum(lower, 0)
        if np.isinf(lower[0]):
            return 1 - (upper.sum() - upper), upper
        return lower, np.minimum(upper, 1 - (lower.sum() - lower))
