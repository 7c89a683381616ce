"""A product's numeric terms by dotted name, such as "death.rollup", and the policy columns for them."""

import types
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic.fields import FieldInfo

from esg.core.spec import Spec
from liabilities.compiler.symbols import Table
from liabilities.mortality.basis import Mortality
from liabilities.products.riders import Benefit, BenefitBase

_Spec = TypeVar("_Spec", bound=Spec)
# As a column's heading these words could mean anything, so they need their rider's name before them.
_VAGUE = ("guarantee", "years", "fee")


class Term(NamedTuple):
    """A term that may be a number. In this product its `value` may instead be None, a list or a table."""

    name: str
    value: Any
    field: FieldInfo
    columns: tuple[str, ...]  # that override it. A later one wins

    @property
    def allowed(self) -> Any:
        """The type that validates it."""
        field = self.field
        return Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation


def has_terms(value: Any) -> bool:
    """A product's mortality reaches its formulas as death rates, and not as terms."""
    return isinstance(value, Spec) and not isinstance(value, Mortality)


def numeric_terms(spec: Spec, prefix: str = "") -> Iterator[Term]:
    for key, field in type(spec).model_fields.items():
        value = getattr(spec, key)
        if is_numeric(field.annotation):
            yield Term(prefix + key, value, field, columns_of(type(spec), key, prefix))
        if has_terms(value):
            yield from numeric_terms(value, f"{prefix}{key}.")


def columns_of(spec: type[Spec], key: str, prefix: str) -> tuple[str, ...]:
    """A term that every rider has is overridden for all by its name, and for one with its rider's before."""
    full = prefix.replace(".", "_") + key
    if not prefix and key == "fee" and issubclass(spec, BenefitBase):  # of a kind that is its own rider
        return (f"{spec.rider_name}_fee",)
    if not prefix or not issubclass(spec, BenefitBase) or key in _VAGUE:
        return (full,)
    return (key, full) if key in Benefit.model_fields else (key,)


def possible_columns(annotation: Any, prefix: str = "") -> Iterator[tuple[str, str, FieldInfo]]:
    """Yield each column that can override a term of these classes, with the term's name and its field."""
    if (
        annotation is not Mortality
        and typing.get_origin(annotation) is None
        and isinstance(annotation, type)
        and issubclass(annotation, Spec)
    ):
        for key, field in annotation.model_fields.items():
            for column in columns_of(annotation, key, prefix) if is_numeric(field.annotation) else ():
                yield column, key if column == key else prefix + key, field
            yield from possible_columns(field.annotation, f"{prefix}{key}.")
    for argument in typing.get_args(annotation):
        yield from possible_columns(argument, prefix)


def is_numeric(annotation: Any) -> bool:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return is_numeric(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return any(map(is_numeric, arguments))
    return annotation in (float, int)


def with_terms(spec: _Spec, values: Mapping[str, Any], prefix: str = "") -> _Spec:
    """Copy a product for its formulas to run on, with these terms replaced, and without validating them."""
    return spec.model_copy(update={key: _replaced(value, values, prefix + key) for key, value in spec})


def _replaced(value: Any, values: Mapping[str, Any], name: str) -> Any:
    """An entry of a list is named by its place from 1, as in "lapse.2", and one of a table by its key."""
    if name in values:
        return values[name]
    if has_terms(value):
        return with_terms(value, values, f"{name}.")
    if type(value) in (tuple, list, Table):
        return Table(_replaced(entry, values, f"{name}.{place}") for place, entry in enumerate(value, 1))
    if type(value) is dict:
        return {key: _replaced(entry, values, f"{name}.{key}") for key, entry in value.items()}
    return value
