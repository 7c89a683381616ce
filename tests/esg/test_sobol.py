import numba
import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from esg.simulation.sobol import _directions_from_engine, direction_numbers, normal_quantile, sobol_normals


def test_direction_numbers_give_scipys_points():
    points, gray = np.zeros((4096, 200), int), np.arange(4096) ^ np.arange(4096) >> 1
    for bit, numbers in enumerate(direction_numbers(200)):
        points ^= (gray[:, None] >> bit & 1) * numbers
    np.testing.assert_array_equal(points / 2**30, qmc.Sobol(200, scramble=False).random(4096))
    np.testing.assert_array_equal(_directions_from_engine(9), direction_numbers(9))


def test_the_normal_quantile_matches_scipys():
    lower = np.geomspace(2.0**-31, 0.5, 500)
    levels = np.concatenate([lower, 1 - lower])
    quantile = numba.njit(lambda level: normal_quantile(level))
    np.testing.assert_allclose([quantile(level) for level in levels], ndtri(levels), rtol=2e-9)


def test_steered_normals_are_white_noise_and_each_scrambling_is_stratified():
    count = 16 * 1024
    normals = sobol_normals(5, 2, range(count), 140, motion=1, motions=2, stride=2)
    assert abs(normals @ normals.T / count - np.eye(140)).max() < 5 * np.sqrt(2 / count)
    at_sixteenth_knot = np.sort(normals[:32].sum(axis=0).reshape(1024, 16), axis=0) / np.sqrt(32)
    edges = ndtri(np.arange(1025) / 1024)[:, None]
    assert ((edges[:-1] - 1e-8 < at_sixteenth_knot) & (at_sixteenth_knot < edges[1:] + 1e-8)).all()
