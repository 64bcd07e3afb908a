"""Calls on tiles, collected into a dask graph."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, ParamSpec, TypeVar, cast

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.graph_manipulation import bind
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._phase.rasters.boxes import overlap, shape_of, within
from insar_unwrap._tiling.grid import DEFAULT_TILE, Grid, intervals_meeting
from insar_unwrap._types import Array, Box

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _Step(Task):
    """Dask optimises arrays and delayed values apart, so a step fused into one of them would run twice."""

    __slots__ = ()

    @property
    def block_fusion(self) -> bool:
        return True


class _Pending:
    """Stands for a task's result. A field or a tile's item of it is a task too, so large parts need not travel."""

    def __init__(self, graph: TileGraph, name: str, tile: int | None) -> None:
        self._graph, self._name, self._tile = graph, name, tile
        self._ref = TaskRef(graph.key(name, tile))

    def __getattr__(self, field: str) -> object:
        return self._graph.task(f"{self._name}.{field}", self._tile, getattr)(self, field)

    def __getitem__(self, tile: int) -> object:
        return self._graph.task(f"{self._name}.item", tile, _item)(self, tile)


def _item(items: Any, tile: int) -> object:
    return items[tile]


def _as_argument(value: object) -> Any:
    if isinstance(value, list):
        return List(*map(_as_argument, value))
    return value._ref if isinstance(value, _Pending) else value


class TileGraph:
    """Collects tasks, in few layers since dask's work on a stack grows as their square.

    A pending result is typed as the result itself, so that a plan is checked as though it ran at once.
    """

    def __init__(self, inputs: Inputs, options: Options, purpose: str) -> None:
        self.grid = Grid(inputs.phase.shape, options.tile or DEFAULT_TILE)
        self._inputs, self._purpose = inputs, purpose
        # Hashing a numpy scene would take about as long as reading it.
        names = [x.name if isinstance(x, da.Array) else x is None or uuid.uuid4().hex for x in inputs]
        self._token = tokenize(names, options)
        self._tasks: dict[Any, Task] = {}  # those not yet in a layer
        self._sources: list[Any] = [layer for layer in inputs if isinstance(layer, da.Array)]
        self._again: tuple[Any, ...] | None = None
        self.has_estimate = inputs.estimate is not None

    def key(self, name: str, tile: int | None) -> Any:
        return self._name(name) if tile is None else (self._name(name), *divmod(tile, self.grid.columns))

    def task(
        self, name: str, tile: int | None, function: Callable[_Arguments, _Result]
    ) -> Callable[_Arguments, _Result]:
        """`function` as a task of one tile, or of the scene. Its arguments may be pending results, or lists of them."""

        def add(*arguments: object) -> _Pending:
            key = self.key(name, tile)
            self._tasks[key] = _Step(key, function, *map(_as_argument, arguments))
            return _Pending(self, name, tile)

        return cast(Callable[_Arguments, _Result], add)

    def inline(self, function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        """`function` as part of whichever task is given its result."""
        return cast(Callable[_Arguments, _Result], lambda *given: Task(None, function, *map(_as_argument, given)))

    def read(self, window: Box) -> Inputs:
        return self.inline(Inputs)(*(window_of(layer, window) for layer in self._inputs))

    def read_again(self, window: Box, after: object) -> tuple[Array, Array | None]:
        """The phase and estimate in a window, read anew once `after` is done, so that they need not be kept."""
        if self._again is None:
            self._again = self._inputs.phase, self._inputs.estimate
            if any(isinstance(layer, da.Array) for layer in self._again):
                (done,), seed = self._close_layer("before-again", [after]), self._name("again")
                self._again = tuple(bind(x, done, seed=seed) if isinstance(x, da.Array) else x for x in self._again)
                self._sources += [layer for layer in self._again if isinstance(layer, da.Array)]
        phase, estimate = self._again
        return window_of(phase, window), window_of(estimate, window)

    def finish(
        self, last: Sequence[object], *rasters: tuple[list[Array], type]
    ) -> tuple[list[Delayed], list[da.Array]]:
        """The `last` results, and an array for each list of tiles and its dtype. No task may use those tiles."""
        layers = [{ref.key: self._tasks.pop(ref.key) for ref in map(_as_argument, tiles)} for tiles, _ in rasters]
        results = self._close_layer("results", last)
        chunks = tuple(tuple(np.diff(edges).tolist()) for edges in self.grid.edges)
        arrays = []
        for layer, (_, dtype) in zip(layers, rasters, strict=True):
            name = next(iter(layer))[0]
            graph = HighLevelGraph.from_collections(name, layer, self._sources)
            arrays.append(da.Array(graph, name, chunks, meta=np.empty((0, 0), dtype)))
        return results, arrays

    def _close_layer(self, name: str, results: Sequence[object]) -> list[Delayed]:
        if not self._tasks:
            return []
        keys = [_as_argument(result).key for result in results] or [next(iter(self._tasks))]
        graph = HighLevelGraph.from_collections(self._name(name), self._tasks, self._sources)
        closed = [Delayed(key, graph, layer=self._name(name)) for key in keys]
        self._tasks, self._sources = {}, closed[:1]
        return closed

    def _name(self, name: str) -> str:
        return f"{self._purpose}-{name}-{self._token}"


def window_of(layer: Any, window: Box) -> Any:
    if not isinstance(layer, da.Array):
        return None if layer is None else layer[window]
    row_edges, col_edges = ([0, *accumulate(sizes)] for sizes in layer.chunks)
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
