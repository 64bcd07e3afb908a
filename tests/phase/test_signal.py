import numpy as np
import pytest
from surfaces import CYCLE, assert_congruent, assert_exact, distance_from, noise, ramp, tapering_fault, wrap

import insar_unwrap as iu
from insar_unwrap._phase.components import ZoneSizes, number_components


@pytest.mark.parametrize("angle", [0, 0.3, 0.8])
@pytest.mark.parametrize("coherence", [1.0, None])
def test_the_cut_lies_on_the_fault(angle, coherence):
    truth, distance = tapering_fault(angle=angle)
    result = iu.unwrap(wrap(truth), None if coherence is None else np.ones(truth.shape))
    assert result.branch_cuts.sum() > 100
    # Where the throw is a whole number of cycles the fault leaves no mark, and the cut may stray a little.
    assert np.median(distance[result.branch_cuts]) < 1
    assert distance[result.branch_cuts].max() < 3
    assert_exact(np.where(distance > 2, result.phase, np.nan), truth, distance > 2)


@pytest.mark.parametrize("coherence", [None, 0.1, 0.9])
def test_pure_noise_is_not_labelled(coherence):
    phase = noise((512, 512))
    result = iu.unwrap(phase, None if coherence is None else np.full(phase.shape, coherence))
    assert_congruent(result.phase, phase)
    assert (result.conncomp == 0).mean() > 0.95


def test_phase_from_zero_to_two_pi():
    assert_exact(iu.unwrap(ramp() % CYCLE).phase, ramp())


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, ">f4", np.complex64, np.complex128])
def test_types(dtype):
    is_complex = np.dtype(dtype).kind == "c"
    phase = (np.exp(1j * ramp()) if is_complex else wrap(ramp())).astype(dtype)
    result = iu.unwrap(phase)
    assert result.phase.dtype == np.float32
    assert_exact(result.phase, ramp())
    assert_congruent(result.phase, np.angle(phase) if is_complex else phase.astype(float))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("slope", [(0, np.pi), (0.1, np.pi), (np.pi, 0.4), (np.pi, np.pi), (0.3, -np.pi)])
def test_differences_of_exactly_pi_do_not_tear(slope, dtype):
    rows, cols = np.indices((40, 50))
    phase = wrap(slope[0] * rows + slope[1] * cols).astype(dtype)
    result = iu.unwrap(phase)
    assert_congruent(result.phase, phase)
    for axis in range(2):
        rise = np.diff(result.phase, axis=axis)
        np.testing.assert_allclose(rise, rise[0, 0], atol=1e-3)
    assert result.metrics["discontinuities"] == result.metrics["residues"] == 0


def test_a_slope_may_pass_pi_on_a_noisy_hillside():
    shape = (160, 160)
    truth = 84 * np.exp(-0.5 * (distance_from(shape, 80, 80) / 15) ** 2)
    truth += np.random.default_rng(0).normal(0, 0.2, shape)
    assert np.abs(np.diff(truth)).max() > np.pi + 0.5
    assert_exact(iu.unwrap(wrap(truth)).phase, truth)


def test_sharp_crests_between_steep_sides():
    truth = 2.4 * np.abs(np.arange(240) % 80 - 40) + np.random.default_rng(0).normal(0, 0.4, (100, 240))
    error = np.rint((iu.unwrap(wrap(truth)).phase - truth) / CYCLE)
    assert (error == np.median(error)).mean() > 0.995


@pytest.mark.parametrize("tile", [None, 50])
def test_300_islands(tile):
    rows, cols = np.indices((15 * 12, 20 * 12))
    land = (rows % 12 < 8) & (cols % 12 < 8)
    result = iu.unwrap(wrap(ramp(*land.shape)), mask=land, tile=tile)
    np.testing.assert_array_equal(result.conncomp, land)
    assert_exact(result.phase, ramp(*land.shape), land)


def test_labels_stop_at_32767():
    zones = np.arange(40_000)
    labels = number_components(ZoneSizes(zones, zones, np.zeros(len(zones), bool)), zones).labels
    np.testing.assert_array_equal(labels[::-1], (zones + 1) * (zones < 32767))


@pytest.mark.parametrize("tile", [None, 40])
@pytest.mark.parametrize("pixel", [(0, 0), (40, 80), (95, 127), (60, 20)])
def test_the_reference_keeps_its_wrapped_value(pixel, tile):
    truth = ramp()
    phase = np.where(distance_from(truth.shape, 60, 20) < 18, noise(truth.shape), wrap(truth)).astype(np.float32)
    result = iu.unwrap(phase, reference=pixel, tile=tile)
    assert result.phase[pixel] == phase[pixel]
    assert_exact(result.phase[:, 45:], truth[:, 45:])


def test_without_a_reference_the_mean_cycle_is_zero():
    phase = wrap(ramp())
    assert abs(np.mean(iu.unwrap(phase).phase - phase)) <= np.pi


@pytest.mark.parametrize("tile", [None, 40])
@pytest.mark.parametrize(("pixel", "cause"), [((5, 5), "masked"), ((96, 0), "outside"), ((0, -1), "outside")])
def test_bad_reference(pixel, cause, tile):
    with pytest.raises(iu.InputError, match=f"reference.*{cause}"):
        iu.unwrap(wrap(ramp()), mask=distance_from((96, 128), 5, 5) > 3, reference=pixel, tile=tile)


@pytest.mark.parametrize("quality", ["coherence", "magnitude", "complex"])
def test_a_cut_prefers_the_poor_ground(quality):
    """Two residues are joined by a detour along a dark, noisy track, not by the straight line between them."""
    shape = (120, 120)
    rows, cols = np.indices(shape)
    phase = np.arctan2(rows - 59.5, cols - 39.5) - np.arctan2(rows - 59.5, cols - 79.5)
    track = (np.abs(distance_from(shape, 59.5, 59.5) - 20) < 2) & (rows < 62)
    phase = wrap(phase + np.random.default_rng(0).normal(0, 0.15, shape))
    level = np.where(track, 0.1, 0.98)
    layers = {"phase": level * np.exp(1j * phase)} if quality == "complex" else {"phase": phase, quality: level}
    cuts = iu.unwrap(**layers).branch_cuts
    assert cuts[:45].any()
    assert not cuts[50:, 50:70].any()
