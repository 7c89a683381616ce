"""Chunks of scenarios as plain arrays, and the interface of their sources."""

from dataclasses import dataclass
from typing import Protocol

from esg.arrays import Floats, Ints
from esg.models.scenario_set import Measure, ScenarioSet

_CHUNK_VALUES = 400_000


@dataclass(frozen=True)
class Paths:
    """Consecutive scenarios in float64. The scenario is the last, contiguous axis of every array.

    External scenarios may lack `variance` and `short_rate`, and have no `model`.
    """

    scenarios: range  # counted from 0
    times: Floats
    assets: tuple[str, ...]
    equity: Floats  # (asset, time, scenario)
    discount: Floats  # (time, scenario)
    variance: Floats | None = None  # (asset, time, scenario)
    short_rate: Floats | None = None  # (time, scenario)
    model: ScenarioSet | None = None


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
    def batch(self) -> Ints | None: ...
    @property
    def model(self) -> ScenarioSet | None: ...
    def paths(self, scenarios: range) -> Paths: ...


def chunk_size(source: Source) -> int:
    """How many scenarios to handle at once: a multiple of 128, and about 3 MB for each variable."""
    return 128 * max(1, min(32, _CHUNK_VALUES // (128 * len(source.times) * len(source.assets))))
