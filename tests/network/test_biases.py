"""Pairs that hold a phase of their own: a bias, the wrong sign, or nothing that the others have."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from file_kit import UTM, read_gdal, save_gdal
from network_kit import COLS, CYCLE, ROWS, SHAPE, gentle_dates, neighbours, observed, share_wrong
from scipy.ndimage import gaussian_filter
from surfaces import wrap

import insar_unwrap as iu

PAIRS = neighbours(3, 7)
DOWN, ACROSS = ROWS / (SHAPE[0] - 1) - 0.5, COLS / (SHAPE[1] - 1) - 0.5


def hilly_dates(count=7, seed=0):
    hills = gaussian_filter(np.random.default_rng(seed).normal(size=(count, *SHAPE)), (0, 9, 9))
    return 2 * hills / hills.std()


def own_phase(kind, seed):
    """Some radians for each pair, as a processor adds them."""
    rng = np.random.default_rng(seed)
    terms = rng.normal(size=(5, len(PAIRS), 1, 1))
    plane = 2 * terms[0] + 4 * (terms[1] * DOWN + terms[2] * ACROSS)
    return {
        "constant": 2 * terms[0] + 0 * DOWN,
        "plane": plane,
        "many fringes": 6 * plane,
        "curved": plane + 8 * (terms[3] * DOWN**2 + terms[4] * DOWN * ACROSS),
    }[kind]


@pytest.mark.parametrize("tile", [None, 40])
@pytest.mark.parametrize("kind", ["constant", "plane", "many fringes", "curved"])
def test_pairs_that_are_right_alone_stay_so_whatever_their_bias(kind, tile):
    truth = observed(hilly_dates(), PAIRS)[1] + own_phase(kind, 0)
    result = iu.unwrap_network(wrap(truth), pairs=PAIRS, tile=tile, reference=(5, 80))
    assert share_wrong(result.phase, truth) == 0
    np.testing.assert_allclose(wrap(result.phase - truth), 0, atol=1e-4)
    assert not result.misclosed.any() and np.mean(result.conncomp == 1) > 0.99
    assert result.metrics["network"]["misclosed_before"] == result.metrics["network"]["moved_pixels"] == 0


@pytest.mark.parametrize("kind", ["constant", "plane", "curved"])
def test_errors_are_still_mended_under_a_bias(kind):
    creep = 1.2 * np.arange(7)[:, None, None] * (COLS > 50)
    truth = observed(gentle_dates(7) + creep, PAIRS)[1] + own_phase(kind, 1)
    result = iu.unwrap_network(wrap(truth), pairs=PAIRS)
    assert share_wrong(result.phase, truth) < 0.001
    assert result.metrics["network"]["misclosed"] < result.metrics["network"]["misclosed_before"] / 100


@pytest.mark.parametrize("biased", [(2, 3), (1, 4)])
@pytest.mark.parametrize("is_backward", [False, True])
def test_the_metrics_give_a_bias_to_the_pair_that_has_it(biased, is_backward):
    pairs = [pair[::-1] if is_backward and pair == biased else pair for pair in PAIRS]
    at = PAIRS.index(biased)
    truth = observed(hilly_dates(), pairs)[1]
    truth[at] += 1.5 + 5 * DOWN - 9 * ACROSS
    rows = iu.unwrap_network(wrap(truth), pairs=pairs).metrics["slices"]
    found = [
        [row["network"]["bias"][name] for name in ("offset", "ramp_down", "ramp_across", "curved")] for row in rows
    ]
    expected = np.zeros((len(pairs), 4))
    expected[at, :3] = 1.5, 5, -9
    np.testing.assert_allclose(found, expected, atol=0.1)


def spoiled(cause, pairs, at):
    truth = observed(hilly_dates(), pairs)[1]
    truth[at] = {"sign": -truth[at], "constant": 0 * truth[at], "unrelated": hilly_dates(seed=9)[0]}[cause]
    return truth


@pytest.mark.parametrize("odd", [(0, 1), (2, 3), (1, 4)])
@pytest.mark.parametrize(("cause", "words"), [("sign", "sign"), ("constant", "one value"), ("unrelated", "its dates")])
def test_a_pair_that_cannot_be_reconciled_is_named_and_left_as_it_was_alone(cause, words, odd):
    at = PAIRS.index(odd)
    truth = spoiled(cause, PAIRS, at)
    with pytest.warns(UserWarning, match=f"does not fit the network.*{odd[0]} to {odd[1]}.*{words}") as said:
        result = iu.unwrap_network(wrap(truth), pairs=PAIRS, reference=(9, 9))
    alone = iu.unwrap(wrap(truth[at]), reference=(9, 9))
    np.testing.assert_array_equal((result.phase[at], result.conncomp[at]), (alone.phase, alone.conncomp))
    assert len(said) == 1 and share_wrong(result.phase, truth) == 0 and not result.misclosed.any()
    causes = [row["network"]["left_out"] for row in result.metrics["slices"]]
    assert causes == [cause if pair == odd else None for pair in PAIRS]


@pytest.mark.parametrize("at", range(3))
def test_a_lone_triangle_shows_which_pair_has_the_wrong_sign(at):
    pairs = neighbours(2, 3)
    with pytest.warns(UserWarning, match=f"{pairs[at][0]} to {pairs[at][1]}.*sign") as said:
        iu.unwrap_network(wrap(spoiled("sign", pairs, at)), pairs=pairs)
    assert len(said) == 1


def test_several_pairs_of_the_wrong_sign_are_each_named():
    truth, reversed_pairs = observed(hilly_dates(), PAIRS)[1], [(1, 2), (2, 3), (3, 6)]
    truth[[PAIRS.index(pair) for pair in reversed_pairs]] *= -1
    with pytest.warns(UserWarning, match="sign"):
        rows = iu.unwrap_network(wrap(truth), pairs=PAIRS).metrics["slices"]
    assert [pair for pair, row in zip(PAIRS, rows, strict=True) if row["network"]["left_out"]] == reversed_pairs


@pytest.mark.parametrize("is_lazy", [False, True])
def test_the_accessor_warns_of_such_a_pair_once(is_lazy):
    stack = xr.DataArray(wrap(spoiled("sign", PAIRS, 4)), dims=("pair", "y", "x"))
    with pytest.warns(UserWarning, match="sign") as said:
        (stack.chunk() if is_lazy else stack).unwrap(pairs=PAIRS).compute()
    assert len(said) == 1


def test_the_command_warns_of_such_a_pair_once(command):
    for (first, second), truth in zip(PAIRS, spoiled("sign", PAIRS, 4), strict=True):
        save_gdal(f"202401{first + 10}_202401{second + 10}.tif", wrap(truth).astype("f4"), **UTM)
    (warning,) = (line for line in command("run *.tif --network -o out/").err.splitlines() if "warning" in line)
    assert "2024-01-11 to 2024-01-13" in warning and "sign" in warning


@pytest.mark.parametrize("flags", ["", "--reference-best", "--reference-best --tile 32"])
def test_real_pairs_that_were_each_flattened_are_exact(shared_data, command, flags):
    stored = np.load(shared_data / "mexico" / "mexico.npz")
    for name, truth, coherence in zip(stored["pairs"], stored["unwrapped"], stored["coherence"], strict=True):
        save_gdal(f"{name}.int.tif", wrap(truth).astype("f4"), **UTM)
        save_gdal(f"{name}.cor.tif", coherence, **UTM)
    assert "warning" not in command("run *.int.tif --coherence {name}.cor.tif --network -o out/", flags).err
    found = np.array([read_gdal(next(Path("out").glob(f"{name}*.unw.tif"))) for name in stored["pairs"]])
    assert share_wrong(found, stored["unwrapped"]) == 0
    metrics = json.loads(Path("out/network.metrics.json").read_text())
    assert metrics["network"]["misclosed"] < metrics["network"]["closures"] / 1000
    assert max(abs(row["network"]["bias"]["ramp_across"]) for row in metrics["slices"]) > CYCLE / 4
