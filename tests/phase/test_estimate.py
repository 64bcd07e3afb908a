import dask.array as da
import numpy as np
import pytest
from surfaces import CYCLE, assert_congruent, noise, ramp, wrap

import insar_unwrap as iu

ROWS, COLS = np.indices((120, 160))
tiles = pytest.mark.parametrize("tile", [None, 50])


@tiles
def test_fringes_too_dense_to_follow_are_right_with_a_model(tile):
    model = 40 * np.sin(COLS / 4) * np.cos(ROWS / 5) + 1000
    truth = model + 0.05 * (COLS - 80) + np.random.default_rng(0).normal(0, 0.4, model.shape)
    result = iu.unwrap(wrap(truth), estimate=model, tile=tile)
    np.testing.assert_allclose(result.phase, truth, atol=1e-3)
    np.testing.assert_array_equal(result.residues, iu.unwrap(wrap(truth)).residues)
    jumps = np.abs(np.diff(truth, axis=1)) > np.pi + 1e-3
    assert result.branch_cuts[:, :-1][jumps].all()


@tiles
def test_each_component_lands_on_the_cycle_nearest_to_the_estimate(tile):
    """The banks' slopes say that the residual rises by two cycles across the river, but it does not."""
    land = np.abs(COLS - 80) > 20
    truth = ramp(120, 160) + 0.1 * np.where(COLS < 80, COLS - 30, COLS - 130)
    truth += np.random.default_rng(0).normal(0, 0.6, truth.shape)
    phase, estimate = (da.from_array(layer, 64) if tile else layer for layer in (wrap(truth), ramp(120, 160)))
    result = iu.unwrap(phase, mask=land, estimate=estimate, tile=tile)
    np.testing.assert_allclose(result.phase[land], truth[land], atol=1e-3)


@tiles
def test_noise_far_from_any_component_stays_with_the_estimate(tile):
    phase = np.where(COLS < 60, wrap(ramp(120, 160)), noise(COLS.shape))
    result = iu.unwrap(phase, estimate=ramp(120, 160), tile=tile)
    assert np.abs(result.phase - ramp(120, 160))[:, 110:].max() <= np.pi + 1e-3


@tiles
def test_a_reference_has_the_last_word_and_a_missing_estimate_is_no_data(tile):
    estimate = np.where(ROWS < 10, np.nan, ramp(120, 160) + 5 * CYCLE)
    result = iu.unwrap(wrap(ramp(120, 160)), estimate=estimate, reference=(70, 90), tile=tile)
    assert_congruent(result.phase, wrap(ramp(120, 160)), ROWS >= 10)
    assert result.phase[70, 90] == pytest.approx(wrap(ramp(120, 160))[70, 90], abs=1e-5)


@pytest.mark.parametrize(
    ("estimate", "cause"), [(ROWS.T, "shape"), (1j * ROWS, "dtype"), (np.where(ROWS, 0, -3e38), "no data")]
)
def test_a_bad_estimate_is_named(estimate, cause):
    with pytest.raises(iu.InputError, match=f"estimate.*{cause}"):
        iu.unwrap(wrap(ramp(120, 160)), estimate=estimate)


def noisy_ramp(spread=0.4):
    return ramp(120, 160) + np.random.default_rng(0).normal(0, spread, ROWS.shape)


@tiles
@pytest.mark.parametrize(("side", "error"), [(1, 9), (10, 4 * CYCLE), (30, -40), (20, 3000)])
def test_clear_phase_overrules_an_outlier(side, error, tile):
    estimate = ramp(120, 160)
    estimate[40 : 40 + side, 45 : 45 + side] += error
    result = iu.unwrap(wrap(noisy_ramp()), estimate=estimate, tile=tile)
    np.testing.assert_allclose(result.phase, noisy_ramp(), atol=2e-3)
    assert (result.conncomp == 1).mean() > 0.99


@tiles
def test_a_rough_estimate_is_set_aside_and_named(tile):
    estimate = ramp(120, 160) + np.random.default_rng(1).normal(0, 8, (30, 40)).repeat(4, axis=0).repeat(4, axis=1)
    with pytest.warns(UserWarning, match="the estimate is rougher than the phase"):
        result = iu.unwrap(wrap(noisy_ramp()), estimate=estimate, tile=tile)
    np.testing.assert_allclose(result.phase, noisy_ramp(), atol=1e-3)


@tiles
def test_a_break_that_only_the_estimate_has_gives_a_warning(tile):
    with pytest.warns(UserWarning, match="the estimate lies cycles away"):
        iu.unwrap(wrap(noisy_ramp()), estimate=ramp(120, 160) + 3 * CYCLE * (ROWS > 70), tile=tile)


@tiles
def test_a_slip_model_places_the_fault_where_it_leaves_no_mark(tile):
    slip = 30 * np.exp(-(((COLS - 80) / 45) ** 2)) * (ROWS > 50 + COLS / 8)
    result = iu.unwrap(wrap(noisy_ramp() + slip), estimate=slip + ramp(120, 160), tile=tile)
    np.testing.assert_allclose(result.phase, noisy_ramp() + slip, atol=1e-3)


@tiles
def test_an_earlier_result_lends_noise_no_trust_and_its_errors_are_mended(tile):
    phase = np.where(COLS < 100, wrap(noisy_ramp()), noise(COLS.shape))
    earlier = iu.unwrap(phase).phase + CYCLE * ((np.abs(ROWS - 60) < 12) & (np.abs(COLS - 40) < 12))
    result = iu.unwrap(phase, estimate=earlier, tile=tile)
    assert not result.conncomp[:, 110:].any()
    assert np.ptp(np.rint((result.phase - noisy_ramp()) / CYCLE)[result.conncomp == 1]) == 0
    assert (result.conncomp[:, :90] == 1).mean() > 0.99
