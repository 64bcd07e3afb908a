"""Input that cannot be used is refused with its cause."""

import os
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
from file_kit import (
    COHERENCE,
    COLUMNS,
    DEGREES,
    HDR,
    HEADED,
    IGRAM,
    LAND,
    PAR,
    PHASE,
    ROWS,
    SHAPE,
    TRUTH,
    assert_unwrapped,
    ramp,
    read_gdal,
    save_gdal,
    save_grd,
    save_headed,
    save_nifti,
    save_nisar,
    wrap,
)

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")


def refused(match, *files, **options):
    with pytest.raises(iu.InputError, match=match) as caught:
        iu.open_dataset(*files, **options).unwrap()
    return str(caught.value)


def test_coherence_as_bytes_and_as_floats_gives_the_same_cycles():
    rng = np.random.default_rng(1)
    stored = rng.integers(20, 256, SHAPE).astype("u1")
    phase = save_gdal("a.tif", wrap(TRUTH + rng.normal(size=SHAPE) * (1.6 - stored / 255)).astype("f4"))
    as_bytes = iu.open_dataset(phase, save_gdal("b.tif", stored)).unwrap()
    as_floats = iu.open_dataset(phase, save_gdal("c.tif", stored / np.float32(255))).unwrap()
    assert as_bytes.residues.any()
    np.testing.assert_array_equal(as_bytes.unwrapped_phase, as_floats.unwrapped_phase)


def test_wrong_units_name_the_range_and_the_remedy(command):
    save_gdal("a.tif", PHASE), save_gdal("degrees.tif", np.degrees(PHASE)), save_gdal("unw.tif", ramp())
    save_gdal("c.tif", np.full(SHAPE, 255, "f4"))
    refused(r"255.*divide it by 255", "a.tif", "c.tif")
    refused(r"-179\.9.* to 179\.9.*degrees", "degrees.tif")
    refused(r"0 to 39\.1.*already unwrapped", "unw.tif")
    assert "--phase-scale degrees" in command("run degrees.tif -o out.tif", status=1).err
    assert "insar-unwrap label" in command("run unw.tif -o out.tif", status=1).err
    assert not Path("out.tif").exists()
    command("run degrees.tif --phase-scale degrees -o out.tif")
    assert_unwrapped(read_gdal("out.tif"))


def test_an_untagged_fill_under_the_mask_is_not_taken_for_phase(command):
    save_gdal("a.tif", np.where(LAND, PHASE, -9999)), save_gdal("land.tif", LAND.astype("u1"))
    assert "--nodata" in command("run a.tif -o out.tif", status=1).err
    command("run a.tif --mask land.tif -o out.tif")


def shifted(pixels, **changes):
    transform = DEGREES["transform"]
    moved = rasterio.Affine(*transform[:2], transform.c + pixels * transform.a, *transform[3:6])
    return save_gdal("c.tif", COHERENCE, **(DEGREES | {"transform": moved} | changes))


def test_grids_that_differ_by_rounding_are_one():
    result = iu.open_dataset(save_gdal("a.tif", PHASE, **DEGREES), shifted(1e-7)).unwrap()
    assert_unwrapped(result.unwrapped_phase)


def test_other_grids_are_refused_and_both_are_shown():
    phase = save_gdal("a.tif", PHASE, **DEGREES)
    refused(r"(?s)0\.5 pixels apart.*a\.tif: .*corner \(150\.91, .*c\.tif: .*corner \(150\.9105, ", phase, shifted(0.5))
    refused(r"(?s)EPSG:4326.*EPSG:4283", phase, shifted(0, crs="EPSG:4283"))
    refused(r"(?s)60 \(y\).*59 \(y\)", phase, save_gdal("c.tif", COHERENCE[1:], **DEGREES))


def _truncatable():
    np.save("a.npy", PHASE)
    yield from (Path("a.npy"), save_gdal("a.tif", PHASE), save_gdal("b.tif", PHASE, compress="deflate", tiled=True))
    yield from (save_grd("a.grd", PHASE), save_grd("a.nc", PHASE, "NETCDF4"), save_nisar("a.h5", "RIFG"))
    yield from (save_nifti("a.nii", PHASE), save_nifti("b.nii.gz", PHASE))
    for number, header in enumerate(HEADED):
        Path(str(number)).mkdir()
        yield save_headed(header, folder=Path(str(number)))


@pytest.mark.parametrize("share", [0, 0.001, 0.25, 0.5, 0.99])
def test_a_truncated_file_is_named(share):
    for path in _truncatable():
        os.truncate(path, int(path.stat().st_size * share))
        assert path.name in refused("truncated", path, chunks="auto")


