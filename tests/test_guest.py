"""Using the package changes nothing in the process around it."""

import multiprocessing
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numba
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from file_kit import PHASE

import insar_unwrap

STATE = """
import gc, sys
import dask.array, dask.threaded, numba, numpy, rioxarray, xarray

def state():
    members = [dict(vars(kind), unwrap=None) for kind in (xarray.Dataset, xarray.DataArray)]
    finders = [finder for finder in sys.meta_path if "insar" in type(finder).__module__]
    return members, finders, gc.isenabled(), gc.get_freeze_count(), dask.threaded.default_pool

before = state()
import insar_unwrap
xarray.DataArray(numpy.zeros((20, 20))).chunk().unwrap().unwrap.to_raster("a.tif")
assert state() == before
"""


def test_other_libraries_are_left_as_they_were(folder):
    subprocess.run([sys.executable, "-c", STATE], check=True)


def test_a_users_own_object_mode_compiles():
    @numba.njit
    def own(count):
        with numba.objmode(total="i8"):
            total = sum(range(count))
        return total

    assert own(5) == 10


def test_a_dataset_that_is_no_result_keeps_its_coordinates():
    assert "metrics_json" in xr.Dataset({"loss": ("run", [1.0])}, {"metrics_json": ("run", ["a"])}).loss.coords


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_writing_never_sets_a_scheduler_or_a_callback_for_other_threads(folder, suffix):
    seen = set()

    def watched(block):
        seen.add((dask.config.get("scheduler", None), len(Callback.active)))
        return block

    values = da.from_array(PHASE).map_blocks(watched, meta=np.empty((0, 0), PHASE.dtype))
    result = xr.DataArray(values, {"height": (("y", "x"), values + 1)}, ("y", "x")).unwrap()
    result.unwrap.to_raster(f"a.{suffix}")
    assert seen == {(None, 0)}


def use_dask():
    stack = xr.DataArray(np.stack([PHASE, PHASE]))
    assert stack.unwrap().unwrap.metrics()["residues"] == stack.chunk().unwrap().unwrap.metrics()["residues"]
    insar_unwrap.unwrap(PHASE, tile=32)
    insar_unwrap.label(PHASE, tile=32)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_child_works_after_its_parent_has_used_the_pool_of_dask():
    da.ones(40, chunks=1).sum().compute()
    use_dask()
    child = multiprocessing.get_context("fork").Process(target=use_dask)
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


def test_stacks_on_several_threads_leave_the_warning_filters_alone():
    stack = xr.DataArray(np.stack([PHASE, np.full_like(PHASE, np.nan)]))
    stack.unwrap()
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: stack.unwrap(), range(16)))
    assert warnings.filters == before
