"""Networks through xarray and the command, and one reference for many files."""

import json
import os
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from dask.callbacks import Callback
from file_kit import UTM, read_gdal, save_gdal
from network_kit import COLS, ROWS, closures, neighbours, observed, share_wrong
from rasterio.transform import Affine

import insar_unwrap as iu
from insar_unwrap._io.writing import geotiff
from insar_unwrap._network import plan, samples

PAIRS = neighbours(2, 4)
DAYS = ["20240106", "20240118", "20240130", "20240211"]
NAMES = [f"{DAYS[first]}_{DAYS[second]}" for first, second in PAIRS]
PHASE, TRUTH = observed(np.arange(4)[:, None, None] * (2.0 * COLS + np.sin(ROWS / 9)), PAIRS)  # the long pairs alias
PHASE = PHASE.astype("f4")
DATES = {name: ("pair", np.array(days, "datetime64[D]")) for name, days in zip("ab", np.transpose(PAIRS), strict=True)}


def save_pairs(template="{}.tif"):
    for name, phase in zip(NAMES, PHASE, strict=True):
        Path(template.format(name)).parent.mkdir(exist_ok=True)
        save_gdal(template.format(name), phase, **UTM)


def written(template):
    return np.array([read_gdal(template.format(name)) for name in NAMES])


def test_the_accessor_is_lazy_and_takes_dates_from_coordinates_or_variables(folder):
    stack = xr.DataArray(PHASE, DATES, ("pair", "y", "x")).transpose("y", "pair", "x")
    with Callback(start=lambda _: pytest.fail("it computed")):
        lazy = stack.chunk(x=40).assign_coords(DATES).unwrap(pairs=("a", "b"), reference=(9, 9), wavelength=0.05)
    eager = stack.to_dataset(name="phase").reset_coords().unwrap(pairs=("a", "b"), reference=(9, 9), wavelength=0.05)
    for name in eager.data_vars:
        np.testing.assert_array_equal(lazy[name], eager[name])
    assert (lazy.unwrapped_phase.dims, lazy.misclosed.dims) == (stack.dims, ("y", "x"))
    assert share_wrong(lazy.unwrapped_phase.transpose("pair", ...).values, TRUTH) == 0
    assert not lazy.displacement.isel(y=9, x=9).values.any()
    for name in ("out.nc", "out.zarr"):
        lazy.unwrap.to_raster(name)
        with xr.open_dataset(name) as stored:
            assert stored.unwrap.metrics()["network"] == eager.unwrap.metrics()["network"]
            assert stored.misclosed.dims == ("y", "x")
    assert {"Moved by closure", "Still misclosed"} <= {axes.get_title() for axes in lazy.unwrap.plot("out.png").axes}


@pytest.mark.parametrize(
    ("array", "pairs", "cause"),
    [
        (xr.DataArray(PHASE, DATES, ("pair", "y", "x")), ("a", "c"), "names 'c'"),
        (xr.DataArray(PHASE[0]), PAIRS, "needs one dimension"),
        (xr.DataArray(PHASE[None]), PAIRS, "needs one dimension"),
    ],
)
def test_the_accessor_names_what_is_wrong_with_pairs(array, pairs, cause):
    with pytest.raises(iu.InputError, match=cause):
        array.unwrap(pairs=pairs)


@pytest.mark.parametrize("flags", ["", "--tile 40 --scheduler processes --workers 1"])
def test_files_named_for_their_dates(command, flags):
    save_pairs()
    said = command("run *.tif --network -o out/ --plot out/network.png", flags).out
    assert share_wrong(written("out/{}.unw.tif"), TRUTH) == 0
    assert not closures(written("out/{}.unw.tif"), PAIRS).any()
    assert "5 pairs of 4 dates form 2 triangles" in said
    with rasterio.open("out/network.misclosed.tif") as file:
        assert (file.transform, file.crs, file.read().max()) == (UTM["transform"], UTM["crs"], 0)
    whole, own = (json.loads(Path(f"out/{name}.metrics.json").read_text()) for name in ("network", f"{NAMES[1]}.unw"))
    assert own["network"] == whole["slices"][1]["network"]
    assert own["network"]["dates"] == ["2024-01-06", "2024-01-30"] and own["network"]["moved_pixels"]
    assert Path("out/network.png").exists()
    assert iu.open_dataset(f"out/{NAMES[1]}.unw.tif", phase_scale="radians").phase.secondary_date == "2024-01-30"


