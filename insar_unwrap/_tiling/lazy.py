"""The plan as a dask graph."""

from __future__ import annotations

import uuid
from collections.abc import Callable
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
from insar_unwrap._phase.layers import Inputs, require_rasters
from insar_unwrap._tiling.grid import DEFAULT_TILE, Grid, intervals_meeting
from insar_unwrap._tiling.packed import assemble
from insar_unwrap._tiling.plan import plan_labelling, plan_unwrapping
from insar_unwrap._types import Box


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
    return LazyResult(
        graph.array(outputs.phase, np.float32),
        graph.array(outputs.conncomp, np.uint16),
        graph.array(outputs.residues, np.int8),
        graph.array(outputs.branch_cuts, np.bool_),
        graph.delayed(outputs.metrics),
    )


def label_lazy(unwrapped: Any, coherence: Any, mask: Any, magnitude: Any, options: Options) -> da.Array:
    inputs = Inputs(unwrapped, coherence, mask, magnitude)
    require_rasters(inputs, "unwrapped")
    graph = _Graph(inputs, options, "label")
    return graph.array(plan_labelling(graph, graph.grid, options), np.uint16)


class _Step(Task):
    """Dask optimises arrays and delayed values apart, so a step fused into one of them would run twice."""

    __slots__ = ()

    @property
    def block_fusion(self) -> bool:
        return True


class _Graph:
    """A Runner that collects tasks, in one layer for each step of the plan."""

    threads = 1

    def __init__(self, inputs: Inputs, options: Options, purpose: str) -> None:
        self.grid = Grid(inputs.phase.shape, options.tile or DEFAULT_TILE)
        self._inputs, self._purpose = inputs, purpose
        # Hashing a numpy scene would take about as long as reading it.
        names = [x.name if isinstance(x, da.Array) else x is None or uuid.uuid4().hex for x in inputs]
        self._token = tokenize(names, options)
        self._layers: dict[str, Any] = {}
        self._needs: dict[str, set[str]] = {}
        self._phase_again: Any = None
        for layer in inputs:
            self._include(layer)

    def task(self, name: str, tile: int | None, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        layer = f"{self._purpose}-{name}-{self._token}"
        key = layer if tile is None else (layer, *divmod(tile, self.grid.columns))
        task = _Step(key, function, *(List(*item) if isinstance(item, list) else item for item in arguments))
        self._layers.setdefault(layer, {})[key] = task
        needs = self._needs.setdefault(layer, set())
        needs.update(need[0] if isinstance(need, tuple) else need for need in task.dependencies)
        return TaskRef(key)

    def read(self, window: Box) -> Task:
        return Task(None, Inputs, *(_window(layer, window) for layer in self._inputs))

    def read_phase_again(self, window: Box, after: TaskRef) -> Any:
        if self._phase_again is None:
            self._phase_again = self._inputs.phase
            if isinstance(self._phase_again, da.Array) and len(self.grid.tiles) > 1:
                self._phase_again = bind(self._phase_again, self.delayed(after), seed=self._token)
                self._include(self._phase_again)
        return _window(self._phase_again, window)

    def array(self, tiles: list[Any], dtype: Any) -> da.Array:
        name = tiles[0].key[0]
        chunks = tuple(tuple(np.diff(edges).tolist()) for edges in self.grid.edges)
        return da.Array(self._needed_for(name), name, chunks, meta=np.empty((0, 0), dtype))

    def delayed(self, result: TaskRef) -> Delayed:
        return Delayed(result.key, self._needed_for(result.key))

    def _needed_for(self, name: Any) -> HighLevelGraph:
        return HighLevelGraph(self._layers, self._needs).cull_layers([name])

    def _include(self, layer: Any) -> None:
        if isinstance(layer, da.Array):
            graph = layer.dask
            self._layers.update(graph.layers)
            self._needs.update(graph.dependencies)


def _window(layer: Any, window: Box) -> Any:
    if not isinstance(layer, da.Array):
        return None if layer is None else layer[window]
    row_edges, col_edges = (dask.utils.cached_cumsum(sizes, initial_zero=True) for sizes in layer.chunks)
    rows, cols = intervals_meeting(row_edges, window[0]), intervals_meeting(col_edges, window[1])
    blocks = [(row, col) for row in rows for col in cols]
    boxes = tuple((slice(*row_edges[row : row + 2]), slice(*col_edges[col : col + 2])) for row, col in blocks)
    return Task(None, assemble, window, boxes, List(*(TaskRef((layer.name, *block)) for block in blocks)))
