"""The plan as a dask graph."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.graph_manipulation import bind
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from insar_unwrap._options import Options
from insar_unwrap._phase.boxes import overlap, shape_of, within
from insar_unwrap._phase.layers import Inputs, require_rasters
from insar_unwrap._tiling.grid import DEFAULT_TILE, Grid, intervals_meeting
from insar_unwrap._tiling.plan import plan_labelling, plan_unwrapping
from insar_unwrap._types import Array, Box


class LazyResult(NamedTuple):
    phase: da.Array
    conncomp: da.Array
    residues: da.Array
    branch_cuts: da.Array
    metrics: Delayed


def unwrap_lazy(phase: Any, coherence: Any, mask: Any, magnitude: Any, options: Options) -> LazyResult:
    """Takes 2D dask or numpy arrays, and computes nothing."""
    inputs = Inputs(phase, coherence, mask, magnitude)
    require_rasters(inputs)
    graph = _Graph(inputs, options, "unwrap")
    outputs = plan_unwrapping(graph, graph.grid, options)
    rasters = zip(outputs[:4], (np.float32, np.uint16, np.int8, np.bool_), strict=True)
    metrics, (unwrapped, conncomp, residues, branch_cuts) = graph.finish(outputs.metrics, *rasters)
    return LazyResult(unwrapped, conncomp, residues, branch_cuts, metrics)


def label_lazy(unwrapped: Any, coherence: Any, mask: Any, magnitude: Any, options: Options) -> da.Array:
    inputs = Inputs(unwrapped, coherence, mask, magnitude)
    require_rasters(inputs, "unwrapped")
    graph = _Graph(inputs, options, "label")
    tiles, numbering = plan_labelling(graph, graph.grid, options)
    return graph.finish(numbering, (tiles, np.uint16))[1][0]


class _Step(Task):
    """Dask optimises arrays and delayed values apart, so a step fused into one of them would run twice."""

    __slots__ = ()

    @property
    def block_fusion(self) -> bool:
        return True


class _Graph:
    """A Runner that collects tasks. It makes few layers, since dask's work on a stack grows as their square."""

    threads = 1

    def __init__(self, inputs: Inputs, options: Options, purpose: str) -> None:
        self.grid = Grid(inputs.phase.shape, options.tile or DEFAULT_TILE)
        self._inputs, self._purpose = inputs, purpose
        # Hashing a numpy scene would take about as long as reading it.
        names = [x.name if isinstance(x, da.Array) else x is None or uuid.uuid4().hex for x in inputs]
        self._token = tokenize(names, options)
        self._tasks: dict[Any, Task] = {}  # those not yet in a layer
        self._sources: list[Any] = [layer for layer in inputs if isinstance(layer, da.Array)]
        self._phase_again: Any = None

    def task(self, name: str, tile: int | None, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = self._name(name) if tile is None else (self._name(name), *divmod(tile, self.grid.columns))
        self._tasks[key] = _Step(key, function, *(List(*x) if isinstance(x, list) else x for x in arguments))
        return TaskRef(key)

    def read(self, window: Box) -> Task:
        return Task(None, Inputs, *(_window(layer, window) for layer in self._inputs))

    def read_phase_again(self, window: Box, after: TaskRef) -> Any:
        if self._phase_again is None:
            self._phase_again = self._inputs.phase
            if isinstance(self._phase_again, da.Array) and len(self.grid.tiles) > 1:
                self._phase_again = bind(self._phase_again, self._close_layer("cuts", after), seed=self._token)
                self._sources.append(self._phase_again)
        return _window(self._phase_again, window)

    def finish(self, last: TaskRef, *rasters: tuple[list[Any], Any]) -> tuple[Delayed, list[da.Array]]:
        """The `last` result, and an array for each list of tiles and its dtype. No task may use those tiles."""
        layers = [{tile.key: self._tasks.pop(tile.key) for tile in tiles} for tiles, _ in rasters]
        result = self._close_layer("results", last)
        chunks = tuple(tuple(np.diff(edges).tolist()) for edges in self.grid.edges)
        arrays = []
        for layer, (tiles, dtype) in zip(layers, rasters, strict=True):
            name = tiles[0].key[0]
            graph = HighLevelGraph.from_collections(name, layer, self._sources)
            arrays.append(da.Array(graph, name, chunks, meta=np.empty((0, 0), dtype)))
        return result, arrays

    def _close_layer(self, name: str, result: TaskRef) -> Delayed:
        graph = HighLevelGraph.from_collections(self._name(name), self._tasks, self._sources)
        closed = Delayed(result.key, graph, layer=self._name(name))
        self._tasks, self._sources = {}, [closed]
        return closed

    def _name(self, name: str) -> str:
        return f"{self._purpose}-{name}-{self._token}"


def _window(layer: Any, window: Box) -> Any:
    if not isinstance(layer, da.Array):
        return None if layer is None else layer[window]
    row_edges, col_edges = (dask.utils.cached_cumsum(sizes, initial_zero=True) for sizes in layer.chunks)
    rows, cols = intervals_meeting(row_edges, window[0]), intervals_meeting(col_edges, window[1])
    blocks = [(row, col) for row in rows for col in cols]
    boxes = tuple((slice(*row_edges[row : row + 2]), slice(*col_edges[col : col + 2])) for row, col in blocks)
    return Task(None, _assemble, window, boxes, List(*(TaskRef((layer.name, *block)) for block in blocks)))


def _assemble(window: Box, boxes: Sequence[Box], chunks: Sequence[Array]) -> Array:
    """The `window` of a scene from the `chunks` that cover these `boxes` of it."""
    if len(chunks) == 1:
        return chunks[0][within(window, boxes[0])]
    empty: Callable[..., Array] = np.ma.empty if any(np.ma.isMaskedArray(chunk) for chunk in chunks) else np.empty
    out = empty(shape_of(window), chunks[0].dtype)
    for box, chunk in zip(boxes, chunks, strict=True):
        if shared := overlap(box, window):
            out[within(shared, window)] = chunk[within(shared, box)]
    return out
