"""Parallel mapping over threads, with results in order and only a few in memory at once."""

import contextvars
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Mapper(Protocol):
    """Like `map`, on threads or on a cluster. For a cluster, the work and the items must pickle."""

    def __call__(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]: ...


Progress = Callable[[str, int], Callable[[int], None]]
"""Called with a stage's name and its units of work. It returns a function to call as units are completed."""


def silent(stage: str, total: int) -> Callable[[int], None]:
    """Report no progress."""
    return lambda done: None


@dataclass(frozen=True)
class Executor:
    """Where a calculation's tasks run, and where it reports its progress."""

    map: Mapper
    progress: Progress = silent

    def run_stage(
        self, stage: str, work: Callable[[_Item], _Result], items: Sequence[_Item]
    ) -> Iterator[_Result]:
        """Yield each item's result in order, and count each item as one unit of progress in `stage`."""
        advance = self.progress(stage, len(items))
        for result in self.map(work, items):
            advance(1)
            yield result


def threaded(threads: int | None) -> Mapper:
    return functools.partial(ordered_map, threads=threads)


def thread_count(threads: int | None) -> int:
    """The cores that this process may use, or `threads` if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores if threads is None else max(1, min(threads, cores))


def ordered_map(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int | None = None
) -> Iterator[_Result]:
    _keep_freed_memory()
    threads = thread_count(threads)
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[_Result]] = deque()
    try:
        for item in items:
            # The context tells the thread where its warnings are noted.
            pending.append(pool.submit(contextvars.copy_context().run, work, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _keep_freed_memory() -> None:
    """Allocate and free a large block, which raises glibc's threshold for returning memory to the system.

    Otherwise each chunk's arrays cause new page faults, which cost more than simulating the chunk.
    """
    np.empty(31 << 20, np.uint8)


def spans(count: int, size: int) -> list[range]:
    """Split range(count) into consecutive ranges of at most `size`."""
    return [range(first, min(first + size, count)) for first in range(0, count, size)]
