from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
from scenes import simulate
from surfaces import assert_same

import insar_unwrap as iu
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._tiling import count_tiles, label_lazy, plan, unwrap_lazy

SCENE = simulate("coast", 200)
OPTIONS = Options(tile=64, reference=tuple(np.argwhere(SCENE.valid)[9000]))


def chunked(chunks):
    return [da.from_array(layer, chunks) for layer in (SCENE.phase, SCENE.coherence, SCENE.valid)]


def test_building_computes_nothing():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = unwrap_lazy(Inputs(*chunked(50), None), OPTIONS)
        labels = label_lazy(Inputs(lazy.phase, None, None, None), Options())
    assert lazy.phase.chunks == 2 * ((64, 64, 64, 8),)
    assert (lazy.conncomp.dtype, labels.dtype, labels.shape) == (np.uint16, np.uint16, (200, 200))


@pytest.mark.parametrize("wanted", [range(5), (0, 4), (1, 4), (0, 1), (2,)])
def test_each_step_runs_once_for_each_tile(monkeypatch, wanted):
    calls = []
    for name in ("solve_tile", "integrate_tile", "output_tile"):
        step = getattr(plan, name)
        monkeypatch.setattr(plan, name, lambda *given, step=step, name=name: (calls.append(name), step(*given))[1])
    lazy = unwrap_lazy(Inputs(*chunked(50), None), OPTIONS)
    dask.compute(*(lazy[place] for place in wanted))
    assert list(Counter(calls).values()) == 3 * [count_tiles((200, 200), OPTIONS)]


@pytest.mark.parametrize("chunks", [-1, 64, (7, 200), ((1, 0, 150, 49), (100, 100))])
def test_chunks_make_no_difference(chunks):
    phase, coherence, valid = chunked(chunks)
    expected = iu.unwrap(SCENE.phase, SCENE.coherence, mask=SCENE.valid, tile=64)
    assert_same(iu.unwrap(phase.persist(), coherence, mask=valid, tile=64), expected)


def test_the_phase_is_read_again_rather_than_kept(monkeypatch):
    events = []
    level = plan.bridge_scene
    monkeypatch.setattr(plan, "bridge_scene", lambda *given: (events.append("level"), level(*given))[1])

    def read(block):
        events.append("read")
        return block

    phase = chunked(100)[0].map_blocks(read, meta=np.empty((0, 0), np.float32))
    iu.unwrap(phase, tile=64)
    assert events == 4 * ["read"] + ["level"] + 4 * ["read"]


def test_two_scenes_in_one_graph_stay_apart():
    scenes = (SCENE.phase, -SCENE.phase)
    together = dask.compute(
        *(unwrap_lazy(Inputs(phase, None, None, None), Options(tile=128)).phase for phase in scenes)
    )
    for phase, result in zip(scenes, together, strict=True):
        np.testing.assert_array_equal(result, iu.unwrap(phase, tile=128).phase)
