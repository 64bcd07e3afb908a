"""The order of the work on a network, as a dask graph.

1. Each pair is unwrapped alone. Its tiles wait, cut into blocks, and a sample of its pixels is divided into `pieces`.
2. One task makes the `survey`: it screens the pairs, measures their biases and places their pieces.
3. In each block of the whole stack, `closing` proposes moves for single pixels.
4. One task judges the `patches` that those moves form, and numbers the `labels`.
5. Each block is given its cycles and labels, and the metrics are summed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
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
from insar_unwrap._network.blocks import HALO, Block
from insar_unwrap._network.dates import Network
from insar_unwrap._network.labels import Outcome
from insar_unwrap._network.metrics import pair_records
from insar_unwrap._network.pieces import find_pieces
from insar_unwrap._network.samples import stride_for
from insar_unwrap._network.survey import Survey, survey_network
from insar_unwrap._options import SMALLEST_TILE, Options
from insar_unwrap._phase.inputs import Inputs, require_reference_inside
from insar_unwrap._tiling import MOST_PIXELS_IN_MEMORY
from insar_unwrap._tiling.dask_graph import window_of
from insar_unwrap._tiling.grid import DEFAULT_TILE, Grid, Tile
from insar_unwrap._tiling.plan import LazyResult, unwrap_lazy

# A block of the stack has at most so many values, which take some 30 bytes each while it is closed; unless its side
# is the least of these, below which the margins and the tasks cost too much.
_BLOCK_VALUES, _BLOCK_SIDES = 2**23, (512, 256, 128, 64)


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
    """Plan the unwrapping of a network from each pair's 2D dask or numpy arrays. Nothing is computed."""
    shape = pairs[0].phase.shape
    is_in_memory = not any(dask.is_dask_collection(layer) for layer in pairs[0])
    is_whole = options.tile is None and (is_in_memory or math.prod(shape) <= MOST_PIXELS_IN_MEMORY)
    # The reference is applied to the network as a whole.
    own_options = replace(options, reference=None, tile=max(*shape, SMALLEST_TILE) if is_whole else options.tile)
    require_reference_inside(options.reference, shape)
    alone = [unwrap_lazy(inputs, own_options) for inputs in pairs]
    tasks = _Tasks(alone, network, options, Grid(shape, own_options.tile or DEFAULT_TILE))

    waiting, survey = _survey(tasks, pairs, alone, network)
    decided, label_counts = _decide(tasks, waiting, survey, network)
    reference = _reference(tasks, pairs, alone, decided, network, options.reference)
    finished = [tasks.add(("finish", n), blocks.finish, block, reference, network) for n, block in enumerate(decided)]
    # The counts are tasks of their own, so that a block's rasters can be let go as soon as they are stored.
    counts = List(*(tasks.add(("counts", n), getattr, block, "counts") for n, block in enumerate(finished)))
    own_records = List(*(TaskRef(result.metrics.key) for result in alone))
    records = Task(None, pair_records, own_records, counts, label_counts, survey, shape, network, options)

    def of_blocks(field: str, dtype: type, has_pairs: bool = True) -> _Output:
        return _Output(field, [Task(None, getattr, block, field) for block in finished], dtype, has_pairs)

    phase, labels, cuts, relative, misclosed, metrics = tasks.arrays(
        of_blocks("phase", np.float32),
        of_blocks("conncomp", np.uint16),
        of_blocks("branch_cuts", np.bool_),
        of_blocks("relative_phase", np.float32),
        of_blocks("misclosed", np.uint16, has_pairs=False),
        _Output("metrics", [records], object, has_plane=False),
    )
    residues = da.stack([result.residues for result in alone])
    return LazyNetwork(phase, labels, residues, cuts, relative, misclosed, metrics)


class _Waiting(NamedTuple):
    """A block, and the row of blocks in which each pair holds it."""

    block: Block
    rows: List


def _survey(
    tasks: _Tasks, pairs: Sequence[Inputs], alone: Sequence[LazyResult], network: Network
) -> tuple[list[_Waiting], TaskRef]:
    """Steps 1 and 2. Returns the blocks, row by row, and the survey."""
    tiles, stride = tasks.tiles, stride_for(tasks.tiles.shape, len(pairs))
    rows_of_tiles = _rows_of_blocks(tiles, tasks.blocks)
    kept, samples, pieces = {}, [], []
    for pair, (inputs, result) in enumerate(zip(pairs, alone, strict=True)):
        of_tiles, coherence = [], []
        for number, (tile, rows) in enumerate(zip(tiles.tiles, rows_of_tiles, strict=True)):
            rasters = (window_of(raster, tile.window(HALO)) for raster in (result.phase, result.conncomp))
            sign = int(network.sign[pair])
            kept[pair, number] = tasks.add(("keep", pair, number), blocks.keep_tile, *rasters, sign, tile, rows, stride)
            of_tiles.append(tasks.add(("samples", pair, number), getattr, kept[pair, number], "samples"))
            if (given := window_of(inputs.coherence, tile.own)) is not None:
                name = "coherence", pair, number
                coherence.append(tasks.add(name, blocks.sample_coherence, given, tile.own, stride))
        gathered = List(*of_tiles), List(*coherence), tiles.columns
        samples.append(tasks.add(("gather", pair), blocks.gather_samples, *gathered))
        pieces.append(tasks.add(("pieces", pair), find_pieces, samples[-1]))

    waiting = []
    for number, rows in enumerate(rows_of_tiles):
        for line, row in enumerate(rows):
            # A task for each row rather than each block keeps the graph small, and spares a cluster whole tiles.
            held = [tasks.add(("row", n, number, line), _row, kept[n, number], line) for n in range(len(pairs))]
            waiting += [_Waiting(block, List(*held)) for block in row]
    waiting.sort(key=lambda each: [side.start for side in each.block.own])
    return waiting, tasks.add(("survey",), survey_network, List(*samples), List(*pieces), network, stride)


