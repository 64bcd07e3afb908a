"""Each file is checked against what it is said to be, and the advice of each refusal works."""

import json
import re
import zipfile
from pathlib import Path

import nibabel
import numpy as np
import pytest
from file_kit import AFFINE, assert_unwrapped, save_nifti, wrap

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
X, Y, Z = np.meshgrid(np.linspace(-1, 1, 36), np.linspace(-1, 1, 30), np.linspace(-1, 1, 8), indexing="ij")
HERTZ, TIMES, BODY = 120 * X + 40 * Y**2 - 15 * Z, np.array([0.004, 0.009, 0.014]), X**2 + Y**2 < 0.6
TRUTH = (0.6 + Y)[..., None] + 2 * np.pi * HERTZ[..., None] * TIMES
SIGNAL = BODY[..., None] * np.exp(1j * TRUTH) + np.random.default_rng(0).normal(0, 0.01, (*TRUTH.shape, 2)) @ [1, 1j]
PHASE, SIZE = np.angle(SIGNAL).astype("f4"), (3500 * np.abs(SIGNAL)).astype("f4")
AT_TIMES = "--echo-times .004 .009 .014 -o u.nii"


def save(name, values, *scaling, **sidecar):
    if sidecar:
        Path(f"{name}.json").write_text(json.dumps(sidecar))
    return save_nifti(f"{name}.nii", values, *scaling)


def load(name):
    return nibabel.load(name).get_fdata()


def assert_field(expected=HERTZ, tolerance=3):
    np.testing.assert_allclose(load("u.fieldmap.nii")[BODY], expected[BODY], atol=tolerance)


def siemens(phase):
    return np.rint(phase * 2048 / np.pi + 2048).clip(0, 4095).astype("i2")


@pytest.mark.parametrize(
    ("stored", "fill", "scaling"),
    [
        (PHASE, 0, ()),
        (wrap(TRUTH).astype("f4"), 0, ()),
        (np.rint(1000 * PHASE).astype("i2"), 0, ()),
        (siemens(PHASE), 0, ()),
        (siemens(PHASE), 2048, ()),
        (siemens(PHASE), 2048, (2, -4096)),
        (siemens(PHASE), 2047, (1.5344, -3142)),
    ],
)
def test_zero_fill_is_no_data(command, stored, fill, scaling):
    filled = np.where(BODY[..., None], stored, fill).astype(stored.dtype)
    assert "0 taken as no data; --nodata nan" in command("echoes", save("p", filled, *scaling), AT_TIMES).out
    assert np.nanmax(np.abs(load("u.fieldmap.nii") - HERTZ)) < 3
    assert np.mean(load("u.mask.nii") != BODY) < 0.001
    last = save("last", filled[..., 2], *scaling)
    for chunks in (None, "auto"):
        unwrapped = iu.open_dataset(last, chunks=chunks).unwrap().unwrapped_phase.values
        assert np.isnan(unwrapped[~BODY]).all()
        assert np.nanmax(unwrapped - TRUTH[..., 2]) - np.nanmin(unwrapped - TRUTH[..., 2]) < 0.2
    command("echoes p.nii --nodata nan", AT_TIMES)
    assert load("u.mask.nii").all()


def test_an_array_leaves_out_its_zero_fill_unless_it_has_a_mask():
    filled = PHASE[..., 2] * BODY
    assert_unwrapped(iu.unwrap_volume(filled).phase, TRUTH[..., 2], BODY, tolerance=0.1)
    assert iu.unwrap_volume(filled, mask=X < 9).mask.all()


@pytest.mark.parametrize(
    "values",
    [np.clip(X, 0, None) * 3, wrap(2.0 * (np.indices(X.shape)[0] - 9)), 1.5 * BODY, np.rint(PHASE[..., 0] * 60) / 60],
)
def test_zeros_of_a_model_or_of_rounding_are_data(values):
    assert np.count_nonzero(values == 0) > 16
    assert iu.open_dataset(save("p", values.astype("f4"))).phase.notnull().all()


