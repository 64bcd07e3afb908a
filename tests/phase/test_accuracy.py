import numpy as np
import pytest
from public_scenes import PUBLIC, book_phase, single_look_city
from real_scenes import farmland, fringes_to_the_rupture, invented_cycles, wrong_across_the_hinge
from scenes import FAMILIES, label_quality, simulate, wrong_percent
from scipy import ndimage
from surfaces import wrap

import insar_unwrap as iu

# At most this percentage wrong, and at least this percentage labelled.
LIMITS = {
    "subsidence": (0.13, 90),
    "forest": (0.7, 70),
    "rupture": (0.3, 90),
    "mountains": (0.3, 90),
    "coast": (0.55, 90),
    "wetland": (1.0, 70),
    "ridges": (0.35, 90),
    "speckled": (0.3, 90),
    "city": (3.5, 50),
    "filtered": (0.4, 80),
    "faint": (2.5, 80),
    "hills": (1.5, 80),
    "resampled": (0.55, 80),
    "valley": (0.5, 90),
    "islands": (3.0, 90),
    "terrain": (0.05, 90),
    "steep_terrain": (0.5, 85),
}


def unwrap(scene):
    nlooks = None if scene.coherence is None else scene.nlooks
    return iu.unwrap(scene.phase, scene.coherence, mask=scene.valid, nlooks=nlooks)


@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_scenes(family):
    scene = simulate(family, 512, seed=11)
    result = unwrap(scene)
    labelled, off = label_quality(result.phase, result.conncomp, scene)
    assert wrong_percent(result.phase, scene) < LIMITS[family][0]
    assert labelled > LIMITS[family][1]
    assert off < (1.5 if family in ("city", "faint") else 0.1)


@pytest.mark.parametrize("known", [{}, {"coherence"}])
def test_coherence_and_looks_are_not_needed(known):
    scene = simulate("rupture", 512, seed=12)
    assert wrong_percent(iu.unwrap(scene.phase, **{name: getattr(scene, name) for name in known}).phase, scene) < 0.3


@pytest.mark.parametrize(("name", "limit"), [("longs", 1.0), ("isola", 3.0), ("thessaly", 0.035)])
def test_public_scenes(shared_data, name, limit):
    scene = PUBLIC[name](shared_data)
    assert wrong_percent(unwrap(scene).phase, scene) < limit


def test_the_halves_of_shear_differ(shared_data):
    labels = iu.unwrap(book_phase(shared_data, "shear")).conncomp
    assert {*np.unique(labels[:, :120])} | {*np.unique(labels[:, 136:])} == {1, 2}
    assert labels[0, 0] != labels[0, -1]


def test_a_single_look_city_has_no_large_region_on_the_wrong_cycle(shared_data):
    """The city is flat, so a very wide average has no fringes to lose and serves as the truth."""
    interferogram = single_look_city(shared_data)
    level = ndimage.gaussian_filter(np.exp(1j * np.angle(interferogram)), 12)
    level = np.unwrap(np.unwrap(np.angle(level), axis=0), axis=1)
    offset = np.nan_to_num(iu.unwrap(interferogram).phase - level)
    offset -= np.median(offset) - wrap(np.median(offset))
    regions = ndimage.label(np.abs(ndimage.uniform_filter(offset, 5)) > np.pi)[0]
    assert np.bincount(regions.ravel())[1:].max(initial=0) < 0.002 * offset.size


@pytest.mark.parametrize(("kind", "limit"), [("short", 0.15), ("weak", 7), ("masked", 10), ("points", 1.7)])
def test_nothing_is_invented_in_real_farmland(shared_data, kind, limit):
    results = [(unwrap(scene).phase, scene) for scene in farmland(shared_data, kind)]
    assert np.mean([wrong_percent(*each) for each in results]) < limit
    assert max(invented_cycles(*each) for each in results) < 2


def test_real_steep_fringes_are_followed(shared_data):
    assert fringes_to_the_rupture(shared_data, lambda scene: unwrap(scene).phase) > 20
    assert wrong_across_the_hinge(shared_data, lambda scene: unwrap(scene).phase) < 2
