"""The order of the work on a network, as a dask graph.

1. Each pair is unwrapped alone, and its tiles wait, cut into blocks.
2. One small task levels the pairs and places their labels, from a sample of the pixels (`regions`).
3. Each block of the whole stack is closed (`closing`), and its labels are judged (`labels`).
4. One small task numbers the labels, and the metrics are summed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from operator import getitem
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from insar_unwrap._network import blocks
from insar_unwrap._network.blocks import Block
from insar_unwrap._network.dates import Network
from insar_unwrap._network.labels import number_labels
from insar_unwrap._network.metrics import pair_records
from insar_unwrap._options import SMALLEST_TILE, Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._phase.rasters.boxes import boxes_between
from insar_unwrap._tiling import MOST_PIXELS_IN_MEMORY
from insar_unwrap._tiling.dask_graph import window_of
from insar_unwrap._tiling.plan import LazyResult, unwrap_lazy_with_doubts

# A block of the stack has at most so many values, which take some 30 bytes each while it is closed; unless its side
# is the least of these, below which the margins and the tasks cost too much.
_BLOCK_VALUES, _BLOCK_SIDES = 2**23, (512, 256, 128, 64)
# The sample has at most so many values in all, and takes at most every third row and column.
_SAMPLE_VALUES, _LEAST_STRIDE = 2**21, 3


class LazyNetwork(NamedTuple):
    """The first four are (pair, row, col)."""

    phase: da.Array
    conncomp: da.Array
    residues: da.Array
    branch_cuts: da.Array
    misclosed: da.Array  # (row, col)
    metrics: da.Array  # a dict for each pair
    at_reference: da.Array | None  # each pair's phase there, so that no block need wait for the one that holds it


def unwrap_network_lazily(pairs: Sequence[Inputs], network: Network, options: Options) -> LazyNetwork:
    """Takes each pair's 2D dask or numpy arrays, and computes nothing."""
    shape = pairs[0].phase.shape
    is_in_memory = not any(dask.is_dask_collection(layer) for layer in pairs[0])
    is_whole = options.tile is None and (is_in_memory or math.prod(shape) <= MOST_PIXELS_IN_MEMORY)
    own_options = replace(options, tile=max(*shape, SMALLEST_TILE)) if is_whole else options
    alone, doubts = zip(*(unwrap_lazy_with_doubts(inputs, own_options) for inputs in pairs), strict=True)
    graph = _Graph(alone, network)
    records = List(*(TaskRef(result.metrics.key) for result in alone))
    if len(network.graph.triangles):
        return _closed(graph, alone, records, List(*(TaskRef(own.key) for own in doubts)), network, options)
    (metrics,) = graph.finish(
        ("metrics", [Task(None, pair_records, records, (), (), network, options)], object, "pair")
    )
    phase, labels, residues, cuts = (da.stack(rasters) for rasters in zip(*(x[:4] for x in alone), strict=True))
    at_reference = None if options.reference is None else phase[:, *options.reference]
    return LazyNetwork(phase, labels, residues, cuts, da.zeros_like(labels[0]), metrics, at_reference)


def _closed(
    graph: _Graph, alone: Sequence[LazyResult], records: List, doubts: List, network: Network, options: Options
) -> LazyNetwork:
    places, regions = _keep_pairs(graph, alone, doubts, network)
    there = []
    if (pixel := options.reference) is not None:
        holder = next(x for x in places if all(s.start <= at < s.stop for s, at in zip(x[-1].own, pixel, strict=True)))
        found = graph.task(("referenced",), blocks.referenced, *holder, regions, network, pixel)
        regions = graph.task(("shifted",), getitem, found, 0)
        there = [("reference", [Task(None, getitem, found, 1)], np.float32, "pair")]
    closed = [graph.task(("close", n), blocks.close_block, *x, regions, network) for n, x in enumerate(places)]
    # Each small part is a task, so that a block's rasters can be let go as soon as they are stored.
    tallies, counts, judged = (
        [graph.task((field, n), getattr, block, field) for n, block in enumerate(closed)]
        for field in ("tallies", "counts", "judged")
    )
    homes = Task(None, getattr, regions, "homes")
    numbering = graph.task(("number",), number_labels, List(*tallies), homes, network.graph)
    phase, labels, cuts, misclosed, metrics, *at_reference = graph.finish(
        ("phase", [Task(None, getattr, block, "phase") for block in closed], np.float32, "pair, plane"),
        ("conncomp", [Task(None, blocks.label_block, x, numbering) for x in judged], np.uint16, "pair, plane"),
        ("branch_cuts", [Task(None, getattr, block, "branch_cuts") for block in closed], np.bool_, "pair, plane"),
        ("misclosed", [Task(None, getattr, block, "misclosed") for block in closed], np.uint16, "plane"),
        ("metrics", [Task(None, pair_records, records, List(*counts), numbering, network, options)], object, "pair"),
        *there,
    )
    residues = da.stack([result.residues for result in alone])
    return LazyNetwork(phase, labels, residues, cuts, misclosed, metrics, next(iter(at_reference), None))


