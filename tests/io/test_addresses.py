"""A raster is found by any of its names, and what is no raster is called what it is."""

import gzip
import os
import tarfile
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
import zarr
from file_kit import (
    AMPLITUDE,
    COHERENCE,
    COLUMNS,
    DEGREES,
    HDR,
    IGRAM,
    LAND,
    PAIR,
    PHASE,
    ROWS,
    UTM,
    assert_unwrapped,
    read_gdal,
    save_aria,
    save_gdal,
    save_headed,
    save_nisar,
    save_snap,
)
from rasterio.control import GroundControlPoint
from server_kit import serving

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")


def assert_on_grid(array, grid):
    assert array.rio.crs == grid["crs"]
    assert array.rio.transform().almost_equals(grid["transform"], 1e-7)


@pytest.mark.parametrize(
    ("driver", "name"),
    [("HFA", "a.img"), ("EHdr", "a.bil"), ("AAIGrid", "a.asc"), ("GPKG", "a.gpkg"), ("SAGA", "a.sdat"),
     ("RST", "a.rst"), ("GS7BG", "a.grd"), ("ERS", "a.ers")],
)  # fmt: skip
def test_any_format_of_gdal(driver, name):
    rasterio.shutil.copy(save_gdal("source.tif", PHASE, **UTM), name, driver=driver)
    dataset = iu.open_dataset(name)
    np.testing.assert_allclose(dataset.phase, PHASE, atol=1e-6)
    assert dataset.rio.transform().almost_equals(UTM["transform"], 1e-7)
    np.testing.assert_array_equal(iu.open_dataset("source.tif", mask=name).mask, True)


