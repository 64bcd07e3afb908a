"""`unwrap_network` on stacks with a known answer."""

import datetime
import json

import dask.array as da
import numpy as np
import pytest
from network_kit import COLS, CYCLE, ROWS, SHAPE, closures, gentle_dates, neighbours, observed, share_wrong
from scipy.ndimage import gaussian_filter
from surfaces import wrap

import insar_unwrap as iu
from insar_unwrap._network import plan

PAIRS = neighbours(3, 7)
ISLAND = COLS > 62
LAND = (COLS < 40) | ISLAND


def alone(phase, **options):
    results = [iu.unwrap(raster, **options) for raster in phase]
    return np.array([result.phase for result in results]), np.array([result.conncomp for result in results])


def creeping(dates=7):
    """A fault whose throw is under half a cycle from one date to the next, and over it in every longer pair."""
    rate = 1.25 * np.sign(ROWS - 35.5) * np.clip(1 - ((COLS - 45) / 40) ** 2, 0, None)
    return gentle_dates(dates) + rate * np.arange(dates)[:, None, None]


@pytest.mark.parametrize(
    "pairs",
    [
        PAIRS,
        [pair[:: (-1) ** number] for number, pair in enumerate(PAIRS)][::-1],
        [*neighbours(2, 7), (0, 6), (1, 5)],
        [*neighbours(2, 3), *((a + 3, b + 3) for a, b in neighbours(3, 4))],
    ],
    ids=["sequential", "either order", "long leaps", "two halves"],
)
def test_short_pairs_carry_long_ones_over_a_creeping_fault(pairs):
    phase, truth = observed(creeping(), pairs)
    result = iu.unwrap_network(phase, pairs=pairs)
    assert share_wrong(result.phase, truth) < 0.004 < 0.05 < share_wrong(alone(phase)[0], truth)
    np.testing.assert_allclose(wrap(result.phase - phase), 0, atol=1e-4)
    np.testing.assert_array_equal(result.misclosed, np.count_nonzero(closures(result.phase, pairs), axis=0))
    assert np.mean(result.misclosed > 0) < 0.02
    assert np.mean(result.conncomp == 1) > 0.9


def test_a_pair_too_steep_to_follow_is_guided_and_labelled():
    pairs = neighbours(2, 3)
    phase, truth = observed(np.arange(3)[:, None, None] * (2.2 * COLS + np.sin(ROWS / 9)), pairs)
    result = iu.unwrap_network(phase, pairs=pairs)
    assert share_wrong(result.phase, truth) == 0
    assert np.mean(result.conncomp == 1) > 0.99


@pytest.mark.parametrize("faulty", [(2, 3), (1, 4)])
def test_a_pair_that_slips_in_its_own_noise_is_the_one_to_move(faulty):
    phase, truth = observed(gentle_dates(7), PAIRS)
    at, band = PAIRS.index(faulty), abs(COLS - 58) < 9
    phase[at, band] = np.random.default_rng(0).uniform(-np.pi, np.pi, band.sum())
    misled = truth + CYCLE * (COLS > 58) * (np.arange(len(PAIRS)) == at)[:, None, None]
    assert share_wrong(iu.unwrap(phase[at], estimate=misled[at]).phase[None, ~band], truth[None, at, ~band]) > 0.2
    result = iu.unwrap_network(phase, pairs=PAIRS, estimate=misled)
    assert share_wrong(result.phase[:, ~band], truth[:, ~band]) == 0
    assert np.mean(result.conncomp[at, ~band] == 1) > 0.99
    rows = [row["network"] for row in result.metrics["slices"]]
    assert [row["moved_pixels"] > 0 for row in rows] == [pair == faulty for pair in PAIRS]
    assert rows[at]["misclosed"] < rows[at]["misclosed_before"] / 3


@pytest.mark.parametrize("tile", [None, 32])
@pytest.mark.parametrize("width", [4, 8, 30])
@pytest.mark.parametrize(("pairs", "odd"), [(PAIRS, (2, 3)), (PAIRS, (1, 4)), (neighbours(2, 3), (0, 1))])
def test_a_clean_pair_is_not_torn_for_a_fringe_that_no_other_pair_has(pairs, odd, width, tile):
    _, truth = observed(gentle_dates(7), pairs)
    truth[pairs.index(odd)] += CYCLE * np.clip((COLS - 56) / width, 0, 1)
    result = iu.unwrap_network(wrap(truth), pairs=pairs, tile=tile)
    assert share_wrong(result.phase, truth) == 0
    assert np.mean(result.conncomp == 1) > 0.99


def test_an_island_that_any_pair_of_a_triangle_may_have_missed_is_left_as_it_was():
    pairs = neighbours(2, 3)
    phase, _ = observed(CYCLE / 3 * np.arange(3)[:, None, None] * ISLAND, pairs)
    result = iu.unwrap_network(phase, pairs=pairs, mask=LAND)
    assert share_wrong(result.phase, alone(phase, mask=LAND)[0]) == 0
    np.testing.assert_array_equal(result.misclosed, ISLAND)


