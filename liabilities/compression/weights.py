"""Choosing a policy from each cluster, and weighting it, so that the features' totals are met."""

import numpy as np

from esg.arrays import Floats, Ints

_RIDGE = 1e-5  # A gap of 0.1% in mean claims is worth moving the weights by about 30%.
_NEWTON_STEPS = 50
_LEAST_KEPT = 0.05
_SWEEPS = 4
_MOST_EXCHANGED = 400  # With more clusters than this, the weights alone can meet the totals.


def balanced(features: Floats, candidates: list[Ints], shares: Floats, target: Floats) -> Ints:
    """Choose one of each cluster's `candidates`, so that the totals need the least raking.

    It starts from the first of each, and tries the clusters in turn. With A = ridge + Σ share·x·xᵀ, raking
    away a gap g costs gᵀA⁻¹g to second order. The Sherman-Morrison formula gives that for every candidate.
    """
    chosen = np.array([rows[0] for rows in candidates])
    open_clusters = np.flatnonzero([len(rows) > 1 for rows in candidates])
    largest = open_clusters[np.argsort(-shares[open_clusters], kind="stable")[:_MOST_EXCHANGED]]
    for _ in range(_SWEEPS):
        points = features[chosen]
        inverse = np.linalg.inv((points.T * shares) @ points + _RIDGE * np.eye(len(target)))
        gap = target - shares @ points
        for cluster in largest:
            share, rows, old = shares[cluster], candidates[cluster], features[chosen[cluster]]
            inverse, gap = _updated(inverse, old, -share), gap + share * old
            solved = features[rows] @ inverse
            own, cross = np.einsum("ij,ij->i", solved, features[rows]), solved @ gap
            costs = share * own - 2 * cross - (cross - share * own) ** 2 / (1 + share * own)
            chosen[cluster] = rows[costs.argmin()]
            new = features[chosen[cluster]]
            inverse, gap = _updated(inverse, new, share), gap - share * new
    return chosen


def _updated(inverse: Floats, point: Floats, share: float) -> Floats:
    """Return the inverse of A + share·x·xᵀ, given that of A."""
    solved = inverse @ point
    return inverse - np.outer(solved, solved * (share / (1 + share * point @ solved)))


def raked(features: Floats, shares: Floats, target: Floats) -> Floats:
    """Tilt the shares as little as possible, so that the features' totals come close to `target`.

    This is raking, as in survey sampling, and each share keeps at least a twentieth of its size. The ridge
    lets a total go unmatched where matching it would need extreme shares. Newton's method solves its dual.
    """
    kept = _LEAST_KEPT * shares
    shares, target = shares - kept, target - kept @ features

    def dual(tilt: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(shares @ np.exp(features @ tilt) - target @ tilt + _RIDGE / 2 * tilt @ tilt)

    tilt = np.zeros(len(target))
    for _ in range(_NEWTON_STEPS):
        tilted = shares * np.exp(features @ tilt)
        gradient = tilted @ features - target + _RIDGE * tilt
        step = np.linalg.solve((features.T * tilted) @ features + _RIDGE * np.eye(len(tilt)), gradient)
        if gradient @ step < 1e-14:
            break
        while not dual(tilt - step) <= dual(tilt):
            step /= 2
        tilt -= step
    return kept + shares * np.exp(features @ tilt)
