"""The Gompertz-Makeham law, and the built-in fit to Norway's deaths in 2018."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from esg.arrays import Floats
from esg.core.spec import Number, Spec, decimal_between

LAST_AGE = 120


class GompertzMakeham(Spec):
    """The Gompertz-Makeham law, with force of mortality μ(x) = a + b·exp(c·x) at age x (Makeham, 1860).

    It has no infant mortality and no accident hump, and it overstates mortality beyond about age 95.

    Examples
    --------
    >>> from liabilities import GompertzMakeham
    >>> law = GompertzMakeham(a=0.0005, b=0.00003, c=0.09)
    >>> round(float(law.force(65)), 4)
    0.0109
    """

    a: Annotated[Number, decimal_between(-1, 100)]
    """The part of the force of mortality that does not depend on age, as a rate a year."""
    b: Annotated[Number, decimal_between(0, 10)]
    """The age-dependent part of the force at age 0, as a rate a year."""
    c: Number
    """The exponential growth rate of the age-dependent part, per year of age, from 0 to below 1. For a law
    written as a + b·Cˣ, give ln C.
    """

    @model_validator(mode="after")
    def _check_force(self) -> Self:
        if not 0 <= self.c < 1:
            hint = f"; for a + b·{self.c:g}^age write c = {np.log(self.c):.6g}" if self.c > 1 else ""
            raise ValueError(f"c = {self.c:g} must be from 0 to below 1: the force is a + b·exp(c·age){hint}")
        if self.a + self.b < 0:
            raise ValueError(f"the force of mortality at age 0, a + b = {self.a + self.b:g}, is negative")
        return self

    @property
    def name(self) -> str:
        return f"Gompertz-Makeham, a = {self.a:.6g}, b = {self.b:.6g}, c = {self.c:.6g}"

    def force(self, age: ArrayLike) -> Floats:
        """The force of mortality at an exact age, as a rate a year."""
        return self.a + self.b * np.exp(self.c * np.asarray(age, dtype=float))

    def hazard(self, age: ArrayLike, years: ArrayLike) -> Floats:
        """The cumulative hazard: the force of mortality integrated over the `years` that follow `age`."""
        t = np.asarray(years, dtype=float)
        growth = np.expm1(self.c * t) / self.c if self.c > 1e-100 else t
        return self.a * t + self.b * np.exp(self.c * np.asarray(age)) * growth

    def by_age(self) -> Floats:
        """The yearly death rate q = 1 − exp(−∫μ) at each age from 0 to 120, as a single column."""
        return -np.expm1(-self.hazard(np.arange(LAST_AGE + 1), 1))[:, None]


# Deaths per 100,000 from Statistics Norway, as in Table 1 of Baños et al. (2020) without its end rows.
NORWAY_AGES = range(9, 90, 5)
NORWAY_DEATHS = {
    "M": (7, 10, 26, 33, 63, 72, 93, 109, 156, 258, 454, 737, 1206, 1990, 3602, 6626, 12469),
    "F": (2, 3, 13, 6, 24, 27, 43, 68, 111, 177, 310, 495, 824, 1331, 2447, 4628, 9053),
}
# The result of `fit_gompertz_makeham` on each sex's deaths, stored so that a run need not repeat it.
NORWAY_2018 = {
    "M": GompertzMakeham(a=6.895339e-4, b=1.990022e-6, c=0.1240032),
    "F": GompertzMakeham(a=4.954385e-4, b=8.263979e-7, c=0.1302678),
}
