"""The yield curve at each time on each path: the one source of bond prices for everything outside `esg`.

A curve is a function of a state, ln P(t, t + tenor) = intercept(t, tenor) − Σᵢ loadingᵢ(tenor)·stateᵢ(t). The
state is a rate model's short rate and further factors, or a set's yields at its tenors, or a single rate.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats, Ints
from esg.models.derived_rates import RateShift

Steps = int | slice | Ints
"""Positions on the paths' time axis."""


class TermStructure(Protocol):
    """How bond prices follow from a state. Every short-rate model is one."""

    def intercept(self, time: ArrayLike, tenor: ArrayLike) -> Floats: ...
    def loadings(self, tenor: ArrayLike) -> Floats: ...


@dataclass(frozen=True)
class YieldCurves:
    """Zero-coupon bond prices along some paths, at any of their times and for any tenor in years."""

    times: Floats
    state: Floats  # (variable, time, scenario)
    structure: TermStructure

    def prices(self, steps: Steps, tenor: ArrayLike) -> Floats:
        """P(t, t + tenor), with the scenario as the last axis.

        `tenor` is a number or a column. For several steps the column has a tenor for each, and the result
        is by step and scenario. For one step it has any tenors, and the result is by tenor and scenario.
        """
        return np.exp(self.log_prices(steps, tenor))

    def log_prices(self, steps: Steps, tenor: ArrayLike) -> Floats:
        """The logarithms of `prices`."""
        logs = self.structure.intercept(self.times[:, None][steps], tenor)
        for loading, values in zip(self.structure.loadings(tenor), self.state, strict=True):
            logs = logs - loading * values[steps]
        return logs

    def yields(self, tenors: tuple[float, ...]) -> Floats:
        """Continuously compounded zero-coupon yields by tenor, time and scenario. Tenors are above 0."""
        return np.array([self.log_prices(slice(None), tenor) / -tenor for tenor in tenors])

    def coefficients(self, steps: slice | Ints, tenors: Floats) -> tuple[Floats, Floats]:
        """For compiled code: the intercepts (step, tenor) and the loadings (variable, tenor).

        `tenors` may also have a row for each step. The loadings are then by variable, step and tenor.
        """
        intercepts = self.structure.intercept(self.times[steps, None], tenors)
        return np.array(intercepts, order="C"), np.array(self.structure.loadings(tenors), order="C")


class FlatCurve:
    """The state is one rate, which holds for every tenor."""

    def intercept(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        return np.zeros(np.broadcast(time, tenor).shape)

    def loadings(self, tenor: ArrayLike) -> Floats:
        return np.asarray(tenor, dtype=float)[None]


@dataclass(frozen=True)
class InterpolatedYields:
    """The state is the zero-coupon yield for each of `tenors`.

    As in a `Curve`, the forward rate is constant between tenors, and the last applies beyond them. `shifts`
    that the yields include are not interpolated, but apply exactly at every tenor.
    """

    tenors: tuple[float, ...]
    shifts: tuple[RateShift, ...] = ()

    def intercept(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        total = np.zeros(np.broadcast(time, tenor).shape)
        for shift in self.shifts:
            total += shift.log_price(time, tenor)
            for knot, loading in zip(self.tenors, self.loadings(tenor), strict=True):
                total -= loading * shift.log_price(time, knot) / knot
        return total

    def loadings(self, tenor: ArrayLike) -> Floats:
        knots, tenor = np.array([0.0, *self.tenors]), np.asarray(tenor, dtype=float)
        right = np.clip(np.searchsorted(knots, tenor), 1, len(self.tenors))
        share = (tenor - knots[right - 1]) / (knots[right] - knots[right - 1])
        return np.array(
            [knots[i] * (share * (right == i) + (1 - share) * (right == i + 1)) for i in range(1, len(knots))]
        )
