"""What a file says of itself outranks a guess from its values, and what it says wrongly is refused."""

import json
import re
import tracemalloc
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from file_kit import (
    COLUMNS,
    DEGREES,
    HDR,
    HEADED,
    PAIR,
    PHASE,
    ROWS,
    RSC,
    UTM,
    centres,
    save_gdal,
    save_headed,
    save_snap,
)
from rasterio.transform import Affine

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
SNAPS_WGS84 = (
    'GEOGCS["WGS84(DD)", DATUM["WGS84", SPHEROID["WGS84", 6378137.0, 298.257223563]], PRIMEM["Greenwich", 0.0], '
    'UNIT["degree", 0.017453292519943295], AXIS["Geodetic longitude", EAST], AXIS["Geodetic latitude", NORTH]]'
)


def placing(matrix, system=SNAPS_WGS84):
    text = f"<Coordinate_Reference_System><WKT>{system}</WKT></Coordinate_Reference_System>"
    return text + f"<Geoposition><IMAGE_TO_MODEL_TRANSFORM>{matrix}</IMAGE_TO_MODEL_TRANSFORM></Geoposition>"


@pytest.mark.parametrize("name", ["pair.dim", f"pair.data/i_ifg_{PAIR}.img"])
@pytest.mark.parametrize("true", [Affine(1e-3, 0, 150.91, 0, -4e-3, -34.17), Affine(1e-3, 0, 179.99, 0, -1e-3, 45)])
def test_snaps_dim_places_its_bands(name, true):
    save_snap(placing=placing(f"{true.a},0.0,0.0,{true.e},{true.c},{true.f}"))
    dataset = iu.open_dataset(name)
    assert (dataset.rio.crs, dataset.rio.transform()[:6]) == ("EPSG:4326", pytest.approx(true[:6]))


def geotiff(values, units, as_tag=False):
    with rasterio.open(save_gdal("a.tif", values), "r+") as file:
        file.update_tags(DATA_UNITS=units.upper()) if as_tag else file.set_band_unit(1, units)
    return "a.tif"


def netcdf(values, units):
    xr.Dataset({"layer": (("y", "x"), values, {"units": units})}).to_netcdf("a.nc")
    return "a.nc"


def hdf5(values, units):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("layer", data=values).attrs["units"] = np.bytes_(units)
    return "a.h5"


def roi_pac(values, units):
    values.tofile("a.flt"), Path("a.flt.rsc").write_text(f"{RSC}UNIT {units}\n")
    return "a.flt"


def envi(values, units):
    values.astype(">f4").tofile("a.img"), Path("a.hdr").write_text(f"{HDR}data units = {units}\n")
    return "a.img"


@pytest.mark.parametrize("save", [geotiff, lambda *given: geotiff(*given, True), netcdf, hdf5, roi_pac, envi])
def test_stated_units_are_heeded(save):
    for units in ("meters", "mm", "m/year", "Millimetres"):
        with pytest.raises(iu.InputError, match=f"(?i)is in {units}.*phase_scale"):
            iu.open_dataset(save(PHASE / 100, units))
    np.testing.assert_allclose(iu.open_dataset(save(PHASE / 100, "m"), phase_scale=100).phase, PHASE, atol=1e-5)
    for units, cycle in (("radians", 2 * np.pi), ("degrees", 360), ("cycles", 1)):
        for scale in (None, units):
            phase = iu.open_dataset(save(PHASE * np.float32(cycle / (2 * np.pi)), units), phase_scale=scale).phase
            np.testing.assert_allclose(phase, PHASE, atol=1e-5)


def test_the_unit_of_a_maps_heights_is_not_that_of_its_phase():
    save_gdal("a.tif", PHASE, **UTM | {"crs": "EPSG:32733+5773"})
    np.testing.assert_array_equal(iu.open_dataset("a.tif").phase, PHASE)


