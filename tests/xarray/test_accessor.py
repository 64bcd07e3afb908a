import dask
import dask.array as da
import numpy as np
import pytest
import rioxarray
import xarray as xr
from dask.callbacks import Callback
from file_kit import (
    COHERENCE,
    COLUMNS,
    LAND,
    PHASE,
    ROWS,
    SHAPE,
    TRUTH,
    UTM,
    assert_unwrapped,
    read_gdal,
    save_gdal,
    wrap,
)

import insar_unwrap as iu

NAMES = ["unwrapped_phase", "conncomp", "residues", "branch_cuts"]
COORDS = {"y": 100 - 0.5 * np.arange(ROWS), "x": 7 + 0.5 * np.arange(COLUMNS), "pair": "a_b"}
NOISY = wrap(TRUTH + np.random.default_rng(2).normal(0, 0.9, SHAPE))


def scene(phase=PHASE):
    layers = {"phase": phase, "coherence": COHERENCE, "mask": LAND}
    return xr.Dataset({name: (("y", "x"), values) for name, values in layers.items()}, COORDS).rio.write_crs(32633)


def without_time(metrics):
    return {name: value for name, value in metrics.items() if name != "seconds"}


def refuse_to_compute(*_, **__):
    raise AssertionError("dask computed too early")


def test_the_result_is_that_of_the_array_function_on_the_inputs_grid():
    dataset, expected = scene(NOISY), iu.unwrap(NOISY, COHERENCE, mask=LAND, nlooks=3, seed=4)
    renamed = dataset.rename(phase="ifg", coherence="cor")
    for result in (
        dataset.unwrap(nlooks=3, seed=4),
        renamed.unwrap(phase="ifg", coherence="cor", nlooks=3, seed=4),
        dataset.phase.unwrap(coherence=dataset.coherence, mask=LAND, nlooks=3, seed=4),
    ):
        assert list(result) == NAMES
        for name, values in zip(NAMES, vars(expected).values(), strict=False):
            np.testing.assert_array_equal(result[name].values, values, strict=True)
            xr.testing.assert_identical(result[name].coords.to_dataset(), dataset.coords.to_dataset())
        assert result.rio.crs == result.conncomp.rio.crs == "EPSG:32633"
        assert without_time(result.unwrap.metrics()) == without_time(expected.metrics)


def test_masked_arrays_as_companions():
    coherence, mask = (
        np.ma.array((255 * COHERENCE).astype("u1"), mask=~LAND),
        np.ma.array(LAND | True, mask=~LAND[::-1]),
    )
    assert_unwrapped(scene().phase.unwrap(coherence, mask=mask).unwrapped_phase, valid=LAND & LAND[::-1])


def test_a_variable_can_be_left_out():
    assert_unwrapped(scene().unwrap(mask=False).unwrapped_phase)


def test_a_lazy_result_computes_nothing_until_asked_and_no_task_twice(folder):
    with dask.config.set(scheduler=refuse_to_compute):
        result = scene(NOISY).chunk(25).unwrap(tile=40)
        labels = result.unwrap.label()
    assert all(isinstance(array.data, da.Array) for array in (*result.values(), labels))
    keys = []
    with Callback(pretask=lambda key, *_: keys.append(key)):
        result.unwrap.to_raster("a.tif", cuts=True)
    assert len(keys) == len(set(keys)) > 0
    np.testing.assert_array_equal(read_gdal("a.tif"), iu.unwrap(NOISY, COHERENCE, mask=LAND, tile=40).phase)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("method", ["to_netcdf", "to_zarr"])
def test_xarrays_own_writers_keep_the_metrics(folder, method):
    result = scene().drop_vars("pair").chunk().unwrap(tile=(59, 40))  # the last tile is a line taller
    name = "a.nc" if method == "to_netcdf" else "a.zarr"
    getattr(result, method)(name)
    with xr.open_dataset(name) as stored:
        assert list(stored.data_vars.keys() - NAMES) == []
        assert_unwrapped(stored.unwrapped_phase, valid=LAND)
        assert without_time(stored.unwrap.metrics()) == without_time(result.unwrap.metrics())


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("dims", [("time", "echo", "y", "x"), ("x", "time", "y", "echo")])
def test_a_stack_in_any_order_with_flat_companions(dims, lazy):
    factors = xr.DataArray([[1, -1, 0.5], [0.2, 0, -0.7]], {"time": [10, 20]}, ("time", "echo"))
    truth = (factors * xr.DataArray(TRUTH, dims=("y", "x"))).transpose(*dims)
    dataset = scene().assign(phase=truth.copy(data=wrap(truth.values)))
    result = (dataset.chunk(time=1) if lazy else dataset).unwrap().compute()
    assert result.unwrapped_phase.dims == dims
    for time, echo in np.ndindex(2, 3):
        one = result.unwrapped_phase.isel(time=time, echo=echo).transpose("y", "x")
        assert_unwrapped(one, factors.values[time, echo] * TRUTH, LAND)
    metrics = result.unwrap.metrics()
    assert metrics["valid_pixels"] == 6 * LAND.sum()
    assert metrics["slices"][4]["index"] == {"time": 1, "echo": 1}
    assert result.sel(time=20).isel(echo=0).unwrap.metrics()["valid_pixels"] == LAND.sum()


