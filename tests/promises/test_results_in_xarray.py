"""What programs did with the results of a release, through xarray and rioxarray, still works."""

import dask
import numpy as np
import pytest
import rasterio
import xarray as xr
from file_kit import wrap

import insar_unwrap  # noqa: F401

pytestmark = pytest.mark.usefixtures("folder")
KINDS = pytest.mark.parametrize(("stack", "lazy"), [(False, True), (True, False), (True, True)])


def result(seed, stack=False, lazy=False):
    noisy = wrap(0.4 * np.arange(24) + np.random.default_rng(seed).normal(0, 0.9, (2, 20, 24)))
    coords = {"time": [1, 2], "y": np.arange(20.0)[::-1], "x": np.arange(24.0)}
    phase = xr.DataArray(noisy, coords).where(xr.DataArray(coords["x"] > 2, dims="x")).rio.write_crs(32632)
    phase = phase if stack else phase.isel(time=0, drop=True)
    return (phase.chunk() if lazy else phase).unwrap(seed=seed)


def refuse_to_compute(*_, **__):
    raise AssertionError("a lazy result was computed")


def combine(one, other):
    merged = xr.Dataset({"one": one.unwrapped_phase, "other": other["unwrapped_phase"]})
    xr.merge([one.conncomp.rename("labels"), other.conncomp], compat="no_conflicts")
    xr.merge([one[["unwrapped_phase"]], other[["conncomp"]]], compat="no_conflicts")
    xr.concat([one.unwrapped_phase, other.unwrapped_phase], "pair")
    return merged.assign(apart=one.unwrapped_phase - other.unwrapped_phase)


@KINDS
def test_variables_of_two_results_combine_without_computing(stack, lazy):
    one, other = result(0, stack, lazy), result(1, stack, lazy)
    with dask.config.set(scheduler=refuse_to_compute):
        combined = combine(one, other)
    xr.testing.assert_equal(combined, combine(one.compute(), other.compute()))
    assert other.unwrap.metrics()["options"]["seed"] == 1
    assert "metrics_json" not in one.drop_vars("metrics_json").variables


@KINDS
@pytest.mark.filterwarnings("ignore:variable metrics_json has data in the form of a dask")  # xarray before 2026.4
def test_variables_of_two_stored_results_combine(stack, lazy):
    for seed in (0, 1):
        result(seed, stack, lazy).to_netcdf(f"{seed}.nc")
    one, other = xr.load_dataset("0.nc"), xr.load_dataset("1.nc")
    assert combine(one, other).apart.any()
    assert one.unwrap.metrics()["options"]["seed"] == 0


def test_a_variable_is_the_same_however_it_was_computed():
    alone = result(0).unwrapped_phase
    xr.testing.assert_identical(result(0, lazy=True).unwrapped_phase.compute(), alone)
    xr.testing.assert_identical(result(0, stack=True).isel(time=0, drop=True).unwrapped_phase, alone)


def test_a_variable_shares_its_attributes_with_the_result():
    stack = result(0, stack=True)
    stack.conncomp.attrs["mine"] = stack["unwrapped_phase"].encoding["zlib"] = True
    assert stack.conncomp.attrs["mine"] is stack.unwrapped_phase.encoding["zlib"] is True
    assert stack[{"time": 1}].unwrap.metrics() == stack.isel(time=1).unwrap.metrics()


@pytest.mark.parametrize(
    "change",
    [
        lambda out: out,
        lambda out: out[["conncomp", "unwrapped_phase"]],
        lambda out: out.astype("f4"),
        lambda out: out.where(out.conncomp > 0),
        lambda out: out.drop_vars("branch_cuts").rio.reproject("EPSG:4326"),
    ],
)
def test_rioxarray_writes_a_whole_result(change):
    changed = change(result(0))
    changed.rio.to_raster("all.tif")
    with rasterio.open("all.tif") as written:
        np.testing.assert_array_equal(written.read(), changed.to_dataarray())
        assert written.nodata is None or np.isnan(written.nodata)


@pytest.mark.parametrize("names", [["conncomp", "residues"], ["branch_cuts", "conncomp", "residues"], ["conncomp"]])
def test_rioxarray_writes_the_labels_with_other_whole_numbers(names):
    chosen = result(0)[names]
    chosen.rio.to_raster("some.tif")
    with rasterio.open("some.tif") as written:
        np.testing.assert_array_equal(written.read(), chosen.to_dataarray())
    assert chosen.conncomp.rio.nodata == 0


@KINDS
@pytest.mark.parametrize("change", [lambda out: out.where(out.conncomp > 0), lambda out: out.fillna(0).astype("f4")])
def test_variables_of_two_changed_results_still_combine(stack, lazy, change):
    one, other = result(0, stack, lazy), result(1, stack, lazy)
    with dask.config.set(scheduler=refuse_to_compute):
        one, other = change(one), change(other)
        assert "metrics_json" not in xr.Dataset({"one": one.unwrapped_phase, "other": other.unwrapped_phase})


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_stored_stack_is_as_handy_as_the_result(name):
    stack = result(0, stack=True)
    stack.unwrap.to_raster(name)
    stored = xr.load_dataset(name, decode_coords="all")
    assert set(stored.data_vars) == set(stack.data_vars)
    assert "metrics_json" not in stored.unwrapped_phase.coords
    assert len(stored.to_dataframe()) == stack.conncomp.size
    assert stored.where(stored.conncomp > 0).unwrap.metrics()["options"]["seed"] == 0
    stored.isel(time=1).squeeze().rio.to_raster("one.tif")
    assert stored.isel(time=1).unwrap.metrics() == stack.isel(time=1).unwrap.metrics()
