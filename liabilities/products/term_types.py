"""The validated types of products' terms, and how a term that is a list or a table is read."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from esg.core.spec import Number, Share, Whole, by_shape, decimal_between
from liabilities.compiler.symbols import Table
from liabilities.products.state import Value

NO_START = "never"


@cache
def adapter(form: Any) -> TypeAdapter[Any]:
    return TypeAdapter(form)


def one_of(plain: Any, *, listed: Any = None, table: Any = None) -> Any:
    """Validate a term that may be a plain value, a list or a table, as the type given for that shape."""

    def choose(value: Any) -> Any:
        form = plain
        if table and isinstance(value, Mapping):
            form = table
        elif listed and isinstance(value, list | tuple):
            form = listed
        return adapter(form).validate_python(value)

    return by_shape(choose)


def _divides_the_year(count: int) -> int:
    if count not in (1, 2, 3, 4, 6, 12):
        raise ValueError(f"{count} is not one of 1, 2, 3, 4, 6 and 12")
    return count


def _step_up_frequency(count: int) -> int:
    if count not in (1, 2, 4, 12):
        raise ValueError(f"{count} is not one of 1, 2, 4 and 12")
    return count


def _years_as_keys(*words: str) -> BeforeValidator:
    def check(table: dict[object, object]) -> dict[str, object]:
        if not table:
            raise ValueError("the table is empty")
        for key in map(str, table):
            if key not in words and not (key.isdecimal() and int(key) <= 200):
                raise ValueError(
                    f"the key '{key}' is not " + " or ".join(["a whole number of years", *words])
                )
        return {str(key): value for key, value in table.items()}

    return BeforeValidator(check)


def _adding_to_one(shares: dict[str, float]) -> dict[str, float]:
    if not math.isclose(total := sum(shares.values()), 1, abs_tol=1e-6):
        raise ValueError(
            f"the shares add up to {total:g}, not 1; `{NO_START}` is the key for those who never start"
        )
    return shares


Multiple = Annotated[Number, decimal_between(0, 10)]
Cap = Annotated[Number, decimal_between(1, 20)]
YearsFromIssue = Annotated[Number, Field(ge=0, le=200)]
Period = Annotated[Number, Field(ge=1 / 12, le=200)]
Frequency = Annotated[Whole, AfterValidator(_divides_the_year)]
StepUps = Annotated[Whole, AfterValidator(_step_up_frequency)]
_AgeBands = Annotated[dict[str, Share], _years_as_keys()]
_Starts = Annotated[dict[str, Share], _years_as_keys(NO_START), AfterValidator(_adding_to_one)]
ByAge = Annotated[float | dict[str, float], one_of(Share, table=_AgeBands)]
Deferral = Annotated[float | dict[str, float], one_of(YearsFromIssue, table=_Starts)]
Shares = Annotated[tuple[Share, ...], Field(min_length=1)]
ByPolicyYear = Annotated[float | tuple[float, ...], one_of(Share, listed=Shares)]


def in_year(rates: Value | tuple[float, ...], policy_year: Value) -> Value:
    """Read a term that may be a list by policy year, from 1. The last entry repeats."""
    return Table(rates)[np.minimum(policy_year, len(rates)) - 1] if isinstance(rates, tuple) else rates


def ends_period(times_per_year: Value, duration: Value) -> Value:
    """Whether a policy's year, quarter or other period ends so many months from issue."""
    if isinstance(times_per_year, int) and times_per_year == 12:
        return True
    return duration % (12 / times_per_year) == 0


def at_age(rates: Value | dict[str, float], age: Value) -> Value:
    """Read a term that may be a table of rates from each age on. Below its first age the rate is 0."""
    if not isinstance(rates, dict):
        return rates
    rate: Value = 0.0
    for first in sorted(rates, key=int):
        rate = np.where(age >= int(first), rates[first], rate)
    return rate