def _keep_pairs(
    graph: _Graph, alone: Sequence[LazyResult], doubts: List, network: Network
) -> tuple[list[tuple[List, int, Block]], TaskRef]:
    """What `close_block` needs of each block, row by row, and the regions."""
    shape = alone[0].phase.shape
    stride = max(math.ceil(math.sqrt(math.prod(shape) * len(alone) / _SAMPLE_VALUES)), _LEAST_STRIDE)
    places, samples = [], [list[TaskRef]() for _ in alone]
    for number, own in enumerate(boxes_between(*graph.tile_edges)):
        tile = Block.around(own, shape)
        down, across = ([*range(side.start, side.stop, graph.side), side.stop] for side in own)
        rows = [[Block.around(box, shape) for box in boxes_between(list(ends), across)] for ends in pairwise(down)]
        kept = []
        for pair, result in enumerate(alone):
            rasters = [window_of(raster, tile.window) for raster in (result.phase, result.conncomp)]
            settings = int(network.sign[pair]), tile, rows, stride
            kept.append(graph.task(("keep", pair, number), blocks.keep_tile, *rasters, *settings))
            samples[pair].append(graph.task(("samples", pair, number), getattr, kept[-1], "samples"))
        for line, row in enumerate(rows):
            # A task for each row rather than each block keeps the graph small, and spares a cluster whole tiles.
            lines = List(*(graph.task(("row", pair, number, line), _row, x, line) for pair, x in enumerate(kept)))
            places += [(lines, column, block) for column, block in enumerate(row)]
    places.sort(key=lambda place: [side.start for side in place[-1].own])
    return places, graph.task(("regions",), blocks.place_scene, List(*(List(*x) for x in samples)), doubts, network)


def _row(kept: blocks.Kept, line: int) -> object:
    return kept.rows[line]


class _Graph:
    """Collects the tasks in one layer, since dask's work grows as the square of the layers."""

    def __init__(self, alone: Sequence[LazyResult], network: Network) -> None:
        self._sources: list[Any] = [part for result in alone for part in result]
        self._token = tokenize([result.phase.name for result in alone], network.pairs, network.sign, *network.graph)
        self._tasks: dict[Any, Task] = {}
        self._pairs = len(alone)
        self.tile_edges = [list(accumulate(sizes, initial=0)) for sizes in alone[0].phase.chunks]
        self.side = next((side for side in _BLOCK_SIDES if side**2 * len(alone) <= _BLOCK_VALUES), _BLOCK_SIDES[-1])

    def task(self, name: tuple[Any, ...], function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (self._name(name[0]), *name[1:])
        self._tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def finish(self, *outputs: tuple[str, list[Task], type, str]) -> list[da.Array]:
        """An array for each name, from the tasks of its blocks, its dtype and what it spans."""
        work = self._name("work")
        done: Any = Delayed(work, HighLevelGraph.from_collections(work, self._tasks, self._sources), layer=work)
        plane = [
            tuple(min(self.side, stop - at) for start, stop in pairwise(edges) for at in range(start, stop, self.side))
            for edges in self.tile_edges
        ]
        arrays = []
        for name, tasks, dtype, spans in outputs:
            chunks = [(self._pairs,)] * ("pair" in spans) + plane * ("plane" in spans)
            keys = [(self._name(name), *index) for index in np.ndindex(*map(len, chunks))]
            layer: dict[Any, Task] = {
                key: Task(key, task.func, *task.args) for key, task in zip(keys, tasks, strict=True)
            }
            graph = HighLevelGraph.from_collections(self._name(name), layer, [done])
            arrays.append(da.Array(graph, self._name(name), tuple(chunks), meta=np.empty((0,) * len(chunks), dtype)))
        return arrays

    def _name(self, name: str) -> str:
        return f"network-{name}-{self._token}"
