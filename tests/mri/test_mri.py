import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import xarray as xr
from file_kit import AFFINE, IGRAM, assert_unwrapped, ramp, save_nifti, wrap

import insar_unwrap as iu
from sample_data.score_mri import wrong_percent
from sample_data.simulate import head

pytestmark = pytest.mark.usefixtures("folder")
STORED = np.arange(4096).reshape(64, 64, 1)
SIEMENS = STORED * np.pi / 2048 - np.pi


@pytest.mark.parametrize("shape", [(64, 64), (64, 64, 1), (64, 64, 1, 8)])
def test_shape_affine_and_header_are_kept(command, shape):
    truth = np.broadcast_to(ramp((64, 64)).reshape(64, 64, *[1] * (len(shape) - 2)), shape)
    inside = np.hypot(*np.indices((64, 64)) - 32) < 28
    image = nibabel.Nifti1Image(np.rint(wrap(truth) * 2048 / np.pi + 2048).clip(0, 4095).astype("i2"), AFFINE)
    image.set_qform(np.diag([2.0, 2, 4, 1]), code="scanner")
    image.header.set_slope_inter(2, -4096)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    image.header["descrip"], image.header["cal_max"] = b"TE=7", 4095
    image.to_filename("a.nii")
    command("run a.nii -o b.nii.gz --mask", save_nifti("mask.nii", inside[..., None, None].astype("u1")))
    for name, dtype in (("b.conncomp.nii.gz", "i2"), ("b.nii.gz", "f4")):
        written = nibabel.load(name)
        assert (written.shape, written.get_data_dtype()) == (shape, dtype)
        np.testing.assert_array_equal(written.affine, AFFINE)
        np.testing.assert_array_equal(written.get_qform(), image.get_qform())
        assert (written.header["descrip"], written.header["qform_code"], written.header["cal_max"]) == (b"TE=7", 1, 0)
        assert written.header.extensions[0].content == b"kept"
    assert_unwrapped(written.get_fdata(), truth, inside.reshape(64, 64, *[1] * (len(shape) - 2)), tolerance=2e-3)


