"""The loops of a network, the fit at one pixel, its support and the vote of its neighbours, against brute force."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

from insar_unwrap._network.closing import _median
from insar_unwrap._network.dates import network_of
from insar_unwrap._network.fitting import misfits
from insar_unwrap._network.placing import distinct_rows
from insar_unwrap._network.support import _count_chains


@pytest.mark.parametrize("seed", range(8))
def test_no_choice_of_the_dates_cycles_overrules_less_weight(seed):
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in combinations(range(5), 2) if rng.random() < 0.8]
    graph = network_of(pairs, len(pairs)).graph
    errors = rng.choice([0, 0, 0, 1, -1], (len(pairs), 60))
    weights, dates = rng.integers(1, 1000, errors.shape).astype(np.int32), rng.normal(0, 9, (5, 60))
    phase = (dates[graph.later] - dates[graph.earlier] + 2 * np.pi * errors).astype(np.float32)
    phase[rng.random(phase.shape) < 0.1] = np.nan

    lacking = misfits(phase, weights, graph)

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


def random_network(seed):
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in combinations(range(9), 2) if rng.random() < 0.2 + seed % 4 / 10]
    return network_of(pairs, len(pairs))


def groups_of_dates(graph, is_used):
    links = coo_array((is_used[is_used], (graph.earlier[is_used], graph.later[is_used])), (graph.date_count,) * 2)
    return csgraph.connected_components(links, directed=False)[1]


@pytest.mark.parametrize("seed", range(20))
def test_the_loops_are_all_triangles_and_just_enough_longer_ones_to_make_up_any_loop(seed):
    network = random_network(seed)
    graph, count = network.graph, len(network.pairs)
    rows = np.array([loop.closure(np.eye(count)) for loop in network.loops]).reshape(-1, count)
    dates = np.random.default_rng(0).normal(size=graph.date_count)
    np.testing.assert_allclose(rows @ (dates[graph.later] - dates[graph.earlier]), 0, atol=1e-12)

    def rank(matrix):
        return np.linalg.matrix_rank(matrix) if len(matrix) else 0

    ends = set(zip(graph.earlier, graph.later, strict=True))
    triangles = rows[np.count_nonzero(rows, axis=1) == 3]
    assert len(triangles) == sum(set(combinations(three, 2)) <= ends for three in combinations(range(9), 3))
    independent = count - graph.date_count + groups_of_dates(graph, np.ones(count, bool)).max() + 1
    assert rank(rows) == independent == rank(triangles) + len(rows) - len(triangles)


@pytest.mark.parametrize("seed", range(8))
def test_a_pixel_has_two_chains_if_no_single_guide_is_needed_to_join_its_dates(seed):
    graph = random_network(seed).graph
    is_guide = np.random.default_rng(seed).random((len(graph.earlier), 20)).repeat(2, axis=1) < 0.7
    support = np.zeros(is_guide.shape, np.uint8)
    scratch = np.zeros(len(support), bool), *np.zeros((5, graph.date_count), np.int64)
    _count_chains(is_guide, ~is_guide, support, graph, *scratch)
    for guides, found in zip(is_guide.T, support.T, strict=True):
        trials = [groups_of_dates(graph, guides & (np.arange(len(guides)) != lost)) for lost in range(-1, len(guides))]
        is_joined = np.array([groups[graph.earlier] == groups[graph.later] for groups in trials])
        np.testing.assert_array_equal(found, (is_joined[0].astype(int) + is_joined.all(axis=0)) * ~guides)


@pytest.mark.parametrize("count", [0, 1, 500])
def test_distinct_rows_are_those_of_numpy(count):
    table = np.random.default_rng(0).integers(-2, 2, (count, 3)).repeat(2, axis=0)
    rows, which = distinct_rows(list(table.T))
    np.testing.assert_array_equal(rows, np.unique(table, axis=0))
    np.testing.assert_array_equal(rows[which], table)
