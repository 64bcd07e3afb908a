import h5py
import numpy as np
import pytest
from file_kit import COHERENCE, IGRAM, LAND, SHAPE, assert_unwrapped

import insar_unwrap as iu


def test_tophus_call(tmp_path):
    unwrapped, labels = iu.unwrap_callback(igram=IGRAM, coherence=COHERENCE, nlooks=5.0, scratchdir=tmp_path)
    assert_unwrapped(unwrapped)
    assert (unwrapped.dtype, labels.dtype, np.unique(labels).tolist()) == ("f4", "u4", [1])
    assert not list(tmp_path.iterdir())


def test_snaphu_pys_call_with_datasets(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["igram"], file["unw"] = IGRAM, np.ones(SHAPE, "f4")
        returned, labels = iu.unwrap_callback(
            file["igram"],
            corr=COHERENCE,
            nlooks=5,
            cost="smooth",
            init="mcf",
            mask=LAND,
            ntiles=(2, 2),
            unw=file["unw"],
        )
        assert returned == file["unw"]
        unwrapped = returned[()]
    assert_unwrapped(np.where(unwrapped == 0, np.nan, unwrapped), valid=LAND)
    np.testing.assert_array_equal(labels, LAND)


def test_a_misspelt_argument_is_not_swallowed():
    with pytest.raises(TypeError, match="maks"):
        iu.unwrap_callback(IGRAM, COHERENCE, 5, maks=LAND)
