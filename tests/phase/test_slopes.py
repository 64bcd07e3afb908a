"""A slope is followed past π where the ground is that steep, and nowhere else."""

import numpy as np
import pytest
from surfaces import CYCLE, assert_exact, distance_from, wrap

import insar_unwrap as iu

ROWS, COLS = np.indices((160, 200))


@pytest.mark.parametrize("tile", [None, 70])
@pytest.mark.parametrize("steepest", [4, 7])
@pytest.mark.parametrize("angle", [0, 0.5, np.pi / 2, 2.4])
def test_a_hinge_from_border_to_border(angle, steepest, tile):
    across = (COLS - 100) * np.cos(angle) + (ROWS - 80) * np.sin(angle)
    truth = 20 * steepest * np.tanh(across / 20) + np.random.default_rng(0).normal(0, 0.15, ROWS.shape)
    assert_exact(iu.unwrap(wrap(truth), tile=tile).phase, truth)


def test_a_crater_that_is_steep_on_every_side():
    truth = 110 * np.tanh((distance_from(ROWS.shape, 80, 100) - 45) / 18) * (1 + COLS / 2000)
    truth += np.random.default_rng(1).normal(0, 0.2, ROWS.shape)
    assert_exact(iu.unwrap(wrap(truth)).phase, truth)


@pytest.mark.parametrize("angle", [0, 0.1, 0.6])
@pytest.mark.parametrize("slope", [1.8, 2.4])
def test_a_sharp_crest_is_not_taken_for_a_steeper_slope(slope, angle):
    across = COLS * np.cos(angle) + ROWS * np.sin(angle)
    truth = slope * np.abs(across % 80 - 40) + np.random.default_rng(2).normal(0, 0.3, ROWS.shape)
    error = np.rint((iu.unwrap(wrap(truth)).phase - truth) / CYCLE)
    assert (error == np.median(error)).mean() > 0.995
