"""Several writers at once, late writers, and writers in forked processes."""

import multiprocessing
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from file_kit import PHASE, assert_unwrapped, read_gdal

from insar_unwrap._io.writing import netcdf_output, save
from insar_unwrap._io.writing.staging import staged

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")]


def test_writers_to_one_name_leave_the_files_of_one():
    names = [Path(name) for name in "abc"]

    def write(text):
        with staged(names) as stage:
            for draft in stage.drafts.values():
                draft.write_text(text)

    with ThreadPoolExecutor(4) as pool:
        for _ in range(40):
            list(pool.map(write, "1234"))
            assert len({name.read_text() for name in names}) == 1
            assert sorted(os.listdir()) == ["a", "b", "c"]


def test_a_late_worker_does_not_bring_the_scratch_folder_back(monkeypatch):
    late = []

    def fail(_variables, _records, _scratch, targets):
        late.append(targets["unwrapped_phase"]._opened())
        raise OSError("no space")

    monkeypatch.setattr(save, "_computed", fail)
    with pytest.raises(OSError, match="Nothing was replaced"):
        xr.DataArray(PHASE).unwrap().unwrap.to_raster("u.zarr")
    with pytest.raises(FileNotFoundError):
        late[0][:] = 1
    assert not os.listdir()


@pytest.mark.parametrize("tile", [16, 25, 48])
def test_workers_write_zarr_whatever_the_tiles(monkeypatch, tile):
    monkeypatch.setattr(save, "_STORED_CHUNK", 16)
    phase = xr.DataArray(np.stack([PHASE, -PHASE]), {"height": (("y", "x"), PHASE + 1)}, ("pair", "y", "x"))
    result = phase.chunk(30).unwrap(tile=tile)
    result.unwrap.to_raster("u.zarr")
    with xr.open_dataset("u.zarr") as stored:
        xr.testing.assert_equal(stored.drop_vars("metrics_json"), result.drop_vars("metrics_json").compute())
        assert stored.unwrap.metrics()["valid_pixels"] == np.isfinite(phase).sum()


def write_tiled(name):
    wide = np.hstack([PHASE, PHASE[:, ::-1]] * 4)  # several of a GeoTIFF's blocks, so that GDAL uses its threads
    xr.DataArray(wide).chunk().unwrap(tile=200).unwrap.to_raster(name)


@pytest.mark.parametrize("name", ["child.tif", "child.zarr"])
def test_a_forked_child_has_threads_of_its_own(name):
    write_tiled("parent" + Path(name).suffix)
    child = multiprocessing.get_context("fork").Process(target=write_tiled, args=(name,))
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0
    phase = read_gdal(name) if name.endswith("tif") else xr.load_dataset(name).unwrapped_phase.values
    assert_unwrapped(phase[:, : PHASE.shape[1]])


def test_netcdf_is_the_same_if_xarray_asks_something_else_of_its_writer(monkeypatch):
    result = xr.DataArray(np.stack([PHASE, -PHASE]), dims=("pair", "y", "x")).unwrap()
    with monkeypatch.context() as patch:
        patch.setattr(xr.Dataset, "to_netcdf", None)
        result.unwrap.to_raster("usual.nc")
    monkeypatch.delattr(netcdf_output._Writer, "add")
    result.unwrap.to_raster("fallback.nc")
    xr.testing.assert_identical(xr.load_dataset("usual.nc"), xr.load_dataset("fallback.nc"))
