"""Outputs are read back by other programs' readers."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from file_kit import (
    AMPLITUDE,
    COHERENCE,
    COLUMNS,
    DEGREES,
    HDR,
    LAND,
    PHASE,
    ROWS,
    SHAPE,
    TRUTH,
    UTM,
    assert_unwrapped,
    ramp,
    read_gdal,
    save_gdal,
    save_grd,
    save_headed,
    wrap,
)
from rasterio.control import GroundControlPoint

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
ROTATED = UTM | {"transform": rasterio.Affine(24, 18, 500_000, 18, -24, 8_000_000)}
POINTS = [GroundControlPoint(row, col, 10 + col / 100, 50 - row / 100, 0) for row in (0, ROWS) for col in (0, COLUMNS)]


def result_on(grid, chunks=None):
    phase = save_gdal("in.tif", np.where(LAND, PHASE, -9999), nodata=-9999, **grid)
    return iu.open_dataset(phase, chunks=chunks).unwrap(tile=chunks)


def test_geotiff_is_tiled_compressed_and_comes_with_labels_and_metrics(folder):
    result = result_on(UTM)
    assert result.unwrap.to_raster("unw.tif") == [Path("unw.tif"), Path("unw.conncomp.tif"), Path("unw.metrics.json")]
    assert sorted(os.listdir()) == ["in.tif", "unw.conncomp.tif", "unw.metrics.json", "unw.tif"]
    with rasterio.open("unw.tif") as file:
        assert (file.profile["tiled"], file.profile["compress"], file.dtypes) == (True, "deflate", ("float32",))
        assert np.isnan(file.nodata)
        assert file.transform == UTM["transform"]
    np.testing.assert_array_equal(read_gdal("unw.conncomp.tif"), LAND.astype("u2"), strict=True)
    assert json.loads(Path("unw.metrics.json").read_text()) == result.unwrap.metrics()


@pytest.mark.parametrize("grid", [UTM, UTM | {"crs": "EPSG:32611"}, UTM | {"crs": "EPSG:3031"}, DEGREES, ROTATED])
@pytest.mark.parametrize(
    ("name", "opened_as", "band"),
    [("a.tif", "a.tif", 1), ("a.img", "a.img", 1), ("a.unw", "a.unw", 2), ("a.unw", "a.unw.vrt", 2)],
)
def test_gdal_reads_the_phase_on_the_inputs_grid(name, opened_as, band, grid):
    result_on(grid, chunks=40).unwrap.to_raster(name)
    with rasterio.open(opened_as) as file:
        values = file.read(band)
        assert file.crs == grid["crs"]
        assert file.transform.almost_equals(grid["transform"], 1e-6)
    assert_unwrapped(np.where(values == 0, np.nan, values), valid=LAND)


@pytest.mark.parametrize("name", ["a.tif", "a.unw"])
def test_ground_control_points_survive(name):
    result_on({"gcps": POINTS, "crs": "EPSG:4326"}).unwrap.to_raster(name)
    with rasterio.open(name) as file:
        points, crs = file.gcps
    assert crs == "EPSG:4326"
    assert [(p.row, p.col, p.x, p.y) for p in points] == [(p.row, p.col, p.x, p.y) for p in POINTS]


def test_a_crop_is_written_where_it_lies():
    result_on(UTM).isel(x=slice(10, None, 2), y=slice(5, None)).unwrap.to_raster("a.tif")
    with rasterio.open("a.tif") as file:
        assert file.xy(0, 0) == (500_000 + 10.5 * 30, 8_000_000 - 5.5 * 30)
        assert file.res == (60, 30)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_netcdf_and_zarr_hold_the_whole_result(name):
    result = result_on(UTM, chunks=40)
    for _ in range(2):  # the second replaces the first
        result.unwrap.to_raster(name)
    with xr.open_dataset(name) as stored:
        xr.testing.assert_equal(stored, result.drop_vars("metrics_json"))
        assert stored.rio.crs == UTM["crs"]
        assert stored.unwrap.metrics() == json.loads(Path("a.metrics.json").read_text())
        assert "source_files" not in stored.attrs
    if name == "a.nc":
        with rasterio.open("netcdf:a.nc:unwrapped_phase") as file:
            assert (file.crs, file.transform) == (UTM["crs"], UTM["transform"])


@pytest.mark.parametrize("driver", ["ISCE", "ROI_PAC"])
def test_unw_is_amplitude_and_phase_by_line_with_the_inputs_metadata(command, driver):
    LAND.astype("u1").tofile("land.msk")
    command("run", save_headed("a.int.rsc"), "--mask land.msk -o a.unw")
    with rasterio.open("a.unw", driver=driver) as file:
        amplitude, phase = file.read()
        assert file.transform.almost_equals(DEGREES["transform"], 1e-9)
    np.testing.assert_allclose(amplitude, AMPLITUDE * LAND, rtol=1e-6)
    assert_unwrapped(np.where(phase == 0, np.nan, phase), valid=LAND)
    np.testing.assert_array_equal(np.fromfile("a.unw", "<f4").reshape(ROWS, 2, COLUMNS)[:, 1], phase)
    np.testing.assert_array_equal(read_gdal("a.unw.conncomp"), LAND.astype("u1"), strict=True)
    fields = dict(line.split(maxsplit=1) for line in Path("a.unw.rsc").read_text().splitlines())
    assert (fields["DATE12"], fields["WAVELENGTH"]) == ("060619-061002", "0.0562356424")


def test_unw_keeps_a_measured_zero_apart_from_nodata_and_drops_labels_beyond_a_byte():
    result = xr.DataArray(wrap(ramp()), dims=("y", "x")).unwrap(reference=(0, 0))
    result.conncomp[0, :3] = [255, 256, 257]
    with pytest.warns(UserWarning, match="2 smallest labels"):
        result.unwrap.to_raster("a.unw")
    assert 0 < read_gdal("a.unw", 2)[0, 0] < 1e-6
    assert read_gdal("a.unw.conncomp")[0, :3].tolist() == [255, 0, 0]


def test_metadata_stays_text_in_every_header():
    with rasterio.open(save_gdal("in.tif", PHASE), "r+") as file:
        file.update_tags(TITLE="x\nWIDTH 1", NOTE="<a> & {b}", WIDTH="2")
    result = iu.open_dataset("in.tif").unwrap()
    result.unwrap.to_raster("a.unw"), result.unwrap.to_raster("a.tif")
    assert [line.split() for line in Path("a.unw.rsc").read_text().splitlines() if line.startswith("WIDTH")] == [
        ["WIDTH", "84"]
    ]
    with rasterio.open("a.tif") as file:
        assert file.tags()["NOTE"] == "<a> & {b}"


def test_the_header_that_snap_prepared_is_kept():
    header = HDR.replace("order = 1", "order = 0") + "band names = { UnwPhase_ifg_VV }\n"
    Path("UnwPhase_ifg_VV.snaphu.hdr").write_text(header)
    result_on({}).unwrap.to_raster("UnwPhase_ifg_VV.snaphu.img")
    assert Path("UnwPhase_ifg_VV.snaphu.hdr").read_text() == header
    assert_unwrapped(read_gdal("UnwPhase_ifg_VV.snaphu.img"), valid=LAND)


@pytest.mark.parametrize(("name", "pattern"), [("a.tif", "a.{}.tif"), ("a.img", "a.{}.img"), ("a.unw", "a.unw.{}")])
def test_residues_and_cuts_can_be_written(name, pattern):
    rows, columns = np.indices(SHAPE)
    dipole = np.angle((columns - 20.5 + 1j * (rows - 30.5)) / (columns - 30.5 + 1j * (rows - 30.5)))
    result = xr.DataArray(dipole, dims=("y", "x")).unwrap()
    result.unwrap.to_raster(name, cuts=True)
    residues = read_gdal(pattern.format("residues"))
    assert sorted(residues[30, [20, 30]]) == [-1, 1]
    np.testing.assert_array_equal(read_gdal(pattern.format("branch_cuts")), result.branch_cuts)


@pytest.mark.parametrize("name", ["a.tif", "a.img"])
def test_a_stack_becomes_bands(name):
    result = xr.DataArray(np.stack([PHASE.T, -PHASE.T], 1), dims=("x", "pair", "y")).chunk().unwrap()
    result.unwrap.to_raster(name)
    assert_unwrapped(read_gdal(name, 2), -TRUTH)
    with pytest.raises(iu.InputError, match="cannot hold a stack of 2"):
        result.unwrap.to_raster("a.unw")


def test_an_output_never_replaces_an_input():
    result = iu.open_dataset(save_headed("a.hdr"), save_gdal("b.conncomp.tif", COHERENCE)).unwrap()
    os.symlink("a.img", "link.img"), os.link("a.img", "twin.img"), os.mkdir("folder.tif")
    before = sorted(os.listdir())
    for name in ["a.img", "./folder.tif/../a.img", "link.img", "twin.img", "a.dat", "b.tif"]:
        with pytest.raises(iu.InputError, match="would replace the input"):
            result.unwrap.to_raster(name)
    for name, cause in [
        ("folder.tif", "is a folder"),
        ("a.png", "which format"),
        ("a.img/a.tif", "cannot write there"),
    ]:
        with pytest.raises(iu.InputError, match=cause):
            result.unwrap.to_raster(name)
    assert sorted(os.listdir()) == before


def test_a_file_that_xarray_opened_is_not_replaced_either():
    with xr.open_dataset(save_grd("a.nc", PHASE)) as dataset, pytest.raises(iu.InputError, match="replace the input"):
        dataset.z.unwrap().unwrap.to_raster("a.nc")


def test_a_failure_while_publishing_restores_the_earlier_outputs(folder, monkeypatch):
    result_on(UTM).unwrap.to_raster("a.tif")
    later = result_on(DEGREES)
    before, replace = {path: path.read_bytes() for path in folder.iterdir()}, os.replace

    def fail_once(source, target):
        if Path(target).name == "a.conncomp.tif" and not Path(source).name.startswith("old"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_once)
    with pytest.raises(OSError, match="Permission denied"):
        later.unwrap.to_raster("a.tif")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_earlier_rasters_sidecar_does_not_relocate_the_new_one():
    Path("a.tif.aux.xml").write_text("<PAMDataset><GeoTransform>5, 1, 0, 5, 0, -1</GeoTransform></PAMDataset>")
    result_on(UTM).unwrap.to_raster("a.tif")
    with rasterio.open("a.tif") as file:
        assert file.transform == UTM["transform"]


def test_a_result_masked_afterwards_keeps_the_formats_types():
    result = result_on(DEGREES)
    result.where(result.x > result.x[9]).unwrap.to_raster(f"../{Path.cwd().name}/a.unw")
    np.testing.assert_array_equal(
        read_gdal("a.unw.conncomp"), (LAND & (np.arange(COLUMNS) > 9)).astype("u1"), strict=True
    )


def test_uneven_coordinates_are_not_passed_off_as_a_transform():
    with pytest.warns(UserWarning, match="uneven"):
        result_on(UTM).isel(x=[0, 1, 5]).unwrap.to_raster("a.tif")
    with rasterio.open("a.tif") as file:
        assert file.crs is None
