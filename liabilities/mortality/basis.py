"""A mortality basis for each sex, and the grids of death rates that a projection reads."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from esg.arrays import Floats, Ints
from esg.core.errors import InputError
from esg.core.spec import NonNegative, Number, Spec, Whole, by_shape, decimal_between, increasing
from liabilities.mortality.laws import NORWAY_2018, GompertzMakeham
from liabilities.mortality.life_tables import Improvement, LifeTable, Year

Factor = Annotated[Number, decimal_between(0, 20)]
_FACTOR: TypeAdapter[float] = TypeAdapter(Factor, config={"allow_inf_nan": False})


class ByAge(Spec):
    """`factors` at `ages`, joined by straight lines and flat outside them."""

    ages: Annotated[tuple[NonNegative, ...], increasing("ages")]
    factors: tuple[Factor, ...]

    @model_validator(mode="after")
    def _one_factor_each(self) -> Self:
        if len(self.factors) != len(self.ages):
            raise ValueError(f"there are {len(self.ages)} ages but {len(self.factors)} factors")
        return self


def _multiplier(value: Any) -> float | ByAge:
    return ByAge.model_validate(value) if isinstance(value, dict) else _FACTOR.validate_python(value)


def _rates(value: Any) -> GompertzMakeham | LifeTable:
    return (LifeTable if isinstance(value, dict) and "q" in value else GompertzMakeham).model_validate(value)


class Adjustments(Spec):
    """What a basis does to its rates, apart from improving them."""

    multiplier: Annotated[float | ByAge, by_shape(_multiplier)] = 1.0
    age_shift: Annotated[Whole, Field(ge=-50, le=50)] = 0
    base_year: Year | None = None


class Basis(Adjustments):
    """The mortality of one sex: q = min(1, rate · multiplier · selection · improvement since `base_year`).

    Everything is read at the age plus `age_shift`. `selection` holds factors for the first policy years.
    A rate of 1 closes a table, so nothing lowers it.
    """

    rates: Annotated[GompertzMakeham | LifeTable, by_shape(_rates)]
    selection: tuple[Factor, ...] = ()
    improvement: Improvement | None = None

    @model_validator(mode="after")
    def _dated(self) -> Self:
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
        """[age, policy year] before improvement: NaN below the table, 1 past it. The last year repeats."""
        q = self._unadjusted(ages)
        years = np.arange(max(q.shape[1], len(self.selection) + 1))
        q = q[:, np.minimum(years, q.shape[1] - 1)]
        scale = np.append(self.selection, 1.0)[np.minimum(years, len(self.selection))]
        if isinstance(self.multiplier, ByAge):
            by_age = np.interp(ages + self.age_shift, self.multiplier.ages, self.multiplier.factors)
            return np.where(q == 1, 1.0, q * scale * by_age[:, None])
        return np.where(q == 1, 1.0, q * scale * self.multiplier)

    def factor(self, ages: Ints, valuation_year: int | None, years: int) -> Floats:
        """[age, calendar years from the valuation year]: what improvement has made of the base rate."""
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
        """The yearly death rate at an attained age, in a policy year counted from 0 and a calendar year.

        The arguments broadcast. Without a policy year it is the ultimate rate.
        """
        ages = np.arange(self.closing_age + 1)
        row = np.clip(np.floor(age), 0, self.closing_age).astype(int)
        base = self.base(ages)
        q = base[row, np.minimum(policy_year, base.shape[1] - 1).astype(int)]
        if self.improvement is None:
            return np.minimum(1, q)
        if year is None:
            raise InputError("mortality that improves needs a calendar year")
        first = int(np.min(year))
        ahead = np.floor(year).astype(int) - first
        return np.minimum(1, q * self.factor(ages, first, int(ahead.max()))[row, ahead])

    def describe(self) -> dict[str, Any]:
        """The basis in a few lines of plain data, with tables by name."""
        adjustments = self.model_dump(mode="json", exclude={"rates", "improvement"}, exclude_defaults=True)
        improvement = {"improvement": self.improvement.name} if self.improvement else {}
        return {"rates": self.rates.name} | improvement | adjustments

    def _unadjusted(self, ages: Ints) -> Floats:
        table = self.rates.by_age()
        padded = np.pad(table, ((1, 1), (0, 0)), constant_values=((np.nan, 1.0), (0, 0)))
        return padded[np.clip(ages + self.age_shift, -1, len(table)) + 1]


def as_basis(value: Any) -> Any:
    """A law or a table stands for the basis that leaves it as it is."""
    if value is None or isinstance(value, Basis):
        return value
    if isinstance(value, dict) and "rates" in value:
        return Basis.model_validate(value)
    return Basis(rates=value if isinstance(value, GompertzMakeham | LifeTable) else _rates(value))


OptionalBasis = Annotated[Basis | None, BeforeValidator(as_basis)]


class Mortality(Spec):
    """A basis, law or table for each sex. With neither given, both are the fit to Norway in 2018.

    With only one given, the other has no rates: its lives are refused, not quietly made Norwegian.
    """

    male: OptionalBasis = None
    female: OptionalBasis = None

    @model_validator(mode="before")
    @classmethod
    def _norway_by_default(cls, given: Any) -> Any:
        return {"male": NORWAY_2018["M"], "female": NORWAY_2018["F"]} if given == {} else given

    def missing(self, sex: str) -> str | None:
        """Why lives of this sex, "M" or "F", cannot be projected; None if they can."""
        key = "male" if sex == "M" else "female"
        if getattr(self, key) is not None:
            return None
        return f'[mortality] has no {key}; give it a table, or {key} = {{ built_in = "norway_2018" }}'

    def grids(self, valuation_year: int | None, years: int) -> tuple[Floats, Floats]:
        """base[sex, age, policy year] and factor[sex, age, calendar years from the valuation year].

        q = min(1, base·factor). Sex 0 is male. The last index of each last axis repeats. `base` is NaN below
        a table and for a sex that is `missing`, and at the last age q is 1.
        """
        bases = (self.male, self.female)
        ages = np.arange(1 + max((basis.closing_age for basis in bases if basis), default=0))
        ones = np.ones((len(ages), 1))
        absent = np.where(ages[:, None] < ages[-1], np.nan, ones)
        return (
            _stacked([basis.base(ages) if basis else absent for basis in bases]),
            _stacked([basis.factor(ages, valuation_year, years) if basis else ones for basis in bases]),
        )

    def describe(self) -> dict[str, Any]:
        """The bases in a few lines of plain data, for the record of a run."""
        return {key: basis.describe() for key, basis in self if basis}


def _stacked(grids: list[Floats]) -> Floats:
    width = max(grid.shape[1] for grid in grids)
    return np.stack([np.pad(grid, ((0, 0), (0, width - grid.shape[1])), mode="edge") for grid in grids])
