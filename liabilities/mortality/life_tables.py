"""Life tables of yearly death rates, selection factors and mortality improvement scales."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool, model_validator

from esg.arrays import Floats, Ints
from esg.core.spec import Number, Share, Spec, Whole, decimal_between

OLDEST = 150
MOST_IMPROVEMENT = 0.2
_DAMPED_YEARS = 250  # longer than any projection from any base year
Age = Annotated[Whole, Field(ge=0, le=OLDEST)]
Year = Annotated[Whole, Field(ge=1600, le=2400)]
Factor = Annotated[Number, decimal_between(0, 20)]
ImprovementRate = Annotated[Number, decimal_between(-MOST_IMPROVEMENT, MOST_IMPROVEMENT)]


class LifeTable(Spec):
    """A table of yearly death rates by age, with optional select rates. Beyond the last age q is 1.

    Examples
    --------
    >>> from liabilities import Basis, LifeTable
    >>> table = LifeTable(first_age=60, q=(0.010, 0.011, 0.012), select={60: (0.005,)})
    >>> Basis(rates=table).q(60, policy_year=[0, 1]).tolist()
    [0.005, 0.01]
    """

    name: str = "table"
    """The table's name, shown in reports and messages."""
    first_age: Age = 0
    """The age in years of the first rate in `q`. Younger lives are refused."""
    q: Annotated[tuple[Share, ...], Field(min_length=1, max_length=OLDEST + 1)]
    """The ultimate probability of dying within a year, at each age from `first_age`."""
    select: dict[Annotated[int, Field(ge=-OLDEST, le=OLDEST)], tuple[Share | None, ...]] = Field({})
    """For each age at issue, the probability of dying in each of the first policy years. Where a rate is
    absent or None, the ultimate rate applies.
    """

    def by_age(self) -> Floats:
        """Death rates by attained age and policy year, NaN below the table. The last column is ultimate."""
        period = max(map(len, self.select.values()), default=0)
        rates = np.full((self.first_age + len(self.q), period + 1), np.nan)
        rates[self.first_age :] = np.array(self.q)[:, None]
        for issue_age, row in self.select.items():
            for year, q in enumerate(row):
                if q is not None and 0 <= issue_age + year < len(rates):
                    rates[issue_age + year, year] = q
        return rates


class SelectionFactors(Spec):
    """Factors on the death rates of the first policy years, by age at issue.

    Issue ages beyond either end take the nearest row, as the 1980 CSO's "65 and over" does.

    Examples
    --------
    >>> from liabilities import Basis, LifeTable
    >>> selection = {"first_age": 60, "factors": [[0.5, 0.75], [0.25, 0.5]]}
    >>> basis = Basis(rates=LifeTable(first_age=60, q=(0.01, 0.02, 0.04)), selection=selection)
    >>> basis.q(61, policy_year=[0, 1, 2]).tolist()
    [0.005, 0.015, 0.02]
    """

    name: str = "selection factors"
    """The table's name, shown in reports."""
    first_age: Age = 0
    """The age at issue, in years, of the first row of `factors`."""
    factors: Annotated[tuple[tuple[Factor, ...], ...], Field(min_length=1)]
    """Decimals, with a row for each age at issue and a column for each policy year. Later years have 1."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if len(set(map(len, self.factors))) > 1:
            raise ValueError("every age needs a factor for each policy year")
        return self

    def at(self, ages: Ints, policy_years: Ints) -> Floats:
        """The factors by attained age and completed policy years."""
        factors = np.pad(np.array(self.factors), ((0, 0), (0, 1)), constant_values=1)
        rows = np.clip(ages[:, None] - policy_years - self.first_age, 0, len(factors) - 1)
        return factors[rows, np.minimum(policy_years, factors.shape[1] - 1)]


class Improvement(Spec):
    """A mortality improvement scale: the yearly rate g at which death rates fall, by age and calendar year.

    The last year's rates apply to all later years, so a scale by age alone has one column. Ages below the
    scale take its first row, and ages above it do not improve.
    """

    name: str = "scale"
    """The scale's name, shown in reports and messages."""
    first_age: Age = 0
    """The age in years of the first row of `rates`."""
    first_year: Year | None = None
    """The calendar year of the first column of `rates`. It is needed if there are several columns."""
    rates: Annotated[tuple[tuple[ImprovementRate, ...], ...], Field(min_length=1)]
    """Improvement rates, as decimals a year. `rates[i][j]` reduces the death rate at age `first_age` + i from
    the year before `first_year` + j to that year.
    """
    exponential: StrictBool = False
    """If true, a year multiplies q by exp(−g), as the DAV's trends do. Otherwise it multiplies q by 1 − g, as
    the SOA's scales do.
    """

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        widths = set(map(len, self.rates))
        if len(widths) > 1 or 0 in widths:
            raise ValueError("every age needs a rate for each year")
        if widths != {1} and self.first_year is None:
            raise ValueError("rates by year need first_year")
        return self

    @classmethod
    def flat(cls, rate: float) -> Self:
        """A scale with the same yearly improvement at every age and in every year."""
        return cls.model_validate({"name": f"{rate} a year", "rates": [[rate]] * (OLDEST + 1)})

    def fading_to(self, target: "Improvement", base_year: int, start: int, end: int) -> Self:
        """A scale that moves linearly from this one to `target`, between two numbers of years.

        `start` and `end` count from the base year. This is how the second-order DAV 2004 R table moves from
        its start trend to its target trend.
        """
        ages = np.arange(self.first_age, self.first_age + len(self.rates))
        initial, final = self._rates_at(ages)[:, -1:], target._rates_at(ages)[:, -1:]
        rates = initial + (final - initial) * np.interp(np.arange(end + 1), [start, end], [0, 1])
        name = f"{self.name}, fading to {target.name} from year {start} to year {end}"
        return self.replace(name=name, first_year=base_year + 1, rates=rates.tolist())

    def damped(self, start_year: int, half_time: float) -> Self:
        """A scale that slows down, so that n years count as T·arctan(n/T), with T the `half_time`.

        The rates have halved T years after `start_year`. This is the damping of Austria's AVÖ 2005 R.
        """
        steps = np.diff(half_time * np.arctan(np.arange(_DAMPED_YEARS + 1) / half_time))
        years = start_year + 1 + np.arange(_DAMPED_YEARS) - (self.first_year or 0)
        rates = np.array(self.rates)[:, np.clip(years, 0, len(self.rates[0]) - 1)] * steps
        name = f"{self.name}, halving in {half_time:g} years"
        return self.replace(name=name, first_year=start_year + 1, rates=rates.tolist())

    def factors(self, ages: Ints, base_year: int, years: ArrayLike) -> Floats:
        """The ratio q(age, year)/q(age, base_year), by age and year. Years may precede the base year."""
        all_years = np.append(years, base_year)
        steps = np.arange(all_years.min(), all_years.max() + 1)
        rates = self._rates_at(ages)
        rates = rates[:, np.clip(steps - (self.first_year or 0), 0, rates.shape[1] - 1)]
        log_steps = -rates if self.exponential else np.log1p(-rates)
        log_factors = np.cumsum(log_steps, axis=1)[:, all_years - steps[0]]
        return np.exp(log_factors[:, :-1] - log_factors[:, -1:])

    def _rates_at(self, ages: Ints) -> Floats:
        rates = np.vstack([self.rates, np.zeros(len(self.rates[0]))])
        return rates[np.clip(ages - self.first_age, 0, len(self.rates))]
