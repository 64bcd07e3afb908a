import numpy as np
import pytest
from scenes import label_quality, simulate
from scipy import ndimage
from surfaces import CYCLE, distance_from, noise, ramp, wrap

import insar_unwrap as iu


def test_the_sides_of_a_shear_differ():
    rows, cols = np.indices((200, 200))
    labels = iu.unwrap(wrap(np.where(cols < 90, 0.15, -0.15) * rows)).conncomp
    assert (labels[:, 99:] == 1).all()
    assert (labels[:, :81] == 2).all()


def test_a_patch_of_noise_gets_zero():
    radius = distance_from((160, 160), 80, 80)
    labels = iu.unwrap(np.where(radius < 40, noise(radius.shape), wrap(ramp(160, 160)))).conncomp
    assert not labels[radius < 34].any()
    assert (labels[radius > 43] == 1).all()


@pytest.mark.parametrize("tile", [None, 50])
def test_label_finds_a_region_on_the_wrong_cycle(tile):
    scene = simulate("subsidence", 192)
    radius = distance_from(scene.phase.shape, 100, 80)
    right = scene.truth + wrap(scene.phase - scene.truth)
    assert iu.label(right, scene.coherence, tile=tile).max() == 1
    labels = iu.label(right + CYCLE * (radius < 45), scene.coherence, tile=tile)
    assert labels.dtype == np.uint16
    assert (labels[radius > 47] == 1).mean() > 0.9
    assert (labels[radius < 43] == 2).mean() > 0.9
    assert not (labels[radius < 45] == 1).any()


def test_label_is_as_reliable_as_unwrap():
    scene = simulate("coast", 256)
    unwrapped = iu.unwrap(scene.phase, scene.coherence, mask=scene.valid).phase
    labelled, off = label_quality(unwrapped, iu.label(unwrapped, scene.coherence), scene)
    assert labelled > 90
    assert off < 0.1


def test_label_refuses_an_undeclared_nodata_value():
    unwrapped = ramp().astype(np.float32)
    unwrapped[:3] = np.finfo(np.float32).min
    with pytest.raises(iu.InputError, match="no data"):
        iu.label(unwrapped)


def test_filtered_noise_gets_zero():
    field = ndimage.gaussian_filter(np.exp(1j * noise((256, 256))), 1.2)
    assert (iu.unwrap(np.angle(field)).conncomp == 0).mean() > 0.9


def fault_with_a_quiet_stretch(sea):
    """Its throw is 2 cycles for 100 pixels, and tapers to nothing at both ends, just short of the `sea` if any."""
    rows, cols = np.indices((200, 440))
    throw = 2 * CYCLE * np.clip((170 - np.abs(cols - 220)) / 120, 0, 1)
    truth = 0.1 * rows + throw * np.where(rows > 100, 0.5, -0.5) + np.random.default_rng(0).normal(0, 0.3, rows.shape)
    return truth, (np.abs(cols - 220) < 160) | (not sea)


@pytest.mark.parametrize("tile", [None, 90])
def test_the_sides_differ_where_a_faults_cuts_leave_for_the_sea(tile):
    truth, land = fault_with_a_quiet_stretch(sea=True)
    result = iu.unwrap(wrap(truth), mask=land, tile=tile)
    error = np.rint((result.phase - truth) / CYCLE)
    assert error[30, 220] != error[170, 220]  # the phase cannot tell
    for labels in (result.conncomp, iu.label(result.phase, tile=tile)):
        assert 0 < labels[30, 220] != labels[170, 220] > 0
        assert (labels[:85][land[:85]] == labels[30, 220]).mean() > 0.99


def test_a_fault_that_ends_inside_the_scene_leaves_one_component():
    scene = simulate("rupture", 384, seed=1)
    labels = iu.unwrap(scene.phase, scene.coherence).conncomp
    assert labels.max() == 1
    assert labels.mean() > 0.97


def test_label_finds_a_step_along_the_edge_of_a_panel():
    unwrapped = ramp(40, 1300) + CYCLE * (np.arange(1300) >= 1024)
    labels = iu.label(unwrapped, tile=300)
    np.testing.assert_array_equal(labels, iu.label(unwrapped))
    assert (labels[20, 0], labels[20, -1]) == (1, 2)


@pytest.mark.parametrize("tile", [None, 100])
@pytest.mark.parametrize("family", ["coast", "rupture", "speckled"])
def test_label_gives_a_result_its_own_labels(family, tile):
    scene = simulate(family, 256)
    result = iu.unwrap(scene.phase, scene.coherence, mask=scene.valid, tile=tile)
    assert (iu.label(result.phase, scene.coherence, tile=tile) == result.conncomp).mean() > 0.999


@pytest.mark.parametrize("tile", [None, 60])
def test_label_parts_an_island_that_is_a_cycle_off(tile):
    cols = np.indices((128, 192))[1]
    right = np.where(np.abs(cols - 80) > 5, ramp(128, 192), np.nan)
    assert iu.label(right, tile=tile).max() == 1
    assert iu.label(right + CYCLE * (cols < 80), tile=tile)[64, [10, -10]].tolist() == [2, 1]


@pytest.mark.parametrize("seed", range(3))
def test_ground_round_a_short_fissure_has_one_label(seed):
    """The fissure runs from a hole, and points at a coast that is far away."""
    rows, cols = np.indices((260, 260))
    radius = distance_from(rows.shape, 130, 130)
    throw = 14 * np.clip((185 - cols) / 40, 0, 1) * np.clip((cols - 115) / 10, 0, 1) * np.exp(-np.abs(rows - 130) / 25)
    truth = ramp(260, 260) + np.sign(rows - 130.5) * throw + np.random.default_rng(seed).normal(0, 0.3, rows.shape)
    land = (radius > 16) & (radius < 125)
    assert (iu.unwrap(wrap(truth), mask=land).conncomp[land] == 1).mean() > 0.97


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_scattered_pixels_share_a_label(share):
    rng = np.random.default_rng(1)
    kept = rng.random((150, 150)) < share
    labels = iu.unwrap(wrap(ramp(150, 150) / 2 + rng.normal(0, 0.25, kept.shape)), mask=kept).conncomp
    assert (labels[kept] == 1).mean() > 0.9