@pytest.mark.parametrize("length", [4, 6])
def test_a_loop_with_no_triangle_is_closed(length):
    pairs = [*neighbours(1, length), (0, length - 1)]
    phase, truth = observed(gentle_dates(length) + 1.2 * np.arange(length)[:, None, None] * (COLS > 50), pairs, 0.1)
    result = iu.unwrap_network(phase, pairs=pairs)
    assert share_wrong(result.phase, truth) == 0 < share_wrong(alone(phase)[0], truth)
    whole = result.metrics["network"]
    assert (whole["triangles"], whole["loops"], whole["closures"], whole["misclosed"]) == (0, 1, COLS.size, 0)
    assert whole["misclosed_before"] == np.count_nonzero(COLS > 50)
    assert [row["closures"] for row in whole["dates"]] == [COLS.size] * length


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_shared", [False, True], ids=["in each pair", "of the date"])
def test_short_pairs_of_smooth_noise_do_not_overrule_the_pairs_that_leap_them(seed, is_shared):
    rng = np.random.default_rng(seed)
    phase, truth = observed(gentle_dates(7) / 3, PAIRS)
    sign = np.array([(second == 3) - (first == 3) for first, second in PAIRS])
    snow = (sign != 0)[:, None, None] & (np.hypot(ROWS - 36, COLS - 40) < 26)
    shape = (1 if is_shared else len(PAIRS), *SHAPE)
    noise = np.angle(gaussian_filter(rng.normal(size=shape) + 1j * rng.normal(size=shape), (0, 2.5, 2.5)))
    phase = wrap(phase + snow * sign[:, None, None] * noise)
    result = iu.unwrap_network(phase, np.where(snow, 0.3, 0.9), pairs=PAIRS)
    assert share_wrong(result.phase[sign == 0], truth[sign == 0]) == 0


def test_a_pair_that_is_cut_in_two_is_joined_by_the_others():
    phase, truth = observed(gentle_dates(7) + 2.5 * np.arange(7)[:, None, None] * ((COLS - 40) / 22).clip(0, 1), PAIRS)
    at = PAIRS.index((1, 4))
    phase[at, ~LAND] = np.nan
    assert iu.unwrap(phase[at]).conncomp.max() == 2
    result = iu.unwrap_network(phase, pairs=PAIRS)
    assert share_wrong(result.phase, truth) == 0
    np.testing.assert_array_equal(result.conncomp[at], LAND)


def test_closure_alone_does_not_join_an_island():
    """Its error could belong to one date."""
    dates = gentle_dates(7)
    dates[3] += 2.6 * ISLAND
    dates[4] -= 2.6 * ISLAND
    phase, _ = observed(dates, PAIRS)
    before, labels = alone(phase, mask=LAND)
    result = iu.unwrap_network(phase, pairs=PAIRS, mask=LAND)
    assert np.ptp(closures(before, PAIRS)[:, LAND], axis=1).any()
    assert not closures(result.phase, PAIRS)[:, LAND].any()
    with_three = [3 in pair for pair in PAIRS]
    assert (labels[with_three][:, ISLAND] == 2).all()
    assert (result.conncomp[with_three][:, ISLAND] == 2).all()


@pytest.mark.parametrize("tile", [None, 40])
def test_short_pairs_have_no_lead_across_water(tile):
    land = (COLS < 56) | ISLAND
    phase, truth = observed(gentle_dates(7), PAIRS)
    misled = truth + CYCLE * ISLAND * np.array([pair in ((2, 3), (3, 4)) for pair in PAIRS])[:, None, None]
    assert share_wrong(
        np.array([iu.unwrap(p, mask=land, estimate=e).phase for p, e in zip(phase, misled, strict=True)]), truth
    )
    result = iu.unwrap_network(phase, pairs=PAIRS, mask=land, estimate=misled, tile=tile)
    assert share_wrong(result.phase, truth) == 0


def test_long_pairs_carry_a_region_across_a_bad_date():
    phase, truth = observed(gentle_dates(7), PAIRS)
    is_bad = np.array([3 in pair for pair in PAIRS])
    phase[is_bad] = np.random.default_rng(0).uniform(-np.pi, np.pi, phase[is_bad].shape)
    result = iu.unwrap_network(phase, pairs=PAIRS)
    assert share_wrong(result.phase[~is_bad], truth[~is_bad]) == 0
    assert not closures(result.phase[~is_bad], [pair for pair in PAIRS if 3 not in pair]).any()
    assert np.mean(result.conncomp[is_bad] > 0) < 0.01
    assert max(result.metrics["network"]["dates"], key=lambda row: row["misclosed"] / row["closures"])["date"] == "3"


def test_an_earthquake_stays_sharp():
    throw = 5 * np.sign(ROWS - 35.5) * np.clip(1 - ((COLS - 45) / 16) ** 2, 0, None) / (1 + abs(ROWS - 35.5) / 12)
    phase, truth = observed(gentle_dates(7) + throw * (np.arange(7) > 3)[:, None, None], PAIRS)
    assert (
        share_wrong(iu.unwrap_network(phase, pairs=PAIRS).phase, truth) <= share_wrong(alone(phase)[0], truth) < 0.002
    )


