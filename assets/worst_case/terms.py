"""The terms of an option on a target-volatility basket whose manager is free to choose the weights."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, TypeAdapter, model_validator

from esg.arrays import Floats
from esg.core.spec import (
    Correlation,
    Fee,
    Number,
    Positive,
    Rate,
    Spec,
    Volatility,
    Whole,
    Years,
    by_shape,
    decimal_between,
    increasing,
)
from esg.models.rates import Rates
from esg.models.scenario_set import Count, Seed, check_correlation
from esg.models.volatility import Vol, VolSurface

_MOST_BOUNDED = 14  # the corners of the allowed weights are listed, and each asset doubles their number


class CarrySchedule(Spec):
    """`rates[i]` holds until `times[i]`, and the last one for ever."""

    times: Annotated[tuple[Positive, ...], increasing("times")]
    rates: tuple[Rate, ...]

    @model_validator(mode="after")
    def _one_rate_each(self) -> Self:
        if len(self.rates) != len(self.times):
            raise ValueError(f"there are {len(self.times)} times but {len(self.rates)} rates")
        return self


def _carry(value: Any) -> Any:
    if isinstance(value, dict):
        return CarrySchedule.model_validate(value)
    return TypeAdapter(Rate).validate_python(value)


def _bound(value: Any) -> Any:
    weight = Annotated[Number, decimal_between(-10, 10)]
    return TypeAdapter(tuple[weight, ...] if isinstance(value, list | tuple) else weight).validate_python(
        value
    )


Bound = Annotated[float | tuple[float, ...], by_shape(_bound)]


class WorstCase(Spec):
    """A European option on the fund of equation 17 of Daluiso et al., under the α that makes it dearest:

        dI/I = (r − fee − ω·α·carry)dt + ω·Σ αᵢ·σᵢ·dWᵢ,    ω = min(`cap`, `target`/vol(α)).

    Free weights α are scaled so that their sizes sum to 1. With `long_only`, `min_weight` or `max_weight` the
    weights themselves sum to 1. Each asset starts at a level of 1 and drifts at r − carry.
    """

    kind: Literal["worst_case"] = "worst_case"
    option: Literal["call", "put"]
    spot: Positive
    strike: Positive
    maturity: Years
    target: Annotated[Volatility, Field(gt=0)]
    fee: Fee = 0.0
    vols: Annotated[tuple[Vol, ...], Field(min_length=1, max_length=200)]
    correlation: tuple[tuple[Correlation, ...], ...] | None = None
    carry: tuple[Annotated[float | CarrySchedule, by_shape(_carry)], ...]
    long_only: StrictBool = False
    min_weight: Bound | None = None
    max_weight: Bound | None = None
    cap: Positive | None = None
    method: Literal["closed_form", "monte_carlo", "ppo", "gradient"] = "closed_form"
    count: Annotated[Count, Field(ge=2)] = 20_000
    steps_per_year: Annotated[Whole, Field(ge=1, le=8760)] = 12
    seed: Seed = 0
    iterations: Annotated[Whole, Field(ge=1, le=100_000)] = 250
    rates: Rates

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_assets()
        self._check_bounds()
        if self.rates.vol > 0:
            raise ValueError("no method prices this contract under stochastic rates; set their vol to 0")
        if self.method == "closed_form" and (self.has_local_vol or self.cap is not None):
            obstacle = "local volatility" if self.has_local_vol else "a cap"
            raise ValueError(
                f'method "closed_form" cannot price {obstacle}; use "gradient" or "ppo", '
                'or "monte_carlo", which applies the closed form at each step'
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
            raise ValueError("correlation is singular: some asset is a mix of the others, so leave it out")

    def _check_bounds(self) -> None:
        if (bounds := self.bounds) is None:
            return
        lower, upper = bounds
        if np.any(lower > upper + 1e-12) or lower.sum() > 1 + 1e-9 or upper.sum() < 1 - 1e-9:
            raise ValueError("no weights between min_weight and max_weight sum to 1")
        if self.is_bounded and len(self.vols) > _MOST_BOUNDED:
            raise ValueError(f"min_weight and max_weight allow at most {_MOST_BOUNDED} assets")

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
        """The least and the greatest weights, or None where they are free. One side implies the other."""
        if not (self.long_only or self.is_bounded):
            return None
        lower = np.full(len(self.vols), -np.inf if self.min_weight is None else self.min_weight, dtype=float)
        upper = np.full(len(self.vols), np.inf if self.max_weight is None else self.max_weight, dtype=float)
        if self.long_only:
            lower = np.maximum(lower, 0)
        if np.isinf(lower[0]):
            return 1 - (upper.sum() - upper), upper
        return lower, np.minimum(upper, 1 - (lower.sum() - lower))
