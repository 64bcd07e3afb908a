import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from insar_unwrap._phase.branch_cuts import sweep
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER, Seams, draw_cuts, find_holes, residue_graph
from insar_unwrap._phase.rasters.steps import corner_charge


def random_graph(seed):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(3, 30, 2)
    charge = np.pad(rng.choice([-1, 0, 1], (height - 1, width - 1), p=[0.04, 0.92, 0.04]), 1).astype(np.int8)
    charge[1, 1] = 1
    cost = rng.integers(1, 256, (2, height, width), np.uint8)
    return charge, cost, residue_graph(charge, cost, np.ones((height, width), bool), Seams(), np.empty(0, int))


@pytest.mark.parametrize("seed", range(10))
def test_each_residue_has_an_edge_to_its_nearest_neighbour(seed):
    charge, cost, graph = random_graph(seed)
    corner = np.arange(charge.size).reshape(charge.shape)
    tails = np.concatenate((corner[:-1, 1:-1].ravel(), corner[1:-1, :-1].ravel()))
    heads = np.concatenate((corner[1:, 1:-1].ravel(), corner[1:-1, 1:].ravel()))
    weights = np.concatenate((cost[0, :, :-1].ravel(), cost[1, :-1].ravel())).astype(float)
    sources = np.flatnonzero(charge)
    distance = csgraph.dijkstra(sparse.csr_matrix((weights, (tails, heads)), 2 * (charge.size,)), False, sources)
    to_border = distance[:, np.setdiff1d(corner, corner[1:-1, 1:-1])].min(axis=1)
    shortest = np.column_stack((distance[:, sources] + np.diag(np.full(len(sources), np.inf)), to_border))

    np.testing.assert_array_equal(graph.charge, charge.flat[sources])
    assert (graph.cost >= shortest[tuple(graph.edges.T)]).all()
    for vertex, row in enumerate(shortest):
        assert graph.cost[(graph.edges == vertex).any(axis=1)].min() == row.min()


@pytest.mark.parametrize("seed", range(5))
def test_a_cut_costs_its_edge_and_moves_its_charge(seed):
    charge, cost, graph = random_graph(seed)
    sources = np.flatnonzero(charge)
    for (tail, head), price, corners in zip(graph.edges, graph.cost, graph.corners, strict=True):
        cuts = np.zeros(cost.shape, np.int32)
        draw_cuts(cuts, graph.way, corners[None].copy(), np.array([3], np.int32))
        assert cost[cuts != 0].sum() == price
        expected = np.zeros(charge.shape, int)
        expected.flat[sources[tail]] = -3
        if head != BORDER:
            expected.flat[sources[head]] = 3
        np.testing.assert_array_equal(corner_charge(cuts), expected)


def test_holes_are_joined_at_corners():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        usable = rng.random(rng.integers(1, 30, 2)) < rng.uniform(0.4, 0.9)
        holes, count = find_holes(usable)
        expected, expected_count = ndimage.label(~usable, np.ones((3, 3)))
        np.testing.assert_array_equal(holes, expected)
        assert count == expected_count


@pytest.mark.parametrize("residues", [2, 200])
def test_a_sweep_in_strips_finds_the_same_distances(monkeypatch, residues):
    rng = np.random.default_rng(residues)
    cost, usable = rng.integers(1, 256, (2, 90, 120), np.uint8), rng.random((90, 120)) > 0.002
    holes, count = find_holes(usable)
    found = []
    for strip in (1024, 10):
        monkeypatch.setattr(sweep, "_STRIP", strip)
        corners = sweep.blank_corners(cost, usable, holes, np.arange(count + 1, dtype=np.int32), np.zeros(4, bool), 2)
        rows, cols = np.random.default_rng(0).integers(1, 90, (2, residues))
        corners["distance"][rows, cols], corners["owner"][rows, cols] = 0, 1000 + np.arange(residues)
        sweep.sweep(corners, 2)
        found.append(corners)
    np.testing.assert_array_equal(found[0]["distance"], found[1]["distance"])
    assert (found[0]["owner"] == found[1]["owner"]).mean() > 0.99  # ties may fall either way
