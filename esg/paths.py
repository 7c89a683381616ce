"""Chunks of scenarios as plain arrays, and the interface of their sources."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from esg.arrays import Floats, Ints
from esg.models.derived_rates import RateShift
from esg.models.scenario_set import Measure, ScenarioSet
from esg.yield_curves import FlatCurve, InterpolatedYields, YieldCurves

_CHUNK_VALUES = 400_000


@dataclass(frozen=True)
class Paths:
    """Consecutive scenarios in float64. The scenario is the last, contiguous axis of every array.

    External scenarios may lack `variance` and `short_rate`, and have no `model`. Bond prices come from
    `curves`, whatever the set carries.
    """

    scenarios: range  # counted from 0
    times: Floats
    assets: tuple[str, ...]
    equity: Floats  # (asset, time, scenario)
    discount: Floats  # (time, scenario)
    variance: Floats | None = None  # (asset, time, scenario)
    short_rate: Floats | None = None  # (time, scenario)
    model: ScenarioSet | None = None
    rate_factor: Floats | None = None  # (factor, time, scenario): the rate model's factors after the first
    zero_yield: Floats | None = None  # (tenor, time, scenario), continuously compounded
    tenors: tuple[float, ...] = ()  # of `zero_yield`, in years, increasing
    par_yield: Floats | None = None  # (tenor, time, scenario), bond-equivalent; for information only
    mixes: Mapping[str, Mapping[str, float]] | None = None  # assets that are rebalanced mixes of the others
    own_drift: tuple[str, ...] = ()  # without a model, the assets whose growth does not follow rates
    yield_shifts: tuple[RateShift, ...] = ()  # the shocks that `zero_yield` includes
    unshocked: "Paths | None" = None  # one path of the market before a shock, in which funds chose to open

    @property
    def has_model_state(self) -> bool:
        """Whether the paths have a rate model, and all of its state."""
        if self.model is None or self.short_rate is None:
            return False
        further = 0 if self.rate_factor is None else len(self.rate_factor)
        return further == len(self.model.rates.factors) - 1

    @property
    def has_curves(self) -> bool:
        """Whether `curves` are the set's own, from its model or its yields, and not merely flat."""
        return self.has_model_state or self.zero_yield is not None

    @cached_property
    def curves(self) -> YieldCurves:
        """The yield curve at each time on each path.

        It comes from the rate model, or else from the set's yields. Without either, it is flat at the rate
        that cash earned in the month just ended (at time 0, in the first month).
        """
        if self.has_model_state:
            assert self.model is not None and self.short_rate is not None
            state = self.short_rate[None]
            if self.rate_factor is not None:
                state = np.concatenate([state, self.rate_factor])
            return YieldCurves(self.times, state, self.model.rates)
        if self.zero_yield is not None:
            return YieldCurves(
                self.times, self.zero_yield, InterpolatedYields(self.tenors, self.yield_shifts)
            )
        month = min(max(1, round(1 / (12 * self.times[1]))), len(self.times) - 1)
        logs = np.log(self.discount)
        earned = (logs[:-month] - logs[month:]) / self.times[month]
        state = np.concatenate([earned[:1].repeat(month, axis=0), earned])[None]
        return YieldCurves(self.times, state, FlatCurve())

    def todays_prices(self, maturities: Floats) -> Floats:
        """P(0, T) for each maturity. Unlike `curves` at time 0, it is after any shift of rates."""
        if self.model is not None and self.has_model_state:
            return self.model.rates.discount(maturities)
        shifts = sum(shift.integral(maturities) for shift in self.yield_shifts)
        return np.exp(self.curves.log_prices(0, maturities[:, None]).mean(axis=1) - shifts)

    def with_yields(self, tenors: tuple[float, ...] | None) -> Self:
        """The paths with `zero_yield` at these tenors, if any are given."""
        return replace(self, zero_yield=self.curves.yields(tenors), tenors=tenors) if tenors else self

    def with_rate_shift(self, shift: RateShift, model: ScenarioSet | None) -> Self:
        """The paths with their rates shifted just after time 0. `model` is theirs with `ShiftedRates`."""
        times, short_rate, zero_yield = self.times[:, None], self.short_rate, self.zero_yield
        if short_rate is not None:
            short_rate = short_rate + shift.forward(times) * (times > 0)
        if zero_yield is not None:
            tenors = np.reshape(self.tenors, (-1, 1, 1))
            zero_yield = zero_yield - shift.log_price(times, tenors) / tenors
        return replace(
            self,
            discount=self.discount * np.exp(-shift.integral(times)),
            short_rate=short_rate,
            zero_yield=zero_yield,
            par_yield=None,
            yield_shifts=(*self.yield_shifts, shift),
            model=model,
        )


class Source(Protocol):
    """A whole scenario set, simulated on demand or stored. It can be pickled, and read from many threads."""

    @property
    def measure(self) -> Measure: ...
    @property
    def count(self) -> int: ...
    @property
    def times(self) -> Floats: ...
    @property
    def assets(self) -> tuple[str, ...]: ...
    @property
    def bonds(self) -> Mapping[str, float]: ...  # the duration of each asset that is stated to hold bonds
    @property
    def batch(self) -> Ints | None: ...
    @property
    def model(self) -> ScenarioSet | None: ...
    def paths(self, scenarios: range) -> Paths: ...


def chunk_size(source: Source) -> int:
    """How many scenarios to handle at once: a multiple of 128, and about 3 MB for each variable."""
    return 128 * max(1, min(32, _CHUNK_VALUES // (128 * len(source.times) * len(source.assets))))
