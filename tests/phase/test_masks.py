import numpy as np
import pytest
from surfaces import CYCLE, assert_congruent, assert_exact, assert_same, distance_from, noise, ramp, vortex, wrap

import insar_unwrap as iu

TRUTH = ramp()
PHASE = wrap(TRUTH)
COHERENCE = np.full(TRUTH.shape, 0.9)
costs = pytest.mark.parametrize("cost", ["statistical", "euclidean"])


def disc_and_frame():
    valid = distance_from(TRUTH.shape, 40, 70) > 20
    valid[:5] = valid[-3:] = valid[:, :7] = valid[:, -2:] = False
    return valid


@costs
def test_masked_disc_and_frame(cost):
    valid = disc_and_frame()
    result = iu.unwrap(PHASE, COHERENCE, mask=valid, cost=cost)
    assert_exact(result.phase, TRUTH, valid)
    np.testing.assert_array_equal(result.conncomp, valid)


@pytest.mark.parametrize("hidden", [0, -9999, np.nan, noise(TRUTH.shape)])
@pytest.mark.parametrize("spread", [0, 1])
def test_what_lies_under_the_mask_has_no_effect(hidden, spread):
    valid = disc_and_frame()
    phase = wrap(TRUTH + np.random.default_rng(1).normal(0, spread, TRUTH.shape))
    covered = iu.unwrap(np.where(valid, phase, hidden), np.where(valid, COHERENCE, hidden), mask=valid)
    assert_same(covered, iu.unwrap(phase, COHERENCE, mask=valid))


@pytest.mark.parametrize(
    ("layer", "where", "value"),
    [
        ("phase", np.s_[:, 50], np.nan),
        ("phase", np.s_[10, 10], np.inf),
        ("coherence", np.s_[20:30, 40:45], np.nan),
        ("complex", np.s_[60:, 100], 0),
        ("complex", np.s_[3, 4], complex(np.nan, 1)),
    ],
)
def test_missing_values_are_invalid(layer, where, value):
    layers = {"phase": PHASE.copy(), "complex": np.exp(1j * PHASE), "coherence": COHERENCE.copy()}
    layers[layer][where] = value
    valid = np.ones(TRUTH.shape, bool)
    valid[where] = False
    result = iu.unwrap(layers["complex" if layer == "complex" else "phase"], layers["coherence"])
    assert_exact(result.phase, TRUTH, valid)
    np.testing.assert_array_equal(result.conncomp > 0, valid)


@pytest.mark.parametrize("tile", [None, 40])
@pytest.mark.parametrize("layer", ["phase", "coherence", "mask"])
def test_masked_arrays(layer, tile):
    valid = disc_and_frame()
    layers = {"phase": PHASE, "coherence": COHERENCE, "mask": np.ones(TRUTH.shape, bool)}
    layers[layer] = np.ma.array(layers[layer], mask=~valid)
    assert_exact(iu.unwrap(**layers, tile=tile).phase, TRUTH, valid)


@costs
def test_nothing_valid_gives_a_warning(cost):
    with pytest.warns(UserWarning, match="no pixel is valid"):
        result = iu.unwrap(PHASE, mask=np.zeros(TRUTH.shape, bool), cost=cost)
    assert np.isnan(result.phase).all()
    assert not result.conncomp.any()


def test_one_valid_pixel():
    valid = distance_from(TRUTH.shape, 9, 30) == 0
    result = iu.unwrap(PHASE, mask=valid)
    assert_exact(result.phase, PHASE, valid)
    assert result.phase[9, 30] == np.float32(PHASE[9, 30])


@costs
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (2, 2), (3, 3), (2, 70)])
def test_tiny_shapes(shape, cost):
    truth = 5 * ramp(*shape)
    result = iu.unwrap(wrap(truth), cost=cost)
    assert_exact(result.phase, truth)
    assert (result.conncomp == 1).all()
    assert_congruent(iu.unwrap(noise(shape), cost=cost).phase, noise(shape))


