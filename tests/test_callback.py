import inspect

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


@pytest.mark.parametrize("more", [("smooth",), ("defo", "mst")])
def test_snaphu_pys_cost_may_stand_where_tophus_folder_does(more, tmp_path):
    unwrapped, _ = iu.unwrap_callback(IGRAM, COHERENCE, np.array(5.0), *more, scratchdir=tmp_path, nproc=-1)
    assert_unwrapped(unwrapped)


def test_every_argument_of_snaphu_py_is_taken():
    parameters = inspect.signature(pytest.importorskip("snaphu").unwrap).parameters
    given = {name: each.default for name, each in parameters.items()} | {"igram": IGRAM, "corr": COHERENCE, "nlooks": 1}
    assert_unwrapped(iu.unwrap_callback(**given)[0])


def test_stray_coherence_is_clipped_but_another_scale_is_refused():
    coherence = COHERENCE.copy()
    coherence[5, 5], coherence[30, 60] = 40, -0.3
    assert_unwrapped(iu.unwrap_callback(IGRAM, coherence, 5)[0])
    assert coherence[5, 5] == 40
    hidden = np.ma.masked_array(np.where(LAND, coherence, np.inf), ~LAND)
    np.testing.assert_array_equal(iu.unwrap_callback(IGRAM, hidden, 5)[0] != 0, LAND)
    with pytest.raises(iu.InputError, match="255"):
        iu.unwrap_callback(IGRAM, 255 * COHERENCE, 5)


def test_small_components_lose_their_label_only_when_asked():
    mask = np.ones(SHAPE, bool)
    mask[:, 20:40] = False
    assert iu.unwrap_callback(IGRAM, COHERENCE, 5, mask=mask)[1][0, [0, -1]].tolist() == [2, 1]
    assert iu.unwrap_callback(IGRAM, COHERENCE, 5, mask=mask, min_conncomp_frac=0.3)[1][0, [0, -1]].tolist() == [0, 1]
    with pytest.raises(iu.InputError, match="min_conncomp_frac is 5"):
        iu.unwrap_callback(IGRAM, COHERENCE, 5, min_conncomp_frac=5)


def test_labels_never_wrap_round_in_a_narrow_dataset():
    rows, columns = np.indices((240, 240))
    squares = (rows % 20 < 12) & (columns % 20 < 12)
    labels = np.zeros(squares.shape, "i1")
    unrelated = np.pi * ((rows // 20 + columns // 20) % 2)
    iu.unwrap_callback(
        np.exp(1j * (0.2 * rows + unrelated)), np.full(rows.shape, 0.9), 5, mask=squares, conncomp=labels
    )
    assert np.unique(labels).tolist() == list(range(128))
