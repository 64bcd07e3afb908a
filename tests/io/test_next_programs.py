"""The programs that come next read the outputs. Tests skip where their program is not on the PATH."""

import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from file_kit import (
    COLUMNS,
    DEGREES,
    IGRAM,
    LAND,
    PHASE,
    ROWS,
    SHAPE,
    TRUTH,
    UTM,
    assert_unwrapped,
    centres,
    read_gdal,
    save_gdal,
)

pytestmark = pytest.mark.usefixtures("folder")
needs_gmt = pytest.mark.skipif(not shutil.which("gmt"), reason="GMT is not installed")
needs_mintpy = pytest.mark.skipif(not shutil.which("load_data.py"), reason="MintPy is not installed")
RADAR = {"crs": None, "transform": rasterio.Affine(8, 0, 0, 0, -2, 2 * ROWS)}
ROTATED = UTM | {"transform": rasterio.Affine(24, 18, 500_000, 18, -24, 8_000_000)}
# The reference keeps its wrapped value.
EXPECTED = np.where(LAND, TRUTH - TRUTH[30, 0] + PHASE[30, 0], np.nan)


def call(line, given=""):
    done = subprocess.run(line.split(), input=given, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def table(*columns):
    return "".join(" ".join(map(repr, row)) + "\n" for row in np.column_stack([c.ravel() for c in columns]).tolist())


def save_by_gmt(name, values, grid, pixels):
    x, y = centres(grid)
    step, half = (grid["transform"].a, -grid["transform"].e), pixels / 2
    region = x.min() - half * step[0], x.max() + half * step[0], y.min() - half * step[1], y.max() + half * step[1]
    flags = " -r" * pixels + " -fg" * (grid is DEGREES)
    call(
        f"gmt xyz2grd -R{'/'.join(f'{edge:.12g}' for edge in region)} -I{step[0]}/{step[1]} -G{name}{flags}",
        table(x, y, values),
    )


@needs_gmt
@pytest.mark.parametrize(("source", "grid"), [("pixels", DEGREES), ("nodes", DEGREES), ("pixels", RADAR), ("tif", UTM)])
def test_gmt_finds_the_range_the_values_and_the_picture(command, source, grid):
    name = "a.tif" if source == "tif" else "a.grd"
    if source == "tif":
        save_gdal(name, np.where(LAND, PHASE, np.nan), **grid)
    else:
        save_by_gmt(name, np.where(LAND, PHASE, np.nan), grid, source == "pixels")
    x, y = centres(grid)
    for output in ("u.grd", "u.tif"):
        command(f"run {name} --reference-at {x[30, 0]} {y[30, 0]} -o {output}")
    layers = {
        "u.grd": EXPECTED,
        "u.grd?conncomp": 1.0 * LAND,
        "u.tif": EXPECTED,
        "u.conncomp.tif": np.where(LAND, 1, np.nan),
    }
    for layer, expected in layers.items():
        facts = np.array(call(f"gmt grdinfo -Cn {layer}").split(), float)
        np.testing.assert_allclose(facts[4:6], [np.nanmin(expected), np.nanmax(expected)], atol=1e-4)
        if ".grd" in layer:
            given = np.array(call(f"gmt grdinfo -Cn {name}").split(), float)
            np.testing.assert_allclose(np.delete(facts, [4, 5]), np.delete(given, [4, 5]), rtol=1e-10, atol=1e-9)
        found = np.loadtxt(call(f"gmt grdtrack -G{layer} -nn -N", table(x, y)).splitlines())[:, 2].reshape(SHAPE)
        # Rounding can put a node on the edge outside the grid, and GMT leaves a nodata of 0 as it is.
        if layer == "u.conncomp.tif":
            found[found == 0] = np.nan
        np.testing.assert_allclose(found[1:-1, 1:-1], expected[1:-1, 1:-1], atol=1e-4)
    Path("grey.cpt").write_text("-5 black 45 white\nN black\n")
    for layer in ("u.grd", "u.tif"):
        call(f"gmt grdimage {layer} -JX{COLUMNS}p/{ROWS}p -Cgrey.cpt -Apicture.tif")
        shades = read_gdal("picture.tif")
        np.testing.assert_allclose(shades, np.nan_to_num((EXPECTED + 5) / 50 * 255), atol=1.5)


@pytest.mark.parametrize("grid", [DEGREES, UTM, {}])
def test_gdal_sees_the_phase_of_a_grd_as_its_one_band(command, grid):
    command("run", save_gdal("a.tif", np.where(LAND, PHASE, np.nan), **grid), "-o u.grd")
    with rasterio.open("u.grd") as file:
        assert file.count == 1
        if grid:
            assert file.crs == grid["crs"] and file.transform.almost_equals(grid["transform"], 1e-9)
        assert_unwrapped(file.read(1)[:: 1 if grid else -1], valid=LAND)  # pixel numbers rise upwards, as y does
    command("run a.tif --mask u.grd:conncomp --estimate u.grd -o again.tif")
    with xr.open_dataset("u.grd", engine="netcdf4") as stored:
        stored.unwrap.to_raster("copy.tif")
        assert stored.unwrap.metrics()["cost"] is not None
    np.testing.assert_array_equal(read_gdal("copy.conncomp.tif"), LAND)


# What isceobj.Image declares. It exits at any other property.
ISCE_PROPERTIES = {"byte_order", "scheme", "number_bands", "width", "length", "data_type", "image_type", "file_name"}
ISCE_PROPERTIES |= {"extra_file_name", "access_mode", "family"}


@pytest.mark.parametrize("grid", [{}, DEGREES, UTM, ROTATED])
def test_isce2s_header_has_the_size_in_its_coordinates(command, grid, monkeypatch, folder):
    command("run", save_gdal("a.tif", IGRAM, **grid), "-o merged/a.unw")
    monkeypatch.chdir("/")
    for name in ("a.unw", "a.unw.conncomp"):
        root = ElementTree.parse(folder / f"merged/{name}.xml").getroot()
        assert {item.get("name") for item in root.iterfind("property")} <= ISCE_PROPERTIES
        assert os.path.samefile(root.findtext("property[@name='file_name']/value"), folder / "merged" / name)
        axes = [
            [float(axis.findtext(f"property[@name='{key}']/value")) for key in ("startingvalue", "delta", "size")]
            for axis in root.iterfind("component")
        ]
        in_degrees = [[150.91, 0.001, COLUMNS], [-34.17, -0.001, ROWS]]
        assert axes == (in_degrees if grid is DEGREES else [[0, 1, COLUMNS], [0, 1, ROWS]])


PAIRS = ("20200101_20200113", "20200113_20200125")
TEMPLATE = """
mintpy.load.processor    = isce
mintpy.load.unwFile      = ../*/filt.unw
mintpy.load.connCompFile = ../*/filt.unw.conncomp
"""
SCENE_FIELDS = "WAVELENGTH 0.0555\nALOOKS 1\nRLOOKS 1\nP_BASELINE_TOP_HDR 0\nP_BASELINE_BOTTOM_HDR 0\n"


def loaded_by_mintpy(command, grid, template, fields):
    for pair in PAIRS:
        os.mkdir(pair)
        command("run", save_gdal(f"{pair}/a.tif", IGRAM * LAND, **grid), "--reference 30 0 -o {dir}/filt.unw")
        for header in Path(pair).glob("*.rsc") if fields else ():
            header.write_text(f"{header.read_text()}{fields}DATE12 {pair[2:8]}-{pair[11:]}\n")
    os.mkdir("mintpy"), os.chdir("mintpy")
    Path("stack.cfg").write_text(template)
    call("smallbaselineApp.py -g")
    call("load_data.py --template smallbaselineApp.cfg stack.cfg")
    with h5py.File("inputs/ifgramStack.h5") as stack:
        np.testing.assert_allclose(stack["unwrapPhase"], [np.nan_to_num(EXPECTED)] * 2, atol=1e-4)
        np.testing.assert_array_equal(stack["connectComponent"], [LAND] * 2)
        assert [b"_".join(dates).decode() for dates in stack["date"]] == list(PAIRS)
        return dict(stack.attrs)


@needs_mintpy
def test_mintpy_loads_radar_pixels_through_prep_isce(command):
    # With the stack's metadata already extracted, MintPy does not need ISCE2 itself.
    os.mkdir("reference"), Path("reference/IW1.xml").touch()
    Path("reference/data.rsc").write_text(f"{SCENE_FIELDS}PROCESSOR isce\n")
    for date in ("20200113", "20200125"):
        os.makedirs(f"baselines/20200101_{date}")
        Path(f"baselines/20200101_{date}/20200101_{date}.txt").write_text("Bperp (average): 40\n")
    template = TEMPLATE + "mintpy.load.baselineDir = ../baselines\n"
    attributes = loaded_by_mintpy(command, {}, template + "mintpy.load.metaFile = ../reference/IW1.xml\n", "")
    assert "X_FIRST" not in attributes
    assert (attributes["LENGTH"], attributes["WIDTH"]) == (str(ROWS), str(COLUMNS))


@needs_mintpy
@pytest.mark.parametrize("grid", [DEGREES, UTM, UTM | {"crs": "EPSG:3031"}])
def test_mintpy_keeps_a_map_grid_by_the_manuals_route(command, grid):
    attributes = loaded_by_mintpy(command, grid, TEMPLATE, SCENE_FIELDS)
    found = [float(attributes[key]) for key in ("X_FIRST", "X_STEP", "Y_FIRST", "Y_STEP")]
    assert found == [grid["transform"][index] for index in (2, 0, 5, 4)]
    assert f"EPSG:{attributes['EPSG']}" == grid["crs"]
