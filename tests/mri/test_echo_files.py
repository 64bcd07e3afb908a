"""`insar-unwrap echoes`, on files as scanners and converters write them."""

import json
import re
from pathlib import Path

import nibabel
import numpy as np
import pytest
from file_kit import AFFINE, save_nifti, wrap

import insar_unwrap as iu
from insar_unwrap._cli.main import main
from insar_unwrap._io.bids import echo_hint

pytestmark = pytest.mark.usefixtures("folder")
X, Y, Z = np.meshgrid(np.linspace(-1, 1, 24), np.linspace(-1, 1, 20), np.linspace(-1, 1, 6), indexing="ij")
HERTZ, TIMES = 110 * X + 30 * Y**2 + 10 * Z, (0.004, 0.009, 0.014)
TRUTH = 0.7 + 2 * np.pi * HERTZ[..., None] * TIMES
PHASE = wrap(TRUTH).astype("f4")
INSIDE = X**2 + Y**2 < 0.9
MAGNITUDE = (INSIDE[..., None] * np.float32([900, 700, 500]) + 1).astype("f4")


def save(name, values, **sidecar):
    if sidecar:
        Path(f"{name}.json").write_text(json.dumps(sidecar))
    return str(save_nifti(f"{name}.nii.gz", values))


def save_each(pattern, values, numbers=(1, 2, 3), timed=True, **sidecar):
    return [
        save(pattern.format(number), values[..., echo], **({"EchoTime": TIMES[echo]} if timed else {}), **sidecar)
        for echo, number in enumerate(numbers)
    ]


def load(name):
    return nibabel.load(name).get_fdata()


def assert_right(truth=TRUTH, hertz=HERTZ, mask=INSIDE):
    np.testing.assert_array_equal(load("u.mask.nii"), mask)
    for name, expected, tolerance in (("u.nii", truth, 0.01), ("u.fieldmap.nii", hertz, 0.1)):
        np.testing.assert_allclose(load(name)[mask], expected[mask], atol=tolerance)
        assert np.isnan(load(name)[~mask]).all()
    assert load("u.conncomp.nii").shape == truth.shape


def bids():
    save_each("s_echo-{}_part-mag_MEGRE", MAGNITUDE, timed=False)
    return " ".join(save_each("s_echo-{}_part-phase_MEGRE", PHASE, Units="rad")[::-1])


def bids_with_a_wildcard_for_both_parts():
    bids()
    return "s_*.nii.gz"


def bids_with_times_at_the_top_of_the_dataset():
    Path("sub-1/anat").mkdir(parents=True)
    Path("dataset_description.json").write_text("{}")
    for echo, seconds in enumerate(TIMES, 1):
        Path(f"echo-{echo}_MEGRE.json").write_text(json.dumps({"EchoTime": seconds}))
    save_each("sub-1/anat/sub-1_echo-{}_part-mag_MEGRE", MAGNITUDE, timed=False)
    return " ".join(save_each("sub-1/anat/sub-1_echo-{}_part-phase_MEGRE", PHASE, timed=False))


def dcm2niix_with_the_magnitude_in_another_series():
    stored = np.rint(PHASE * 4096 / np.pi).astype("i2")
    phases = save_each("6_gre_e{}_ph", stored, Manufacturer="Siemens")
    return f"{phases[1]} {phases[2]} {phases[0]} --magnitude " + " ".join(save_each("5_gre_e{}", MAGNITUDE)[::-1])


def numbers_that_a_shell_sorts_wrongly():
    save_each("gre_e{}", MAGNITUDE, (8, 9, 10), timed=False)
    return " ".join(sorted(save_each("gre_e{}_ph", PHASE, (8, 9, 10), timed=False))) + " --echo-times .004 .009 .014"


def one_file_with_its_echoes_backwards():
    return f"{save('p', PHASE[..., ::-1])} --magnitude {save('m', MAGNITUDE[..., ::-1])} --echo-times .014 .009 .004"