@pytest.mark.parametrize("flags", ["", "--tile 48"])
def test_only_a_few_pairs_or_blocks_are_in_memory_at_once(command, monkeypatch, flags):
    monkeypatch.setattr(plan, "_BLOCK_SIDES", (18,))
    monkeypatch.setattr(samples, "_MOST_IN_A_PAIR", 100)
    for first, second in (pairs := neighbours(3, 10)):
        save_gdal(f"202401{first + 10}_202401{second + 10}.tif", PHASE[0] / 2, **UTM)

    def floats(value):
        if isinstance(value, tuple | list):
            return sum(map(floats, value))
        return value.size if isinstance(value, np.ndarray) and value.dtype == np.float32 and value.ndim > 1 else 0

    held = []
    with Callback(posttask=lambda key, result, graph, state, worker: held.append(floats([*state["cache"].values()]))):
        command("run *.tif --network --reference 70 80 --wavelength 0.05 --scheduler synchronous -o out/", flags)
    assert PHASE[0].size <= max(held) < len(pairs) * PHASE[0].size / 3


def test_phase_in_metres_is_warned_of():
    with pytest.warns(UserWarning, match="units are 'mm'"):
        xr.DataArray(PHASE[0], attrs={"units": "mm"}).unwrap()


def test_dates_in_folders_and_in_headers(command):
    save_pairs("{}/filt.tif")
    command("run */filt.tif --network -o {dir}/filt.unw")
    assert share_wrong(np.array([read_gdal(f"{name}/filt.unw", 2) for name in NAMES]), TRUTH) == 0
    for letter, name in zip("edcba", NAMES, strict=True):
        with rasterio.open(Path(name, "filt.tif").rename(f"{letter}.tif"), "r+") as file:
            file.update_tags(DATE12=f"{name[2:8]}-{name[11:]}")
    command("run e.tif d.tif c.tif b.tif a.tif --network -o stack.nc")
    with xr.open_dataset("stack.nc") as stack:
        assert share_wrong(stack.unwrapped_phase.values, TRUTH) == 0
        assert str(stack.secondary_date.values[0]).startswith("2024-01-18")
        assert stack.rio.crs == UTM["crs"]


def test_a_mintpy_stack_is_a_network(command):
    with h5py.File("ifgramStack.h5", "w") as file:
        file["wrapPhase"], file["date"] = PHASE, np.array([name.split("_") for name in NAMES], "S8")
        file.attrs.update(FILE_TYPE="ifgramStack", LENGTH=str(PHASE.shape[1]), WIDTH=str(PHASE.shape[2]))
    command("run ifgramStack.h5 --network -o unw.tif")
    with rasterio.open("unw.tif") as file:
        assert share_wrong(file.read(), TRUTH) == 0
    assert Path("unw.misclosed.tif").exists()
    command("run ifgramStack.h5 -o unw.tif")
    assert not Path("unw.misclosed.tif").exists()


@pytest.mark.parametrize(
    ("name", "values", "shift", "cause"),
    [
        ("nameless.tif", PHASE[0], 0, "nameless.tif: neither its name"),
        ("20240118_20240106.tif", PHASE[0], 0, "20240106_20240118.tif and 20240118_20240106.tif both join"),
        ("20240106_20240211.tif", PHASE[0, 1:], 0.5, "not on one grid"),
        ("20240106_20240211.tif", PHASE[0], 500, "20240106_20240211.tif: covers none of the ground"),
        ("20240106_20240211.tif", 50 * PHASE[0], 0, "20240106_20240211.tif: phase runs from"),
    ],
)
def test_one_bad_file_stops_the_run_before_any_work(command, name, values, shift, cause):
    save_pairs(), save_gdal(name, values, **UTM | {"transform": UTM["transform"] * Affine.translation(shift, 0)})
    assert cause in command("run *.tif --network -o out/", status=1).err
    assert not Path("out").exists()


