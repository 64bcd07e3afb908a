"""An area, a reference and displacement."""

import dask
import numpy as np
import pytest
import rasterio
import xarray as xr
from file_kit import (
    COHERENCE,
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
    save_grd,
)
from rasterio.control import GroundControlPoint
from rasterio.transform import from_origin

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
ROTATED = UTM | {"transform": rasterio.Affine(24, 18, 500_000, 18, -24, 8_000_000)}
DATE_LINE = {"crs": "EPSG:4326", "transform": from_origin(179.96, 10, 0.001, 0.001)}
METRES_A_RADIAN = 0.0555 / (4 * np.pi)


@pytest.mark.parametrize(
    ("grid", "bounds", "crs"),
    [
        (DEGREES, (150.9202, -34.2107, 150.9748, -34.1803), None),
        (DEGREES, (-209.0798, -40, -209.0252, -34.1803), None),
        (DATE_LINE, (179.98, 9.95, -179.98, 9.99), None),
        (UTM, (500_310, 7_998_500, 509_000, 7_999_500), None),
        (UTM, (15.005, -18.1, 15.02, -18.092), 4326),
        (UTM, (-180, -90, 180, 90), 4326),
        (ROTATED, (500_900, 7_999_300, 501_800, 8_000_200), None),
    ],
)
@pytest.mark.parametrize("tiles", ["", "--tile 32"])
def test_bounds_keep_the_pixels_whose_centres_they_hold(command, grid, bounds, crs, tiles):
    x, y = centres(grid, crs=crs)
    across = (x - bounds[0]) % 360 <= (bounds[2] - bounds[0] - 1e-9) % 360 if abs(bounds[0]) < 360 else x >= bounds[0]
    rows, columns = np.nonzero(
        across & (x <= bounds[2] if bounds[0] > 360 else True) & (y >= bounds[1]) & (y <= bounds[3])
    )
    save_gdal("a.tif", PHASE, **grid), np.save("land.npy", LAND)
    command("run a.tif --mask land.npy -o b.tif --bounds", *map(str, bounds), tiles)
    with rasterio.open("b.tif") as output, rasterio.open("a.tif") as source:
        top, left = source.index(*output.xy(0, 0))
        area = slice(top, top + output.height), slice(left, left + output.width)
        assert_unwrapped(output.read(1), TRUTH[area], LAND[area])
    slack = grid is ROTATED  # the corner of a slanting box may pass between centres
    for span, inside in zip(area, (rows, columns), strict=True):
        assert 0 <= inside.min() - span.start <= slack and 0 <= span.stop - 1 - inside.max() <= slack
    result = iu.open_dataset("a.tif").phase.unwrap(mask=LAND, bounds=bounds)
    assert_unwrapped(result.unwrapped_phase, TRUTH[area], LAND[area])
    assert result.rio.transform().almost_equals(output.transform, 1e-9)


def test_bounds_in_pixels_and_by_control_points():
    np.save("a.npy", PHASE)
    np.testing.assert_array_equal(iu.open_dataset("a.npy", bounds=(10, 5, 30, 20)).phase, PHASE[5:20, 10:30])
    points = [GroundControlPoint(row, col, 10 + col / 100, 50 - row / 100) for row in (0, ROWS) for col in (0, COLUMNS)]
    phase = iu.open_dataset(
        save_gdal("a.tif", PHASE, gcps=points, crs="EPSG:4326"), bounds=(10.1, 49.8, 10.3, 49.95)
    ).phase
    np.testing.assert_array_equal(phase, PHASE[5:20, 10:30])
    assert (phase.rio.get_gcps()[0].row, phase.rio.get_gcps()[0].col) == (-5, -10)