def test_the_rasters_dimensions_are_told_by_name_by_a_companion_or_by_the_user():
    stack = xr.DataArray(np.stack([PHASE, PHASE], -1), dims=("a", "b", "c"))
    for result in (stack.unwrap(dims=("b", "a")), stack.unwrap(xr.DataArray(COHERENCE.T, dims=("b", "a")))):
        assert_unwrapped(result.unwrapped_phase[..., 1])
    assert len(stack.transpose("c", ...).unwrap().unwrap.metrics()["slices"]) == 2


def test_rasters_that_rioxarray_opened_unmasked(folder):
    phase = rioxarray.open_rasterio(save_gdal("a.tif", np.where(LAND, PHASE, -9999), nodata=-9999, **UTM))
    rows = np.indices(SHAPE)[0]
    mask = rioxarray.open_rasterio(save_gdal("b.tif", np.where(rows < 3, 255, 1).astype("u1"), nodata=255, **UTM))
    result = phase.squeeze("band").unwrap(mask=mask)
    assert_unwrapped(result.unwrapped_phase, valid=LAND & (rows >= 3))
    result.unwrapped_phase.rio.to_raster("c.tif")
    assert rioxarray.open_rasterio("c.tif").rio.transform() == UTM["transform"]


def test_grids_are_compared_and_never_joined():
    dataset = scene()
    nearly = dataset.coherence.assign_coords(x=dataset.x + 1e-10)
    assert_unwrapped(dataset.phase.unwrap(nearly).unwrapped_phase)
    others = {
        "0.5 pixels apart": dataset.coherence.assign_coords(x=dataset.x + 0.25),
        "coordinate systems": dataset.coherence.rio.write_crs(32634),
        "shapes": dataset.coherence[1:],
        "dimensions": dataset.coherence.rename(x="range"),
    }
    for cause, coherence in others.items():
        with pytest.raises(iu.InputError, match=f"(?s){cause}.*phase: 60.*coherence: "):
            dataset.phase.unwrap(coherence)
    with pytest.raises(iu.InputError, match="along 'time'"):
        dataset.phase.expand_dims(time=[1, 2]).unwrap(dataset.coherence.expand_dims(time=[2, 1]))


def test_mistakes_are_named():
    dataset = scene()
    stack = xr.DataArray(np.stack([PHASE, TRUTH]), dims=("pair", "y", "x"))
    mistakes = {
        "phase is 'ifg'; name one of": lambda: dataset.unwrap(phase="ifg"),
        "coherence is 'cor'": lambda: dataset.unwrap(coherence="cor"),
        r"shape \(84,\)": lambda: dataset.phase[0].unwrap(),
        "dims is": lambda: dataset.unwrap(dims=("y", "z")),
        "mask is a str": lambda: dataset.phase.unwrap(mask="mask.tif"),
        "align_slices is 'z'": lambda: stack.unwrap(align_slices="z"),
        "give one of them": lambda: stack.unwrap(align_slices=True, reference=(0, 0)),
        "pair 1: phase runs from": stack.unwrap,
        "result of unwrap": dataset.unwrap.metrics,
        r"call plot\(\) on": dataset.unwrap.plot,
    }
    for cause, mistake in mistakes.items():
        with pytest.raises(iu.InputError, match=cause):
            mistake()


def test_only_a_wholly_empty_stack_is_warned_of():
    stack = xr.DataArray(np.stack([PHASE, PHASE * np.nan]), dims=("pair", "y", "x"))
    assert_unwrapped(stack.unwrap().unwrapped_phase[0])
    with pytest.warns(UserWarning, match="no pixel is valid"):
        stack[1:].unwrap()


@pytest.mark.parametrize("lazy", [False, True])
def test_labels_for_phase_unwrapped_elsewhere(lazy):
    dataset = scene(TRUTH + 2 * np.pi * (np.arange(COLUMNS) >= 60))
    labels = (dataset.chunk() if lazy else dataset).unwrap.label()
    assert labels.values[[5, 5, 42], [10, 75, 20]].tolist() == [1, 2, 0]
    assert labels.rio.crs == "EPSG:32633"


def test_a_stack_with_an_unreadable_file_names_it_and_leaves_nothing(folder):
    paths = [save_gdal(f"{number}.tif", PHASE, **UTM) for number in range(3)]
    stack = xr.concat([iu.open_dataset(path, chunks="auto") for path in paths], "pair", data_vars="all")
    paths[1].write_bytes(paths[1].read_bytes()[:900])
    with pytest.raises(iu.InputError, match=r"1\.tif: changed after it was opened"):
        stack.unwrap().unwrap.to_raster("out.nc")
    assert sorted(path.name for path in folder.iterdir()) == ["0.tif", "1.tif", "2.tif"]


def test_a_computed_raster_has_the_inputs_dimensions_and_no_others():
    result = scene().unwrap()
    assert result.sizes == scene().sizes
    xr.testing.assert_equal(result, scene().unwrap())
