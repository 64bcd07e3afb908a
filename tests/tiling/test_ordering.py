import dask
import pytest

from insar_unwrap._tiling.ordering import sweep


def test_a_local_scheduler_takes_the_last_tile_first():
    started = []
    graph = {("tile", n): (started.append, n) for n in (1, 3, 0, 2)} | {"all": (len, [("tile", n) for n in range(4)])}
    assert dask.get(graph, "all", callbacks=[(None, sweep, None, None, None)]) == 4
    assert started == [3, 2, 1, 0]


@pytest.mark.parametrize("state", [{}, {"ready": ["a"]}, {"ready": {"a"}, "dependencies": {}, "dependents": {}}])
def test_a_scheduler_that_is_not_as_we_know_it_is_left_alone(state):
    before = dict(state)
    sweep({}, state)
    assert state == before
