"""Time two or more ways of doing the same work, in the same run and with the same number of repeats."""

import time
from collections.abc import Callable
from typing import NamedTuple

REPEATS = 5


class Comparison(NamedTuple):
    """The seconds that tailcube and a peer take for the same work."""

    work: str
    peer: str
    ours: float
    theirs: float
    note: str = ""

    def __str__(self) -> str:
        ratio = f"{self.theirs / self.ours:.3g} times as fast as {self.peer}"
        line = f"{self.work}: {ratio} ({self.ours:.4g} s against {self.theirs:.4g} s)"
        return f"{line}\n    {self.note}" if self.note else line


def elapsed(work: Callable[[], object]) -> float:
    """Return the wall-clock seconds of one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_times(
    *sides: Callable[[], object], repeats: int = REPEATS, reset: Callable[[], object] = lambda: None
) -> list[float]:
    """Return each side's shortest time.

    The sides take turns, so that a busy spell on the machine slows them alike. `reset` is called before each
    round and is not timed. Call a side once beforehand if it compiles anything.
    """
    rounds = []
    for _ in range(repeats):
        reset()
        rounds.append([elapsed(side) for side in sides])
    return [min(times) for times in zip(*rounds, strict=True)]


def scaled(count: int, size: float, multiple: int = 1) -> int:
    """Scale a number of policies or scenarios by `size`, to a positive multiple of `multiple`."""
    return max(round(count * size / multiple), 1) * multiple
