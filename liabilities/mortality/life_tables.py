"""Tables of yearly death rates, and scales of their improvement."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool, model_validator

from esg.arrays import Floats, Ints
from esg.core.spec import Number, Share, Spec, Whole, decimal_between

OLDEST = 150
MOST_IMPROVEMENT = 0.2
Age = Annotated[Whole, Field(ge=0, le=OLDEST)]
Year = Annotated[Whole, Field(ge=1600, le=2400)]
ImprovementRate = Annotated[Number, decimal_between(-MOST_IMPROVEMENT, MOST_IMPROVEMENT)]


class LifeTable(Spec):
    """The ultimate yearly death rates `q`, at each age from `first_age`. Past the last age q is 1.

    `select` gives, for an age at issue, the rates of the first policy years. Where it has none, the ultimate
    rate holds.
    """

    name: str = "table"
    first_age: Age = 0
    q: Annotated[tuple[Share, ...], Field(min_length=1, max_length=OLDEST + 1)]
    select: dict[Annotated[int, Field(ge=-OLDEST, le=OLDEST)], tuple[Share | None, ...]] = Field({})

    def by_age(self) -> Floats:
        """q[attained age, policy year], NaN below the table. The last column is the ultimate rate."""
        period = max(map(len, self.select.values()), default=0)
        rates = np.full((self.first_age + len(self.q), period + 1), np.nan)
        rates[self.first_age :] = np.array(self.q)[:, None]
        for issue_age, row in self.select.items():
            for year, q in enumerate(row):
                if q is not None and 0 <= issue_age + year < len(rates):
                    rates[issue_age + year, year] = q
        return rates


class Improvement(Spec):
    """Yearly falls in mortality g: `rates[i][j]` takes age `first_age` + i into the year `first_year` + j.

    A year multiplies q by 1 − g, as the SOA's scales do, or if `exponential` by exp(−g), as the DAV's trends
    do. The last year's rates go on for ever, so a scale by age alone has one column. Younger ages than the
    scale's take its first rate, and older ones do not improve.
    """

    name: str = "scale"
    first_age: Age = 0
    first_year: Year | None = None
    rates: Annotated[tuple[tuple[ImprovementRate, ...], ...], Field(min_length=1)]
    exponential: StrictBool = False

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        widths = set(map(len, self.rates))
        if len(widths) > 1 or 0 in widths:
            raise ValueError("every age needs a rate for each year")
        if widths != {1} and self.first_year is None:
            raise ValueError("rates by year need first_year")
        return self

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls.model_validate({"name": f"{rate} a year", "rates": [[rate]] * (OLDEST + 1)})

    def fading_to(self, target: "Improvement", base_year: int, start: int, end: int) -> Self:
        """This scale for `start` years from the base year, then in a line to `target` after `end` years.

        It is how the second-order DAV 2004 R goes from its start trend to its target trend.
        """
        ages = np.arange(self.first_age, self.first_age + len(self.rates))
        own, final = self._at(ages)[:, -1:], target._at(ages)[:, -1:]
        rates = own + (final - own) * np.interp(np.arange(end + 1), [start, end], [0, 1])
        name = f"{self.name}, fading to {target.name} from year {start} to year {end}"
        return self.replace(name=name, first_year=base_year + 1, rates=rates.tolist())

    def factors(self, ages: Ints, base_year: int, years: ArrayLike) -> Floats:
        """q(age, year)/q(age, base_year), as [age, year]. A year may be before the base year."""
        wanted = np.append(years, base_year)
        steps = np.arange(wanted.min(), wanted.max() + 1)
        rates = self._at(ages)
        rates = rates[:, np.clip(steps - (self.first_year or 0), 0, rates.shape[1] - 1)]
        logs = np.cumsum(-rates if self.exponential else np.log1p(-rates), axis=1)[:, wanted - steps[0]]
        return np.exp(logs[:, :-1] - logs[:, -1:])

    def _at(self, ages: Ints) -> Floats:
        rates = np.vstack([self.rates, np.zeros(len(self.rates[0]))])
        return rates[np.clip(ages - self.first_age, 0, len(self.rates))]
