"""Bisecting k-means with weights. It draws no random numbers."""

import heapq

import numpy as np

from esg.arrays import Floats, Ints

_LLOYD_STEPS = 3
_SAMPLE = 20_000


def principal_components(features: Floats, count: int, scales: Floats | None = None) -> Floats:
    """Return each row's coordinates on the `count` axes along which the rows, times `scales`, vary most."""
    if features.shape[1] <= count:
        return features
    step = 1 + len(features) // _SAMPLE
    sample = features[::step] * (1 if scales is None else scales[::step, None])
    sample -= sample.mean(axis=0)
    return features @ np.linalg.eigh(sample.T @ sample)[1][:, -count:]


def bisect(coordinates: Floats, sizes: Floats, strata: list[Ints], count: int) -> list[Ints]:
    """Split the cluster with the largest weighted sum of squares, until there are `count` or none varies."""

    def entry(rows: Ints) -> tuple[float, int, Ints]:
        return -float(sizes[rows] @ _squared_distances(coordinates[rows], sizes[rows])), int(rows[0]), rows

    heap = sorted(map(entry, strata))
    while len(heap) < count and heap[0][0] < 0:
        _, first, rows = heapq.heappop(heap)
        side = _two_means(coordinates[rows], sizes[rows])
        for part in [(0.0, first, rows)] if side is None else [entry(rows[side]), entry(rows[~side])]:
            heapq.heappush(heap, part)
    return [rows for _, _, rows in heap]


def central(coordinates: Floats, sizes: Floats, rows: Ints, count: int) -> Ints:
    """Return up to `count` of the rows that have a size, from the nearest to their cluster's centre."""
    rows = rows[sizes[rows] > 0] if sizes[rows].any() else rows[:1]
    return rows[np.argsort(_squared_distances(coordinates[rows], sizes[rows]), kind="stable")[:count]]


def _centre(points: Floats, sizes: Floats) -> Floats:
    return sizes @ points / (sizes.sum() or 1)


def _squared_distances(points: Floats, sizes: Floats) -> Floats:
    offsets = points - _centre(points, sizes)
    return np.einsum("ij,ij->i", offsets, offsets)


def _two_means(points: Floats, sizes: Floats) -> np.ndarray | None:
    """Return which of two clusters each point is in, starting from a cut across the principal axis."""
    points = points - _centre(points, sizes)
    side = points @ np.linalg.eigh((points.T * sizes) @ points)[1][:, -1] > 0
    for _ in range(_LLOYD_STEPS):
        one, other = _centre(points, sizes * side), _centre(points, sizes * ~side)
        side = points @ (one - other) > (one @ one - other @ other) / 2
    return side if sizes[side].any() and sizes[~side].any() else None