def one_file_with_a_list_of_times_and_one_magnitude():
    return f"{save('p', PHASE, EchoTime=TIMES)} --magnitude {save('m', MAGNITUDE[..., 0])}"


def real_and_imaginary_parts():
    save_each("s_echo-{}_part-imag_MEGRE", MAGNITUDE * np.sin(PHASE))
    save_each("s_echo-{}_part-real_MEGRE", MAGNITUDE * np.cos(PHASE))
    return "s_*.nii.gz"


def complex_numbers():
    return save("c", (MAGNITUDE * np.exp(1j * PHASE)).astype("c8"), EchoTime=TIMES)


def a_mask_in_another_orientation():
    mask = nibabel.Nifti1Image(INSIDE.astype("u1"), AFFINE).as_reoriented([[2, -1], [0, 1], [1, -1]])
    mask.to_filename("mask.nii")
    return f"{save('p', PHASE, EchoTime=TIMES)} --mask mask.nii"


@pytest.mark.parametrize(
    "files",
    [
        bids,
        bids_with_a_wildcard_for_both_parts,
        bids_with_times_at_the_top_of_the_dataset,
        dcm2niix_with_the_magnitude_in_another_series,
        numbers_that_a_shell_sorts_wrongly,
        one_file_with_its_echoes_backwards,
        one_file_with_a_list_of_times_and_one_magnitude,
        real_and_imaginary_parts,
        complex_numbers,
        a_mask_in_another_orientation,
    ],
)
def test_each_layout_gives_the_same_field(command, files):
    assert not command("echoes", files(), "-o u.nii").err
    assert_right()
    np.testing.assert_array_equal(nibabel.load("u.fieldmap.nii").affine, AFFINE)
    assert json.loads(Path("u.metrics.json").read_text())["echo_times"] == list(TIMES)
    assert json.loads(Path("u.fieldmap.json").read_text()) == {"Units": "Hz"}


def test_zeros_stand_in_for_nan_and_the_picture_is_drawn(command):
    command("echoes", bids(), "--zeros --plot u.png -o u.nii.gz")
    for name in ("u.nii.gz", "u.fieldmap.nii.gz"):
        assert not load(name)[~INSIDE].any() and load(name)[INSIDE].all()
    assert Path("u.png").read_bytes().startswith(b"\x89PNG")


def test_a_mask_replaces_the_automatic_one_unless_both_are_asked_for(command):
    files = f"{bids()} -o u.nii --mask {save('half', (Y > 0).astype('u1'))}"
    command("echoes", files), assert_right(mask=Y > 0)
    command("echoes", files, "--auto-mask"), assert_right(mask=(Y > 0) & INSIDE)


def test_an_early_echo_that_never_wraps_takes_the_scale_of_the_others(command):
    truth = 2 * np.pi * HERTZ[..., None] / 3 * TIMES
    files = save_each("e{}", np.rint(1000 * wrap(truth)).astype("i2"))
    command("echoes -o u.nii", *files), assert_right(truth, HERTZ / 3, X < 9)


def test_flips_are_found_along_the_slices_that_the_header_names(command):
    flipped = wrap(TRUTH + np.pi * (np.arange(24) % 2)[:, None, None, None]).astype("f4")
    image = nibabel.Nifti1Image(flipped, AFFINE)
    image.header.set_dim_info(slice=0)
    image.to_filename("p.nii")
    assert "every other slice" in command("echoes p.nii --echo-times .004 .009 .014 -o u.nii").out
    assert_right(mask=X < 9)


def test_a_phase_difference_gives_the_field(command):
    save("s_magnitude1", MAGNITUDE[..., 0])
    difference = TRUTH[..., 1] - TRUTH[..., 0]
    phase = save("s_phasediff", wrap(difference).astype("f4"), EchoTime=0.009, EchoTime1=0.004, EchoTime2=0.009)
    assert not command("echoes", phase, "-o u.nii").err
    assert_right(difference)


