import dask.array as da
import numpy as np
import pytest
from scenes import simulate, wrong_percent
from scipy import ndimage
from surfaces import CYCLE, assert_exact, assert_same, noise, ramp, tapering_fault, wrap

import insar_unwrap as iu
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._phase.rasters.flags import USABLE, has
from insar_unwrap._phase.rasters.steps import corner_charge
from insar_unwrap._tiling.branch_cuts import PATH_CUTS, STRAIGHT_CUTS, solve_scene, solve_tile
from insar_unwrap._tiling.grid import Grid
from insar_unwrap._tiling.panels import crop, filter_panel


def unwrap(scene, **options):
    return iu.unwrap(scene.phase, scene.coherence, mask=scene.valid, **options)


@pytest.mark.parametrize("chunks", [None, (16, 3000)])
def test_long_thin_ramp(chunks):
    truth = ramp(16, 40_000)
    phase = wrap(truth)
    result = iu.unwrap(da.from_array(phase, chunks) if chunks else phase, np.full(truth.shape, 0.9))
    assert_exact(result.phase, truth)
    assert (result.conncomp == 1).all()
    assert len(result.metrics["tiles"]) == (40 if chunks else 1)


@pytest.mark.parametrize("tile", [96, (150, 71), 383])
@pytest.mark.parametrize("family", ["coast", "wetland", "speckled"])
def test_noisy_scene_with_gaps(family, tile):
    scene = simulate(family, 384, seed=1)
    whole, tiled = unwrap(scene), unwrap(scene, tile=tile)
    labelled = whole.conncomp > 0
    np.testing.assert_array_equal(*(each.phase[labelled & (tiled.conncomp > 0)] for each in (tiled, whole)))
    np.testing.assert_array_equal(tiled.residues, whole.residues)
    assert ((tiled.conncomp > 0) == labelled).mean() > 0.999
    assert ((tiled.conncomp == 1) == (whole.conncomp == 1)).mean() > 0.999


@pytest.mark.parametrize("family", ["rupture", "steep_terrain", "mountains", "ridges"])
def test_cuts_cross_seams(family):
    scene = simulate(family, 512, seed=2)
    whole, tiled = unwrap(scene), unwrap(scene, tile=(128, 100))
    assert (tiled.phase == whole.phase).mean() > 0.998
    assert abs(wrong_percent(tiled.phase, scene) - wrong_percent(whole.phase, scene)) < 0.1


@pytest.mark.parametrize(("angle", "tile"), [(0.3, 16), (0.8, 40), (0, 32), (0, 127)])
def test_a_fault_crosses_tiles_that_hold_no_residue(angle, tile):
    truth, distance = tapering_fault(angle=angle)
    result = iu.unwrap(wrap(truth), tile=tile)
    assert_exact(np.where(distance > 2, result.phase, np.nan), truth, distance > 2)


def test_u_shape_has_one_label():
    rows, cols = np.indices((128, 128))
    land = (np.abs(cols - 64) > 30) | (rows > 100)
    result = iu.unwrap(wrap(ramp(128, 128)), mask=land, tile=64)
    assert_exact(result.phase, ramp(128, 128), land)
    np.testing.assert_array_equal(result.conncomp, land)


def test_one_tile_of_noise_and_one_masked():
    truth = ramp(300, 300)
    phase, valid, clean = wrap(truth), np.ones(truth.shape, bool), np.ones(truth.shape, bool)
    phase[100:200, 100:200] = noise((100, 100))
    valid[:100, 200:] = clean[:100, 200:] = clean[99:201, 99:201] = False
    result = iu.unwrap(phase, mask=valid, tile=100)
    assert_exact(np.where(clean, result.phase, np.nan), truth, clean)
    assert not result.conncomp[108:192, 108:192].any()
    assert result.conncomp.max() == 1
    assert np.abs(result.phase - truth - (result.phase - truth)[0, 0])[100:200, 100:200].mean() < CYCLE / 3


@pytest.mark.parametrize("method", ["matching", "goldstein"])
def test_straight_cuts_do_not_depend_on_the_tiles(method):
    scene = simulate("coast", 160)
    assert_same(*(unwrap(scene, cost="euclidean", method=method, tile=tile) for tile in (None, (48, 64))))


@pytest.mark.parametrize("cost", ["statistical", "euclidean"])
def test_tiles_draw_one_forest_that_cancels_every_residue(cost):
    options = Options(cost=cost, method="matching" if cost == "euclidean" else "auto")
    model = STRAIGHT_CUTS if cost == "euclidean" else PATH_CUTS
    for seed in range(25):
        rng = np.random.default_rng(seed)
        shape = tuple(rng.integers(12, 60, 2).tolist())
        phase = wrap(ndimage.gaussian_filter(rng.normal(size=shape), 1.5) * rng.uniform(4, 12))
        valid = ndimage.gaussian_filter(rng.normal(size=shape), 5) > rng.choice([-9, -0.03])
        grid = Grid(shape, tuple(rng.integers(8, 12, 2).tolist()))
        whole = np.s_[0 : shape[0], 0 : shape[1]]
        gradients, summary = filter_panel(Inputs(phase, None, valid, None), whole, whole, options)
        solved = [solve_tile(crop(gradients, tile.span), tile, model, options, len(grid.tiles)) for tile in grid.tiles]
        shares = solve_scene(grid, [tile.handed_in for tile in solved], [summary], model, options).shares

        scene, usable = np.full((2, *shape), np.nan), np.zeros(shape, bool)
        for tile, (kept, _), share in zip(grid.tiles, solved, shares, strict=True):
            steps = kept.steps.unpack() + model.draw_tile(kept.cuts, share, tile).chosen
            usable[tile.span] = has(kept.flags.unpack(), USABLE)
            for axis, inside in enumerate((np.s_[:, :-1], np.s_[:-1])):
                earlier = scene[axis][tile.span][inside]
                assert (np.isnan(earlier) | (earlier == steps[axis][inside])).all()
                earlier[:] = steps[axis][inside]
        # What is left must lie round holes, and cancel round each hole that is enclosed.
        charge = corner_charge(np.nan_to_num(scene))
        holes = ndimage.label(np.pad(~usable, 1, constant_values=True), np.ones((3, 3)))[0]
        hole = np.max([holes[:-1, :-1], holes[:-1, 1:], holes[1:, :-1], holes[1:, 1:]], axis=0)
        assert not charge[hole == 0].any()
        assert not np.bincount(hole.ravel(), charge.ravel())[2:].any()