@pytest.mark.parametrize(
    ("output", "layer"),
    [("b.tif", "b.displacement.tif"), ("b.unw", "b.unw.displacement"), ("b.grd", "netcdf:b.grd:displacement")],
)
@pytest.mark.parametrize(("crs", "flags", "sign"), [(None, "", -1), (4326, "--positive-phase towards --tile 40", 1)])
def test_displacement_from_a_reference_place(command, output, layer, crs, flags, sign):
    place = [str(axis[25, 50]) for axis in centres(UTM, crs=crs)]
    save_gdal("a.tif", IGRAM * LAND, **UTM)
    said = command("run a.tif --wavelength 0.0555 --reference-at", *place, flags, "-o", output)
    assert "row 25, column 50" in said.out and "positive towards the sensor" in said.out and not said.err
    expected = np.where(LAND, sign * (TRUTH - TRUTH[25, 50]) * METRES_A_RADIAN, np.nan)
    np.testing.assert_allclose(read_gdal(layer), expected, atol=1e-7)
    assert read_gdal(layer)[25, 50] == 0
    if output == "b.tif":
        assert "is in m; give" in command("run a.tif --estimate b.displacement.tif -o c.tif", status=1).err


def test_a_place_on_a_stack_whose_rows_run_north_and_come_last():
    x, y = centres(DEGREES)
    phase = iu.open_dataset(save_grd("a.grd", PHASE[::-1])).phase
    stack = xr.concat([phase, -phase], "pair").transpose("lon", "pair", "lat").chunk()
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = stack.unwrap(reference_at=(x[25, 50], y[25, 50]), wavelength=0.0555)
    metres = result.displacement.transpose("pair", "lat", "lon")[:, ::-1]
    np.testing.assert_allclose(metres, np.multiply.outer([-1, 1], TRUTH - TRUTH[25, 50]) * METRES_A_RADIAN, atol=1e-7)


@pytest.mark.parametrize("tiles", ["", "--tile 32"])
def test_the_best_reference_is_in_the_most_coherent_valid_area(command, tiles):
    rows, columns = np.indices(SHAPE)
    coherence = 0.8 - np.hypot(rows - 20, columns - 60) / 150
    coherence[~LAND] = coherence[50, 5] = 1  # masked, and a lone speck
    save_gdal("a.tif", PHASE), save_gdal("c.tif", coherence), save_gdal("m.tif", LAND.astype("u1"))
    assert (
        "row 20, column 60" in command("run a.tif --coherence c.tif --mask m.tif --reference-best -o b.tif", tiles).out
    )
    assert read_gdal("b.tif")[20, 60] == PHASE[20, 60]


def test_degrees_can_be_insisted_on_where_they_also_fit_the_map():
    grid = {"crs": "EPSG:3031", "transform": from_origin(-400_000, 300_000, 10_000, 10_000)}
    dataset, (x, y) = iu.open_dataset(save_gdal("a.tif", PHASE, **grid)), centres(grid, crs=4326)
    for lonlat, pixel in ((False, [30, 40]), (True, [5, 70])):
        result = dataset.unwrap(reference_at=(x[5, 70], y[5, 70]), lonlat=lonlat)
        assert result.unwrap.metrics()["options"]["reference"] == pixel


def test_a_reference_in_noise_is_warned_of(command):
    noisy = np.where(np.arange(COLUMNS) < 40, np.random.default_rng(0).uniform(-3, 3, SHAPE), PHASE)
    save_gdal("a.tif", noisy), save_gdal("c.tif", np.where(np.arange(COLUMNS) < 40, 0.05, COHERENCE))
    assert (
        "reference has no label"
        in command("run a.tif --coherence c.tif --reference 30 5 --wavelength 0.2 -o b.tif").err
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("map.tif --bounds 1 2 3 4", "holds no pixel. The raster has x from 500000 to 502520"),
        ("map.tif --bounds 500900 7999000 500100 7999900", "each minimum below"),
        ("map.tif --bounds nan 0 1 1", "give the numbers"),
        ("map.tif --reference-at -18.1 15.01", "outside the raster"),
        ("map.tif --reference-best", "--coherence"),
        ("map.tif --wavelength 5.55", "in metres"),
        ("map.tif --wavelength 0.05 --positive-phase up", "away or towards"),
        ("radar.tif --reference-at 15.01 18.1", "give the pixel with --reference"),
        ("radar.tif --bounds 15.01 18.1 19 20", "whole pixels"),
    ],
)
def test_mistakes(command, arguments, cause):
    save_gdal("map.tif", PHASE, **UTM), save_gdal("radar.tif", PHASE)
    assert cause in command("run", arguments, "-o b.tif", status=1).err
