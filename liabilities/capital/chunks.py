"""Calculations that need the whole book's cash flows at once, run on chunks of scenarios."""

from collections.abc import Callable

import numpy as np

from esg.arrays import Floats
from esg.core.parallel import Executor, spans
from esg.paths import Source
from liabilities.engine.projection import scenarios_per_chunk
from liabilities.engine.tasks import finite, plan
from liabilities.inforce.book import Book


def scenario_chunks(book: Book, source: Source, count: int, period: int = 12) -> list[range]:
    """Split the first `count` scenarios into chunks over which the whole book can be projected."""
    return spans(count, min(len(plan(book, source)[0].scenarios), scenarios_per_chunk(book, source, period)))


def run_chunks(
    task: Callable[[range], dict[str, Floats]], chunks: list[range], executor: Executor, stage: str
) -> dict[str, Floats]:
    """Run the task on each chunk, and join the arrays that it returns along their last axis."""
    joined: dict[str, Floats] = {}
    for chunk, arrays in zip(chunks, executor.run_stage(stage, task, chunks), strict=True):
        for name, values in arrays.items():
            if name not in joined:
                joined[name] = np.empty((*values.shape[:-1], chunks[-1].stop))
            joined[name][..., chunk.start : chunk.stop] = finite(values, stage)
    return joined
