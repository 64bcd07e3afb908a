"""One small scene, and ways to save it that do not use the package's own writers."""

from pathlib import Path

import h5py
import nibabel
import numpy as np
import rasterio
import surfaces
import xarray as xr
from pyproj import Transformer
from rasterio.transform import from_origin
from surfaces import wrap

ROWS, COLUMNS = SHAPE = 60, 84
UTM = {"crs": "EPSG:32733", "transform": from_origin(500_000, 8_000_000, 30, 30)}
DEGREES = {"crs": "EPSG:4326", "transform": from_origin(150.91, -34.17, 0.001, 0.001)}
AFFINE = np.array([[0, -2.0, 0, 60], [2.0, 0, 0, -70], [0, 0, 4.0, -10], [0, 0, 0, 1]])


def ramp(shape=SHAPE):
    return surfaces.ramp(*shape)


def _scene():
    rng, (rows, columns) = np.random.default_rng(0), np.indices(SHAPE)
    truth = ramp() + 9 * np.exp(-((rows - 25) ** 2 + (columns - 50) ** 2) / 300) + rng.normal(0, 0.15, SHAPE)
    return truth, rng.uniform(0.7, 0.95, SHAPE).astype("f4"), rng.uniform(50, 90, SHAPE).astype("f4")


TRUTH, COHERENCE, AMPLITUDE = _scene()
PHASE = wrap(TRUTH).astype("f4")
IGRAM = (AMPLITUDE * np.exp(1j * TRUTH)).astype("c8")
LAND = np.hypot(*(np.indices(SHAPE) - np.array([42, 20])[:, None, None])) > 8


def assert_unwrapped(result, truth=TRUTH, valid=True, tolerance=1e-3):
    """The truth plus one whole number of cycles where valid, and NaN elsewhere."""
    result = np.asarray(result)
    valid = np.broadcast_to(valid, truth.shape)
    np.testing.assert_array_equal(np.isfinite(result), valid)
    error = (result - truth)[valid]
    np.testing.assert_allclose(error, 2 * np.pi * np.rint(np.median(error) / (2 * np.pi)), atol=tolerance)


def save_gdal(path, values, driver="GTiff", **profile):
    bands = values.reshape(-1, *values.shape[-2:])
    form = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.open(path, "w", driver=driver, **(form | profile)) as file:
        file.write(bands)
    return Path(path)


def centres(grid, shape=SHAPE, crs=None):
    """x and y of every pixel's centre, in the grid's own system or in another."""
    rows, columns = np.indices(shape) + 0.5
    a, b, c, d, e, f = grid["transform"][:6]
    x, y = a * columns + b * rows + c, d * columns + e * rows + f
    return (x, y) if crs is None else Transformer.from_crs(grid["crs"], crs, always_xy=True).transform(x, y)


def read_gdal(path, band=1):
    with rasterio.open(path) as file:
        return file.read(band)


def save_nifti(path, values, slope=None, intercept=0, affine=AFFINE):
    image = nibabel.Nifti1Image(values, affine)
    if slope is not None:
        image.header.set_slope_inter(slope, intercept)
    image.to_filename(path)
    return Path(path)


def by_line(first, second):
    return np.stack([first, second], axis=1).astype("<f4")


RSC = f"WIDTH   {COLUMNS}\nFILE_LENGTH   {ROWS}\nX_FIRST 150.91\nX_STEP 0.001\nY_FIRST -34.17\nY_STEP -0.001\n"
RSC += "WAVELENGTH 0.0562356424\nDATE12 060619-061002\n"
PAR = f"""Gamma DIFF&GEO DEM/MAP parameter file
title: Volcán
DEM_projection:     EQA
width:                {COLUMNS}
nlines:               {ROWS}
corner_lat:    -34.1700000  decimal degrees
corner_lon:     150.9100000  decimal degrees
post_lat:   -1.00000e-03  decimal degrees
post_lon:    1.00000e-03  decimal degrees
ellipsoid_name: WGS 84
"""
HDR = f"""ENVI
description = {{Phase
  of a pair}}
samples = {COLUMNS}
lines = {ROWS}
bands = 1
header offset = 0
data type = 4
interleave = bsq
byte order = 1
map info = {{Geographic Lat/Lon, 1, 1, 150.91, -34.17, 0.001, 0.001, WGS-84}}
"""
XML = f"""<?xml version="1.0" encoding="UTF-8"?>
<imageFile>
  <property name="byte_order"><value>l</value></property>
  <property name="data_type"><value>CFLOAT</value></property>
  <property name="width"><value>{COLUMNS}</value></property>
  <property name="length"><value>{ROWS}</value></property>
  <component name="coordinate1">
    <property name="startingvalue"><value>150.91</value></property>
    <property name="delta"><value>0.001</value></property>
  </component>
  <component name="coordinate2">
    <property name="startingvalue"><value>-34.17</value></property>
    <property name="delta"><value>-0.001</value></property>
  </component>
</imageFile>
"""
# By the header's name: the raster's name, its values and the header's text. All lie on the grid DEGREES.
HEADED = {
    "a.int.rsc": ("a.int", IGRAM, RSC),
    "a.diff.par": ("a.diff", IGRAM.astype(">c8"), PAR),
    "a.hdr": ("a.img", PHASE.astype(">f4"), HDR),
    "a.int.xml": ("a.int", IGRAM, XML),
}


