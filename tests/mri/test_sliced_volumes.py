"""A NIfTI volume is grown in three dimensions, and reports as its slices did under the forest."""

import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from file_kit import assert_unwrapped, save_nifti, wrap
from scipy import ndimage

import insar_unwrap as iu
from insar_unwrap._mri.volume.air import find_air
from insar_unwrap._mri.volume.core import settle_core
from insar_unwrap._mri.voxels import Grid
from insar_unwrap._threads import Threads
from sample_data.score_mri import wrong_percent
from sample_data.simulate import head

pytestmark = pytest.mark.usefixtures("folder")
HEAD = head((44, 40, 10), noise=0.2, cycles=1.5)


def scan(phase=HEAD.phase, magnitude=HEAD.magnitude, **how):
    magnitude = None if magnitude is None else save_nifti("m.nii", magnitude.astype("f4"))
    return iu.open_dataset(save_nifti("p.nii", phase.astype("f4")), magnitude=magnitude, phase_scale="radians", **how)


def test_rasters_and_metrics_are_those_that_the_forest_gives():
    grown, forest = scan().unwrap(), scan().unwrap(nlooks=1)
    assert {name: grown[name].dtype for name in grown} == {name: forest[name].dtype for name in forest}
    assert grown.residues.any()
    xr.testing.assert_identical(grown.residues, forest.residues)
    ours, theirs = grown.unwrap.metrics(), forest.unwrap.metrics()
    assert (ours["solver"], ours["cost"], ours["lower_bound"], ours["optimal"]) == ("region growing", None, None, False)
    assert list(ours) == list(theirs)
    for index, (row, other) in enumerate(zip(ours["slices"], theirs["slices"], strict=True)):
        assert (list(row), list(row["tiles"][0])) == (list(other), list(other["tiles"][0]))
        assert all(row[name] == other[name] for name in ("index", "residues", "valid_pixels"))
        image = grown.isel(slice=index)
        across, down = (np.abs(np.diff(image.unwrapped_phase, axis=axis)) > np.pi for axis in (1, 0))
        assert row["discontinuities"] == across.sum() + down.sum()
        np.testing.assert_array_equal(image.branch_cuts[:-1, :-1], across[:-1] | down[:, :-1])
        assert row["labelled_pixels"] == np.count_nonzero(image.conncomp)
    assert wrong_percent(grown.unwrapped_phase, HEAD.truth, HEAD.tissue) < 0.05
    assert np.mean(grown.conncomp.values[HEAD.tissue] == 1) > 0.9
    assert np.mean(grown.conncomp.values[~ndimage.binary_dilation(HEAD.tissue)] > 0) < 0.01


@pytest.mark.parametrize("option", [{"cost": "euclidean"}, {"tile": 32}, {"align_slices": False}])
def test_an_option_of_the_forest_gets_the_forest(option):
    assert scan().isel(slice=[4, 5]).unwrap(**option).unwrap.metrics()["cost"] is not None


@pytest.mark.filterwarnings("ignore:no pixel is valid")  # a lazy slice cannot know of the others
def test_a_series_is_the_same_lazily_in_any_order_and_on_any_threads():
    series = np.stack([HEAD.phase, wrap(HEAD.phase + 0.3), np.full_like(HEAD.phase, np.nan)], -1)
    with dask.config.set(num_workers=1):
        expected = scan(series).unwrap()
    turned = scan(series).transpose("volume", "i", "slice", "j")
    for result in (scan(series, chunks={"slice": 3}).unwrap(), turned.unwrap(), turned.chunk().unwrap()):
        result = result.compute().transpose(*expected.unwrapped_phase.dims)
        xr.testing.assert_equal(result.drop_vars("metrics_json"), expected.drop_vars("metrics_json"))
        rows = result.unwrap.metrics()["slices"]
        assert all(row["cut_length"] is not None for row in rows)
        assert all(row["residues"] == np.count_nonzero(result.residues[row["index"]]) for row in rows)