@pytest.mark.parametrize("width", [10, 40])
@pytest.mark.parametrize("spread", [0, 0.7])
@pytest.mark.parametrize("water", ["masked", "noise", "noise with its coherence"])
def test_banks_of_a_river_agree(water, spread, width):
    truth = ramp(128, 192)
    land = np.ones(truth.shape, bool)
    land[:, 70 : 70 + width] = False
    truth += np.random.default_rng(2).normal(0, spread, truth.shape).clip(-2, 2)
    phase = np.where(land, wrap(truth), noise(truth.shape))
    coherence = np.where(land | (water == "noise"), 0.9, 0.05)
    result = iu.unwrap(phase, coherence, mask=land if water == "masked" else None)
    # The pixels at the water's edge are judged together with the noise.
    land[:, 68 : 72 + width] = False
    assert_exact(np.where(land, result.phase, np.nan), truth, land)
    if water == "masked":
        assert result.conncomp[64, 10] == result.conncomp[64, -10] == 1


@pytest.mark.parametrize("tile", [None, 50])
@pytest.mark.parametrize("step", [2, np.pi, 4.2, 9])
def test_banks_differ_if_the_river_hides_a_step(step, tile):
    cols = np.indices((128, 192))[1]
    truth = ramp(128, 192) + step * (cols > 80) + np.random.default_rng(2).normal(0, 0.3, cols.shape)
    labels = iu.unwrap(wrap(truth), mask=np.abs(cols - 80) > 10, tile=tile).conncomp
    assert 0 < labels[64, 10] != labels[64, -10] > 0


@pytest.mark.parametrize("spread", [0, 0.5])
def test_bowl_on_a_coast_does_not_tear(spread):
    rows, cols = np.indices((256, 256))
    truth = -15 * CYCLE * np.exp(-0.5 * (distance_from(rows.shape, 128, 128) / 40) ** 2)
    truth += np.random.default_rng(3).normal(0, spread, truth.shape)
    land = cols < 128 + 12 * np.sin(rows / 14)
    assert_exact(iu.unwrap(wrap(truth), np.full(truth.shape, 0.9), mask=land).phase, truth, land)


@costs
@pytest.mark.parametrize("tile", [None, 32])
def test_a_hole_carries_its_charge(cost, tile):
    """Two lakes hide opposite vortices, so the one cut must run from lake to lake."""
    shape = (128, 160)
    phase = wrap(vortex(shape, 63.5, 60.5) - vortex(shape, 63.5, 99.5))
    land = (distance_from(shape, 63.5, 60.5) > 12) & (distance_from(shape, 63.5, 99.5) > 12)
    result = iu.unwrap(phase, mask=land, cost=cost, tile=tile)
    assert_congruent(result.phase, phase, land)
    assert result.metrics["residues"] == 0
    rows, cols = np.nonzero(result.branch_cuts)
    assert 15 <= len(rows) <= 30
    assert 60 < cols.min() < cols.max() < 100


@costs
def test_the_sea_is_a_border(cost):
    shape = (128, 128)
    phase, land = vortex(shape, 63.5, 63.5), np.indices(shape)[1] < 70
    assert iu.unwrap(phase, mask=land, cost=cost).metrics["discontinuities"] == 6


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_scattered_points(share):
    rng = np.random.default_rng(0)
    truth = ramp(200, 200) / 2 + rng.normal(0, 0.3, (200, 200))
    valid = rng.random(truth.shape) < share
    error = np.rint((iu.unwrap(wrap(truth), mask=valid).phase - truth)[valid] / CYCLE)
    assert (error == np.median(error)).mean() > 0.98


@pytest.mark.parametrize("form", [lambda phase: phase, lambda phase: np.exp(1j * phase)])
def test_phase_and_coherence_of_zero_are_no_data(form):
    valid = disc_and_frame()
    assert_exact(iu.unwrap(form(PHASE * valid), COHERENCE * valid).phase, TRUTH, valid)


def test_a_coherence_a_little_over_one_counts_as_one():
    phase = wrap(TRUTH + np.random.default_rng(1).normal(0, 1, TRUTH.shape))
    coherence = np.random.default_rng(2).uniform(0.3, 1.3, TRUTH.shape)
    assert_same(iu.unwrap(phase, coherence), iu.unwrap(phase, coherence.clip(0, 1)))


@pytest.mark.parametrize("tile", [None, 40])
def test_pure_noise_gives_a_warning(tile):
    with pytest.warns(UserWarning, match="almost nothing can be trusted"):
        iu.unwrap(noise(TRUTH.shape), tile=tile)
