"""Least-squares fits of the Gompertz-Makeham law to observed mortality."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from liabilities.mortality.laws import GompertzMakeham
from liabilities.mortality.life_tables import LifeTable


def fit_forces(ages: ArrayLike, forces: ArrayLike) -> GompertzMakeham:
    """Fit the force of mortality at exact ages by unweighted least squares, as Baños et al. (2020) do.

    The oldest ages have the largest forces, so they dominate the fit.
    """
    x, y = np.asarray(ages, dtype=float), np.asarray(forces, dtype=float)
    return _fit(lambda c: np.exp(c * x), y, np.ones_like(y))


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
