"""What is small or steep is followed, or else gets no label."""

import numpy as np
import pytest
from surfaces import CYCLE, distance_from, noise, wrap

import insar_unwrap as iu

SHAPE = (160, 160)
ROWS, COLS = np.indices(SHAPE)
RADIUS = distance_from(SHAPE, 80.3, 79.6)


def cycles_off(signal, seed, spread=0.55, noise_where=False, tile=None):
    truth = 0.05 * COLS + signal + np.random.default_rng(seed).normal(0, spread, SHAPE)
    result = iu.unwrap(np.where(noise_where, noise(SHAPE, seed), wrap(truth)), tile=tile)
    error = np.rint((result.phase - truth) / CYCLE)
    return error - np.median(error), result.conncomp


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("sigma", "steepest"), [(2.5, 2), (3, 1.6), (4, 2.2), (6, 1.2)])
def test_a_small_bowl_keeps_its_depth(sigma, steepest, seed):
    error, _ = cycles_off(-steepest * sigma * np.exp(0.5 - 0.5 * (RADIUS / sigma) ** 2), seed)
    assert np.median(error[RADIUS < 2]) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_tongue_keeps_its_height(seed):
    across, along = (COLS - ROWS) / 2**0.5, (COLS + ROWS - 160) / 2**0.5
    error, _ = cycles_off(9 * np.exp(-0.5 * (across / 2.7) ** 2 - 0.5 * (along / 25) ** 2), seed)
    assert (error != 0).sum() < 10


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("depth", [4 * CYCLE, 30])
def test_a_pit_behind_a_wall_of_noise_has_no_label(depth, seed):
    wall = np.abs(RADIUS - 20) < 3.5
    _, labels = cycles_off(depth * np.clip((23.5 - RADIUS) / 7, 0, 1), seed, 0.3, wall)
    assert not labels[RADIUS < 20].any()
    assert (labels[RADIUS > 36] == 1).mean() > 0.99


@pytest.mark.parametrize("tile", [None, 70])
def test_cycles_are_spread_over_a_face_that_holds_no_signal(tile):
    cliff = 17 * np.tanh((COLS + ROWS / 5 - 96) / 3) * np.exp(-(((ROWS - 80) / 35) ** 2))
    face = np.abs(np.gradient(cliff, axis=1)) > 2.5
    error, labels = cycles_off(cliff, 0, 0.3, face, tile)
    assert (error != 0).sum() < 0.3 * face.sum()  # a sharp cut leaves over half of the face wrong
    assert not labels[error != 0].any()
