"""The base class of every model, fund and product, and the validated number types of their terms."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo

from esg.core.term_error import raising_term_errors

TERMS_HEADING = "\n\nTerms\n-----\n"
"""In the docstring of a `Spec`, what follows this heading is generated from its fields."""


class Spec(BaseModel):
    """Immutable, validated terms. An unknown term, NaN or infinity raises `InputError`."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_default=True,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    def __init__(self, /, **terms: Any) -> None:
        with raising_term_errors(type(self)):
            super().__init__(**terms)

    # Without this mark, pydantic would validate nested specs by calling the constructor above.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        """Create the spec from a mapping of its terms."""
        with raising_term_errors(cls):
            return super().model_validate(obj, **options)

    @classmethod
    def model_validate_json(cls, json_data: str | bytes | bytearray, **options: Any) -> Self:
        """Create the spec from a JSON object of its terms."""
        with raising_term_errors(cls):
            return super().model_validate_json(json_data, **options)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """List every term, including inherited ones, in the docstring that `help` shows."""
        if terms := [_document_term(name, field) for name, field in cls.model_fields.items()]:
            cls.__doc__ = inspect.cleandoc(cls.__doc__ or cls.__name__) + TERMS_HEADING + "\n".join(terms)

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with the given terms changed."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self).model_validate(given | changes)


def _document_term(name: str, field: FieldInfo) -> str:
    if field.is_required():
        default = "required"
    else:
        default = "optional" if field.default_factory else f"default {field.default!r}"
    return f"{name} : {default}\n{textwrap.indent(field.description or '', '    ')}".rstrip()


def _numeric(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    if isinstance(value, str):
        raise ValueError(f"expected a number, not the text {value!r}; write a decimal without quotes")
    return value


def decimal_between(low: float, high: float) -> AfterValidator:
    """Bound a rate written as a decimal. The error suggests the decimal for a percentage or basis points."""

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
    """Require a non-empty, strictly increasing list. `what` names it in the error."""

    def check(values: tuple[float, ...]) -> tuple[float, ...]:
        if not values or np.any(np.diff(values) <= 0):
            raise ValueError(f"{what} must be a list that strictly increases")
        return values

    return AfterValidator(check)


def by_shape(choose: Callable[[Any], Any]) -> BeforeValidator:
    """Validate a term that has several forms with `choose`, so that errors describe the given form."""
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