def test_a_pair_with_no_data_is_named_and_passed_over():
    phase, truth = observed(creeping(), PAIRS)
    phase[2] = np.nan
    with pytest.warns(UserWarning, match="0 to 3. It holds no data"):
        result = iu.unwrap_network(phase, pairs=PAIRS, reference=(60, 50))
    assert np.isnan(result.phase[2]).all() and not result.conncomp[2].any()
    assert share_wrong(np.delete(result.phase, 2, 0), np.delete(truth, 2, 0)) < 0.004


def test_the_shortest_pairs_keep_their_wrapped_values_at_the_reference():
    phase, _ = observed(creeping(), PAIRS)
    result = iu.unwrap_network(phase, pairs=PAIRS, reference=(60, 50))
    shortest = [second - first == 1 for first, second in PAIRS]
    np.testing.assert_allclose(result.phase[shortest, 60, 50], phase[shortest, 60, 50], atol=1e-5)
    assert not closures(result.phase, PAIRS)[:, 55:].any()


def test_blocks_and_lazy_inputs_make_no_difference(monkeypatch):
    phase, _ = observed(creeping(), PAIRS, noise=0.5)
    whole = iu.unwrap_network(phase, pairs=PAIRS, reference=(60, 50))
    monkeypatch.setattr(plan, "_BLOCK_SIDES", (25,))
    blocked = iu.unwrap_network(da.from_array(phase, (4, 30, 50)), pairs=PAIRS, reference=(60, 50))
    for name in ("phase", "conncomp", "residues", "branch_cuts", "misclosed"):
        np.testing.assert_array_equal(getattr(blocked, name), getattr(whole, name))
    assert blocked.metrics["network"] == whole.metrics["network"]


def test_the_metrics_and_cuts_are_those_of_the_final_rasters():
    phase, truth = observed(creeping(), PAIRS)
    result = iu.unwrap_network(phase, pairs=PAIRS, tile=40)
    assert share_wrong(result.phase, truth) < 0.004
    down, across = (np.abs(np.diff(result.phase, axis=axis, append=np.nan)) > np.pi for axis in (1, 2))
    np.testing.assert_array_equal(result.branch_cuts, down | across)
    metrics = json.loads(json.dumps(result.metrics))
    assert metrics["discontinuities"] == down.sum() + across.sum()
    assert metrics["labelled_pixels"] == np.count_nonzero(result.conncomp)
    assert [row["components"] for row in metrics["slices"]] == result.conncomp.max(axis=(1, 2)).tolist()
    assert metrics["network"]["misclosed"] == result.misclosed.sum()
    assert metrics["network"]["triangles"] == len(closures(phase, PAIRS))


def test_with_no_loop_it_is_the_plain_stack_and_says_so():
    phase, _ = observed(creeping(), pairs := neighbours(1, 4))
    with pytest.warns(UserWarning, match="no triangle"):
        result = iu.unwrap_network(phase, pairs=pairs)
    np.testing.assert_array_equal((result.phase, result.conncomp), alone(phase))
    assert "no triangle" in result.metrics["notes"][0] and not result.misclosed.any()


@pytest.mark.parametrize(
    "written",
    [
        lambda day: f"202401{day + 10}",
        lambda day: 2024 + day / 30,
        lambda day: np.datetime64("2024-01-10") + day,
        lambda day: (datetime.date, datetime.datetime)[day % 2](2024, 1, day + 10),
    ],
)
def test_dates_may_be_anything_that_sorts(written):
    phase, _ = observed(creeping(3), pairs := neighbours(2, 3))
    result = iu.unwrap_network(phase, pairs=[tuple(map(written, pair)) for pair in pairs])
    np.testing.assert_array_equal(result.phase, iu.unwrap_network(phase, pairs=np.array(pairs)).phase)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pairs": [(0, 1), (1, 2)]}, "2 items for 3 rasters"),
        ({"pairs": [(0, 1), (1, 2), (1, 0)]}, "pair 0 and pair 2 both join"),
        ({"pairs": [(0, 1), (1, 1), (0, 2)]}, "both its dates"),
        ({"pairs": [(0, 1), (1, np.nan), (0, 2)]}, "not known"),
        ({"pairs": np.array([["2024-01-01", "NaT"]] * 3, "datetime64[ns]")}, "not known"),
        ({"pairs": [(0, 1), (1, "2"), (0, 2)]}, "cannot be sorted"),
        ({"pairs": ["01", "12", "02"]}, "pair 0 is '01'"),
        ({"phase": np.zeros(SHAPE)}, r"give \(pair, row, col\)"),
        ({"coherence": np.ones((2, *SHAPE))}, "coherence has shape"),
        ({"reference": (500, 0)}, "outside the image"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(iu.InputError, match=cause):
        iu.unwrap_network(**{"phase": np.zeros((3, *SHAPE)), "pairs": neighbours(2, 3)} | changes)
