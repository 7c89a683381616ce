"""A mortality basis for each sex, and the arrays of death rates that a projection reads."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from esg.arrays import Floats, Ints
from esg.core.errors import InputError
from esg.core.spec import NonNegative, Spec, Whole, by_shape, increasing
from liabilities.mortality.laws import NORWAY_2018, GompertzMakeham
from liabilities.mortality.life_tables import (
    Factor,
    Improvement,
    ImprovementRate,
    LifeTable,
    SelectionFactors,
    Year,
)

_FACTOR: TypeAdapter[float] = TypeAdapter(Factor, config={"allow_inf_nan": False})
_FACTORS: TypeAdapter[tuple[float, ...]] = TypeAdapter(tuple[Factor, ...], config={"allow_inf_nan": False})
_IMPROVEMENT_RATE: TypeAdapter[float] = TypeAdapter(ImprovementRate, config={"allow_inf_nan": False})


class ByAge(Spec):
    """A mortality multiplier that varies by age: linear between the given ages, and constant beyond them."""

    ages: Annotated[tuple[NonNegative, ...], increasing("ages")]
    """Ages in years, in increasing order."""
    factors: tuple[Factor, ...]
    """The multiplier at each of `ages`, as a decimal: 0.9 is 90% of the table."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.factors) != len(self.ages):
            raise ValueError(f"there are {len(self.ages)} ages but {len(self.factors)} factors")
        return self


def _validate_multiplier(value: Any) -> float | ByAge:
    return ByAge.model_validate(value) if isinstance(value, dict) else _FACTOR.validate_python(value)


def _validate_selection(value: Any) -> tuple[float, ...] | SelectionFactors:
    if isinstance(value, dict | SelectionFactors):
        return SelectionFactors.model_validate(value)
    return _FACTORS.validate_python(value)


def _validate_improvement(value: Any) -> Any:
    if value is None or isinstance(value, dict):
        return value
    return Improvement.flat(_IMPROVEMENT_RATE.validate_python(value))


def _validate_rates(value: Any) -> GompertzMakeham | LifeTable:
    return (LifeTable if isinstance(value, dict) and "q" in value else GompertzMakeham).model_validate(value)


class Adjustments(Spec):
    """The adjustments that a basis and a run file's mortality table have in common."""

    multiplier: Annotated[float | ByAge, by_shape(_validate_multiplier)] = 1.0
    """A factor on every death rate, as a decimal: 0.9 is 90% of the table. It is a number, or a table of
    `ages` and `factors`.
    """
    age_shift: Annotated[Whole, Field(ge=-50, le=50)] = 0
    """Whole years added to a life's age before the rates, the multiplier and the improvement are looked up. A
    negative shift is an age setback.
    """
    base_year: Year | None = None
    """The calendar year to which the unimproved rates apply. It is needed with `improvement`, and refused
    without it.
    """


class Basis(Adjustments):
    """The mortality basis of one sex: a law or a table, with adjustments and improvement.

    The yearly death rate is q = min(1, rate · multiplier · selection · improvement since `base_year`). A rate
    of 1 closes a table, so no adjustment lowers it.

    Examples
    --------
    >>> from liabilities import Basis, LifeTable
    >>> basis = Basis(rates=LifeTable(first_age=60, q=(0.010, 0.012)), multiplier=0.5, age_shift=-1)
    >>> float(basis.q(62))
    0.006
    """

    rates: Annotated[GompertzMakeham | LifeTable, by_shape(_validate_rates)]
    """The unadjusted death rates: a Gompertz-Makeham law or a life table."""
    selection: Annotated[tuple[float, ...] | SelectionFactors, by_shape(_validate_selection)] = ()
    """Factors on the death rate in the first policy years, as decimals: one for each year, or a table of them
    by age at issue.
    """
    improvement: Annotated[Improvement | None, by_shape(_validate_improvement)] = None
    """The yearly fall in death rates, as one decimal for every age or as a scale. It needs `base_year`, and a
    valuation date to project from.
    """

    @model_validator(mode="after")
    def _check_base_year(self) -> Self:
        if self.improvement is None:
            if self.base_year is not None:
                raise ValueError("base_year does nothing without improvement")
        elif self.base_year is None:
            raise ValueError("improvement needs base_year, the calendar year that the table's rates are for")
        elif self.base_year + 1 < (self.improvement.first_year or 0):
            raise ValueError(
                f"the improvement scale starts in {self.improvement.first_year}, "
                f"too late for base_year = {self.base_year}"
            )
        return self

    @property
    def closing_age(self) -> int:
        """The first age past the table's end."""
        return max(0, len(self.rates.by_age()) - self.age_shift)

    def base(self, ages: Ints) -> Floats:
        """Death rates before improvement, by age and policy year.

        They are NaN below the table and 1 beyond it. The last column applies to all later policy years.
        """
        q = self._unadjusted(ages)
        selection = self.selection
        if not isinstance(selection, SelectionFactors):
            selection = SelectionFactors(factors=(selection,))
        years = np.arange(max(q.shape[1], len(selection.factors[0]) + 1))
        q = q[:, np.minimum(years, q.shape[1] - 1)]
        scale = selection.at(ages + self.age_shift, years)
        if isinstance(self.multiplier, ByAge):
            multiplier = np.interp(ages + self.age_shift, self.multiplier.ages, self.multiplier.factors)
            return np.where(q == 1, 1.0, q * scale * multiplier[:, None])
        return np.where(q == 1, 1.0, q * scale * self.multiplier)

    def factor(self, ages: Ints, valuation_year: int | None, years: int) -> Floats:
        """The ratio of improved to base death rates, by age and calendar years from the valuation year."""
        if self.improvement is None or self.base_year is None:
            return np.ones((len(ages), 1))
        if valuation_year is None:
            raise InputError(
                "projection.valuation_date: is needed, because mortality improves by calendar year; "
                "add, for example, [projection] valuation_date = 2025-12-31"
            )
        calendar = valuation_year + np.arange(years + 1)
        factors = self.improvement.factors(ages + self.age_shift, self.base_year, calendar)
        return np.where(self._unadjusted(ages)[:, -1:] == 1, 1.0, factors)

    def q(self, age: ArrayLike, policy_year: ArrayLike = 1000, year: ArrayLike | None = None) -> Floats:
        """Look up the probability of dying within a year. The arguments broadcast against each other.

        Parameters
        ----------
        age : array_like
            The attained age in years, which is rounded down.
        policy_year : array_like, optional
            Completed years since issue. By default the ultimate rate is returned.
        year : array_like, optional
            The calendar year, which a basis with improvement needs.

        Returns
        -------
        numpy.ndarray
            The death rates, NaN at ages below the table.
        """
        ages = np.arange(self.closing_age + 1)
        row = np.clip(np.floor(age), 0, self.closing_age).astype(int)
        base = self.base(ages)
        q = base[row, np.minimum(policy_year, base.shape[1] - 1).astype(int)]
        if self.improvement is None:
            return np.minimum(1, q)
        if year is None:
            raise InputError("mortality that improves needs a calendar year")
        first_year = int(np.min(year))
        years_ahead = np.floor(year).astype(int) - first_year
        return np.minimum(1, q * self.factor(ages, first_year, int(years_ahead.max()))[row, years_ahead])

    def describe(self) -> dict[str, Any]:
        """Summarise the basis for the record of a run, giving tables by name."""
        adjustments = self.model_dump(mode="json", exclude={"rates", "improvement"}, exclude_defaults=True)
        improvement = {"improvement": self.improvement.name} if self.improvement else {}
        if isinstance(self.selection, SelectionFactors):
            adjustments["selection"] = self.selection.name
        return {"rates": self.rates.name} | improvement | adjustments

    def _unadjusted(self, ages: Ints) -> Floats:
        table = self.rates.by_age()
        padded = np.pad(table, ((1, 1), (0, 0)), constant_values=((np.nan, 1.0), (0, 0)))
        return padded[np.clip(ages + self.age_shift, -1, len(table)) + 1]


