"""Least-squares fits of the Gompertz-Makeham law to observed mortality."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from liabilities.mortality.laws import GompertzMakeham
from liabilities.mortality.life_tables import LifeTable


def fit_gompertz_makeham(ages: ArrayLike, forces: ArrayLike) -> GompertzMakeham:
    """Fit the Gompertz-Makeham law to observed forces of mortality, as Baños et al. (2020) do.

    The fit is by unweighted least squares, so the oldest ages, whose forces are largest, dominate it.

    Parameters
    ----------
    ages : array_like
        Exact ages in years, at least three.
    forces : array_like
        The force of mortality, or the central death rate, at each age, as a rate a year.

    Returns
    -------
    GompertzMakeham
        The closest law whose parameters are not negative.

    Examples
    --------
    >>> from liabilities import GompertzMakeham, fit_gompertz_makeham
    >>> ages = range(30, 91, 10)
    >>> forces = GompertzMakeham(a=0.0005, b=0.00003, c=0.09).force(ages)
    >>> round(fit_gompertz_makeham(ages, forces).c, 4)
    0.09
    """
    x, y = np.asarray(ages, dtype=float), np.asarray(forces, dtype=float)
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite([x, y]).all() or (y < 0).any():
        raise InputError("fit: give a list of ages, and a finite, non-negative force of mortality for each")
    return _fit(lambda c: np.exp(c * x), y, np.ones_like(y))


fit_forces = fit_gompertz_makeham  # The name that scripts written for the first release import.


def fit_table(table: LifeTable, first_age: int, last_age: int) -> GompertzMakeham:
    """Fit a table's ultimate rates from `first_age` to `last_age`, giving each age equal weight.

    The fit minimises the squared relative error in −ln(1 − q), the force integrated over a year of age.
    """
    end = table.first_age + len(table.q) - 1
    if first_age < table.first_age or last_age > end:
        raise InputError(
            f"fit: the table covers ages {table.first_age} to {end}, not {first_age} to {last_age}"
        )
    ages = np.arange(first_age, last_age + 1)
    q = table.by_age()[ages, -1]
    unfittable = (q == 0) | (q == 1)
    if unfittable.any():
        row = unfittable.argmax()
        raise InputError(f"fit: no law gives q = {q[row]:g}, the rate at age {ages[row]}; leave that age out")
    hazards = -np.log1p(-q)
    return _fit(lambda c: np.exp(c * ages) * np.expm1(c) / c, hazards, 1 / hazards)


def _fit(shape: Callable[[float], Floats], target: Floats, weights: Floats) -> GompertzMakeham:
    """Search over c alone: for a given c the law is linear in a and b, which are kept non-negative."""
    from scipy.optimize import minimize_scalar, nnls

    if len(target) < 3:
        raise InputError("fit: a law has three parameters, so it needs at least three ages")

    def solve(c: float) -> tuple[Floats, float]:
        columns = np.column_stack([weights, weights * shape(c)])
        norms = np.linalg.norm(columns, axis=0)
        solution, residual = nnls(columns / norms, weights * target)
        return solution / norms, residual

    step = 0.005
    start = min(np.arange(1, 100) * step, key=lambda c: solve(c)[1])
    bounds = (max(start - step, 1e-6), start + step)
    c = minimize_scalar(lambda c: solve(c)[1], bounds=bounds, options={"xatol": 1e-12}).x
    a, b = solve(c)[0]
    return GompertzMakeham(a=float(a), b=float(b), c=float(c))
