"""Means and standard errors by policy, from sums that are added up one chunk of scenarios at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from esg.arrays import Floats
from esg.paths import Source


@dataclass(frozen=True)
class PolicyMoments:
    """The error comes from the spread of sums over batches of dependent scenarios, as in `mean_and_error`.

    A batch that lies within one chunk, such as an antithetic pair, is squared at once. One that spans chunks,
    such as a Sobol scrambling, stays in `open_sums` under its label.
    """

    closed: Floats  # the sums over batches of: their sums, those squared, and those times their sizes
    open_sums: dict[int, Floats]

    @classmethod
    def of(cls, samples: Floats, scenarios: range, source: Source) -> Self:
        """The last axis of `samples` runs over these scenarios."""
        sums, sizes, open_sums = samples, np.ones(len(scenarios), int), {}
        if (batch := source.batch) is not None:
            mine = batch[scenarios.start : scenarios.stop]
            order = np.argsort(mine, kind="stable")
            labels, starts, sizes = np.unique(mine[order], return_index=True, return_counts=True)
            sums = np.add.reduceat(samples[..., order], starts, axis=-1)
            is_open = sizes < np.bincount(batch)[labels]
            open_sums = {int(labels[place]): sums[..., place] for place in np.flatnonzero(is_open)}
            sums, sizes = sums[..., ~is_open], sizes[~is_open]
        squares, weighted = np.einsum("...b,...b->...", sums, sums), np.einsum("...b,b->...", sums, sizes)
        return cls(np.array([sums.sum(axis=-1), squares, weighted]), open_sums)

    def __add__(self, other: Self) -> Self:
        mine, theirs = self.open_sums, other.open_sums
        open_sums = mine | {label: mine.get(label, 0) + values for label, values in theirs.items()}
        return type(self)(self.closed + other.closed, open_sums)

    def mean_and_error(self, source: Source) -> Floats:
        """Return both, stacked, once every scenario has been added."""
        sizes = np.ones(source.count) if source.batch is None else np.bincount(source.batch)
        total, squares, weighted = self.closed + sum(
            np.array([sums, sums**2, sums * sizes[label]]) for label, sums in self.open_sums.items()
        )
        mean, batches = total / source.count, np.count_nonzero(sizes)
        deviations = np.maximum(squares - 2 * mean * weighted + mean**2 * np.square(sizes).sum(), 0)
        correction = batches / (batches - 1) if batches > 1 else np.nan
        return np.array([mean, np.sqrt(correction * deviations) / source.count])
