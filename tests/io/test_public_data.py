"""Real files, where they are at hand."""

import shutil

import nibabel
import numpy as np
import pytest
import rasterio
import xarray as xr
from file_kit import assert_unwrapped, ramp, read_gdal, wrap

import insar_unwrap as iu
from sample_data.score_mri import jumps, unwrap_in_3d


def assert_congruent(path, phase, valid=True):
    result = read_gdal(path)
    np.testing.assert_array_equal(np.isfinite(result), np.broadcast_to(valid, phase.shape))
    assert np.nanmax(np.abs(wrap(result - phase))) < 1e-4


def test_morocco(command, shared_data, folder):
    phase, coherence = shared_data / "morocco/phi_vv.tif", shared_data / "morocco/coh_vv.tif"
    command("run", phase, "--coherence", coherence, "-o unw.tif")
    assert_congruent("unw.tif", read_gdal(phase), (read_gdal(phase) != -9999) & (read_gdal(coherence) != 0))
    assert (folder / "unw.metrics.json").is_file()
    for name in ("unw.tif", "unw.conncomp.tif"):
        with rasterio.open(phase) as source, rasterio.open(name) as output:
            assert (output.shape, output.crs, output.transform) == (source.shape, source.crs, source.transform)


def test_thessaly_needs_no_options(command, shared_data):
    command("run", shared_data / "thessaly/greece.diff", "-o unw.tif")
    phase = np.fromfile(shared_data / "thessaly/greece.diff", "<f4").reshape(801, 801)
    assert_congruent("unw.tif", phase, phase != 0)


def test_gmtsar(command, shared_data):
    command("run", shared_data / "gmtsar/xyz2grd_phase_small.grd", "-o unw.tif")
    with xr.open_dataset(shared_data / "gmtsar/xyz2grd_phase_small.grd") as grid, rasterio.open("unw.tif") as output:
        assert_congruent("unw.tif", grid.z.values[::-1], grid.z.notnull().values[::-1])
        assert output.xy(0, 0) == (grid.x[0], grid.y[-1])


@pytest.mark.parametrize("name", ["head.256x256", "ifsar.512x512", "isola.157x458", "longs.152x458", "shear.257x257"])
def test_the_books_byte_phase(command, shared_data, name):
    path, width = shared_data / f"ghiglia_pritt/{name}.phase", int(name[-7:-4])
    command("run", path, f"--width {width} --dtype uint8 -o unw.tif")
    assert_congruent("unw.tif", np.fromfile(path, "u1").reshape(-1, width) * (2 * np.pi / 256))


def test_frankfurt_as_single_look_flat_binary(command, shared_data):
    igram = np.load(shared_data / "frankfurt/master.npy") * np.load(shared_data / "frankfurt/slave.npy").conj()
    igram.tofile("a.raw")
    command("run a.raw --width 512 -o unw.tif")
    assert_congruent("unw.tif", np.angle(igram), igram != 0)


def test_a_real_isce_header(shared_data, folder):
    shutil.copy(shared_data / "isce2/original.int.xml", folder)
    with open("original.int", "wb") as file:
        np.exp(1j * ramp((30, 2551))).astype("c8").tofile(file)
        file.truncate(2108 * 2551 * 8)
    dataset = iu.open_dataset("original.int", chunks="auto")
    assert (dataset.phase.shape, dataset.rio.crs) == ((2108, 2551), None)
    assert_unwrapped(dataset.isel(y=slice(30)).unwrap().unwrapped_phase, ramp((30, 2551)))


@pytest.mark.parametrize("name", ["20060619-20061002_utm.unw", "geo_060619-061002.unw", "20180106-20180130_ifg.tif"])
def test_pyrates_unwrapped_files_are_labelled(command, shared_data, name):
    path = shared_data / "pyrate" / name
    command("label", path, "-o labels.tif")
    band = 2 if "geo" in name else 1
    phase = np.fromfile(path, ">f4").reshape(72, 47) if "utm" in name else read_gdal(path, band)
    labels = read_gdal("labels.tif")
    assert not labels[phase == 0].any()
    assert np.mean(labels[phase != 0] == 1) > 0.8


def test_romeos_misleading_slope(command, shared_data):
    command("run", shared_data / "mri_romeo/Phase.nii", "--magnitude {dir}/Mag.nii -o unw.nii")
    stored = nibabel.load(shared_data / "mri_romeo/Phase.nii").dataobj.get_unscaled()
    assert np.abs(wrap(nibabel.load("unw.nii").get_fdata() - stored)).max() < 1e-4


@pytest.mark.parametrize(
    ("phase", "magnitude"),
    [
        ("mri_kidney/siemens_b0_e2_ph.nii.gz", "mri_kidney/siemens_b0_e2.nii.gz"),
        ("mri_phantom/Si_3_gre_field_magph_e2_ph.nii", "mri_phantom/Si_2_gre_field_magph_e1.nii"),
    ],
)
def test_scans_have_no_more_jumps_than_with_a_3d_unwrapper(command, shared_data, phase, magnitude):
    command("run", shared_data / phase, "--magnitude", shared_data / magnitude, "--auto-mask -o unw.nii")
    ours, radians = nibabel.load("unw.nii").get_fdata(), nibabel.load(shared_data / phase).get_fdata() * np.pi / 4096
    assert np.isfinite(ours).mean() > 0.3
    assert np.nanmax(np.abs(wrap(ours - radians))) < 1e-4
    assert jumps(ours) <= jumps(unwrap_in_3d(radians, np.isfinite(ours)))
