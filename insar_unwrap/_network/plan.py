"""The order of the work on a network, as a dask graph.

1. Each pair is unwrapped alone, and its tiles wait, cut into blocks.
2. One small task levels the pairs and places their labels and pieces, from a sample of the pixels (`regions`).
3. Each block of the whole stack is closed (`closing`), and its labels are judged (`labels`).
4. One small task numbers the labels, and the metrics are summed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from insar_unwrap._network import blocks
from insar_unwrap._network.blocks import HALO, Block
from insar_unwrap._network.dates import Network
from insar_unwrap._network.labels import number_labels
from insar_unwrap._network.metrics import pair_records
from insar_unwrap._network.regions import place_regions
from insar_unwrap._options import SMALLEST_TILE, Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._phase.rasters.boxes import boxes_between, grown
from insar_unwrap._tiling import MOST_PIXELS_IN_MEMORY
from insar_unwrap._tiling.dask_graph import window_of
from insar_unwrap._tiling.grid import DEFAULT_TILE, Grid
from insar_unwrap._tiling.plan import LazyResult, unwrap_lazy_with_doubts

# A block of the stack has at most so many values, which take some 30 bytes each while it is closed; unless its side
# is the least of these, below which the margins and the tasks cost too much.
_BLOCK_VALUES, _BLOCK_SIDES = 2**23, (512, 256, 128, 64)
# The sample has at most so many values in all, and takes at most every third row and column.
_SAMPLE_VALUES, _LEAST_STRIDE = 2**21, 3


class LazyNetwork(NamedTuple):
    """The first five are (pair, row, col)."""

    phase: da.Array
    conncomp: da.Array
    residues: da.Array
    branch_cuts: da.Array
    relative_phase: da.Array  # less that at any reference. Taking it off later would make blocks wait in memory
    misclosed: da.Array  # (row, col)
    metrics: da.Array  # a dict for each pair


def unwrap_network_lazily(pairs: Sequence[Inputs], network: Network, options: Options) -> LazyNetwork:
    """Takes each pair's 2D dask or numpy arrays, and computes nothing."""
    shape = pairs[0].phase.shape
    is_in_memory = not any(dask.is_dask_collection(layer) for layer in pairs[0])
    is_whole = options.tile is None and (is_in_memory or math.prod(shape) <= MOST_PIXELS_IN_MEMORY)
    own_options = replace(options, tile=max(*shape, SMALLEST_TILE)) if is_whole else options
    alone, doubts = zip(*(unwrap_lazy_with_doubts(inputs, own_options) for inputs in pairs), strict=True)
    graph = _Graph(alone, network, Grid(shape, own_options.tile or DEFAULT_TILE))
    records = List(*(TaskRef(result.metrics.key) for result in alone))
    if len(network.graph.triangles):
        return _closed(graph, alone, records, List(*(TaskRef(own.key) for own in doubts)), network, options)
    (metrics,) = graph.finish(
        ("metrics", [Task(None, pair_records, records, (), (), network, options)], object, "pair")
    )
    phase, labels, residues, cuts = (da.stack(rasters) for rasters in zip(*(x[:4] for x in alone), strict=True))
    relative = phase if options.reference is None else phase - phase[:, *options.reference][:, None, None]
    return LazyNetwork(phase, labels, residues, cuts, relative, da.zeros_like(labels[0]), metrics)


def _closed(
    graph: _Graph, alone: Sequence[LazyResult], records: List, doubts: List, network: Network, options: Options
) -> LazyNetwork:
    places, regions = _keep_pairs(graph, alone, doubts, network)
    if (pixel := options.reference) is not None:
        holder = next(x for x in places if all(s.start <= at < s.stop for s, at in zip(x[-1].own, pixel, strict=True)))
        regions = graph.task(("referenced",), blocks.referenced, *holder, regions, network, pixel)
    closed = [graph.task(("close", n), blocks.close_block, *x, regions, network) for n, x in enumerate(places)]
    # Each small part is a task, so that a block's rasters can be let go as soon as they are stored.
    tallies, counts, judged = (
        [graph.task((field, n), getattr, block, field) for n, block in enumerate(closed)]
        for field in ("tallies", "counts", "judged")
    )
    homes = Task(None, getattr, regions, "homes")
    numbering = graph.task(("number",), number_labels, List(*tallies), homes, network.graph)

    def of_blocks(field: str) -> list[Task]:
        return [Task(None, getattr, block, field) for block in closed]

    phase, labels, cuts, relative, misclosed, metrics = graph.finish(
        ("phase", of_blocks("phase"), np.float32, "pair, plane"),
        ("conncomp", [Task(None, blocks.label_block, x, numbering) for x in judged], np.uint16, "pair, plane"),
        ("branch_cuts", of_blocks("branch_cuts"), np.bool_, "pair, plane"),
        ("relative", of_blocks("relative_phase"), np.float32, "pair, plane"),
        ("misclosed", of_blocks("misclosed"), np.uint16, "plane"),
        ("metrics", [Task(None, pair_records, records, List(*counts), numbering, network, options)], object, "pair"),
    )
    return LazyNetwork(phase, labels, da.stack([x.residues for x in alone]), cuts, relative, misclosed, metrics)


def _keep_pairs(
    graph: _Graph, alone: Sequence[LazyResult], doubts: List, network: Network
) -> tuple[list[tuple[List, Block]], TaskRef]:
    """What `close_block` needs of each block, row by row, and the regions."""
    grid = graph.grid
    stride = max(math.ceil(math.sqrt(math.prod(grid.shape) * len(alone) / _SAMPLE_VALUES)), _LEAST_STRIDE)
    places, samples = [], [list[TaskRef]() for _ in alone]
    for number, tile in enumerate(grid.tiles):
        down, across = ([*range(side.start, side.stop, graph.side), side.stop] for side in tile.own)
        boxes = (enumerate(boxes_between(list(ends), across)) for ends in pairwise(down))
        rows = [[Block(box, grown(box, HALO, grid.shape), number, column) for column, box in row] for row in boxes]
        kept = []
        for pair, result in enumerate(alone):
            rasters = (window_of(raster, tile.window(HALO)) for raster in (result.phase, result.conncomp))
            sign = int(network.sign[pair])
            kept.append(graph.task(("keep", pair, number), blocks.keep_tile, *rasters, sign, tile, rows, stride))
            samples[pair].append(graph.task(("samples", pair, number), getattr, kept[-1], "samples"))
        for line, row in enumerate(rows):
            # A task for each row rather than each block keeps the graph small, and spares a cluster whole tiles.
            lines = List(*(graph.task(("row", pair, number, line), _row, x, line) for pair, x in enumerate(kept)))
            places += [(lines, block) for block in row]
    places.sort(key=lambda place: [side.start for side in place[-1].own])
    return places, graph.task(("regions",), place_regions, List(*(List(*x) for x in samples)), doubts, grid, network)


def _row(kept: blocks.Kept, line: int) -> object:
    return kept.rows[line]


class _Graph:
    """Collects the tasks in one layer, since dask's work grows as the square of the layers."""

    def __init__(self, alone: Sequence[LazyResult], network: Network, grid: Grid) -> None:
        self._sources: list[Any] = [part for result in alone for part in result]
        self._token = tokenize([result.phase.name for result in alone], network.pairs, network.sign, *network.graph)
        self._tasks: dict[Any, Task] = {}
        self._pairs = len(alone)
        self.grid = grid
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
            for edges in self.grid.edges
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
