"""The definition of a scenario set from the Academy's generator."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, field_validator, model_validator

from esg.academy.funds import BOND_FUNDS, EQUITY_FUNDS
from esg.academy.rates import LONG, MATURITIES, SHORT, RateModel
from esg.academy.subsets import WORKBOOK_RATES, pick_subset
from esg.arrays import Floats, Ints
from esg.core.errors import suggest
from esg.core.spec import Number, Spec, Whole, Years, by_shape, decimal_between
from esg.models.scenario_set import Durations, Horizon

_MOST_SCENARIOS = 10_000  # The next scenario's rates would have the seed of the first one's funds.
_Count = Annotated[Whole, Field(ge=1)]


def _size_or_numbers(subset: Any) -> Any:
    is_list = isinstance(subset, list | tuple | range | np.ndarray)
    return TypeAdapter(tuple[_Count, ...] if is_list else _Count | None).validate_python(subset)


class AcademySet(Spec):
    """Real-world scenarios from the generator of the American Academy of Actuaries, with its random numbers.

    It was the prescribed generator for US statutory reserves until 2026. The steps are monthly. The assets
    are the equity funds `us`, `int`, `small` and `aggr`, the bond funds `money`, `intgov` and `ltcorp`, and
    the mixes `fixed` and `balanced`. The cube also holds the Treasury curve, and discounts at its 3-month
    yield.

    Examples
    --------
    >>> import esg
    >>> maturities = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]
    >>> yields = [0.0007, 0.001, 0.0013, 0.0038, 0.0078, 0.0175, 0.0245, 0.0304, 0.0372, 0.0396]
    >>> start = {"yields": dict(zip(maturities, yields)), "mean_reversion_point": 0.0425}
    >>> cube = esg.generate(AcademySet(count=100, years=30, **start))
    >>> round(float(cube.equity.sel(scenario=31, asset="us", time=30)), 5)
    9.07708
    """

    model: Literal["academy"] = "academy"
    """The name of the generator."""
    measure: Literal["real_world"] = "real_world"
    """The probability measure, which is always "real_world"."""
    count: _Count = _MOST_SCENARIOS
    """The number of scenarios, up to 10,000. With `subset`, the number from which it is picked."""
    years: Years | None = None
    """The length of each scenario in years, rounded up to a whole month. `generate` needs it. In a run file
    with policies it may be omitted, and the scenarios then cover the projection.
    """
    yields: dict[str, Annotated[Number, decimal_between(-0.01, 0.2)]]
    """The initial Treasury par yields, as bond-equivalent decimals, by maturity in years: 0.25, 0.5, 1, 2, 3,
    5, 7, 10, 20 and 30. In a run file, `curve = { file = "…" }` reads them from the Treasury's file instead.
    """
    mean_reversion_point: Annotated[Number, decimal_between(0.0025, 0.2)]
    """The level to which the 20-year yield reverts, as a decimal. In a run file, `{ file = "…" }` works it
    out from a history by the NAIC's rule.
    """
    subset: Annotated[int | tuple[int, ...] | None, by_shape(_size_or_numbers)] = None
    """How many scenarios to pick by significance, or a list of the scenarios' numbers, from 1. They are kept
    in the order of their numbers. Default: all.
    """
    ranking: Literal["workbook", "own"] = "workbook"
    """The yields whose significance picks a `subset`. "workbook" gives the lists that are stored in the
    Academy's workbook of June 2014, whatever the start. "own" ranks this set's own scenarios.
    """
    soft_cap: Literal["before_drift", "after_drift"] = "before_drift"
    """When the 20-year yield is brought within 1.15% to 18% each month: before its drift, as in the workbook
    of June 2014, or between its drift and its shock, as in later open implementations.
    """
    vol_shifts: dict[str, Annotated[Number, decimal_between(-1, 1)]] = Field(default_factory=dict)
    """For a sensitivity, an amount to add to an equity fund's volatility each month, as in `{ us = 0.05 }`.
    The month's expected return is kept, and the volatility is floored at 0.
    """
    precision: Literal["float64", "float32"] = "float64"
    """The precision of the scenarios. "float32" halves the size of a cube; calculations still use float64."""
    bonds: Durations | None = None
    """Durations in years by which bond funds fall when rates shift, in place of the generator's own."""
    horizon_years: Horizon | None = None
    """The years after which projections on this set end, in place of `[projection] horizon_years`."""

    @field_validator("yields", mode="before")
    @classmethod
    def _by_maturity(cls, yields: Any) -> Any:
        if not isinstance(yields, Mapping) and not hasattr(yields, "items"):
            return yields
        wanted = [f"{maturity:g}" for maturity in MATURITIES]
        found = {}
        for key, value in yields.items():
            if isinstance(value, dict):
                raise ValueError('a maturity with a decimal point needs quotes, as in "0.25" = 0.04')
            maturity = f"{float(key):g}" if str(key).replace(".", "", 1).isdecimal() else key
            if maturity not in wanted or maturity in found:
                raise ValueError(f"'{key}' is repeated, or not one of the years {', '.join(wanted)}")
            found[maturity] = value
        if missing := [maturity for maturity in wanted if maturity not in found]:
            raise ValueError(f"there is no yield at {', '.join(missing)} years")
        return {maturity: found[maturity] for maturity in wanted}

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.count > _MOST_SCENARIOS:
            raise ValueError("count is at most 10,000: further scenarios would reuse the random numbers")
        if self.yields["20"] <= 0:
            raise ValueError("yields: the 20-year yield must be above 0, since its logarithm is modelled")
        listed = (self.subset or 1,) if not isinstance(self.subset, tuple) else self.subset
        if not listed or len(set(listed)) < len(listed):
            raise ValueError("subset must list at least one scenario, and none twice")
        if max(listed) > self.count:
            raise ValueError(f"subset: {max(listed):,} is more than the count of {self.count:,}")
        for name in self.vol_shifts:
            if name not in EQUITY_FUNDS:
                raise ValueError(f"vol_shifts: '{name}' is not an equity fund; {suggest(name, EQUITY_FUNDS)}")
        for name in self.bonds or ():
            if name not in BOND_FUNDS:
                raise ValueError(f"bonds: '{name}' is not a bond fund; {suggest(name, BOND_FUNDS)}")
        return self

    @property
    def times(self) -> Floats:
        """The cube's time axis: whole months that cover `years`."""
        if self.years is None:
            raise ValueError("the scenario set needs `years`")
        return np.arange(max(1, math.ceil(self.years * 12 - 1e-6)) + 1) / 12

    @property
    def rate_model(self) -> RateModel:
        """The terms on which the 1-year and 20-year yields depend."""
        yields = list(self.yields.values())
        return RateModel(
            yields[SHORT], yields[LONG], self.mean_reversion_point, self.soft_cap == "after_drift"
        )

    def scenario_numbers(self) -> Ints:
        """The Academy's number for each of the set's scenarios, from 1."""
        if self.subset is None:
            return np.arange(1, self.count + 1)
        if isinstance(self.subset, tuple):
            return np.sort(self.subset)
        rates = WORKBOOK_RATES if self.ranking == "workbook" else self.rate_model
        return pick_subset(rates, self.count, self.subset)