def archived():
    save_gdal("a.tif", np.stack([COHERENCE, PHASE]), **UTM), save_gdal("p.tif", PHASE, **UTM)
    with zipfile.ZipFile("pair.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write("a.tif", "in/a.tif")
    with tarfile.open("pair.tar.gz", "w:gz") as archive:
        archive.add("a.tif")
    Path("b.tif.gz").write_bytes(gzip.compress(Path("a.tif").read_bytes()))


@pytest.mark.parametrize(
    "name",
    ["/vsizip/pair.zip/in/a.tif", "/vsizip/{}/pair.zip/in/a.tif", "/vsizip/{{pair.zip}}/in/a.tif", "pair.zip/in/a.tif",
     "zip://pair.zip!in/a.tif", "zip://{}/pair.zip!/in/a.tif", "/vsitar/pair.tar.gz/a.tif", "pair.tar.gz/a.tif",
     "b.tif.gz", "/vsigzip/b.tif.gz", "file://{}/a.tif"],
)  # fmt: skip
def test_any_path_of_gdal(name, folder, monkeypatch):
    archived()
    before, name = set(os.listdir()), name.format(folder)
    dataset = iu.open_dataset(name, f"{name}:1", band=2, chunks=40)
    monkeypatch.chdir("/")
    np.testing.assert_array_equal(dataset.phase, PHASE)
    np.testing.assert_array_equal(dataset.coherence, COHERENCE)
    assert_on_grid(dataset, UTM)
    assert set(os.listdir(folder)) == before


def test_a_member_in_the_command(command):
    archived()
    command("run /vsizip/pair.zip/in/a.tif:2 --coherence {dir}/{stem}.tif:1 -o out/")
    assert_unwrapped(read_gdal("out/a.unw.tif"))
    assert "already finished" in command("run /vsizip/pair.zip/in/a.tif:2 -o out/ --skip-finished").out
    assert "ordinary file" in command("run /vsizip/pair.zip/in/a.tif:2 -o {dir}/b.tif", status=1).err
    assert "pair.zip/b.tif: cannot be read" in command("run pair.zip/b.tif -o c.tif", status=1).err
    assert "would replace the input" in command("run GTIFF_DIR:1:p.tif -o p.tif", status=1).err


def test_products_of_several_files_in_a_zip():
    save_gdal("a.int", IGRAM, "ISCE"), save_gdal("a.cor", np.stack([AMPLITUDE, COHERENCE]), "ISCE", scheme="BIL")
    save_nisar("a.h5", "GUNW"), save_snap()
    with zipfile.ZipFile("a.zip", "w") as archive:
        for path in [*Path().glob("a.[ich]*"), *Path("pair.data").iterdir()]:
            archive.write(path)
    for dataset in (iu.open_dataset("a.zip/a.int", "a.zip/a.cor"), iu.open_dataset("a.zip/a.h5")):
        np.testing.assert_array_equal(dataset.phase, IGRAM)
        np.testing.assert_array_equal(dataset.coherence, COHERENCE)
    assert_on_grid(dataset, UTM)
    np.testing.assert_array_equal(iu.open_dataset(f"a.zip/pair.data/i_ifg_{PAIR}.img").phase, IGRAM)


def test_a_url_in_the_command(command, folder, monkeypatch):
    archived()
    with serving(monkeypatch, folder) as server:
        url = server.url
        said = command(f"run {url}/p.tif --coherence {{dir}}/a.tif:1 -o u.tif").out
        assert f"{url}/p.tif: unwrapped" in said
        assert f"{url}/absent.tif: cannot be read" in command(f"run {url}/absent.tif -o v.tif", status=1).err
    assert_unwrapped(read_gdal("u.tif"))


POINTS = [GroundControlPoint(row, col, 10 + col / 100, 50 - row / 100, 0) for row in (0, ROWS) for col in (0, COLUMNS)]
ROTATED = UTM | {"transform": rasterio.Affine(24, 18, 500_000, 18, -24, 8_000_000)}


@pytest.mark.parametrize(
    "grid",
    [
        {},
        DEGREES,
        DEGREES | {"crs": "EPSG:4283"},
        UTM,
        UTM | {"crs": "EPSG:3031"},
        ROTATED,
        {"gcps": POINTS, "crs": "EPSG:4326"},
    ],
)
def test_every_header_gives_the_same_dataset(grid):
    source = iu.open_dataset(save_gdal("a.tif", np.where(LAND, PHASE, np.nan), **grid))
    source.unwrap().unwrap.to_raster("a.unw")
    usual = iu.open_dataset("a.unw", mask="a.unw.conncomp")
    assert_unwrapped(usual.phase, valid=LAND)
    assert (usual.rio.crs, usual.rio.transform()) == (source.rio.crs, source.rio.transform())
    assert len(usual.phase.rio.get_gcps() or ()) == len(grid.get("gcps", ()))
    for suffix in (".xml", ".vrt", ".rsc"):
        named = iu.open_dataset(f"a.unw{suffix}", mask=f"a.unw.conncomp{suffix}")
        for dataset in (named, iu.open_dataset("a.unw", mask="a.unw.conncomp", header=f"a.unw{suffix}")):
            xr.testing.assert_equal(dataset, usual)
            assert (dataset.rio.crs, dataset.rio.transform()) == (usual.rio.crs, usual.rio.transform())


@pytest.mark.parametrize("header", ["a.hdr", "a.diff.par"])
def test_a_header_stands_for_its_raster(header):
    path = save_headed(header)
    xr.testing.assert_equal(iu.open_dataset(header), iu.open_dataset(path))


def test_isce2s_radar_pixels_are_not_degrees():
    IGRAM.tofile("a.int")
    Path("a.int.vrt").write_text(
        f'<VRTDataset rasterXSize="{COLUMNS}" rasterYSize="{ROWS}"><SRS>EPSG:4326</SRS>'
        '<GeoTransform>0.5, 2, 0, 0.5, 0, 2</GeoTransform><VRTRasterBand dataType="CFloat32" band="1" '
        'subClass="VRTRawRasterBand"><SourceFilename relativeToVRT="1">a.int</SourceFilename></VRTRasterBand>'
        "</VRTDataset>"
    )
    assert not iu.open_dataset("a.int.vrt").coords


@pytest.mark.parametrize(
    "name",
    [
        "pair.dim",
        "pair.data",
        f"pair.dim:Phase_ifg_{PAIR}",
        f"pair.data/i_ifg_{PAIR}.img",
        f"pair.data/i_ifg_{PAIR}.hdr",
    ],
)
def test_a_product_of_snap(name):
    save_snap()
    dataset = iu.open_dataset(name)
    np.testing.assert_array_equal(dataset.phase, IGRAM)
    np.testing.assert_array_equal(dataset.coherence, np.where(LAND, COHERENCE, np.nan))
    assert_on_grid(dataset, DEGREES)


def test_snaps_other_forms():
    grid = UTM | {"crs": rasterio.CRS.from_epsg(3031)}
    placing = (
        f"<Coordinate_Reference_System><WKT>{grid['crs'].to_wkt()}</WKT></Coordinate_Reference_System><Geoposition>"
    )
    placing += (
        "<IMAGE_TO_MODEL_TRANSFORM>30.0,0.0,0.0,-30.0,500000.0,8000000.0</IMAGE_TO_MODEL_TRANSFORM></Geoposition>"
    )
    save_snap(HDR.partition("map info")[0], placing)
    assert_on_grid(iu.open_dataset("pair.dim"), grid)
    with rasterio.open(save_gdal("a.tif", np.stack([IGRAM.real, IGRAM.imag, COHERENCE])), "r+") as file:
        file.descriptions = f"i_ifg_{PAIR}", f"q_ifg_{PAIR}", f"coh_{PAIR}"
    os.remove("pair.dim")
    for name in ("a.tif", f"pair.data/i_ifg_{PAIR}.img"):
        np.testing.assert_array_equal(iu.open_dataset(name).phase, IGRAM)
    for name in ("a.tif:2", f"pair.data/q_ifg_{PAIR}.img"):
        with pytest.raises(iu.InputError, match=r"imaginary part.*give i_ifg"):
            iu.open_dataset(name)


def test_arias_gunw(command):
    save_aria("a.nc")
    for name in ("a.nc", "a.nc:unwrappedPhase", 'NETCDF:"a.nc":/science/grids/data/unwrappedPhase'):
        dataset = iu.open_dataset(name)
        assert_unwrapped(dataset.phase, valid=LAND)
        np.testing.assert_array_equal(dataset.coherence, COHERENCE)
    command("label a.nc -o labels.tif"), command("run a.nc --phase-scale radians -o again.tif")
    assert_unwrapped(read_gdal("again.tif"), valid=LAND)
    with rasterio.open("labels.tif") as file:
        np.testing.assert_array_equal(file.read(1), LAND)
        assert (file.crs, file.nodata) == ("EPSG:4326", 0)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("IM0001", bytes(128) + b"DICM", "is DICOM.*dcm2niix"),
        ("a.PAR", b"# === DATA DESCRIPTION FILE ===\r\n", "PAR/REC.*dcm2niix"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "MATLAB.*loadmat"),
        ("a.tif", b"<!DOCTYPE html><html>", "web page"),
        ("a.h5", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.shp", b"\0\0\x27\x0a", "shapefile.*ogr2ogr"),
        ("a.npz", b"PK\x03\x04", "NumPy archive"),
        ("a.hdr", b"\x5c\x01\0\0", "Analyze"),
        ("a.csv", b"a;b\n", "table"),
        ("a.int.bz2", b"BZh91AY&SY", "unpack"),
    ],
)
def test_what_is_no_raster_is_called_by_its_name(name, start, words):
    Path(name).write_bytes(start.ljust(PHASE.nbytes, b"\0"))
    for files in ([name], [save_gdal("phase.tif", PHASE), None, name]):
        with pytest.raises(iu.InputError, match=f"^{name}: .*{words}") as caught:
            iu.open_dataset(*files)
        assert "width" not in str(caught.value)