@pytest.mark.parametrize("steps", [np.full(10, np.pi), np.random.default_rng(0).uniform(-np.pi, np.pi, 10)])
def test_slices_with_offsets_of_their_own_keep_them_and_are_not_torn(steps):
    truth = HEAD.truth + steps.cumsum()
    result = scan(wrap(truth)).unwrap(mask=HEAD.tissue).unwrapped_phase.values
    for index in range(1, 9):
        assert_unwrapped(result[..., index], truth[..., index], HEAD.tissue[..., index])


def test_the_mean_of_each_piece_is_within_half_a_cycle():
    i, j, _ = np.indices((60, 30, 4))
    result = scan(wrap(0.001 * i**2 * j / 4), None).unwrap(mask=i != 20).unwrapped_phase.values
    assert max(abs(result[:20].mean()), abs(result[21:].mean())) <= np.pi


@pytest.mark.parametrize("has_magnitude", [True, False])
def test_a_head_in_much_air_needs_no_mask(has_magnitude):
    rim = ((40, 41), (40, 43), (5, 6))
    truth, tissue = np.pad(HEAD.truth, rim), np.pad(HEAD.tissue, rim)
    signal = tissue * np.exp(1j * truth) + np.random.default_rng(0).normal(0, 0.15, (*tissue.shape, 2)) @ [1, 1j]
    with Threads(1) as threads:
        air = find_air(np.angle(signal).T, np.abs(signal).T if has_magnitude else None, threads).T
    assert not (air & tissue).any()
    with warnings.catch_warnings(action="ignore"):  # that little is trusted
        result = scan(np.angle(signal), np.abs(signal) if has_magnitude else None).unwrap()
    assert wrong_percent(result.unwrapped_phase, truth, tissue) < 0.05
    np.testing.assert_allclose(np.exp(1j * result.unwrapped_phase), signal / np.abs(signal), atol=1e-4)
    assert abs(result.unwrapped_phase.mean()) <= np.pi
    assert np.mean(result.conncomp.values[tissue] == 1) > 0.85  # its rim lies beside jumps


def test_noise_gets_a_warning_and_unwrapped_phase_an_error():
    noise = np.random.default_rng(0).normal(size=(40, 40, 20, 2)) @ [1, 1j]
    for magnitude in (np.abs(noise), None):
        with pytest.warns(UserWarning, match="almost nothing can be trusted"):
            scan(np.angle(noise), magnitude).unwrap()
    with pytest.raises(iu.InputError, match=r"slice 0: .*not one cycle"):
        iu.open_dataset(save_nifti("a.nii", HEAD.phase.astype("f4"))).pipe(
            lambda d: d.phase.copy(data=9 * d.phase)
        ).unwrap()


@pytest.mark.parametrize("workers", [1, 3])
def test_regions_are_those_of_scipy(workers):
    inside = np.random.default_rng(1).random((70, 60, 50)) < 0.7
    kept = inside & (np.random.default_rng(2).random(inside.shape) < 0.5)
    with Threads(workers) as threads:
        found = Grid(inside, np.ones(3)).regions(threads, kept.T[inside.T])
    np.testing.assert_array_equal(found, ndimage.label(kept.T)[0][inside.T])


@pytest.mark.parametrize("winding", [0, 1])
def test_a_core_that_winds_round_a_singularity_is_left_to_growth(winding):
    i, j, _ = np.indices((40, 40, 3)) - 19.5
    grid, truth = Grid(np.ones(i.shape, bool), np.ones(3)), 0.4 * i + winding * np.arctan2(i, j)
    phase = wrap(truth).T.ravel().astype("f4")
    with Threads(1) as threads:
        is_settled = settle_core(phase, np.ones_like(phase), grid, threads)
    assert is_settled.mean() == 1 - winding
    assert winding or np.ptp(phase - truth.T.ravel()) < 1e-4
