"""Some of a set's scenarios, taken out of it."""

from dataclasses import replace

import numpy as np

from esg.arrays import Ints
from esg.paths import Paths, Source

_BY_SCENARIO = ("equity", "discount", "variance", "short_rate", "rate_factor", "zero_yield", "par_yield")
_BLOCK = 128  # Scenarios in one block are read or simulated together.


class Sample:
    """A `Source` of the chosen scenarios of another, renumbered from 0."""

    def __init__(self, source: Source, scenarios: Ints) -> None:
        self.measure, self.count, self.batch = source.measure, len(scenarios), None
        self.times, self.assets, self.bonds = source.times, source.assets, source.bonds
        independent = {"count": self.count, "antithetic": False, "sobol": False}
        self.model = source.model and source.model.model_copy(update=independent)
        self._paths = replace(gather(source, scenarios), model=self.model)

    def paths(self, scenarios: range) -> Paths:
        return replace(_taken([self._paths], np.array(scenarios)), scenarios=scenarios)


def gather(source: Source, scenarios: Ints) -> Paths:
    """Return the paths of any scenarios, renumbered from 0."""
    ordered, places = np.unique(scenarios, return_inverse=True)
    blocks = np.split(ordered, 1 + np.flatnonzero(np.diff(ordered // _BLOCK)))
    parts = [_taken([source.paths(range(int(one[0]), int(one[-1]) + 1))], one - one[0]) for one in blocks]
    return _taken(parts, places)


def _taken(parts: list[Paths], positions: Ints) -> Paths:
    """Join the parts, and take the scenarios at these positions."""
    arrays = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1).take(positions, axis=-1)
        for name in _BY_SCENARIO
        if getattr(parts[0], name) is not None
    }
    return replace(parts[0], scenarios=range(len(positions)), **arrays)  # type: ignore[arg-type]
