"""The `[greeks]`, `[stresses.NAME]` and `[solvency]` tables of a run file."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from esg.core.spec import Number, Spec, Years, decimal_between, increasing
from liabilities.capital.standard_formula import RateChange, StandardFormula
from liabilities.products.behaviour import one_of

_Jump = Annotated[Number, decimal_between(-0.99, 1)]
_Multiplier = Annotated[Number, decimal_between(0, 10)]
_Tables = dict[str, dict[str, Any]]
_RISING = increasing("key_rates").func


class Shocking(Spec):
    """`bonds` names the assets that hold bonds though the set does not say so, each with its duration."""

    bonds: dict[str, Annotated[Number, Field(ge=0, le=100)]] = Field(default_factory=dict)


class Greeks(Shocking):
    key_rates: Annotated[
        tuple[Years, ...],
        Field(max_length=50),
        AfterValidator(lambda years: years and _RISING(years)),
    ] = (1, 5, 10, 20, 30)


class Stress(Shocking):
    """Plain shocks, and changes to the run file's own tables, which come first."""

    equity_jump: Annotated[float | dict[str, float], one_of(_Jump, table=dict[str, _Jump])] = 0.0
    vol_shift: Annotated[Number, decimal_between(-0.9, 0.9)] = 0.0
    rate_shift: RateChange = 0.0
    mortality_multiplier: _Multiplier = 1.0
    lapse_multiplier: _Multiplier = 1.0
    scenarios: _Tables = Field(default_factory=dict)
    funds: _Tables = Field(default_factory=dict)
    products: _Tables = Field(default_factory=dict)
    mortality: dict[str, Any] = Field(default_factory=dict)


class Solvency(StandardFormula, Shocking):
    """`type_2` names the equity indices of that type. The others are of type 1."""

    type_2: tuple[str, ...] = ()
