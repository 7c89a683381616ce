"""The settings of the greeks and of a stress."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from esg.core.spec import Number, Spec, Years, decimal_between, increasing
from liabilities.products.behaviour import one_of


def _maturities_as_keys(table: dict[str, float]) -> dict[str, float]:
    for key in table:
        if not key.replace(".", "", 1).isdecimal():
            raise ValueError(f"the key '{key}' is not a maturity in years, as in {{ 1 = 0.01, 20 = 0.005 }}")
    if not table or len(set(map(float, table))) < len(table):
        raise ValueError("give one maturity or more, each once")
    return dict(sorted(table.items(), key=lambda item: float(item[0])))


def by_maturity(form: Any) -> Any:
    """Validate a term that is one number of type `form`, or a table of such numbers by maturity."""
    return one_of(form, table=Annotated[dict[str, form], AfterValidator(_maturities_as_keys)])


def knots(values: float | dict[str, float]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the maturities and the values of a term that is one number, or a table by maturity."""
    table = values if isinstance(values, dict) else {"0": values}
    return tuple(map(float, table)), tuple(table.values())


RateChange = Annotated[float | dict[str, float], by_maturity(Annotated[Number, decimal_between(-0.2, 0.2)])]
_Jump = Annotated[Number, decimal_between(-0.99, 1)]
_Multiplier = Annotated[Number, decimal_between(0, 10)]
_Tables = dict[str, dict[str, Any]]
_RISING = increasing("key_rates").func


class BondDurations(Spec):
    """The setting that every analysis with an equity or interest-rate shock shares."""

    bonds: dict[str, Annotated[Number, Field(ge=0, le=100)]] = Field(default_factory=dict)
    """The assets that hold bonds although the scenario set does not say so, each with its duration in years,
    as in `{ gilts = 8 }`. They take no equity shock, and lose their duration times a shift of rates."""


class Greeks(BondDurations):
    key_rates: Annotated[
        tuple[Years, ...],
        Field(max_length=50),
        AfterValidator(lambda years: years and _RISING(years)),
    ] = (1, 5, 10, 20, 30)


class Stress(BondDurations):
    equity_jump: Annotated[float | dict[str, float], one_of(_Jump, table=dict[str, _Jump])] = 0.0
    vol_shift: Annotated[Number, decimal_between(-0.9, 0.9)] = 0.0
    rate_shift: RateChange = 0.0
    mortality_multiplier: _Multiplier = 1.0
    lapse_multiplier: _Multiplier = 1.0
    scenarios: _Tables = Field(default_factory=dict)
    funds: _Tables = Field(default_factory=dict)
    products: _Tables = Field(default_factory=dict)
    mortality: dict[str, Any] = Field(default_factory=dict)
