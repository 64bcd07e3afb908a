import json

import numpy as np
import pytest
from scipy import ndimage
from surfaces import CYCLE, noise, ramp, vortex, wrap

import insar_unwrap as iu

SHAPE = (100, 120)
# Two pairs of residues, 10 and 6 pixels apart, and one residue 4.5 pixels from the last column.
VORTICES = ((20.5, 20.5, 1), (20.5, 30.5, -1), (70.5, 50.5, 1), (76.5, 50.5, -1), (50.5, 114.5, 1))
PHASE = wrap(sum(sign * vortex(SHAPE, row, col) for row, col, sign in VORTICES))


@pytest.mark.parametrize("tile", [None, 24])
def test_the_papers_measures(tile):
    result = iu.unwrap(PHASE, cost="euclidean", method="exact", tile=tile)
    metrics = result.metrics
    assert [metrics[key] for key in ("residues", "discontinuities", "trees", "isolated_regions")] == [5, 21, 3, 0]
    assert metrics["cut_length"] == metrics["cost"] == pytest.approx(20.5)
    assert metrics["optimal"]
    assert metrics["lower_bound"] == pytest.approx(20.5)
    assert metrics["gap"] == 0
    assert [result.residues[int(row), int(col)] for row, col, _ in VORTICES] == [sign for *_, sign in VORTICES]


@pytest.mark.parametrize("tile", [None, 24])
def test_statistical_measures_are_those_of_the_output(tile):
    metrics = iu.unwrap(PHASE, tile=tile).metrics
    assert [metrics[key] for key in ("discontinuities", "cut_length", "trees")] == [21, 21, 3]


@pytest.mark.parametrize("tile", [None, 24])
def test_counts_match_the_rasters(tile):
    rng = np.random.default_rng(0)
    phase = wrap(ramp(*SHAPE) + rng.normal(0, 1.2, SHAPE))
    valid = rng.random(SHAPE) > 0.1
    result = iu.unwrap(phase, mask=valid, tile=tile)

    down, across = (np.diff(result.phase, axis=axis) for axis in range(2))
    cuts = np.pad(np.abs(down) > np.pi, ((0, 1), (0, 0))), np.pad(np.abs(across) > np.pi, ((0, 0), (0, 1)))
    np.testing.assert_array_equal(result.branch_cuts, cuts[0] | cuts[1])
    loops = wrap(across[:-1]) + wrap(down[:, 1:]) - wrap(across[1:]) - wrap(down[:, :-1])
    np.testing.assert_array_equal(result.residues[:-1, :-1], np.nan_to_num(np.rint(loops / CYCLE)))
    linked = np.zeros((2 * SHAPE[0] - 1, 2 * SHAPE[1] - 1), bool)
    linked[::2, ::2], linked[1::2, ::2], linked[::2, 1::2] = valid, np.abs(down) <= np.pi, np.abs(across) <= np.pi
    expected = {
        "discontinuities": np.sum(cuts),
        "residues": np.count_nonzero(result.residues),
        "isolated_regions": ndimage.label(linked)[1] - ndimage.label(valid)[1],
        "valid_pixels": valid.sum(),
        "labelled_pixels": np.count_nonzero(result.conncomp),
        "components": result.conncomp.max(),
    }
    assert expected["isolated_regions"] > 0
    assert {key: result.metrics[key] for key in expected} == expected
    assert sum(row["residues"] for row in result.metrics["tiles"]) == expected["residues"]


@pytest.mark.parametrize("cost", ["statistical", "euclidean"])
def test_metrics_survive_json(cost):
    options = {"tile": (30, 40), "reference": (np.int64(1), 2), "nlooks": np.float32(4), "method": "matching"}
    metrics = iu.unwrap(noise((60, 60)), cost=cost, **options).metrics
    assert json.loads(json.dumps(metrics, allow_nan=False)) == metrics
    assert metrics["options"]["tile"] == [30, 40]
    assert [row["cols"] for row in metrics["tiles"]] == 2 * [[0, 40], [40, 60]]


def test_a_tiled_statistical_forest_claims_no_bound():
    assert iu.unwrap(PHASE, method="exact").metrics["optimal"]
    metrics = iu.unwrap(PHASE, method="exact", tile=24).metrics
    assert (metrics["optimal"], metrics["lower_bound"]) == (False, None)
