"""`unwrap_volume` against fields that are known."""

import json

import numpy as np
import pytest
from file_kit import wrap
from scipy import ndimage

import insar_unwrap as iu
from insar_unwrap._mri.volume.mask import _each_image, _least_of_nine, _median_of_nine
from sample_data.simulate import echo_head

X, Y, Z = np.meshgrid(np.linspace(-1, 1, 40), np.linspace(-1, 1, 36), np.linspace(-1, 1, 12), indexing="ij")
HERTZ = 140 * X + 60 * np.sin(2 * Y) + 25 * Z
COIL = 0.5 + 3 * X - 2 * Y**2
EVEN, UNEVEN = np.array([4, 9, 14, 19, 24]) / 1000, np.array([3, 8, 15, 19.5]) / 1000


def echoes(times, hertz=HERTZ):
    return COIL[..., None] + 2 * np.pi * hertz[..., None] * times


def noisy(truth, sigma=0.02, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(0, sigma, (2, *truth.shape))
    return np.exp(1j * truth) + real + 1j * imaginary


def cycles_off(found, truth):
    """After one offset for all echoes."""
    cycles = np.rint((found - truth) / (2 * np.pi))
    return cycles - np.nanmedian(cycles)


@pytest.mark.parametrize(
    "times",
    [EVEN, UNEVEN, EVEN[:2], EVEN[[3, 0, 4, 1]], np.array([0.02, 0.022, 0.024]), np.array([0.002, 0.02, 0.038])],
)
def test_echoes_share_one_cycle_and_give_the_field(times):
    signal = noisy(echoes(times))
    result = iu.unwrap_volume(signal, echo_times=times)
    assert not cycles_off(result.phase, echoes(times)).any()
    np.testing.assert_allclose(wrap(result.phase - np.angle(signal)), 0, atol=1e-4)
    assert np.median(np.abs(result.field_map - HERTZ)) < (0.6 if len(times) > 2 else 0.65)
    assert np.mean(result.conncomp == 1) > 0.95
    assert (result.metrics["bipolar"], result.metrics["slice_flips"]) == (False, False)
    assert json.loads(json.dumps(result.metrics)) == result.metrics


@pytest.mark.parametrize(("tesla", "noise", "times"), [(3, 0.1, EVEN), (7, 0.02, UNEVEN), (3, 0.02, (0.014, 0.039))])
@pytest.mark.parametrize("inputs", ["mask", "auto_mask", "no mask", "one magnitude", "no magnitude"])
def test_a_head_that_dephases(tesla, noise, times, inputs):
    scan = echo_head((48, 48, 30), times, tesla, noise, seed=1)
    magnitude = {"one magnitude": scan.magnitude[..., 0], "no magnitude": None}.get(inputs, scan.magnitude)
    masking = {"auto_mask": {"auto_mask": True}, "no mask": {}}.get(inputs, {"mask": scan.tissue})
    result = iu.unwrap_volume(scan.phase, magnitude, echo_times=times, voxel_size=4, **masking)
    labelled = result.conncomp == 1
    assert labelled[scan.tissue].mean() > 0.75
    assert np.mean(cycles_off(result.phase[labelled], scan.truth[labelled]) != 0) < 0.004
    assert np.nanmedian(np.abs(result.field_map - scan.hertz)[scan.tissue]) < 1
    assert np.mean(result.conncomp[~scan.tissue] > 0) < 0.01


@pytest.mark.parametrize("times", [EVEN, EVEN[:3], UNEVEN])
@pytest.mark.parametrize("shape", [0.4 + 0 * X, 0.2 + 2.5 * Y + 0.4 * X**2])
def test_a_bipolar_offset_stays_in_the_echoes_and_out_of_the_field(times, shape):
    truth = echoes(times) + shape[..., None] * (np.arange(len(times)) % 2)
    result = iu.unwrap_volume(noisy(truth), echo_times=times)
    assert result.metrics["bipolar"]
    assert not cycles_off(result.phase, truth).any()
    assert np.percentile(np.abs(result.field_map - HERTZ), 95) < 2


def test_a_spoilt_first_echo_is_not_taken_for_a_bipolar_readout():
    truth = echoes(EVEN) + 0.3 * Y[..., None] * (np.arange(5) == 0)
    result = iu.unwrap_volume(noisy(truth), echo_times=EVEN)
    assert not result.metrics["bipolar"]
    assert not cycles_off(result.phase, truth).any()


@pytest.mark.parametrize("shift", [-230, 180])
def test_uneven_echoes_find_a_field_that_is_periods_from_zero(shift):
    result = iu.unwrap_volume(noisy(echoes(UNEVEN, HERTZ + shift)), echo_times=UNEVEN)
    np.testing.assert_allclose(result.field_map, HERTZ + shift, atol=3)


@pytest.mark.parametrize("times", [EVEN[:1], EVEN[:2], EVEN])
def test_pi_on_every_other_slice_is_taken_out(times):
    flipped = noisy(echoes(times) + np.pi * (np.arange(12) % 2)[:, None])
    result = iu.unwrap_volume(flipped, echo_times=times)
    assert result.metrics["slice_flips"]
    assert not cycles_off(result.phase, echoes(times)).any()
    kept = iu.unwrap_volume(flipped, echo_times=times, slice_flips=False)
    np.testing.assert_allclose(wrap(kept.phase - np.angle(flipped)), 0, atol=1e-4)


def test_a_field_that_is_steep_between_slices_is_not_taken_for_flips():
    times = np.array([0.02, 0.022])
    truth = echoes(times, 23 * (np.arange(12) - 5.5) + 0 * X)
    result = iu.unwrap_volume(noisy(truth), echo_times=times)
    assert not result.metrics["slice_flips"]
    assert not cycles_off(result.phase, truth).any()


def test_fat_beside_water_is_not_torn_and_has_no_label():
    times, fat = np.array([2.2, 5.1, 7.0]) / 1000, np.hypot(X, Y) < 0.3
    truth = echoes(times) + fat[..., None] * np.angle(0.2 + 0.8 * np.exp(-2j * np.pi * 190 * times))
    result = iu.unwrap_volume(noisy(truth), echo_times=times)
    assert not cycles_off(result.phase, truth).any()
    assert np.mean(result.conncomp[fat] > 0) < 0.05
    assert result.conncomp[np.hypot(X, Y) > 0.5].all()


def test_a_slope_is_followed_past_half_a_cycle_a_voxel():
    truth = 0.05 * np.arange(40.0)[:, None, None] ** 2 + Y
    assert np.diff(truth, axis=0).max() > 3.8
    result = iu.unwrap_volume(wrap(truth), np.ones(truth.shape))
    assert not cycles_off(result.phase, truth).any()
    assert result.field_map is None


def test_a_region_follows_its_whole_border_and_not_one_smooth_path_into_it():
    """The step into the slab is 2 radians, but along one line of voxels it goes round the cycle the other way."""
    truth = 2.0 * (X > 0) + 0.5 * Y
    phase = truth.copy()
    phase[17:23, 18, 6] = 0.5 * Y[0, 18, 6] + np.linspace(0, 2 - 2 * np.pi, 8)[1:-1]
    elsewhere = np.abs(Y - Y[0, 18, 6]) > 0.1
    assert not cycles_off(iu.unwrap_volume(wrap(phase), np.ones(X.shape)).phase[elsewhere], truth[elsewhere]).any()


def test_pieces_that_do_not_touch_have_their_own_labels():
    mask = np.abs(X - 0.3) > 0.1
    result = iu.unwrap_volume(noisy(echoes(EVEN, HERTZ / 3)), mask=mask, echo_times=EVEN)
    assert np.isnan(result.field_map[~mask]).all()
    np.testing.assert_allclose(result.field_map[mask], HERTZ[mask] / 3, atol=1.5)
    assert (np.median(result.conncomp[X < 0.2]), np.median(result.conncomp[X > 0.4])) == (1, 2)


def test_a_time_series_keeps_one_cycle_past_a_spoilt_volume():
    truth = (6 * X + 3)[..., None] + 0.5 * np.arange(10)
    signal = noisy(truth)
    signal[..., 4] = noisy(truth[..., 4], sigma=9)
    sound = np.arange(10) != 4
    assert not cycles_off(iu.unwrap_volume(signal).phase[..., sound], truth[..., sound]).any()
    with pytest.warns(UserWarning, match="If they are echoes"):
        iu.unwrap_volume(noisy(echoes(EVEN)))


def test_memory_order_scale_and_threads_change_nothing():
    scan = echo_head((64, 64, 20))
    options = {"echo_times": (0.005, 0.011, 0.017)}
    first = iu.unwrap_volume(scan.phase, scan.magnitude, workers=1, **options)
    second = iu.unwrap_volume(scan.phase.astype(">f8", order="C"), 2.0**40 * scan.magnitude, workers=3, **options)
    for name in ("phase", "conncomp", "field_map"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_a_voxel_missing_from_one_echo_is_left_out_of_all():
    phase = np.ma.array(wrap(echoes(EVEN)), mask=False)
    phase[1, 2, 3, 4], phase[4, 3, 2, 1] = np.nan, np.ma.masked
    before = phase.copy()
    result = iu.unwrap_volume(phase, echo_times=EVEN)
    assert np.argwhere(~result.mask).tolist() == [[1, 2, 3], [4, 3, 2]]
    assert np.isnan(result.phase).sum() == 10
    np.testing.assert_array_equal(phase.data, before.data)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 9, 1), (2, 2, 2), (7, 6, 5)])
