"""The Gompertz-Makeham law that comes nearest to observed rates."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from liabilities.mortality.laws import GompertzMakeham
from liabilities.mortality.life_tables import LifeTable


def fit_forces(ages: ArrayLike, forces: ArrayLike) -> GompertzMakeham:
    """Plain least squares on the force at exact ages, as in Baños et al. (2020). The oldest ages rule it."""
    x, y = np.asarray(ages, dtype=float), np.asarray(forces, dtype=float)
    return _fit(lambda c: np.exp(c * x), y, np.ones_like(y))


def fit_table(table: LifeTable, first_age: int, last_age: int) -> GompertzMakeham:
    """Least squares on the relative error of −ln(1 − q), the force integrated over each year of age.

    Every age from `first_age` to `last_age` of the ultimate rates counts alike.
    """
    end = table.first_age + len(table.q) - 1
    if first_age < table.first_age or last_age > end:
        raise InputError(
            f"fit: the table covers ages {table.first_age} to {end}, not {first_age} to {last_age}"
        )
    ages = np.arange(first_age, last_age + 1)
    q = table.by_age()[ages, -1]
    for age in ages[(q == 0) | (q == 1)][:1]:
        raise InputError(
            f"fit: no law gives q = {q[age - first_age]:g}, the rate at age {age}; leave that age out"
        )
    hazards = -np.log1p(-q)
    return _fit(lambda c: np.exp(c * ages) * np.expm1(c) / c, hazards, 1 / hazards)


def _fit(shape: Callable[[float], Floats], target: Floats, weights: Floats) -> GompertzMakeham:
    """For a given c the law is linear in a and b, both kept from going below 0. So only c is searched."""
    from scipy.optimize import minimize_scalar, nnls

    if len(target) < 3:
        raise InputError("fit: a law has three parameters, so it needs at least three ages")

    def solve(c: float) -> tuple[Floats, float]:
        columns = np.column_stack([weights, weights * shape(c)])
        sizes = np.linalg.norm(columns, axis=0)
        solution, residual = nnls(columns / sizes, weights * target)
        return solution / sizes, residual

    step = 0.005
    start = min(np.arange(1, 100) * step, key=lambda c: solve(c)[1])
    bounds = (max(start - step, 1e-6), start + step)
    c = minimize_scalar(lambda c: solve(c)[1], bounds=bounds, options={"xatol": 1e-12}).x
    a, b = solve(c)[0]
    return GompertzMakeham(a=float(a), b=float(b), c=float(c))
