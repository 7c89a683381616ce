"""What policyholders do: when they lapse, and how that depends on the guarantee's moneyness."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, TypeAdapter, model_validator

from esg.core.spec import NonNegative, Positive, Share, Spec, by_shape, increasing
from liabilities.engine.layout import MAX_BANDS


@cache
def adapter(form: Any) -> TypeAdapter[Any]:
    return TypeAdapter(form)


def one_of(plain: Any, *, listed: Any = None, table: Any = None) -> Any:
    """For a term that may be written as a plain value, a list or a table."""

    def choose(value: Any) -> Any:
        form = table if isinstance(value, Mapping) else listed if isinstance(value, list | tuple) else None
        return adapter(form or plain).validate_python(value)

    return by_shape(choose)


_Shares = Annotated[tuple[Share, ...], Field(min_length=1)]
ByPolicyYear = Annotated[float | tuple[float, ...], one_of(Share, listed=_Shares)]


class DynamicLapse(Spec):
    """Lapses are multiplied by min(cap, max(floor, 1 − slope·(moneyness − threshold))).

    Moneyness is the guaranteed amount over the account. The defaults are those of VM-21's Alternative
    Methodology (NAIC, 2024), which only lower lapses; a `cap` above 1 raises them out of the money.
    """

    floor: NonNegative = 0.5
    cap: NonNegative = 1.0
    slope: NonNegative = 1.25
    threshold: NonNegative = 1.1

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor > self.cap:
            raise ValueError(f"floor ({self.floor:g}) is above cap ({self.cap:g})")
        return self


class LapseTable(Spec):
    """Yearly lapse rates by band of moneyness, in the shape of VM-21's Table 6.3 (NAIC, 2024).

    `moneyness` holds the edges between bands, and an edge belongs to the band above it. Rates are multiplied
    by `while_withdrawing` once guaranteed withdrawals have begun.
    """

    moneyness: Annotated[tuple[Positive, ...], Field(max_length=MAX_BANDS - 1), increasing("moneyness")]
    rates: tuple[ByPolicyYear, ...]
    while_withdrawing: Share = 1.0

    @model_validator(mode="after")
    def _one_rate_a_band(self) -> Self:
        bands = len(self.moneyness) + 1
        if len(self.rates) != bands:
            raise ValueError(
                f"the edges in moneyness make {bands} bands, so rates needs {bands} entries, "
                f"not {len(self.rates)}"
            )
        return self


Lapse = Annotated[float | tuple[float, ...] | LapseTable, one_of(Share, listed=_Shares, table=LapseTable)]
Dynamic = Annotated[bool | DynamicLapse, one_of(StrictBool, table=DynamicLapse)]
