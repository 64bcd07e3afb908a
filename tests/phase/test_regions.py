import numpy as np
from scipy import ndimage

from insar_unwrap._phase.rasters.regions import connect, join


def test_connect_agrees_with_scipy():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        height, width = rng.integers(1, 40, 2)
        present, apart = rng.random((height, width)) < rng.uniform(0.5, 1), rng.random((2, height, width)) < 0.3
        fine = np.zeros((2 * height, 2 * width), bool)
        fine[::2, ::2], fine[::2, 1::2], fine[1::2, ::2] = present, present & ~apart[0], present & ~apart[1]
        expected, count = ndimage.label(fine)
        regions, found = connect(present, apart)
        assert found == count
        np.testing.assert_array_equal(regions, expected[::2, ::2])


def test_join_recovers_hidden_levels():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        level, (first, second) = rng.integers(-9, 9, 30), rng.integers(0, 30, (2, rng.integers(0, 40)))
        root, offset = join(30, first, second, level[second] - level[first])
        linked = np.eye(30)
        linked[first, second] = linked[second, first] = 1
        np.testing.assert_array_equal(root, (np.linalg.matrix_power(linked, 30) > 0).argmax(axis=1))
        np.testing.assert_array_equal(offset, level - level[root])


def test_the_first_of_two_conflicting_joins_wins():
    assert join(2, np.array([0, 1]), np.array([1, 0]), np.array([3, 5]))[1].tolist() == [0, 3]
