"""Nothing is invented in noise, and a faint or sparse signal is still followed."""

import numpy as np
import pytest
from scipy import ndimage
from surfaces import CYCLE, distance_from, noise, wrap

import insar_unwrap as iu

SHAPE = (300, 300)
BOWL = 0.03 * np.arange(300) - 12 * np.exp(-0.5 * (distance_from(SHAPE, 140, 170) / 45) ** 2)


def furthest_patch(error, valid):
    """In cycles, after one offset."""
    error = np.where(valid, error - np.median(error[valid]), 0)
    cover = ndimage.uniform_filter(valid.astype(float), 21)
    return np.abs(ndimage.uniform_filter(error, 21)[cover > 0.02] / cover[cover > 0.02]).max() / CYCLE


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gets_no_bowl_and_no_label(seed):
    result = iu.unwrap(noise((400, 400), seed))
    assert furthest_patch(result.phase, np.ones((400, 400), bool)) < 1.5
    assert not result.conncomp.any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("with_signal", "valid_share"), [(0.2, 1), (0.7, 0.05)])
def test_a_bowl_is_found_in_a_few_of_the_pixels(with_signal, valid_share, seed):
    rng = np.random.default_rng(seed)
    phase = np.where(rng.random(SHAPE) < with_signal, wrap(BOWL + rng.normal(0, 0.6, SHAPE)), noise(SHAPE, seed + 9))
    valid = rng.random(SHAPE) < valid_share
    assert furthest_patch(iu.unwrap(phase, mask=valid).phase - BOWL, valid) < 0.5


@pytest.mark.parametrize("share", [0.03, 0.15, 0.3, 0.6])
@pytest.mark.parametrize("grain", [0, 1.5])
def test_masking_noise_does_not_make_it_trusted(share, grain):
    chance = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), grain)
    land = np.indices(SHAPE)[1] < 100
    labels = iu.unwrap(
        np.where(land, wrap(BOWL), noise(SHAPE)), mask=land | (chance < np.quantile(chance, share))
    ).conncomp
    assert (labels[:, :95] == 1).all()
    assert not labels[:, 120:].any()


@pytest.mark.parametrize("tile", [64, (200, 90)])
def test_tiles_agree_on_a_weak_signal(tile):
    """The scene is wider than a panel, so the filter has a seam of its own."""
    rng = np.random.default_rng(0)
    truth = np.hstack(2 * [BOWL, BOWL[:, ::-1]])[50:250]
    phase = np.where(
        rng.random(truth.shape) < 0.4, wrap(truth + rng.normal(0, 0.6, truth.shape)), noise(truth.shape, 5)
    )
    whole, tiled = iu.unwrap(phase), iu.unwrap(phase, tile=tile)
    labelled = whole.conncomp > 0
    assert labelled.mean() > 0.3
    assert (tiled.phase == whole.phase)[labelled].mean() > 0.999


def test_a_steep_ramp_is_followed_through_a_weak_signal():
    rng = np.random.default_rng(0)
    truth = BOWL + 0.9 * np.arange(300) + 0.3 * np.arange(300)[:, None]
    phase = np.where(rng.random(SHAPE) < 0.35, wrap(truth + rng.normal(0, 0.6, SHAPE)), noise(SHAPE, 9))
    assert furthest_patch(iu.unwrap(phase).phase - truth, np.ones(SHAPE, bool)) < 0.5