def test_a_truncated_headerless_coherence_is_not_taken_for_bytes():
    COHERENCE[: ROWS // 4].tofile("a.cc")
    refused("a.cc.*truncated", save_gdal("a.tif", PHASE), "a.cc")


LARGE = wrap(ramp((240, 350)) + 30 * np.sin(np.hypot(*np.indices((240, 350))) / 70))


@pytest.mark.parametrize("width", [349, 240, 175, 420, 700])
@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("surface", [LARGE, ramp(LARGE.shape)], ids=["rings", "ramp"])
def test_a_wrong_width_is_refused_even_where_it_divides_the_file(surface, noise, width):
    wrap(surface + np.random.default_rng(0).normal(0, noise, surface.shape)).astype("f4").tofile("a.raw")
    assert iu.open_dataset("a.raw", width=350).phase.shape == surface.shape
    refused("whole number of rows of width" if width == 349 else "width looks wrong.*width=350", "a.raw", width=width)


def test_a_header_overrules_the_doubt_about_a_width():
    LARGE.astype("f4").tofile("a.raw")
    Path("a.raw.par").write_text("width: 240\nnlines: 350\n")
    assert iu.open_dataset("a.raw").phase.shape == (350, 240)
    refused("gives a width of 240, not 350", "a.raw", width=350)


@pytest.mark.parametrize("values", [PHASE, IGRAM, wrap(ramp()).astype("f4"), PHASE.astype("f8")])
def test_the_wrong_byte_order_is_named(values):
    values.tofile("a.raw")
    refused("byte order is wrong.*byte_order=little", "a.raw", width=COLUMNS, dtype=values.dtype, byte_order="big")


def test_a_header_with_the_wrong_byte_order_can_be_overruled():
    path = save_headed("a.hdr", HDR.replace("order = 1", "order = 0").encode())
    refused("byte order is wrong", path)
    np.testing.assert_array_equal(iu.open_dataset(path, byte_order="big").phase, PHASE)


@pytest.mark.parametrize("header", HEADED)
@pytest.mark.parametrize(("width", "cause"), [(10**7, "beyond the limits"), (10**5, "truncated")])
def test_a_header_that_claims_too_much_is_refused(header, width, cause):
    refused(cause, save_headed(header, HEADED[header][2].replace(str(COLUMNS), str(width)).encode()))


def test_self_describing_files_that_claim_too_much_are_refused():
    Path("a.vrt").write_text('<VRTDataset rasterXSize="900000" rasterYSize="900000"><VRTRasterBand/></VRTDataset>')
    refused("beyond the limits", "a.vrt")
    header = nibabel.Nifti1Header()
    header.set_data_shape((2000, 2000, 2000))
    with nibabel.openers.Opener("a.nii.gz", "wb") as file:
        file.write(header.binaryblock + bytes(1000))
    refused("cannot hold", "a.nii.gz")


def test_what_is_ambiguous_is_asked_about():
    refused("several bands could be the phase; it has 1, 2.*band=", save_gdal("a.tif", np.stack([PHASE, abs(PHASE)])))
    refused("no band 3", "a.tif", band=3)
    refused("int16.*phase_scale=", save_gdal("b.tif", PHASE.astype("i2")))
    IGRAM.astype(">c8").tofile("a.diff")
    refused("no header.*width=", "a.diff")
    Path("one.par").write_text(PAR), Path("two.par").write_text(f"width: {ROWS}\nnlines: {COLUMNS}\n")
    refused("one.par, two.par all fit.*header=", "a.diff")
    assert iu.open_dataset("a.diff", header="one.par").phase.shape == SHAPE


def test_what_is_not_a_raster_is_refused():
    np.save("line.npy", np.zeros(5)), np.save("words.npy", np.full((2, 2), "a")), np.save("objects.npy", [[{}]])
    save_headed("a.hdr").unlink()
    causes = {"absent.tif": "cannot be read", ".": "folder", "a.hdr": "is a header", "line.npy": "shape"}
    for name, cause in (causes | {"words.npy": "not numbers", "objects.npy": "objects"}).items():
        refused(cause, name)
    refused("arrays go to unwrap", PHASE)


@pytest.mark.parametrize(
    "option",
    [{"band": "x"}, {"width": 0}, {"dtype": "real"}, {"byte_order": "middle"}, {"nodata": "x"}, {"phase_scale": 0},
     {"min_coherence": 30}, {"min_coherence": 0.3}, {"invert_mask": True}, {"auto_mask": True}, {"chunks": 0}],
)  # fmt: skip
def test_a_bad_option_is_named(option):
    refused(next(iter(option)), save_gdal("a.tif", PHASE), **option)


@pytest.mark.parametrize(
    ("package", "arguments"),
    [
        ("nibabel", "a.nii -o b.tif"),
        ("h5py", "a.h5 -o b.tif"),
        ("netCDF4", "a.tif -o b.nc"),
        ("zarr", "a.tif -o b.zarr"),
        ("matplotlib", "a.tif -o b.tif --plot b.png"),
        ("distributed", "a.tif -o b.tif --scheduler distributed"),
    ],
)
def test_a_missing_extra_is_reported_with_its_install_command(command, monkeypatch, folder, package, arguments):
    save_gdal("a.tif", PHASE), save_nifti("a.nii", PHASE), save_nisar("a.h5", "RIFG")
    monkeypatch.setitem(sys.modules, package, None)
    assert f"python -m pip install {package}" in command("run", arguments, status=1).err
    assert not list(folder.glob("b.*"))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name themselves")
def test_a_path_in_a_legacy_encoding_is_named_as_the_cause(command):
    latin = Path(os.fsdecode(b"caf\xe9"))
    latin.mkdir()
    os.link(save_gdal("a.tif", PHASE), latin / "a.tif")
    refused("not UTF-8", latin / "a.tif")
    assert "not UTF-8" in command("run a.tif -o", latin / "b.tif", status=1).err