def test_one_echo_warns_that_the_field_holds_the_coils_phase(command):
    assert "coil" in command("echoes", save("p", PHASE[..., 0], EchoTime=0.004), "-o u.nii").err


def test_a_time_series_of_echoes_drifts_past_half_a_period(command):
    hertz = HERTZ[..., None] + 60 + 20 * np.arange(4)
    truth = 2.9 + 0.2 * np.arange(4)[:, None] + 2 * np.pi * hertz[..., None] * TIMES
    save_each("s_echo-{}_part-mag_bold", MAGNITUDE)
    command("echoes -o u.nii", *save_each("s_echo-{}_part-phase_bold", wrap(truth).astype("f4")))
    assert_right(truth, hertz)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("all.nii.gz", "--echo-times in seconds, or one time"),
        ("all.nii.gz --echo-times 4 9 14", "milliseconds"),
        ("all.nii.gz --echo-times .004 .009", "has 2 but the phase has 3"),
        ("e1.nii.gz again.nii.gz", "same echo time"),
        ("e1.nii.gz small.nii.gz", "resample_from_to"),
        ("e1.nii.gz e2.nii.gz --magnitude all.nii.gz", "all.nii.gz has 3"),
        ("e1.nii.gz e2.nii.gz --auto-mask", "needs the magnitude"),
        ("e1.nii.gz e9.nii.gz", "no such file"),
        ("e1.json", "dcm2niix"),
        ("hertz.nii.gz", "field map in Hz"),
        ("e1.nii.gz e2.nii.gz -o u.tif", "end the name with .nii"),
        ("e1.nii.gz e2.nii.gz -o e2.nii.gz", "would replace the input"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(command, words, message):
    save_each("e{}", PHASE), save("all", PHASE), save("again", PHASE[..., 0], EchoTime=0.004)
    save("small", PHASE[1:, ..., 1], EchoTime=0.009), save("hertz", HERTZ, Units="Hz", EchoTime=0.004)
    before = sorted(Path().iterdir())
    assert message in command("echoes -o u.nii", words, status=1).err
    assert sorted(Path().iterdir()) == before


def test_what_looks_like_echoes_is_pointed_out():
    assert "insar-unwrap echoes" in echo_hint(save_each("a{}", PHASE))
    assert "insar-unwrap echoes" in echo_hint(save_each("b_echo-{}", PHASE, timed=False))
    assert "insar-unwrap echoes" in echo_hint([save("c", PHASE)])
    assert echo_hint([save("series", PHASE, EchoTime=0.03)]) is None
    assert echo_hint(["a1.nii.gz", "missing.nii", "phase.tif"]) is None


@pytest.mark.parametrize(
    ("reach", "sidecar"),
    [(500, {"Units": "Hz"}), (3142, {"Units": "Hz"}), (3, {"Units": "Hz"}), (2000, {"Units": "rad/s"}), (500, {})],
)
def test_a_field_map_is_never_taken_for_phase(reach, sidecar):
    field = save("map", (PHASE[..., 2] * reach / np.pi).astype("f4"), Manufacturer="Philips", **sidecar)
    with pytest.raises(iu.InputError, match=sidecar.get("Units", "Hz")):
        iu.open_dataset(field)
    np.testing.assert_allclose(iu.open_dataset(field, phase_scale=np.pi / reach).phase, PHASE[..., 2], atol=1e-5)


@pytest.mark.parametrize(("maker", "vendor"), [("GE MEDICAL SYSTEMS", "GE"), ("Philips Healthcare", "Philips")])
def test_the_note_names_the_vendor(command, maker, vendor):
    phase = save("p", np.rint(1000 * PHASE[..., 2]).astype("i2"), Manufacturer=maker)
    assert f": {vendor} phase" in command("run", phase, "-o u.nii").out


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp932", "ソ連病院 表"),
        ("cp936", "医院 乗"),
        ("cp950", "成功 許"),
        ("cp1251", "Больница"),
        ("utf-16-le", "第一"),
    ],
)
def test_a_sidecar_is_read_in_any_code_page(encoding, name):
    Path("p.json").write_bytes(f'{{"InstitutionName": "{name}", "Units": "degrees"}}'.encode(encoding))
    np.testing.assert_allclose(iu.open_dataset(save("p", np.degrees(PHASE))).phase, PHASE, atol=1e-5)


