import numpy as np
import pytest

from insar_unwrap._tiling.packed import Packed


@pytest.mark.parametrize("largest", [0, 127, 128, 32768, 2**31 - 1])
@pytest.mark.parametrize("margin", [0, 3, 50])
def test_any_box_comes_back(largest, margin):
    rng = np.random.default_rng(0)
    raster = rng.choice([-largest, 0, largest], (2, 20, 30)).astype(np.int32)
    packed = Packed(raster, margin)
    for box in (np.s_[0:20, 0:30], np.s_[1:2, 28:30], np.s_[2:19, 3:27]):
        assert packed.unpack(box).dtype == np.int32
        np.testing.assert_array_equal(packed.unpack(box), raster[:, *box])
