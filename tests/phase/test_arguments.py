import doctest

import numpy as np
import pytest
from surfaces import ramp, wrap

import insar_unwrap as iu
from insar_unwrap import _unwrap

PHASE = wrap(ramp())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"phase": np.degrees(PHASE)}, r"from -1\d\d.*degrees"),
        ({"phase": ramp()}, "from 0 to 60.3.*already unwrapped"),
        ({"phase": ramp() / 9.6 - np.pi * (ramp() < 9), "tile": 16}, "not one cycle"),
        ({"phase": np.where(PHASE > 3, -9999, PHASE)}, "-9999.*no data"),
        ({"phase": PHASE[0]}, r"shape \(128,\)"),
        ({"phase": PHASE[None]}, "stack"),
        ({"phase": PHASE[:0]}, "at least one pixel"),
        ({"phase": "phase.tif"}, "phase has shape"),
        ({"phase": None}, "phase is None"),
        ({"phase": [[1, 2], [3]]}, "rectangular"),
        ({"phase": PHASE > 0}, "dtype bool"),
        ({"coherence": np.full(PHASE.shape, 255.0)}, "255.*uint8"),
        ({"coherence": PHASE.T}, r"coherence has shape \(128, 96\)"),
        ({"mask": PHASE.astype(complex)}, "mask has dtype"),
        ({"method": "snaphu"}, "method.*hils"),
        ({"cost": "smooth"}, "cost.*euclidean"),
        ({"nlooks": 0}, "nlooks"),
        ({"nlooks": np.nan}, "nlooks"),
        ({"tile": 2}, "tile"),
        ({"tile": 64.5}, "tile"),
        ({"seed": -1}, "seed"),
        ({"time_limit": -1}, "time_limit"),
        ({"reference": 5}, "reference"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(iu.InputError, match=message):
        iu.unwrap(**{"phase": PHASE, **arguments})


def test_docstring_examples():
    outcome = doctest.testmod(_unwrap)
    assert outcome.attempted and not outcome.failed
