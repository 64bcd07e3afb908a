import numpy as np
import pytest
from scenes import label_quality, simulate
from scipy import ndimage
from surfaces import CYCLE, distance_from, noise, ramp, wrap

import insar_unwrap as iu


def test_the_sides_of_a_shear_differ():
    rows, cols = np.indices((200, 200))
    labels = iu.unwrap(wrap(np.where(cols < 90, 0.15, -0.15) * rows)).conncomp
    assert (labels[:, 95:] == 1).all()
    assert (labels[:, :85] == 2).all()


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