@pytest.mark.parametrize(
    ("stored", "sidecar"),
    [
        (PHASE / 855, {}),
        (PHASE / np.pi, {"Units": "rad"}),
        (PHASE / (2 * np.pi) + 0.5, {}),
        (np.rint(PHASE * 2048 / np.pi), {"Manufacturer": "Siemens"}),
        (np.rint(np.degrees(PHASE + np.pi) * 10), {}),
    ],
)
def test_phase_that_wraps_short_of_a_cycle_is_refused_with_its_scale(command, stored, sidecar):
    said = command("echoes", save("p", stored.astype("f4"), **sidecar), AT_TIMES, status=1).err
    command("echoes p.nii", re.search(r"--phase-scale [\d.e-]+", said)[0], AT_TIMES)
    assert_field()


@pytest.mark.parametrize(
    ("phase", "companion", "message"),
    [
        (SIZE.astype("i2"), None, "looks like a magnitude"),
        (SIZE / 4000, None, "looks like a magnitude"),
        (SIZE * 9, None, "looks like a magnitude"),
        (np.stack([SIZE[..., 0], *siemens(PHASE).T[:2].transpose(0, 3, 2, 1)], -1), None, "looks like a magnitude"),
        ((3500 * SIGNAL.real).astype("i2"), None, "looks like a real or imaginary part"),
        (PHASE, ("magnitude", PHASE), "so it is phase"),
        (PHASE, ("magnitude", siemens(PHASE)), "so it is phase"),
        (PHASE, ("magnitude", SIGNAL.real.astype("f4")), "never negative"),
        (SIZE, ("imaginary", PHASE), "so it is phase"),
    ],
)
def test_a_file_that_is_not_what_it_is_given_as_is_refused(command, phase, companion, message):
    flag = f"--{companion[0]} {save('other', companion[1])}" if companion else ""
    for words in (f"echoes {AT_TIMES}", "run -o u.nii"):
        assert message in command(words, save("p", phase), flag, status=1).err


def test_a_real_part_is_read_with_the_flag_that_is_advised(command):
    real, imaginary = (save(name, (3500 * getattr(SIGNAL, name)).astype("i2")) for name in ("real", "imag"))
    assert "--imaginary" in command("echoes", real, AT_TIMES, status=1).err
    command("echoes", real, "--imaginary", imaginary, AT_TIMES)
    assert_field()


def test_a_magnitude_that_dips_below_zero_after_resampling_is_read(command):
    assert not command("echoes", save("p", PHASE), "--magnitude", save("m", SIZE - 30), AT_TIMES).err
    assert_field()


def test_doubts_get_a_warning(command):
    bump = np.rint(2200 + 900 * np.exp(-4 * (X**2 + Y**2 + Z**2))).astype("i2")
    assert "only its range" in command("run", save("bump", bump), "-o u.nii").err
    assert not command("run", save("bump_ph", bump), "-o u.nii").err
    assert "masks nothing" in command("echoes", save("p", PHASE), "--mask", save("m", 2 + X.astype("f4")), AT_TIMES).err
    assert "like noise" in command("echoes", save("s", siemens(PHASE)), "--phase-scale radians", AT_TIMES).err


@pytest.mark.parametrize("parts", [(np.abs, np.real, np.imag), (np.abs, np.angle, np.real, np.imag)])
def test_a_stack_of_parts_is_one_complex_volume(command, parts):
    for echo, time in enumerate(TIMES):
        save(f"e{echo}", np.stack([part(3500 * SIGNAL[..., echo]) for part in parts], -1).astype("i2"), EchoTime=time)
    command("echoes e?.nii -o u.nii")
    assert_field()


