"""Volatility that is a known function of time and of the asset's level."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, model_validator

from esg.arrays import Floats
from esg.core.spec import NonNegative, Positive, Spec, Volatility, by_shape, increasing


class VolSchedule(Spec):
    """A volatility that is piecewise constant in time."""

    times: Annotated[tuple[Positive, ...], increasing("times")]
    """The end of each period, in years, strictly increasing."""
    vols: tuple[Volatility, ...]
    """The annual volatility in each period, as a decimal. The last one also applies after the last time."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.vols) != len(self.times):
            raise ValueError(f"there are {len(self.times)} times but {len(self.vols)} vols")
        return self


class VolSurface(Spec):
    """A local volatility surface.

    It is interpolated linearly in time and in the logarithm of the level, and is flat outside the grid.
    """

    times: Annotated[tuple[NonNegative, ...], increasing("times")] = (0.0,)
    """The time of each row of `vols`, in years, strictly increasing."""
    levels: Annotated[tuple[Positive, ...], increasing("levels")]
    """The index level of each column of `vols`, in the units of `spot`, strictly increasing."""
    vols: tuple[tuple[Volatility, ...], ...]
    """The annual local volatilities, as decimals, with a row for each time and a column for each level."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if [len(row) for row in self.vols] != [len(self.levels)] * len(self.times):
            raise ValueError(
                f"vols needs a row for each of {len(self.times)} times, "
                f"each with a value for each of {len(self.levels)} levels"
            )
        return self

    def at_levels(self, time: ArrayLike) -> Floats:
        """The volatility at each of `levels` (the last axis) at the given times."""
        columns = np.transpose(self.vols)
        return np.stack([np.interp(np.asarray(time), self.times, column) for column in columns], axis=-1)


def _validate_vol(value: Any) -> float | VolSchedule | VolSurface:
    if isinstance(value, dict):
        return (VolSurface if "levels" in value else VolSchedule).model_validate(value)
    return float(_CONSTANT_VOL.validate_python(value))


_CONSTANT_VOL: TypeAdapter[float] = TypeAdapter(Volatility, config={"allow_inf_nan": False})
Vol = Annotated[float | VolSchedule | VolSurface, by_shape(_validate_vol)]


def total_variance(vol: float | VolSchedule, time: ArrayLike) -> Floats:
    """∫₀ᵗ σ(s)² ds."""
    t = np.asarray(time, dtype=float)
    if not isinstance(vol, VolSchedule):
        return vol**2 * t
    starts = np.array([0.0, *vol.times[:-1]])
    lengths = np.append(np.diff(starts), np.inf)
    return np.clip(t[..., None] - starts, 0, lengths) @ np.square(vol.vols)


def vol_at(vol: Vol, time: float, level: ArrayLike) -> Floats:
    """σ(t, S) just after `time`, at each level."""
    if isinstance(vol, VolSurface):
        bounded = np.maximum(level, vol.levels[0])
        return np.asarray(np.interp(np.log(bounded), np.log(vol.levels), vol.at_levels(time)))
    if isinstance(vol, VolSchedule):
        vol = vol.vols[int(np.searchsorted(vol.times[:-1], time + 1e-12))]
    return np.full(np.shape(level), vol)
