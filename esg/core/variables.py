"""The definition of a stored variable, which supplies its NetCDF attributes and its workbook heading."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

FORMAT_VERSION = 1


class Variable(NamedTuple):
    """`unit` is one of "money", "share", "1/year", "years", "count", "1" (a plain number) and "text"."""

    name: str
    dims: tuple[str, ...]
    unit: str
    heading: str
    meaning: str

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.unit, "long_name": self.heading, "description": self.meaning}

    def of(self, values: ArrayLike) -> dict[str, xr.Variable]:
        """The labelled values as a one-entry mapping, to join with `|` into a Dataset's variables."""
        array = np.asarray(values, dtype=object if self.unit == "text" else None)
        return {self.name: xr.Variable(self.dims, array, self.attrs)}