def test_unwrapped_phase_is_read_with_the_flag_that_is_advised(command):
    for truth in (TRUTH, TRUTH / 3):  # the second lies within ±2π
        assert "--phase-scale radians" in command("echoes", save("p", truth.astype("f4")), AT_TIMES, status=1).err
        command("echoes p.nii --phase-scale radians", AT_TIMES)
        np.testing.assert_allclose(load("u.nii"), truth, atol=1e-4)


DIFFERENCE = {"EchoTime": 0.009, "EchoTime1": 0.004, "EchoTime2": 0.009}


@pytest.mark.parametrize(
    ("name", "sidecar", "seconds", "warning"),
    [
        ("s_phasediff", {}, 0.005, ""),
        ("s_3_e2_ph", {"SequenceName": "*fm2d2r"}, 0.005, ""),
        ("s_3_e2_ph", {"SequenceName": "*fl3d3"}, 0.009, "one echo"),
        ("s_3_e3_ph", {"EchoTime": 0.014}, 0.014, "one echo"),
        ("s_3_e1_ph", {"EchoTime": 0.004}, 0.004, "one echo"),
        ("s_echo-2_part-phase_MEGRE", {}, 0.009, "one echo"),
        ("pair_e2_ph", {}, 0.009, "one echo"),
        ("s_3_e2_ph", {}, 0.005, "--echo-times 0.005 confirms that; one echo takes --echo-times 0.009"),
    ],
)
def test_a_phase_difference_is_told_from_one_echo(command, name, sidecar, seconds, warning):
    save("pair_e1_ph", PHASE[..., 0])
    phase = save(name, wrap(2 * np.pi * HERTZ * seconds).astype("f4"), **DIFFERENCE | sidecar)
    said = command("echoes", phase, "-o u.nii").err
    assert warning in said if warning else not said
    assert_field(tolerance=0.01)


def test_the_time_given_settles_whether_it_is_a_difference(command):
    phase = save("s_e2_ph", PHASE[..., 0], **DIFFERENCE)
    assert not command("echoes", phase, "--echo-times .005 -o u.nii").err
    assert "one echo cannot" in command("echoes", phase, "--echo-times .009 -o u.nii").err


def test_a_list_of_times_is_no_series_of_differences(command):
    command("echoes", save("p", PHASE, **DIFFERENCE | {"EchoTime": list(TIMES)}), "-o u.nii")
    assert_field()


@pytest.mark.parametrize(
    ("magnitude", "phase", "protocol", "is_found"),
    [("gre_9", "gre_10", "gre", True), ("009_gre2", "010_gre2", "gre", True), ("s_9", "s_10", "t1", False)],
)
def test_a_siemens_magnitude_is_the_series_before(command, magnitude, phase, protocol, is_found):
    for echo, time in enumerate(TIMES):
        tags = {"EchoTime": time, "SeriesNumber": 9, "ImageType": ["M"], "ProtocolName": protocol}
        save(f"{magnitude}_e{echo + 1}", SIZE[..., echo], **tags)
        tags |= {"SeriesNumber": 10, "ImageType": ["P"], "ProtocolName": "gre"}
        save(f"{phase}_e{echo + 1}_ph", PHASE[..., echo], **tags)
    command("echoes *_ph.nii -o u.nii")
    np.testing.assert_array_equal(load("u.mask.nii"), BODY | (not is_found))
    assert ("magnitude" in iu.open_dataset(f"{phase}_e2_ph.nii")) == is_found


@pytest.mark.parametrize("repeats", [2, 3])
@pytest.mark.parametrize("echo_axis", [3, 4])
def test_the_echoes_of_a_5d_file_are_found_along_either_axis(command, repeats, echo_axis):
    series = np.stack([wrap(PHASE + 0.2 * index) for index in range(repeats)], 7 - echo_axis).astype("f4")
    command("echoes", save("p", series), "--magnitude", save("m", SIZE[..., 0]), AT_TIMES)
    assert_field(HERTZ[..., None].repeat(repeats, 3))
    np.testing.assert_allclose(wrap(load("u.nii") - series)[BODY], 0, atol=1e-4)
    field = iu.open_dataset("p.nii").unwrap(echo_times=TIMES).field_map.values
    np.testing.assert_allclose(field[BODY], load("u.fieldmap.nii")[BODY], atol=3)