def _decide(
    tasks: _Tasks, waiting: Sequence[_Waiting], survey: TaskRef, network: Network
) -> tuple[list[Task], TaskRef]:
    """Steps 3 and 4. Returns a `Decided` for each block, and the counts of each pair's labels."""
    # What the whole scene decides goes out by rows of blocks, so that all of it need not travel to every block.
    columns = tasks.blocks.columns
    windows = [each.block.window for each in waiting[::columns]]
    bands = [tasks.add(("band", row), Survey.band, survey, window[0]) for row, window in enumerate(windows)]
    tallies, pixel_kinds = [], []
    for number, (block, rows) in enumerate(waiting):
        proposal = tasks.add(("propose", number), blocks.propose, rows, block, bands[number // columns], network.graph)
        tallies.append(tasks.add(("tallies", number), getattr, proposal, "tallies"))
        pixel_kinds.append(tasks.add(("kinds", number), getattr, proposal, "pixel_kinds"))
    decisions = tasks.add(("decide",), blocks.decide_blocks, List(*tallies), survey, tasks.blocks)

    outcomes = [tasks.add(("outcomes", row), _outcomes, decisions, row, columns) for row in range(len(bands))]
    decided = []
    for number, (block, rows) in enumerate(waiting):
        row, column = divmod(number, columns)
        own_outcomes = Task(None, getitem, outcomes[row], column)
        decided.append(Task(None, blocks.Decided, block, rows, pixel_kinds[number], own_outcomes, bands[row]))
    return decided, tasks.add(("label-counts",), getattr, decisions, "label_counts")


def _reference(
    tasks: _Tasks,
    pairs: Sequence[Inputs],
    alone: Sequence[LazyResult],
    decided: Sequence[Task],
    network: Network,
    pixel: tuple[int, int] | None,
) -> TaskRef | blocks.Reference:
    """What brings each pair onto the reference `pixel`."""
    if pixel is None:
        return blocks.no_reference(len(pairs))
    box = slice(pixel[0], pixel[0] + 1), slice(pixel[1], pixel[1] + 1)
    own_cycles = []
    for pair, (inputs, result) in enumerate(zip(pairs, alone, strict=True)):
        known = window_of(inputs.phase, box), window_of(result.phase, box), TaskRef(result.metrics.key)
        own_cycles.append(tasks.add(("own-cycles", pair), blocks.cycles_at_reference, *known, pair, network, pixel))
    holder = decided[tasks.blocks.owner(pixel)]
    return tasks.add(("reference",), blocks.find_reference, holder, List(*own_cycles), network, box)


def _rows_of_blocks(tiles: Grid, grid: Grid) -> list[list[list[Block]]]:
    """For each of the `tiles`, the rows of those blocks of the `grid` that lie in it."""
    boxes: list[list[Tile]] = [[] for _ in tiles.tiles]
    for box in grid.tiles:
        boxes[tiles.owner(box.origin)].append(box)
    rows_of_tiles = []
    for own in boxes:
        rows = (row for _, row in groupby(own, key=lambda box: box.origin[0]))
        rows_of_tiles.append([[blocks.block_of(box, column) for column, box in enumerate(row)] for row in rows])
    return rows_of_tiles


def _row(kept: blocks.Kept, line: int) -> blocks.Row:
    return kept.rows[line]


def _outcomes(decisions: blocks.Decisions, row: int, columns: int) -> list[list[Outcome]]:
    return decisions.outcomes[row * columns : (row + 1) * columns]


class _Output(NamedTuple):
    """One array of the result."""

    name: str
    chunks: list[Task]
    dtype: type
    has_pairs: bool = True
    has_plane: bool = True


class _Tasks:
    """Collects the tasks in one layer, since dask's work grows as the square of the layers."""

    def __init__(self, alone: Sequence[LazyResult], network: Network, options: Options, tiles: Grid) -> None:
        self._sources: list[Any] = [part for result in alone for part in result]
        self._token = tokenize(
            [result.phase.name for result in alone], network.pairs, network.dropped, *network.graph, options
        )
        self._tasks: dict[Any, Task] = {}
        self._pairs = len(alone)
        side = next((side for side in _BLOCK_SIDES if side**2 * len(alone) <= _BLOCK_VALUES), _BLOCK_SIDES[-1])
        self.tiles, self.blocks = tiles, tiles.divided(side)

    def add(self, name: tuple[Any, ...], function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """A task that calls `function`. Its name is a word, followed by any numbers."""
        key = (self._name(name[0]), *name[1:])
        self._tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def arrays(self, *outputs: _Output) -> list[da.Array]:
        """The outputs as dask arrays, whose chunks are the blocks."""
        work = self._name("work")
        done: Any = Delayed(work, HighLevelGraph.from_collections(work, self._tasks, self._sources), layer=work)
        plane = [tuple(stop - start for start, stop in pairwise(edges)) for edges in self.blocks.edges]
        arrays = []
        for output in outputs:
            name = self._name(output.name)
            sizes = [(self._pairs,)] if output.has_pairs else []
            chunks = (*sizes, *plane) if output.has_plane else tuple(sizes)
            keys = [(name, *index) for index in np.ndindex(*map(len, chunks))]
            layer: dict[Any, Task] = {
                key: Task(key, task.func, *task.args) for key, task in zip(keys, output.chunks, strict=True)
            }
            graph = HighLevelGraph.from_collections(name, layer, [done])
            arrays.append(da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), output.dtype)))
        return arrays

    def _name(self, name: str) -> str:
        return f"network-{name}-{self._token}"
