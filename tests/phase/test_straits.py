"""A slope is carried across a strait only as far as the scene shows that it holds."""

import numpy as np
import pytest
from scenes import turbulence
from surfaces import CYCLE, wrap

import insar_unwrap as iu

ROWS = np.indices((400, 400))[0]


def cycles_across(truth, width):
    result = iu.unwrap(wrap(truth), mask=np.abs(ROWS - 200) > width / 2)
    error = np.rint((result.phase - truth) / CYCLE)
    north, south = (np.median(error[side]) for side in (ROWS < 100, ROWS > 300))
    return abs(north - south), result.conncomp[50, 200] == result.conncomp[350, 200]


def weather(seed, size):
    rng = np.random.default_rng(seed)
    return size * turbulence(rng, 400, 4, 80) + rng.normal(0, 0.2, ROWS.shape)


def test_the_slopes_of_weather_are_not_followed():
    assert [cycles_across(weather(seed, 1.5), 150)[0] for seed in range(6)] == 6 * [0]


@pytest.mark.parametrize("seed", range(3))
def test_a_trend_that_the_islands_share_is(seed):
    assert cycles_across(weather(seed, 0.8) + 0.15 * ROWS, 150)[0] == 0


def test_a_guess_across_a_wide_strait_parts_the_labels():
    assert not any(cycles_across(weather(seed, 4), 150)[1] for seed in range(4))
