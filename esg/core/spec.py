"""The base of every model, fund and product, and the kinds of number that they take."""

from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Spec(BaseModel):
    """Frozen, validated data. An unknown key, NaN and infinity are refused."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_default=True,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self).model_validate(given | changes)


def _numeric(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    if isinstance(value, str):
        raise ValueError(f"expected a number, not the text {value!r}; write a decimal without quotes")
    return value


def decimal_between(low: float, high: float) -> AfterValidator:
    """Bounds for a rate written as a decimal. A refusal says what a percentage or basis points would mean."""

    def check(value: float) -> float:
        if low <= value <= high:
            return value
        readings = [
            f"for {value:g}{unit} write {value / scale:g}"
            for unit, scale, least in (("%", 100, 0), (" bp", 10_000, 10))
            if abs(value) >= least and low <= value / scale <= high
        ]
        hint = f". It is a decimal: {', '.join(readings)}" if readings else ""
        raise ValueError(f"{value:g} is outside {low:g} to {high:g}{hint}")

    return AfterValidator(check)


def increasing(what: str) -> AfterValidator:
    """For a list of times or levels that must rise."""

    def check(values: tuple[float, ...]) -> tuple[float, ...]:
        if not values or np.any(np.diff(values) <= 0):
            raise ValueError(f"{what} must be a list that strictly increases")
        return values

    return AfterValidator(check)


def by_shape(choose: Callable[[Any], Any]) -> BeforeValidator:
    """For a value with several forms: `choose` validates the one meant, so a refusal speaks of it."""
    return BeforeValidator(lambda value: value if isinstance(value, Spec) else choose(value))


Number = Annotated[float, BeforeValidator(_numeric)]
Whole = Annotated[int, BeforeValidator(_numeric)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Years = Annotated[Number, Field(gt=0, le=200)]
Rate = Annotated[Number, decimal_between(-0.5, 0.5)]
Fee = Annotated[Number, decimal_between(0, 0.5)]
Share = Annotated[Number, decimal_between(0, 1)]
Volatility = Annotated[Number, decimal_between(0, 3)]
Correlation = Annotated[Number, decimal_between(-1, 1)]