@pytest.mark.parametrize(
    ("stored", "scaling", "sidecar", "radians", "reported"),
    [
        (STORED.astype("i2"), (2, -4096), {}, SIEMENS, "Siemens"),
        (STORED.astype("u2"), (), {"Units": "arbitrary"}, SIEMENS, "Siemens"),
        (STORED.astype("f4"), (), {"Units": "rad"}, SIEMENS, "Siemens"),
        ((2 * STORED - 4096).astype("i2"), (), {}, SIEMENS, "Siemens"),
        (np.full((8, 8, 2), 2048, "i2"), (), {}, 0, "Siemens"),
        (np.full((8, 8, 2), 2048, "i2"), (2, -4096), {}, 0, "Siemens"),
        (
            (STORED // 4 - 512).astype("i2"),
            (),
            {"Manufacturer": "Siemens"},
            (STORED // 4 - 512) * np.pi / 4096,
            "Siemens",
        ),
        (STORED.astype("i2"), (1.5344, -3142), {}, (STORED * 1.5344 - 3142) / 1000, "Philips"),
        (np.rint(SIEMENS * 1000).astype("i2"), (), {}, SIEMENS, "Philips"),
        (STORED.astype("i2"), (np.pi / 2048, -np.pi), {}, SIEMENS, "radians"),
        ((SIEMENS / np.pi).astype("f4"), (), {}, SIEMENS / np.pi, "radians"),
        (SIEMENS.astype("f4"), (0.00117, 0), {}, SIEMENS, "slope of 0.00117 is ignored"),
    ],
)
def test_scalings_are_recognised_and_reported(command, stored, scaling, sidecar, radians, reported):
    Path("a.json").write_text(json.dumps(sidecar))
    np.testing.assert_allclose(iu.open_dataset(save_nifti("a.nii", stored, *scaling)).phase, radians, atol=6e-4)
    assert reported in command("run a.nii -o b.nii").out
    assert reported in json.loads(Path("b.metrics.json").read_text())["notes"][0]


def test_radians_that_never_wrap_come_back_unchanged(command):
    field = np.linspace(-1, 1, 16 * 16 * 5, dtype="f4").reshape(16, 16, 5)
    command("run", save_nifti("a.nii", field), "-o b.nii")
    np.testing.assert_array_equal(nibabel.load("b.nii").get_fdata(), field)


def test_an_ambiguous_scale_is_asked_for():
    path = save_nifti("a.nii", (STORED // 2 - 1000).astype("i2"))
    with pytest.raises(iu.InputError, match=r"-1000 to 1047.*phase_scale="):
        iu.open_dataset(path)
    assert iu.open_dataset(path, phase_scale="milliradians").phase.min() == -1
    with pytest.raises(iu.InputError, match="slope shrinks"):
        iu.open_dataset(save_nifti("b.nii", (SIEMENS / 2).astype("f4"), 0.001))
    with pytest.raises(iu.InputError, match="not phase"):
        iu.open_dataset(save_nifti("a_part-mag_gre.nii", STORED.astype("i2")))


def test_each_echo_is_unwrapped_whatever_its_echo_time(command):
    scans = [head((40, 40, 16), seed, cycles=cycles) for seed, cycles in enumerate([1, -2, 2.5, 0.3])]
    save_nifti("a_part-phase_gre.nii", np.stack([scan.phase for scan in scans], -1).astype("f4"))
    save_nifti("a_part-mag_gre.nii.gz", scans[0].magnitude.astype("f4"))
    assert (
        "a_part-mag_gre.nii.gz: taken as the magnitude" in command("run a_part-phase_gre.nii --auto-mask -o b.nii").out
    )
    for echo, scan in enumerate(scans):
        assert wrong_percent(nibabel.load("b.nii").dataobj[..., echo], scan.truth, scan.tissue) < 0.1


def test_real_and_imaginary_parts_are_found_by_name():
    save_nifti("a_part-imag_gre.nii", IGRAM.imag)
    np.testing.assert_array_equal(iu.open_dataset(save_nifti("a_part-real_gre.nii", IGRAM.real)).phase, IGRAM)


@pytest.mark.filterwarnings("ignore:no pixel is valid")  # a lazy slice cannot know of the others
@pytest.mark.parametrize("chunks", [None, "auto"])
def test_the_sample_volume_is_right_after_one_offset(sample_data, chunks):
    files = {name: sample_data / f"mri_{name}.nii.gz" for name in ("phase", "magnitude")}
    dataset = iu.open_dataset(**files, auto_mask=True, chunks=chunks)
    truth = nibabel.load(sample_data / "mri_truth.nii.gz").get_fdata()
    tissue, result = head().tissue, dataset.unwrap().compute()
    assert np.mean(dataset.mask.values != tissue) < 0.002
    assert wrong_percent(result.unwrapped_phase, truth, tissue | dataset.mask.values) < 0.1
    assert np.mean(result.conncomp.values[tissue] == 1) > 0.95
    assert wrong_percent(dataset.unwrap(align_slices=False).unwrapped_phase, truth, tissue) > 5


def test_regions_of_one_slice_find_their_cycles_apart():
    """Two legs that meet only in the first slices, and drift apart in phase."""
    i, j, k = np.indices((90, 24, 14))
    inside = ((i < 14) | (i >= 76) | (k < 2)) & (k != 11)
    truth = 0.2 * j + (i - 45) / 45 * (1.0 + 1.5 * k)
    result = xr.DataArray(wrap(truth), dims=("i", "j", "k")).unwrap(mask=inside, align_slices="k")
    assert_unwrapped(result.unwrapped_phase[..., :11], truth[..., :11], inside[..., :11])
    assert np.unique(result.conncomp.values[..., :11]).tolist() == [0, 1]
    assert 1 not in result.conncomp.values[..., 12:]  # beyond the empty slice the cycle is a guess


def test_a_field_that_is_steep_between_thick_slices_does_not_tear_them():
    x, y, k = np.meshgrid(np.linspace(-1, 1, 64), np.linspace(-1, 1, 64), np.arange(8), indexing="ij")
    truth = 8 * x + 0.5 * k + 3.6 * np.clip(k - 4, 0, None) * np.exp(-(x**2 + y**2) / 0.1)
    assert np.diff(truth).max() > np.pi
    assert_unwrapped(xr.DataArray(wrap(truth), dims=("i", "j", "k")).unwrap(align_slices=True).unwrapped_phase, truth)


def test_slices_follow_the_header_and_alignment_can_be_switched_off(command):
    truth = 2.0 * np.arange(6)[:, None, None] + ramp((20, 24))
    image = nibabel.Nifti1Image(wrap(truth).astype("f4"), AFFINE)
    image.header.set_dim_info(slice=0)
    image.to_filename("a.nii")
    command("run a.nii -o b.nii"), command("run a.nii --no-align-slices -o c.nii")
    assert_unwrapped(nibabel.load("b.nii").get_fdata(), truth)
    assert len(json.loads(Path("b.metrics.json").read_text())["slices"]) == 6
    assert np.abs(np.diff(nibabel.load("c.nii").get_fdata(), axis=0)).max() > np.pi


def test_another_space_is_refused_and_so_is_a_crop():
    phase = save_nifti("a.nii", SIEMENS.astype("f4"))
    moved = AFFINE + np.eye(4, k=3)
    with pytest.raises(iu.InputError, match=r"(?s)1 mm apart.*60\.0.*61\.0"):
        iu.open_dataset(phase, magnitude=save_nifti("b.nii", STORED.astype("f4"), affine=moved))
    with pytest.raises(iu.InputError, match="affine would be wrong"):
        iu.open_dataset(phase).isel(i=slice(8, None)).unwrap().unwrap.to_raster("c.nii")