def as_basis(value: Any) -> Any:
    """Accept a law or a table where a basis is expected, as a basis without adjustments."""
    if value is None or isinstance(value, Basis):
        return value
    if isinstance(value, dict) and "rates" in value:
        return Basis.model_validate(value)
    return Basis(rates=value if isinstance(value, GompertzMakeham | LifeTable) else _validate_rates(value))


OptionalBasis = Annotated[Basis | None, BeforeValidator(as_basis)]


class Mortality(Spec):
    """The mortality assumptions of a projection: a basis, a law or a table for each sex.

    If neither sex is given, both use a Gompertz-Makeham fit to Norway's population in 2018, which is meant
    for demonstration. If only one is given, lives of the other sex are refused.

    Examples
    --------
    >>> from liabilities import GompertzMakeham, Mortality
    >>> law = GompertzMakeham(a=0.0005, b=0.00003, c=0.09)
    >>> mortality = Mortality(male=law, female={"rates": law, "age_shift": -3})
    >>> bool(mortality.female.q(68) == mortality.male.q(65))
    True
    """

    male: OptionalBasis = None
    """The basis, law or life table for men."""
    female: OptionalBasis = None
    """The basis, law or life table for women."""

    @model_validator(mode="before")
    @classmethod
    def _norway_by_default(cls, given: Any) -> Any:
        return {"male": NORWAY_2018["M"], "female": NORWAY_2018["F"]} if given == {} else given

    def missing(self, sex: str, place: str = "mortality") -> str | None:
        """The reason why lives of this sex, "M" or "F", cannot be projected, or None if they can."""
        key = "male" if sex == "M" else "female"
        if getattr(self, key) is not None:
            return None
        return f'[{place}] has no {key}; give it a table, or {key} = {{ built_in = "norway_2018" }}'

    def grids(self, valuation_year: int | None, years: int) -> tuple[Floats, Floats]:
        """The two arrays from which a projection computes q = min(1, base·factor).

        `base` is by sex (male first), age and policy year, and `factor` is by sex, age and calendar years
        from the valuation year. In both, the last column applies to all later years. `base` is NaN below a
        table and for a sex that has no basis, and is 1 at the last age.
        """
        bases = (self.male, self.female)
        ages = np.arange(1 + max((basis.closing_age for basis in bases if basis), default=0))
        ones = np.ones((len(ages), 1))
        absent = np.where(ages[:, None] < ages[-1], np.nan, ones)
        return (
            _pad_and_stack([basis.base(ages) if basis else absent for basis in bases]),
            _pad_and_stack([basis.factor(ages, valuation_year, years) if basis else ones for basis in bases]),
        )

    def describe(self) -> dict[str, Any]:
        """Summarise each sex's basis for the record of a run."""
        return {key: basis.describe() for key, basis in self if basis}


def _pad_and_stack(grids: list[Floats]) -> Floats:
    width = max(grid.shape[1] for grid in grids)
    return np.stack([np.pad(grid, ((0, 0), (0, width - grid.shape[1])), mode="edge") for grid in grids])