def test_the_sample_gives_its_true_field(command, sample_data):
    command("echoes -o u.nii", *sorted(sample_data.glob("echoes/*part-phase*.nii.gz")))
    truth, labelled = load(sample_data / "echoes/true_field.nii.gz"), load("u.conncomp.nii")[..., -1] > 0
    assert labelled[truth != 0].mean() > 0.95
    assert np.percentile(np.abs(load("u.fieldmap.nii") - truth)[labelled], 99) < 2


def test_every_flag_is_in_the_manual(capsys, sample_data):
    with pytest.raises(SystemExit):
        main(["echoes", "--help"])
    manual = (sample_data.parent / "docs/mri.md").read_text("utf-8")
    flags = set(re.findall(r"--[\w-]+", capsys.readouterr().out)) - {"--help"}
    assert "--zeros" in flags
    assert flags <= set(re.findall(r"--[\w-]+", manual))


def jumping_share(phase):
    steps = np.concatenate([np.abs(np.diff(phase, axis=axis)).ravel() for axis in range(3)])
    return np.mean(steps[np.isfinite(steps)] > np.pi)


def test_a_ge_abdomen_agrees_with_the_scanners_field_map(command, shared_data):
    phases, magnitudes, (own,) = (sorted(shared_data.glob(f"mri_ge/007{n}*.nii.gz")) for n in (21, 20, 30))
    assert "GE phase" in command("echoes", *phases, "--magnitude", *magnitudes, "-o u.nii").out
    apart = wrap((load("u.fieldmap.nii") + 0.1 * load(own)) * 2 * np.pi / 342.5) * 342.5 / (2 * np.pi)
    bright = load(magnitudes[0]) > np.percentile(load(magnitudes[0]), 60)
    assert np.mean(np.abs(apart[bright]) < 5) > 0.99
    assert jumping_share(load("u.nii")) < 0.0025


def test_a_bipolar_abdomen_is_steady_in_time_and_space(command, shared_data):
    assert "bipolar" in command("echoes", *shared_data.glob("mri_bipolar/*.nii.gz"), "-o u.nii").out
    phase = load("u.nii")
    off_line = (np.abs(phase[..., 4:] - 2 * phase[..., 2:4] + phase[..., :2]) > np.pi).any(axis=3)
    assert off_line[load("u.mask.nii") > 0].mean() < 0.06
    assert jumping_share(phase) < 0.078


def test_a_siemens_abdomen_gives_its_plain_difference(command, shared_data):
    phases, magnitudes = (sorted(shared_data.glob(f"mri_siemens/004{n}*.nii.gz")) for n in (2, 1))
    assert "taken as the magnitude" in command("echoes", *phases, "-o u.nii").out
    difference, mask = wrap((load(phases[1]) - load(phases[0])) * np.pi / 4096), load("u.mask.nii") > 0
    turned = load("u.fieldmap.nii") * 2 * np.pi * 0.00246
    assert np.abs(wrap(turned - difference))[mask].max() < 0.01
    alone = iu.unwrap_volume(difference, load(magnitudes[0]), mask=mask, voxel_size=(3, 3, 5)).phase
    assert jumping_share(turned) < 1.1 * jumping_share(alone)
    assert np.mean(load("u.conncomp.nii")[mask] == 1) > 0.8
