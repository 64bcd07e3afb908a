import numpy as np
import pytest
from scipy import ndimage
from surfaces import CYCLE, assert_congruent, assert_exact, assert_same, wrap

import insar_unwrap as iu


def random_case(seed, most=70):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, most, 2))
    phase = wrap(rng.normal(0, rng.uniform(0, 2), shape) + np.cumsum(rng.normal(0.5, 0.3, shape), axis=1))
    valid = ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(0, 3)) > rng.choice([-9, -0.2, 0])
    valid[0, 0] = True
    coherence = rng.uniform(0, 1, shape) if rng.random() < 0.5 else None
    return phase, coherence, valid


@pytest.mark.parametrize("tile", [None, (9, 16)])
@pytest.mark.parametrize(
    ("cost", "method"),
    [("statistical", "auto"), ("statistical", "matching"), ("statistical", "goldstein"), ("euclidean", "matching")],
)
def test_output_is_congruent(cost, method, tile):
    for seed in range(12):
        phase, coherence, valid = random_case(seed, 50)
        result = iu.unwrap(phase, coherence, mask=valid, cost=cost, method=method, tile=tile)
        assert_congruent(result.phase, phase, valid)
        assert not result.conncomp[~valid].any()
        assert (np.diff(np.bincount(result.conncomp.ravel())[1:]) <= 0).all()


@pytest.mark.parametrize("method", ["auto", "hils", "exact", "matching", "goldstein"])
@pytest.mark.parametrize("cost", ["statistical", "euclidean"])
def test_trees_are_balanced_or_reach_the_border(cost, method):
    rng = np.random.default_rng(5)
    phase = wrap(ndimage.gaussian_filter(rng.normal(size=(30, 34)), 1) * 7)
    result = iu.unwrap(phase, cost=cost, method=method, time_limit=0.2)
    assert result.metrics["residues"] > 10
    # On a grid twice as fine, loops lie at even places and the steps between them at odd ones.
    drawn = np.zeros((61, 69), bool)
    drawn[2:-2:2, 2:-2:2] = result.residues[:-1, :-1] != 0
    across, down = (np.abs(np.diff(result.phase, axis=axis)) > np.pi for axis in (1, 0))
    for offset in range(3):
        drawn[offset : offset + 60 : 2, 2:-2:2] |= across
        drawn[2:-2:2, offset : offset + 68 : 2] |= down
    trees, count = ndimage.label(drawn)
    charge = np.bincount(trees[2:-2:2, 2:-2:2].ravel(), result.residues[:-1, :-1].ravel(), count + 1)
    charge[np.concatenate((trees[0], trees[-1], trees[:, 0], trees[:, -1]))] = 0
    assert not charge.any()


@pytest.mark.parametrize("cost", ["statistical", "euclidean"])
@pytest.mark.parametrize("tile", [None, 24])
def test_exact_where_no_step_exceeds_pi(cost, tile):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        truth = ndimage.gaussian_filter(rng.normal(size=rng.integers(2, 70, 2)), rng.uniform(0, 5))
        truth *= 3.1 / max(np.abs(np.diff(truth, axis=axis)).max() for axis in range(2))
        coherence = rng.uniform(0, 1, truth.shape) if seed % 2 else None
        assert_exact(iu.unwrap(wrap(truth), coherence, cost=cost, tile=tile).phase, truth)


def test_each_island_is_exact_where_no_step_exceeds_pi():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        truth = ndimage.gaussian_filter(rng.normal(size=(60, 70)), rng.uniform(0, 5))
        truth *= 3.1 / max(np.abs(np.diff(truth, axis=axis)).max() for axis in range(2))
        valid = ndimage.gaussian_filter(rng.normal(size=truth.shape), rng.uniform(0.5, 3)) > -0.05
        error = np.rint((iu.unwrap(wrap(truth), mask=valid).phase - truth) / CYCLE)
        islands, count = ndimage.label(valid)
        assert all(np.ptp(error[islands == island]) == 0 for island in range(1, count + 1))


def test_same_seed_same_bytes():
    for seed in range(5):
        phase, coherence, valid = random_case(seed, 200)
        first, second = (iu.unwrap(phase, coherence, mask=valid, seed=seed) for _ in range(2))
        assert_same(first, second)
        assert first.metrics | {"seconds": 0} == second.metrics | {"seconds": 0}


def test_inputs_are_left_alone_and_their_layout_does_not_matter():
    phase, _, valid = random_case(3, 200)
    coherence = np.random.default_rng(0).integers(0, 256, phase.shape, np.uint8)
    expected = iu.unwrap(phase, coherence, mask=valid)
    layers = [np.asfortranarray(layer) for layer in (phase, coherence / 255, valid * 7)]
    for layer in layers:
        layer.flags.writeable = False
    assert_same(iu.unwrap(layers[0], layers[1], mask=layers[2]), expected)