def test_an_archive_lists_its_members():
    archived()
    with pytest.raises(iu.InputError, match=r"pair\.zip/MEMBER\. It holds in/a\.tif"):
        iu.open_dataset("pair.zip")


def test_a_coordinate_too_long_for_any_memory_is_never_read():
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("y", 4), file.createDimension("x", 10**12)
        file.createVariable("x", "f8", ("x",), chunksizes=(1000,))
        file.createVariable("phase", "f4", ("y", "x"), chunksizes=(4, 1000))
    group = zarr.open_group("a.zarr", mode="w")
    group.create_array("x", shape=(10**12,), chunks=(1000,), dtype="f8", dimension_names=["x"])
    group.create_array("phase", shape=(4, 10**12), chunks=(4, 1000), dtype="f4", dimension_names=["y", "x"])
    for name in ("a.nc", "a.zarr"):
        with pytest.raises(iu.InputError, match="beyond the limits"):
            iu.open_dataset(name)


@pytest.mark.parametrize("shape", [(100_001, 2, 2), (400, 400, 1, 2), (1, 1_000_001)])
def test_the_limits_on_stacks_and_sides(shape):
    np.save("a.npy", np.ones(shape, "u1"))
    with pytest.raises(iu.InputError, match="beyond the limits"):
        iu.open_dataset("a.npy", chunks="auto")
