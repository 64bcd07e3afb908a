"""Masks, estimates and coherences on other grids than the phase's."""

import json
import pickle
from pathlib import Path

import dask
import h5py
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from file_kit import (
    COHERENCE,
    COLUMNS,
    DEGREES,
    IGRAM,
    LAND,
    PAR,
    PHASE,
    ROWS,
    SHAPE,
    TRUTH,
    UTM,
    assert_unwrapped,
    centres,
    read_gdal,
    save_gdal,
    save_grd,
    save_nisar,
    wrap,
)
from rasterio.transform import from_origin

import insar_unwrap as iu
from insar_unwrap._xarray import regridding

pytestmark = pytest.mark.usefixtures("folder")
ROW, COLUMN = np.indices(SHAPE)


def degrees(west, north, step):
    return {"crs": "EPSG:4326", "transform": from_origin(west, north, step, step)}


ROTATED = UTM | {"transform": rasterio.Affine(24, 18, 500_000, 18, -24, 8_000_000)}
DATE_LINE = {"crs": "EPSG:32660", "transform": from_origin(690_000, 5_600_000, 700, 700)}
POLE = {"crs": "EPSG:3031", "transform": from_origin(-400_100, 300_100, 10_000, 10_000)}
NORTHWARDS = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.0017, 0, 150.90003, 0, 0.0023, -34.25003)}
# The phase's grid, and the mask's grid and shape.
GRIDS = {
    "finer": (DEGREES, degrees(150.90003, -34.16003, 0.00031), (300, 400)),
    "south up": (DEGREES, NORTHWARDS, (50, 70)),
    "degrees for UTM": (UTM, degrees(14.99, -18.08, 0.0002), (200, 200)),
    "UTM for degrees": (DEGREES, {"crs": "EPSG:32756", "transform": from_origin(300e3, 6220e3, 90, 90)}, (200, 200)),
    "rotated": (ROTATED, degrees(14.99, -18.06, 0.0007), (100, 100)),
    "east of 180": (degrees(-118.0003, 34.0003, 0.001), degrees(241.9, 34.1, 0.003), (100, 100)),
    "date line": (DATE_LINE, degrees(-180, 51, 0.05), (30, 7200)),
    "pole": (POLE, degrees(0, -80, 0.25), (40, 1440)),
    "a part": (DEGREES, degrees(150.93003, -34.19003, 0.0007), (30, 200)),
}


def looked_up(values, grid, phase_grid):
    """The value under each centre, one by one."""
    x, y = centres(phase_grid, crs=grid["crs"])
    step = grid["transform"]
    across = (x - step.c) % 360 if grid["crs"] == "EPSG:4326" else x - step.c
    rows, columns = np.floor((y - step.f) / step.e).astype(int), np.floor(across / step.a).astype(int)
    inside = (rows >= 0) & (rows < values.shape[0]) & (columns >= 0) & (columns < values.shape[1])
    return inside & (values[rows * inside, columns * inside] == 1)


@pytest.mark.parametrize("case", GRIDS)
def test_a_mask_on_any_grid_gives_the_value_under_each_centre(case):
    phase_grid, grid, shape = GRIDS[case]
    values = np.random.default_rng(0).integers(0, 2, shape, "u1")
    files = save_gdal("a.tif", PHASE, **phase_grid), None, save_gdal("m.tif", values, **grid)
    expected = looked_up(values, grid, phase_grid)
    assert 0.1 < expected.mean() < 0.6
    for chunks in (None, (25, 37)):
        dataset = pickle.loads(pickle.dumps(iu.open_dataset(*files, chunks=chunks)))
        np.testing.assert_array_equal(dataset.mask, expected)
        np.testing.assert_array_equal(dataset.phase, PHASE)
    assert "m.tif: brought onto" in dataset.phase.source_notes
    assert ("the rest is masked" in dataset.phase.source_notes) == (case == "a part")
    phase, mask = iu.open_dataset("a.tif").phase, rioxarray.open_rasterio("m.tif")
    for layers in ((phase, mask), (phase.chunk(40), mask.chunk(1000 if shape[1] > 1000 else 64))):
        np.testing.assert_array_equal(layers[0].unwrap(mask=layers[1]).unwrapped_phase.notnull(), expected)


