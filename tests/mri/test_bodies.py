"""What fat, eddy currents and flow do to the line in echo time, against fields that are known."""

import numpy as np
import pytest
from file_kit import save_nifti, wrap

import insar_unwrap as iu

X, Y, Z = np.indices((44, 44, 5))
RADIUS, HERTZ = np.hypot(X - 22, Y - 22), 2.5 * (Y - 22) + 0.05 * (X - 22) ** 2 - 10
FAT_PERIOD = 0.00246


def train(count, first=0.0046, spacing=0.0046):
    return first + spacing * np.arange(count)


def with_fat(share, times):
    return 1 + share[..., None] * (np.exp(-2j * np.pi * times / FAT_PERIOD) - 1)


def unwrap(times, hertz=HERTZ, added=0.0, tissue=1.0, noise=0.02, **options):
    """The result, and the cycles by which each echo is off."""
    truth = (1 + 0.05 * X)[..., None] + 2 * np.pi * hertz[..., None] * times + added
    signal = tissue * np.exp(1j * truth - times / 0.05)
    signal += np.random.default_rng(0).normal(0, noise, (*truth.shape, 2)) @ [1, 1j]
    result = iu.unwrap_volume(signal, echo_times=times, voxel_size=(3, 3, 5), **options)
    cycles = np.rint((result.phase - truth) / (2 * np.pi))
    return result, cycles - np.nanmedian(cycles)


def test_two_echoes_give_their_difference_over_the_gap():
    times = train(2, 0.004, FAT_PERIOD)
    result, _ = unwrap(times, tissue=with_fat(0.4 * (X % 10 < 4), times), noise=0.1)
    np.testing.assert_allclose(result.field_map, np.diff(result.phase)[..., 0] / (2 * np.pi * FAT_PERIOD), atol=0.01)
    assert np.abs(result.field_map - HERTZ).max() < 0.5 / FAT_PERIOD


@pytest.mark.parametrize("count", [2, 3, 6])
def test_fat_that_is_in_phase_does_not_bias_the_field(count):
    times, marrow = train(count, 0.004, FAT_PERIOD), (np.abs(X - 22) < 7) & (Y % 12 < 8)
    result, _ = unwrap(times, tissue=with_fat(0.4 * marrow, times) * (1 - marrow / 2)[..., None], noise=0.04)
    assert abs(np.median((result.field_map - HERTZ)[marrow])) < 1.5


def test_the_point_at_zero_echo_time_lessens_the_noise_where_it_fits():
    times = train(3)
    result, _ = unwrap(times)
    plain = np.polyfit(times, result.phase.reshape(-1, 3).T, 1)[0].reshape(X.shape) / (2 * np.pi)
    assert np.std(result.field_map - HERTZ) < 0.7 * np.std(plain - HERTZ)


@pytest.mark.parametrize(("count", "width"), [(2, 1), (2, 2), (3, 2)])
def test_water_within_a_ring_of_fat_keeps_to_the_difference(count, width):
    times, fat = train(count, 0.004, FAT_PERIOD), (RADIUS >= 12) & (12 + width > RADIUS)
    result, cycles = unwrap(times, HERTZ + 60 * (RADIUS >= 12), tissue=with_fat(1.0 * fat, times))
    assert not cycles[~fat].any()
    assert np.mean(result.conncomp[~fat] > 0) > 0.98


@pytest.mark.parametrize("count", [1, 2, 12])
def test_a_field_that_is_too_steep_to_read_does_not_run_away(count):
    hertz = HERTZ + 8 * np.maximum(14 - X, 0) ** 2 * np.sin(Y / 5 + Z)
    result, _ = unwrap(train(count, 0.004, FAT_PERIOD), hertz, noise=0.1)
    assert np.abs(result.field_map).max() < 2 * np.abs(hertz).max()


@pytest.mark.parametrize("count", [3, 4, 12])
@pytest.mark.parametrize("radians", [[0.25], [0, 0.25], [0, 0, 0.3], [0.4, 0.15, 0.05]])
def test_early_echoes_off_the_line_cost_no_label_and_are_not_bipolar(count, radians):
    result, cycles = unwrap(train(count), added=np.pad(radians, (0, count - len(radians))))
    assert not cycles.any()
    assert np.mean(result.conncomp == 1) > 0.99
    assert not result.metrics["bipolar"]
    if count > 3 and np.count_nonzero(radians) == 1:
        assert np.median(np.abs(result.field_map - HERTZ)) < 0.3


@pytest.mark.parametrize("kept", [[0, 1, 3], [0, 2, 3, 4], [0, 1, 2, 4, 5], [0, 2, 4, 5], [0, 1, 3, 4, 6, 7]])
@pytest.mark.parametrize("is_bipolar", [True, False])
def test_a_train_may_lack_echoes(kept, is_bipolar):
    added = is_bipolar * (0.3 + 0.04 * (X - 22))[..., None] * (-1) ** np.array(kept)
    result, cycles = unwrap(train(8, 0.004, 0.004)[kept], added=added)
    assert not cycles.any()
    assert result.metrics["bipolar"] == is_bipolar
    assert np.percentile(np.abs(result.field_map - HERTZ), 95) < 1


def test_the_automatic_mask_keeps_what_fades_early(folder):
    times, body, bone = train(12), RADIUS < 18, (np.abs(X - 22) < 5) & (np.abs(Y - 22) < 10)
    tissue = (body * np.where(bone, 0.2, 1))[..., None] * np.exp(-bone[..., None].astype(float) * times / 0.007)
    result, _ = unwrap(times, tissue=tissue, noise=0.005, auto_mask=True)
    np.testing.assert_array_equal(result.mask, body)
    opened = iu.open_dataset(save_nifti("c.nii", tissue.astype("c8")), auto_mask=True)
    np.testing.assert_array_equal(opened.mask, body)


@pytest.mark.parametrize("slices", [1, 4])
@pytest.mark.parametrize(
    ("radius", "peak", "power", "duration"),
    [(3.8, 2.5, 2, 8), (6, 2, 9, 12), (18, 3, 2, 2)],
    ids=["narrow", "with a steep wall", "wide and sudden"],
)
def test_flow_is_unwrapped_by_time_or_space_whichever_is_gentler(folder, slices, radius, peak, power, duration):
    profile = np.clip(1 - (RADIUS[..., :slices] / radius) ** power, 0, None)
    truth = peak * np.pi * profile[..., None] * np.exp(-((np.arange(16) - 5) ** 2) / duration)
    phase = wrap(truth + np.random.default_rng(0).normal(0, 0.08, truth.shape)).astype("f4")
    labelled, plain = iu.open_dataset(save_nifti("flow.nii", phase)).unwrap(), iu.unwrap_volume(phase)
    for unwrapped, labels in ((labelled.unwrapped_phase, labelled.conncomp), (plain.phase, plain.conncomp)):
        np.testing.assert_allclose(unwrapped, truth, atol=0.5)
        assert np.mean(labels > 0) > 0.97
    assert plain.metrics["labelled_pixels"] == np.count_nonzero(plain.conncomp)
    jumps = np.abs(np.diff(labelled.unwrapped_phase, axis=0)) > np.pi
    assert labelled.branch_cuts.values[:-1][jumps].all()