@pytest.mark.parametrize("level", [0, 1])
def test_tiny_volumes_of_noise_stay_congruent(shape, level):
    phase = np.random.default_rng(0).uniform(-3, 3, (*shape, 4))
    magnitude = level * (np.random.default_rng(1).random(phase.shape) > 0.3)
    result = iu.unwrap_volume(phase, magnitude, echo_times=UNEVEN, slice_flips=False)
    np.testing.assert_allclose(wrap(result.phase - phase), 0, atol=1e-3)
    assert np.isfinite(result.field_map).all()


def test_an_empty_mask_warns():
    with pytest.warns(UserWarning, match="no pixel is valid"):
        result = iu.unwrap_volume(wrap(echoes(EVEN)), mask=X > 9, echo_times=EVEN)
    assert np.isnan(result.field_map).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"echo_times": EVEN * 1000}, "milliseconds"),
        ({"echo_times": EVEN[:3]}, "has 3 but the phase has 5"),
        ({"echo_times": [0.01, 0.02, 0.01, 0.03, 0.04]}, "two echoes have the time 0.01"),
        ({"echo_times": EVEN - 0.004}, "positive"),
        ({"echo_times": "short"}, "positive"),
        ({"voxel_size": (1, 1)}, "voxel_size"),
        ({"mask": X[1:]}, "mask has shape"),
        ({"magnitude": echoes(UNEVEN)}, "magnitude has shape"),
        ({"auto_mask": True}, "needs the magnitude"),
        ({"workers": 0}, "1 or more"),
        ({"phase": echoes(EVEN)}, "not one cycle"),
        ({"phase": X[0]}, "phase has shape"),
        ({"phase": "phase.nii"}, "not numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(iu.InputError, match=message):
        iu.unwrap_volume(**{"phase": wrap(echoes(EVEN)), "echo_times": EVEN} | arguments)


@pytest.mark.parametrize("shape", [(3, 17, 12), (9, 1), (1, 2, 2)])
def test_the_masks_filters_are_scipys(shape):
    images, window = np.random.default_rng(0).random(shape, np.float32), (1, 3, 3)[-len(shape) :]
    np.testing.assert_array_equal(_each_image(_median_of_nine, images), ndimage.median_filter(images, window))
    np.testing.assert_array_equal(_each_image(_least_of_nine, images), ndimage.minimum_filter(images, window))