def save_headed(header, content=None, folder=Path()):
    name, values, text = HEADED[header]
    values.tofile(folder / name)
    (folder / header).write_bytes(text.encode() if content is None else content)
    return folder / name


def save_grd(path, values, form="NETCDF3_CLASSIC"):
    """As GMT does: rows from the south, and pixel registration."""
    coords = {"lat": -34.17 - 0.001 * (np.arange(ROWS)[::-1] + 0.5), "lon": 150.91 + 0.001 * (np.arange(COLUMNS) + 0.5)}
    grid = xr.Dataset({"z": (("lat", "lon"), values)}, coords, {"node_offset": 1})
    grid.to_netcdf(path, format=form, engine="netcdf4")
    return Path(path)


def save_nisar(path, product):
    with h5py.File(path, "w") as file:
        kind = "swaths/frequencyA/interferogram" if product == "RIFG" else "grids/frequencyA/wrappedInterferogram"
        for polarisation, igram in (("HV", IGRAM.conj()), ("VV", IGRAM)):
            group = file.create_group(f"science/LSAR/{product}/{kind}/{polarisation}")
            group.create_dataset("wrappedInterferogram", data=igram, chunks=(16, 16), compression="gzip")
            group["wrappedInterferogram"].attrs["_FillValue"] = np.complex64(complex(np.nan, np.nan))
            group["coherenceMagnitude"] = COHERENCE
            if product == "GUNW":
                group["xCoordinates"] = 500_015.0 + 30 * np.arange(COLUMNS)
                group["yCoordinates"] = 7_999_985.0 - 30 * np.arange(ROWS)
                group["projection"] = np.uint32(32733)
                group["projection"].attrs["epsg_code"] = 32733
        group.parent["mask"] = np.where(LAND, 11, 111).astype("u1")
        if product == "GUNW":
            coarser = file.create_group("science/LSAR/GUNW/grids/frequencyA/unwrappedInterferogram/VV")
            coarser["unwrappedPhase"], coarser["coherenceMagnitude"] = TRUTH[::2, ::2], COHERENCE[::2, ::2]
        else:
            group.parent["slantRange"] = 800_000.0 + 6 * np.arange(COLUMNS)
    return Path(path)


PAIR = "IW2_VV_01Jan2020_13Jan2020"


def save_snap(header=HDR, placing=""):
    Path("pair.data").mkdir(exist_ok=True)
    bands = {f"i_ifg_{PAIR}": IGRAM.real, f"q_ifg_{PAIR}": IGRAM.imag, f"Phase_ifg_{PAIR}": None}
    files = described = ""
    for index, (name, values) in enumerate((bands | {f"coh_{PAIR}": COHERENCE * LAND}).items()):
        described += f"<Spectral_Band_Info><BAND_INDEX>{index}</BAND_INDEX><BAND_NAME>{name}</BAND_NAME>"
        described += (
            "<NO_DATA_VALUE_USED>true</NO_DATA_VALUE_USED><NO_DATA_VALUE>0.0</NO_DATA_VALUE></Spectral_Band_Info>"
        )
        if values is not None:
            values.astype(">f4").tofile(f"pair.data/{name}.img"), Path(f"pair.data/{name}.hdr").write_text(header)
            files += (
                f'<Data_File><DATA_FILE_PATH href="pair.data/{name}.hdr"/><BAND_INDEX>{index}</BAND_INDEX></Data_File>'
            )
    Path("pair.dim").write_text(
        f'<?xml version="1.0" encoding="ISO-8859-1"?>\n<Dimap_Document name="Volcán">{placing}<Data_Access>{files}'
        f"</Data_Access><Image_Interpretation>{described}</Image_Interpretation></Dimap_Document>",
        "latin-1",
    )


def save_aria(path):
    x, y = centres(DEGREES)
    layers = {
        "amplitude": AMPLITUDE,
        "unwrappedPhase": TRUTH * LAND,
        "coherence": COHERENCE,
        "connectedComponents": LAND,
    }
    data = xr.Dataset({name: (("latitude", "longitude"), values) for name, values in layers.items()})
    data = data.assign_coords(latitude=y[:, 0], longitude=x[0])
    data.to_netcdf(path, group="science/grids/data", encoding={"unwrappedPhase": {"_FillValue": 0}})
    xr.Dataset({"incidenceAngle": (("h", "a", "b"), np.ones((2, 3, 4)))}).to_netcdf(
        path, "a", group="science/grids/geometry"
    )
