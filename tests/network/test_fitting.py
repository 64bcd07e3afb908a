"""The fit at one pixel and the vote of its neighbours, against brute force."""

from itertools import combinations, product

import numpy as np
import pytest

from insar_unwrap._network.closing import _median
from insar_unwrap._network.dates import network_of
from insar_unwrap._network.fitting import misfits
from insar_unwrap._network.weights import Weights


@pytest.mark.parametrize("seed", range(8))
def test_no_choice_of_the_dates_cycles_overrules_less_weight(seed):
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in combinations(range(5), 2) if rng.random() < 0.8]
    graph = network_of(pairs, len(pairs)).graph
    errors = rng.choice([0, 0, 0, 1, -1], (len(pairs), 60))
    weights, dates = rng.integers(1, 1000, errors.shape).astype(np.int32), rng.normal(0, 9, (5, 60))
    phase = (dates[graph.later] - dates[graph.earlier] + 2 * np.pi * errors).astype(np.float32)
    phase[rng.random(phase.shape) < 0.1] = np.nan

    lacking = misfits(phase, Weights(weights, 0 * weights), graph)

    weights = weights * ~np.isnan(phase)
    choices = np.array([(0, *rest) for rest in product(range(-4, 5), repeat=4)])
    costs = (np.abs((choices[:, graph.later] - choices[:, graph.earlier])[..., None] - errors) * weights).sum(axis=1)
    np.testing.assert_array_equal(np.isnan(lacking), np.isnan(phase))
    np.testing.assert_array_equal(np.nansum(np.abs(np.rint(lacking)) * weights, axis=0), costs.min(axis=0))


def test_the_vote_is_the_median_of_opposite_neighbours():
    rng = np.random.default_rng(0)
    cycles, valid = rng.integers(-2, 3, (15, 17)).astype(np.int32), rng.random((15, 17)) < 0.8
    padded = np.pad(np.where(valid, cycles, np.nan), 2, constant_values=np.nan)
    found = _median(cycles.copy(), valid)
    for row, col in np.argwhere(valid):
        square = padded[row : row + 5, col : col + 5]
        assert found[row, col] == np.median(square[~np.isnan(square + square[::-1, ::-1])])