def test_as_many_coils_as_echoes_need_the_flag(command):
    coils = np.stack([wrap(PHASE + coil * (2 * X - Y)[..., None]) for coil in range(3)], 4).astype("f4")
    assert "--echo-axis 4" in command("echoes", save("p", coils), AT_TIMES, status=1).err
    command("echoes p.nii --echo-axis 4 --mask", save("m", BODY.astype("u1")), AT_TIMES)
    assert_field(HERTZ[..., None].repeat(3, 3))
    with pytest.raises(iu.InputError, match="rename"):
        iu.open_dataset("p.nii").unwrap(echo_times=TIMES)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_flips_are_found_along_any_axis_unless_one_is_named(command, axis):
    flips = np.pi * (np.indices(X.shape)[axis] % 2)
    save("p", wrap(PHASE + flips[..., None]).astype("f4")), save("m", SIZE)
    assert "every other slice" in command("echoes p.nii --magnitude m.nii", AT_TIMES).out
    assert_unwrapped(load("u.nii")[..., 0], TRUTH[..., 0], BODY, tolerance=0.1)
    for index, name in enumerate("ijk"):
        said = command("echoes p.nii --magnitude m.nii --slice-axis", name, AT_TIMES).out
        assert ("every other slice" in said) == (index == axis)
    save("one", wrap(PHASE[..., 0] + flips).astype("f4"))
    kept = iu.open_dataset("one.nii", magnitude="m.nii", auto_mask=True).unwrap().unwrapped_phase.values
    assert (
        np.nanmax(kept - flips - TRUTH[..., 0]) - np.nanmin(kept - flips - TRUTH[..., 0]) < 0.2 or axis == 2
    )  # whose steps may take either sign


@pytest.mark.parametrize("axis", [0, 2])
def test_slices_that_were_shimmed_apart_stay_apart(command, axis):
    shifts = np.random.default_rng(1).uniform(-75, 75, X.shape[axis])
    hertz = 20 * Y + shifts[np.indices(X.shape)[axis]]
    phase = wrap(0.4 + 2 * np.pi * hertz[..., None] * TIMES).astype("f4")
    command("echoes", save("p", phase), "--no-align-slices --slice-axis", "ijk"[axis], AT_TIMES)
    assert_field(hertz, 0.01)
    assert load("u.conncomp.nii").max() == X.shape[axis]
    result = iu.unwrap_volume(phase, echo_times=TIMES, align_slices=False, slice_axis=axis)
    np.testing.assert_allclose(result.field_map, hertz, atol=0.01)
    image = nibabel.Nifti1Image(phase, AFFINE)
    image.header.set_dim_info(slice=axis)
    image.to_filename("named.nii")
    field = iu.open_dataset("named.nii").unwrap(echo_times=TIMES, align_slices=False).field_map
    np.testing.assert_allclose(field, hertz, atol=0.01)


def test_echoes_are_read_from_an_archive(command):
    with zipfile.ZipFile("scan.zip", "w") as archive:
        for path in (save("a_ph", PHASE, EchoTime=list(TIMES)), save("a", SIZE), Path("a_ph.json")):
            archive.write(path)
            path.unlink()
    assert "taken as the magnitude" in command("echoes scan.zip/a_ph.nii -o u.nii").out
    assert_field()


def test_a_flipped_bit_in_a_packed_file_is_noticed():
    packed = bytearray(save_nifti("a.nii.gz", PHASE).read_bytes())
    packed[-8] ^= 1  # in the checksum
    Path("a.nii.gz").write_bytes(packed)
    with pytest.raises(iu.InputError, match="damaged"):
        iu.open_dataset("a.nii.gz")