def test_an_unfinished_run_leaves_the_earlier_one_whole(command, monkeypatch):
    save_pairs()
    command("run *.tif --network -o out/")
    earlier = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert "already finished" in command("run *.tif --network -o out/ --skip-finished").out
    os.utime(f"{NAMES[0]}.tif")
    calls, write = iter(range(7)), geotiff.write_geotiff

    def failing(*arguments):
        if next(calls, None) is None:
            raise OSError(28, "No space left on device")
        write(*arguments)

    monkeypatch.setattr(geotiff, "write_geotiff", failing)
    command("run *.tif --network -o out/ --skip-finished --reference 70 80", status=1)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == earlier


@pytest.mark.parametrize("shift", [0, 7])
def test_the_best_reference_is_one_place_in_all_files(command, shift):
    for name, (row, col), crop in (("a", (20, 20), 0), ("b", (50, 60), shift)):
        grid = UTM | {"transform": UTM["transform"] * Affine.translation(crop, 0)}
        coherence = 0.5 + 0.4 * np.exp(-((ROWS - row) ** 2 + (COLS - col) ** 2) / 400)
        save_gdal(f"{name}.tif", PHASE[0, :, crop:], **grid), save_gdal(f"{name}.cor.tif", coherence[:, crop:], **grid)
    command("run a.tif b.tif --coherence {name}.cor.tif --reference-best --wavelength 0.05 -o out/")
    first, second = (read_gdal(f"out/{name}.unw.displacement.tif") for name in "ab")
    np.testing.assert_allclose(first[:, shift:], second, atol=1e-6)


def test_files_that_do_not_overlap_keep_a_reference_each(command):
    for name, columns in (("a", 0), ("b", 500)):
        grid = UTM | {"transform": UTM["transform"] * Affine.translation(columns, 0)}
        save_gdal(f"{name}.tif", PHASE[0], **grid), save_gdal(f"{name}.cor.tif", np.full(ROWS.shape, 0.8), **grid)
    assert (
        "each has a reference of its own"
        in command("run a.tif b.tif --coherence {name}.cor.tif --reference-best -o out/").err
    )


@pytest.mark.parametrize("pattern", ["all.zip/*/*.tif", "2*.zip/in/*.tif"])
def test_wildcards_reach_into_archives(command, pattern):
    save_pairs()
    for name in NAMES:
        for archive in ("all.zip", f"{name}.zip"):
            with zipfile.ZipFile(archive, "a") as file:
                file.write(f"{name}.tif", f"in/{name}.tif")
                file.writestr(f"in/._{name}.tif", "as macOS adds")
    command(f"run {pattern} --network -o out/")
    assert share_wrong(written("out/{}.unw.tif"), TRUTH) == 0
    assert "No such file" in command(f"run {pattern}f -o out/", status=1).err


@pytest.mark.parametrize("pairs", [3, len(NAMES)])
def test_a_stack_in_one_geotiff_keeps_its_dates(command, pairs):
    save_pairs()
    command("run", *(f"{name}.tif" for name in NAMES[:pairs]), "--network -o stack.tif")
    with rasterio.open("stack.conncomp.tif") as file:
        assert file.descriptions == tuple(f"conncomp {name}" for name in NAMES[:pairs])
    command("run stack.tif --phase-scale radians --network -o again.tif")
    assert share_wrong(iu.open_dataset("again.tif", phase_scale=1e-3).phase.values * 1e3, TRUTH[:pairs]) == 0


def test_a_companion_whose_pairs_are_in_another_order_is_refused(command):
    save_pairs()
    for output, names in (("forward.tif", NAMES), ("backward.tif", NAMES[::-1])):
        command("run", *(f"{name}.tif" for name in names), "--network -o", output)
    command("run forward.tif --phase-scale radians --estimate forward.tif -o out.tif")
    refusal = command("run forward.tif --phase-scale radians --estimate backward.tif -o out.tif", status=1)
    assert "in another order" in refusal.err