@pytest.mark.parametrize("name", ["a.unw", "a.flt"])
@pytest.mark.parametrize("width", [40, 150, 151])
@pytest.mark.parametrize("slope", [0.05, 0.2, 1.5])
def test_floats_of_the_stated_size_are_not_taken_for_half_a_complex_file(name, width, slope):
    truth = slope * np.arange(width) + np.random.default_rng(0).normal(0, 0.3, (120, width))
    Path(f"{name}.par").write_text(f"range_samples: {width}\nazimuth_lines: 120\n")
    for values in (truth, np.angle(np.exp(1j * truth))):
        values.astype(">f4").tofile(name)
        np.testing.assert_array_equal(iu.open_dataset(name).phase, values.astype("f4"))
    np.exp(1j * truth[:60]).astype(">c8").tofile(name)
    if name != "a.unw":
        with pytest.raises(iu.InputError, match="truncated"):
            iu.open_dataset(name)


def save_polygons(*polygons):
    features = [{"type": "Feature", "geometry": {"type": "Polygon", "coordinates": rings}} for rings in polygons]
    Path("m.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return "m.geojson"


NEAR = [[150.92, -34.18], [150.94, -34.18], [150.94, -34.19], [150.92, -34.18]]
FAR = [[1, 2], [3, 2], [3, 4], [1, 2]]


def test_an_exclusion_may_miss_or_be_empty():
    save_gdal("a.tif", PHASE, **DEGREES), save_gdal("far.tif", np.ones((9, 9), "u1"), **UTM)
    assert iu.open_dataset("a.tif", exclude="far.tif").mask.all()
    for polygons in ([[FAR]], [[[]]], [[]], []):
        assert iu.open_dataset("a.tif", exclude=save_polygons(*polygons)).mask.all()
        with pytest.raises(iu.InputError, match=r"elsewhere|no polygon"):
            iu.open_dataset("a.tif", mask="m.geojson")
    expected = iu.open_dataset("a.tif", mask=save_polygons([NEAR])).mask
    np.testing.assert_array_equal(iu.open_dataset("a.tif", mask=save_polygons([[]], [NEAR, []], [])).mask, expected)


def test_an_exclusion_that_only_misses_because_its_axes_are_swapped_is_refused():
    save_gdal("a.tif", PHASE, crs="EPSG:4326", transform=Affine(0.1, 0, 1, 0, -0.1, 45))
    with pytest.raises(iu.InputError, match="x is first"):
        iu.open_dataset("a.tif", exclude=save_polygons([[[41, 2], [43, 2], [43, 4], [41, 2]]]))


def test_long_edges_bend_with_the_map_and_take_little_memory():
    grid = UTM | {"transform": Affine(3000, 0, 600_000, 0, -3000, 8_000_000)}
    x, y = centres(grid, crs="EPSG:4326")
    teeth = np.linspace(x.min(), x.max(), 1000), np.where(np.arange(1000) % 2, y.min() + 0.1, y.max() - 0.1)
    save_gdal("a.tif", PHASE, **grid), save_polygons([[*np.transpose(teeth).tolist(), [30, -30], [10, -30]]])
    tracemalloc.start()
    mask = iu.open_dataset("a.tif", mask="m.geojson").mask
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.mean(mask != (y < np.interp(x, *teeth))) < 0.02  # a tooth is a sixth of a pixel wide
    assert peak < 40e6


MALFORMED = ["", "abc", "1_0", "nan", "inf", "-1", "0", "1e400", "1e30", "9" * 5000, "1,5", "٣", "0x10", "1e-320"]
SNAP_TEXT = placing("0.001,0.0,0.0,-0.001,150.91,-34.17", "")


@pytest.mark.parametrize("name", [*HEADED, "pair.dim", "m.geojson"])
def test_any_malformed_number_gives_a_result_or_an_input_error(name):
    save_snap(placing=SNAP_TEXT), save_polygons([NEAR]), save_gdal("a.tif", PHASE, **DEGREES)
    files = ["a.tif", None, name] if name == "m.geojson" else [save_headed(name) if name in HEADED else name]
    text = Path(name).read_text("latin-1") + "EPSG 4326\nUTM_ZONE 33S\n" * name.endswith(".rsc")
    places = [found.span() for found in re.finditer(r"(?<![\w.])-?\d[\d.e-]*", text)]
    assert places
    for number, (start, end) in enumerate(places):
        for word in MALFORMED[number % 2 :: 2]:
            Path(name).write_text(text[:start] + word + text[end:], "utf-8")
            with suppress(iu.InputError):
                assert iu.open_dataset(*files).phase.shape[-2:] == (ROWS, COLUMNS)
