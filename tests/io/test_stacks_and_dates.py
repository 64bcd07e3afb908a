"""Every page or band of a stack is read, and the dates that a file states reach the Dataset."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
from file_kit import (
    AMPLITUDE,
    COHERENCE,
    COLUMNS,
    IGRAM,
    PAR,
    PHASE,
    ROWS,
    TRUTH,
    UTM,
    assert_unwrapped,
    save_gdal,
    save_headed,
    save_nisar,
    save_snap,
    wrap,
)

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")


def frames(count):
    return np.stack([wrap(TRUTH + number) for number in range(count)]).astype("f4")


def save_pages(name, layers):
    with tifffile.TiffWriter(name) as file:
        for layer in layers:
            file.write(layer, metadata=None)
    return name


@pytest.mark.parametrize("count", [2, 3, 6])
@pytest.mark.parametrize("save", [save_gdal, save_pages])
@pytest.mark.parametrize("form", [lambda phase: phase, lambda phase: phase + np.pi, lambda phase: np.exp(1j * phase)])
def test_every_band_or_page_is_read(count, save, form):
    phase, coherence = form(frames(count)), np.stack([COHERENCE ** (number + 1) for number in range(count)])
    dataset = iu.open_dataset(save("a.tif", phase), save("c.tif", coherence), chunks=40)
    np.testing.assert_array_equal(dataset.phase, phase)
    np.testing.assert_array_equal(dataset.coherence, coherence)
    np.testing.assert_array_equal(iu.open_dataset("a.tif", "c.tif:2", band=2).phase, phase[1])


@pytest.mark.parametrize("name", ["u.tif", "u.img"])
def test_our_own_stack_is_read_whole(command, name):
    command("run", save_gdal("a.tif", frames(4), **UTM), "-o", name)
    dataset = iu.open_dataset(name, mask=name.replace(".", ".conncomp."))
    assert dataset.mask.shape == (4, ROWS, COLUMNS)
    for number, band in enumerate(dataset.phase):
        assert_unwrapped(band, TRUTH + number)


@pytest.mark.parametrize(
    "layers",
    [(AMPLITUDE, PHASE), (PHASE, COHERENCE), (AMPLITUDE, PHASE, COHERENCE), (np.cos(PHASE), np.sin(PHASE)),
     (IGRAM.real, IGRAM.imag), (AMPLITUDE, PHASE + np.pi)],
)  # fmt: skip
def test_bands_of_different_quantities_are_no_stack(layers):
    with pytest.raises(iu.InputError, match=r"several bands.*a\.tif:all"):
        iu.open_dataset(save_gdal("a.tif", np.stack(layers)))
    np.testing.assert_array_equal(iu.open_dataset("a.tif:all").phase, layers)


@pytest.mark.parametrize("second", [AMPLITUDE, PHASE[::4, ::4]])
def test_a_page_of_another_kind_is_left_with_a_note(second):
    phase = iu.open_dataset(save_pages("a.tif", [PHASE, second])).phase
    np.testing.assert_array_equal(phase, PHASE)
    assert "only 1 of its 2 pages" in phase.source_notes


def test_mintpys_stack_has_its_grid_and_dates(command):
    with h5py.File("ifgramStack.h5", "w") as file:
        file["wrapPhase"], file["unwrapPhase"], file["coherence"] = frames(2), [TRUTH] * 2, [COHERENCE] * 2
        file["date"] = np.array([["20240106", "20240118"], ["20240106", "20240130"]], "S8")
        file.attrs.update(FILE_TYPE="ifgramStack", LENGTH=str(ROWS), WIDTH=str(COLUMNS), EPSG="32733", DATE12="a")
        file.attrs.update(X_FIRST="500000.0", Y_FIRST="8000000.0", X_STEP="30", Y_STEP="-30", X_UNIT="meters")
    command("run ifgramStack.h5 -o u.nc")
    for dataset in (iu.open_dataset("ifgramStack.h5"), xr.load_dataset("u.nc", decode_coords="all")):
        assert (dataset.rio.crs, dataset.rio.transform()) == (UTM["crs"], UTM["transform"])
        assert dataset.reference_date.dt.day.values.tolist() == [6, 6]
        assert dataset.secondary_date.dt.day.values.tolist() == [18, 30]


def tagged(**tags):
    with rasterio.open(save_gdal("a.tif", PHASE), "r+") as file:
        file.update_tags(**tags)
    return "a.tif"


def nisar():
    with h5py.File(save_nisar("a.h5", "GUNW"), "a") as file:
        file["science/LSAR/identification/referenceZeroDopplerStartTime"] = np.bytes_("2025-10-17T13:24:51.123456")
        file["science/LSAR/identification/secondaryZeroDopplerStartTime"] = np.bytes_("2025-10-29T13:24:52.000000")
    return "a.h5"


def gamma(header):
    IGRAM.astype(">c8").tofile("a.diff"), Path(header).write_text(PAR.replace("Volcán", "20180106_20180130"))
    return "a.diff"


@pytest.mark.parametrize(
    ("save", "dates"),
    [
        (lambda: save_headed("a.int.rsc"), ["2006-06-19", "2006-10-02"]),
        (lambda: tagged(DATE12="991231-000204"), ["1999-12-31", "2000-02-04"]),
        (lambda: tagged(FIRST_DATE="2018-05-18", SECOND_DATE="2018-01-06"), ["2018-05-18", "2018-01-06"]),
        (lambda: tagged(DATE12="20181340-20180106"), [None, None]),
        (lambda: save_snap() or "pair.dim", ["2020-01-01", "2020-01-13"]),
        (nisar, ["2025-10-17", "2025-10-29"]),
        (lambda: gamma("a.off"), ["2018-01-06", "2018-01-30"]),
        (lambda: gamma("another.off"), [None, None]),
    ],
)
def test_the_dates_of_a_pair_are_attributes_that_no_output_gains(save, dates):
    dataset = iu.open_dataset(save())
    assert [dataset.phase.attrs.get(name) for name in ("reference_date", "secondary_date")] == dates
    assert "reference_date" not in json.dumps(dataset.unwrap().to_dict(data=False), default=str)
