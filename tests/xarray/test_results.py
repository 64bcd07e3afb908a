"""A result is an ordinary Dataset, and its metrics are its own."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import rioxarray
import xarray as xr
from file_kit import LAND, PHASE, SHAPE, TRUTH, UTM, save_gdal, wrap

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
VORTEX = np.arctan2(*(np.indices(SHAPE) - 20.5))
NOISY = wrap(TRUTH + VORTEX + np.random.default_rng(2).normal(0, 0.8, SHAPE))
NOISE = np.random.default_rng(3).uniform(-np.pi, np.pi, (3, *SHAPE))


def unwrapped(phase, lazy=False):
    array = xr.DataArray(phase, dims=("time", "y", "x")[-phase.ndim :])
    return (array.chunk() if lazy else array).unwrap()


def assert_counts_are_its_own(metrics, result):
    assert metrics["residues"] == np.isin(result.residues, [-2, -1, 1, 2]).sum()
    assert metrics["valid_pixels"] == result.unwrapped_phase.notnull().sum()
    assert metrics["labelled_pixels"] == (result.conncomp > 0).sum()


@pytest.mark.parametrize("chunks", [None, 40])
def test_a_result_has_no_other_dimensions_and_can_be_reprojected(chunks):
    phase = rioxarray.open_rasterio(save_gdal("a.tif", PHASE, **UTM), chunks=chunks)
    result = phase.unwrap(mask=LAND)
    assert result.sizes == phase.sizes
    assert len(result.to_dataframe()) == PHASE.size
    moved = result.drop_vars("branch_cuts").rio.reproject("EPSG:3031")
    assert np.unique(moved.conncomp).tolist() == [0, 1]
    np.testing.assert_array_equal(moved.conncomp == 0, moved.unwrapped_phase.isnull())
    assert_counts_are_its_own(moved.unwrap.metrics(), moved)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("how", [{}, {"coords": "minimal", "compat": "override"}])
def test_metrics_follow_or_give_way(lazy, how):
    one, other = unwrapped(PHASE, lazy), unwrapped(NOISY, lazy)
    joined = xr.concat([one, other], "time", **how)
    stack = unwrapped(np.stack([PHASE, NOISY]), lazy)
    changes = [joined, joined.isel(time=1), stack.isel(time=[1, 1]), stack.isel(y=slice(30)), other.isel(x=3)]
    for changed in [*changes, other.where(other.conncomp > 0), one.isel(x=slice(50))]:
        assert_counts_are_its_own(changed.unwrap.metrics(), changed.compute())
    cost = other.unwrap.metrics()["cost"]
    assert stack.isel(time=1).unwrap.metrics()["cost"] == other.transpose().unwrap.metrics()["cost"] == cost > 0
    assert joined.isel(time=1).unwrap.metrics()["cost"] == (cost if lazy and not how else None)
    assert other.isel(x=slice(50)).unwrap.metrics()["cost"] is None


@pytest.mark.parametrize(("stack", "lazy"), [(False, False), (False, True), (True, False)])
def test_a_masked_result_keeps_what_is_still_true(stack, lazy):
    out = unwrapped(np.stack([NOISY, NOISY]) if stack else NOISY, lazy)
    before = out.unwrap.metrics()
    blanked = out.assign(unwrapped_phase=out.unwrapped_phase.where(out.x > 5))
    of_run, of_forest = {"options", "version", "solver"}, {"cost", "trees", "cut_length", "components"}
    for changed, kept in (
        (blanked, of_run | of_forest),
        (out.where(out.x > 40), of_run),
        (out.isel(x=slice(40)), of_run),
    ):
        after = changed.unwrap.metrics()
        assert_counts_are_its_own(after, changed.compute())
        assert after.keys() >= before.keys()
        for name in of_run | of_forest | {"discontinuities"}:
            assert after[name] == (before[name] if name in kept else None), name


def test_the_options_of_one_raster_are_not_given_to_another():
    joined = xr.concat([unwrapped(NOISY), xr.DataArray(PHASE, dims=("y", "x")).unwrap(seed=3)], "time")
    assert joined.isel(time=1).unwrap.metrics()["options"] is None
    assert joined.unwrap.metrics()["slices"][1]["options"] is None


def test_masked_echoes_keep_their_times():
    times = [0.004, 0.008, 0.012]
    phase = wrap(2 * np.pi * 8.0 * np.indices((12, 10, 6)).sum(axis=0)[..., None] * times)
    out = xr.DataArray(phase, dims=("i", "j", "slice", "echo")).unwrap(echo_times=times, dims=("i", "j"))
    after = out.where(out.i > 2).unwrap.metrics()
    assert after["echo_times"] == times
    assert after["valid_pixels"] < out.unwrap.metrics()["valid_pixels"]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["a.tif", "a.nc", "a.zarr"])
def test_written_metrics_are_those_of_what_is_written(name, lazy):
    part = unwrapped(np.stack([PHASE, NOISY]), lazy).isel(x=slice(50))
    part.unwrap.to_raster(name)
    written = json.loads(Path("a.metrics.json").read_text())
    assert_counts_are_its_own(written, part.compute())
    if name != "a.tif":
        with xr.open_dataset(name) as stored:
            assert stored.unwrap.metrics() == written
            assert stored.conncomp.dtype == np.uint16


def test_files_of_a_replaced_result_do_not_stay_beside_the_new_one():
    xr.DataArray(NOISY).unwrap(wavelength=0.05).unwrap.to_raster("a.img", cuts=True)
    bare = xr.DataArray(PHASE).unwrap(mask=iu.open_dataset("a.img", mask="a.branch_cuts.img").mask.values | True)
    bare.attrs = {"source_files": json.dumps([os.path.abspath("a.branch_cuts.img")])}
    bare.unwrap.to_raster("a.img")
    assert {Path(name).stem for name in os.listdir()} == {"a", "a.conncomp", "a.branch_cuts"}


def test_variables_of_two_results_can_be_merged():
    xr.Dataset({"one": unwrapped(PHASE).unwrapped_phase, "other": unwrapped(NOISY).unwrapped_phase})


def test_noise_is_warned_of_once_and_not_called_optimal(command):
    with pytest.warns(UserWarning, match="almost nothing") as caught:
        unwrapped(NOISE)
    assert len(caught) == 1
    np.save("stack.npy", NOISE), np.save("one.npy", NOISE[0]), np.save("mixed.npy", [NOISE[0], PHASE])
    for arguments in ("stack.npy", "stack.npy --tile 48", "one.npy"):
        said = command("run", arguments, "-o a.tif")
        assert said.err.count("almost nothing can be trusted") == 1
        assert "optim" not in said.out
    assert command("run mixed.npy -o a.tif").err == ""