def test_a_fine_mask_is_read_in_bounded_windows_and_only_when_needed(monkeypatch):
    phase_grid, grid, shape = GRIDS["finer"]
    values, sizes = np.random.default_rng(0).integers(0, 2, shape, "u1"), []
    monkeypatch.setattr(regridding, "_MOST_READ_AT_ONCE", 5000)
    monkeypatch.setattr(
        regridding, "_nearest", lambda read, *at, _=regridding._nearest: sizes.append(read.size) or _(read, *at)
    )
    dataset = iu.open_dataset(
        save_gdal("a.tif", PHASE, **phase_grid), mask=save_gdal("m.tif", values, **grid), chunks=64
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        dataset.unwrap(mask=rioxarray.open_rasterio("m.tif", chunks=100))
    assert not sizes
    np.testing.assert_array_equal(dataset.mask, looked_up(values, grid, phase_grid))
    assert 0 < max(sizes) <= 5000


def test_every_mask_applies_and_exclusions_are_taken_out(command):
    save_gdal("a.tif", PHASE, **DEGREES), save_gdal("land.tif", LAND.astype("u1"), **DEGREES)
    np.save("south.npy", ROW >= 5)
    save_gdal("lake.tif", np.ones((2, 3), "u1"), **degrees(150.97, -34.18, 0.005))
    expected = LAND & (ROW >= 5) & ~((ROW >= 10) & (ROW < 20) & (COLUMN >= 60) & (COLUMN < 75))
    command("run a.tif --mask land.tif --exclude lake.tif --mask south.npy -o b.tif")
    assert_unwrapped(read_gdal("b.tif"), valid=expected)
    dataset = iu.open_dataset("a.tif", mask=["land.tif", "south.npy"], exclude="lake.tif")
    np.testing.assert_array_equal(dataset.mask, expected)
    result = dataset.phase.unwrap(mask=[LAND, ROW >= 5], exclude=rioxarray.open_rasterio("lake.tif"))
    assert_unwrapped(result.unwrapped_phase, valid=expected)
    assert "would replace the input" in command("run a.tif --mask south.npy --mask land.tif -o land.tif", status=1).err


def test_a_stack_of_masks_on_another_grid():
    masks = xr.DataArray(np.stack([LAND[::-1], ~LAND[::-1]], 1), dims=("lat", "pair", "lon"))
    x, y = centres(DEGREES)
    masks = masks.assign_coords(lat=y[::-1, 0], lon=x[0]).rio.write_crs(4326)
    stack = iu.open_dataset(save_gdal("a.tif", PHASE, **DEGREES)).phase.expand_dims(pair=2)
    np.testing.assert_array_equal(stack.unwrap(mask=masks).unwrapped_phase.notnull(), [LAND, ~LAND])


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def within(x, y, west, south, east, north):
    return (x > west) & (x < east) & (y > south) & (y < north)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_polygons_with_holes_in_degrees_on_a_map(encoding):
    outer, hole, island = (-170, -80, 15.0151, 80), (15.0031, -18.1001, 15.0081, -18.0931), (15.018, -19, 15.021, -18.1)
    shapes = [{"type": "MultiPolygon", "coordinates": [[box(*outer), box(*hole)], [box(*island)]]}, None]
    shapes.append({"type": "Point", "coordinates": [15, -18]})
    collection = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": each} for each in shapes]}
    Path("land.geojson").write_text(json.dumps(collection), encoding)
    places = centres(UTM, crs=4326)
    expected = (within(*places, *outer) & ~within(*places, *hole)) | within(*places, *island)
    dataset = iu.open_dataset(save_gdal("a.tif", PHASE, **UTM), mask="land.geojson", chunks=32)
    np.testing.assert_array_equal(dataset.mask, expected)
    np.testing.assert_array_equal(iu.open_dataset("a.tif", mask="land.geojson", invert_mask=True).mask, ~expected)
    np.testing.assert_array_equal(dataset.phase.unwrap(exclude=collection).unwrapped_phase.isnull(), expected)


def test_polygons_across_the_date_line_round_the_pole_and_in_metres():
    def mask(grid, *boxes, **members):
        polygons = {"type": "MultiPolygon", "coordinates": [[box(*each)] for each in boxes]}
        Path("a.json").write_text(json.dumps(polygons | members))
        return iu.open_dataset(save_gdal("a.tif", PHASE, **grid), mask="a.json").mask

    x, y = centres(DATE_LINE, crs=4326)
    expected = (abs(x) > 179.8) & (y > 50.3)
    np.testing.assert_array_equal(mask(DATE_LINE, (179.8, 50.3, 180, 60), (-180, 50.3, -179.8, 60)), expected)
    np.testing.assert_array_equal(mask(POLE, (-180, -90, 180, -88)), centres(POLE, crs=4326)[1] < -88)
    metres = (500_300, 7_999_100, 501_200, 7_999_700)
    for members in ({}, {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32733"}}}):
        np.testing.assert_array_equal(mask(UTM, metres, **members), within(*centres(UTM), *metres))


def test_what_cannot_be_placed_is_refused_by_name():
    save_gdal("map.tif", PHASE, **DEGREES), save_gdal("radar.tif", PHASE)
    xr.Dataset({"z": (("y", "x"), PHASE)}, {"y": 9.0 * ROW[:, 0] - 99, "x": 9.0 * COLUMN[0]}).to_netcdf("radar.grd")
    save_gdal("far.tif", LAND.astype("u1"), **UTM), save_gdal("near.tif", LAND[:30].astype("u1"), **DEGREES)
    np.save("bare.npy", LAND[:30])
    texts = {"far": {"type": "Polygon", "coordinates": [box(1, 2, 3, 4)]}, "bad": {"type": "Polygon"}, "list": []}
    for name, text in (texts | {"line": {"type": "LineString", "coordinates": box(1, 2, 3, 4)}}).items():
        Path(f"{name}.geojson").write_text(json.dumps(text))
    for phase, mask, cause in [
        ("map.tif", "far.tif", "lies elsewhere"),
        ("map.tif", "bare.npy", "cannot be placed"),
        ("radar.tif", "near.tif", "cannot be placed"),
        ("radar.grd", "near.tif", "only one of them has a coordinate system"),
        ("map.tif", "far.geojson", "lie elsewhere"),
        ("radar.grd", "far.geojson", "cannot be placed"),
        ("map.tif", "bad.geojson", "not valid GeoJSON"),
        ("map.tif", "list.geojson", "not valid GeoJSON"),
        ("map.tif", "line.geojson", "no polygon"),
    ]:
        with pytest.raises(iu.InputError, match=f"(?s)^{mask}.*{cause}"):
            iu.open_dataset(phase, mask=mask)


def test_a_coherence_with_the_same_pixels_stored_differently():
    phase = save_gdal("a.tif", PHASE, **DEGREES)
    x, y = centres(DEGREES)
    turned = xr.DataArray(COHERENCE.T[::-1], {"longitude": x[0, ::-1] - 360, "latitude": y[:, 0]}, name="z")
    turned.to_netcdf("turned.nc")
    wider = save_gdal("wider.tif", np.pad(COHERENCE, (3, 5)), **degrees(150.907, -34.167, 0.001))
    for coherence in (save_grd("south.grd", COHERENCE[::-1]), "turned.nc", wider):
        np.testing.assert_array_equal(iu.open_dataset(phase, coherence).coherence.transpose("y", "x"), COHERENCE)
    coarser = save_gdal("coarser.tif", COHERENCE, **degrees(150.909, -34.169, 0.003))
    with pytest.raises(iu.InputError, match=r"(?s)^coarser\.tif.*never resampled"):
        iu.open_dataset(phase, coarser)


def test_gammas_corner_either_way(command):
    IGRAM.astype(">c8").tofile("a.diff"), Path("a.diff.par").write_text(PAR)
    centred = degrees(150.9095, -34.1695, 0.001)
    save_gdal("c.tif", COHERENCE, **centred), save_gdal("m.tif", LAND.astype("u1"), **centred)
    for flag, grid in (("", DEGREES), ("--gamma-corner centre", centred)):
        said = command("run a.diff --coherence c.tif --mask m.tif -o b.tif", flag).out
        assert ("--gamma-corner centre" in said) == (not flag)
        with rasterio.open("b.tif") as file:
            assert file.transform.almost_equals(grid["transform"], 1e-9)
            assert_unwrapped(file.read(1), valid=LAND)
    with pytest.raises(iu.InputError, match=r"0\.5 pixels apart"):
        iu.open_dataset(save_gdal("a.tif", PHASE, **DEGREES), "c.tif")


@pytest.mark.parametrize("tiles", ["", "--tile 40"])
def test_an_estimate_on_a_coarse_grid_carries_fringes_that_are_too_steep(command, tiles):
    def model(longitude, latitude):
        return 20_000 * (longitude - 15) + 3000 * (latitude + 18.1) + 100

    truth = model(*centres(UTM, crs=4326)) + TRUTH / 30
    grid = degrees(14.9995, -18.085, 0.002)
    save_gdal("model.tif", model(*centres(grid, (15, 15))), **grid)
    command("run", save_gdal("a.tif", wrap(truth), **UTM), "--estimate model.tif -o b.tif", tiles)
    np.testing.assert_allclose(read_gdal("b.tif"), truth, atol=1e-3)
    for result in (
        iu.open_dataset("a.tif", estimate="model.tif").unwrap(),
        iu.open_dataset("a.tif").unwrap(estimate=rioxarray.open_rasterio("model.tif")),
    ):
        np.testing.assert_allclose(result.unwrapped_phase, truth, atol=1e-3)


@pytest.mark.parametrize(
    "name", ["a.h5:mask", 'HDF5:"a.h5"://science/LSAR/GUNW/grids/frequencyA/wrappedInterferogram/mask']
)
def test_nisars_mask_codes(name):
    codes = np.resize(np.array([11, 32, 111, 10, 1, 0, 255, 2**24 + 21, 2**16 + 123], "u4"), SHAPE)
    with h5py.File(save_nisar("a.h5", "GUNW"), "r+") as file:
        grids = file["science/LSAR/GUNW/grids/frequencyA"]
        del grids["wrappedInterferogram/mask"]
        grids["wrappedInterferogram/mask"], grids["pixelOffsets/mask"] = codes, codes[::4, ::4]
    np.testing.assert_array_equal(iu.open_dataset("a.h5", mask=name).mask, np.isin(codes, [11, 32, 2**24 + 21]))


def test_a_coherence_over_one_is_noted_and_one_far_over_is_named(command):
    save_gdal("a.tif", PHASE), save_gdal("c.tif", 1.3 * COHERENCE), save_gdal("percent.tif", 100 * COHERENCE)
    assert "c.tif: reaches 1.23" in command("run a.tif --coherence c.tif -o b.tif").out
    for tiles in ("", "--tile 40"):
        said = command("run a.tif --coherence percent.tif -o b.tif", tiles, status=1).err
        assert said.startswith("insar-unwrap: error: percent.tif: coherence runs")


@pytest.mark.parametrize("tiles", ["", "--tile 40"])
def test_declared_radians_are_wrapped_again(command, tiles):
    model = 9 * np.sin(ROW / ROWS * 3) + COLUMN / COLUMNS
    save_gdal("a.tif", PHASE - model), save_gdal("filled.tif", np.where(LAND, PHASE, -9999))
    assert "--phase-scale radians" in command("run a.tif -o b.tif", status=1).err
    command("run a.tif --phase-scale radians -o b.tif", tiles)
    assert_unwrapped(read_gdal("b.tif"), TRUTH - model)
    assert "--nodata" in command("run filled.tif --phase-scale radians -o b.tif", status=1).err
    result = iu.open_dataset(save_gdal("c.tif", 0 * PHASE + 5), phase_scale="radians").unwrap(reference=(0, 0))
    assert result.unwrapped_phase[0, 0] == 5
