"""What a tiled run holds does not grow with the area of the scene."""

import pickle
import tracemalloc

import dask
import numpy as np
from dask._task_spec import convert_legacy_graph
from dask.callbacks import Callback
from dask.task_spec import Task, TaskRef

from insar_unwrap._io.windows import as_dask
from insar_unwrap._io.writing.spool import spool
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._tiling import unwrap_lazy
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.spill import spilling_into


def test_only_a_few_rows_of_chunks_are_held(tmp_path):
    """The real graph of 16 x 16 tiles, with tasks that do nothing."""
    side, held = 16, []

    def idly(graph, keys, callbacks):
        tasks = convert_legacy_graph(dict(graph.__dask_graph__()))
        idle = {key: Task(key, lambda *_: 0, *map(TaskRef, tasks[key].dependencies)) for key in tasks}
        return dask.get(idle, keys, callbacks=callbacks)

    def count(_key, _result, _graph, state, _worker):
        held.append(sum(key[0].startswith(("phase", "unwrap-filter.rasters")) for key in state["cache"]))

    phase = as_dask(np.broadcast_to(np.float32(0), (1024 * side,) * 2), 1024, "phase-0123456789abcdef")
    result = unwrap_lazy(Inputs(phase, None, None, None, None), Options())
    with dask.config.set(scheduler=idly), Callback(posttask=count):
        spool({"phase": result.phase, "labels": result.conncomp}, tmp_path)
    assert side < max(held) <= 3 * side


def test_a_waiting_raster_is_on_disk_and_still_travels(tmp_path):
    noise = np.random.default_rng(0).integers(-100, 100, (1000, 1000), np.int8)
    with spilling_into(tmp_path):
        tracemalloc.start()
        packed = Packed(noise)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert held < noise.nbytes / 20
    for copy in (packed, pickle.loads(pickle.dumps(packed))):
        np.testing.assert_array_equal(copy.unpack(), noise)
