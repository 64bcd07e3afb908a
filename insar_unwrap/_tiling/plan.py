"""The order of the work on tiles.

The filter runs on panels, and then three passes run on the tiles. In each pass a tile keeps its rasters and hands in a
summary, and one small task joins the summaries of the whole scene. A scene of one tile has no seams, and is one task.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import dask.array as da
import numpy as np
from dask.delayed import Delayed

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.placing import has_straight_cuts
from insar_unwrap._phase.inputs import Inputs, require_rasters, require_reference_inside
from insar_unwrap._phase.pipeline import Unwrapped, label_raster, unwrap_raster
from insar_unwrap._phase.rasters.boxes import overlap, within
from insar_unwrap._tiling.branch_cuts import PATH_CUTS, STRAIGHT_CUTS, CutModel, SceneForest, solve_scene, solve_tile
from insar_unwrap._tiling.components import (
    SceneLabels,
    TrustedZones,
    label_tile,
    number_parts,
    number_scene,
)
from insar_unwrap._tiling.dask_graph import TileGraph
from insar_unwrap._tiling.islands import HALO, SceneZones, bridge_scene, integrate_tile
from insar_unwrap._tiling.outputs import TileOutput, TileWindow, compare_tile, measure_scene, output_tile
from insar_unwrap._tiling.panels import Panels, Rasters, assemble, crop, filter_panel
from insar_unwrap._types import Array, Box


class LazyResult(NamedTuple):
    phase: da.Array
    conncomp: da.Array
    residues: da.Array
    branch_cuts: da.Array
    metrics: Delayed


def unwrap_lazy(inputs: Inputs, options: Options) -> LazyResult:
    """Takes 2D dask or numpy arrays, and computes nothing."""
    require_rasters(inputs)
    require_reference_inside(options.reference, inputs.phase.shape)
    graph = TileGraph(inputs, options, "unwrap")
    grid = graph.grid
    outputs: Sequence[Unwrapped | TileOutput]
    if len(grid.tiles) == 1:
        result = graph.task("solve", 0, unwrap_raster)(graph.read(grid.tiles[0].own), options, 1)
        outputs, conncomp, metrics = [result], [result.conncomp], result.metrics
    else:
        forest, zones, windows = _two_passes(graph, options, is_unwrapped=False)
        outputs = tiled = _outputs(graph, windows, options.reference)
        labels = graph.task("number", None, number_scene)(zones, [output.trusted.sizes for output in tiled])
        conncomp = _label_tiles(graph, [output.trusted for output in tiled], labels)
        measures = [output.measures for output in tiled]
        metrics = graph.task("metrics", None, measure_scene)(
            grid, measures, forest.report, labels, options, forest.started
        )
    (lazy_metrics,), (phase, labelled, charge, cuts) = graph.finish(
        [metrics],
        ([output.phase for output in outputs], np.float32),
        (conncomp, np.uint16),
        ([output.residues for output in outputs], np.int8),
        ([output.branch_cuts for output in outputs], np.bool_),
    )
    return LazyResult(phase, labelled, charge, cuts, lazy_metrics)


def label_lazy(inputs: Inputs, options: Options) -> da.Array:
    require_rasters(inputs, "unwrapped")
    graph = TileGraph(inputs, options, "label")
    if len(graph.grid.tiles) == 1:
        conncomp = [graph.task("conncomp", 0, label_raster)(graph.read(graph.grid.tiles[0].own), options, 1)]
    else:
        _, zones, windows = _two_passes(graph, options, is_unwrapped=True)
        trusted = [graph.task("compare", n, compare_tile)(window) for n, window in enumerate(windows)]
        sizes, parts = [tile.sizes for tile in trusted], [cast(Array, tile.parts) for tile in trusted]
        conncomp = _label_tiles(graph, trusted, graph.task("number", None, number_parts)(zones, sizes, parts))
    return graph.finish([], (conncomp, np.uint16))[1][0]


def _two_passes(
    graph: TileGraph, options: Options, is_unwrapped: bool
) -> tuple[SceneForest[Any], SceneZones, list[TileWindow]]:
    """Also what the third pass needs for each tile."""
    grid, tiles, panels = graph.grid, graph.grid.tiles, Panels(graph.grid.shape)
    model: CutModel[Any, Any, Any] = STRAIGHT_CUTS if has_straight_cuts(options) else PATH_CUTS
    filtered = [
        graph.task("filter", n, filter_panel)(graph.read(window), box, window, options, is_unwrapped)
        for n, (box, window) in enumerate(zip(panels.boxes, panels.windows, strict=True))
    ]
    gradients, summaries = [panel.rasters for panel in filtered], [panel.summary for panel in filtered]
    solved = [
        graph.task("solve", n, solve_tile)(
            _gather(graph, n, tile.span, panels, gradients), tile, model, options, len(tiles)
        )
        for n, tile in enumerate(tiles)
    ]
    forest = graph.task("seams", None, solve_scene)(
        grid, [tile.handed_in for tile in solved], summaries, model, options
    )
    shares = forest.shares

    integrated = [
        graph.task("integrate", n, integrate_tile)(solved[n].kept, shares[n], model.draw_tile, tile, graph.has_estimate)
        for n, tile in enumerate(tiles)
    ]
    bridged = graph.task("bridge", None, bridge_scene)(grid, [tile.handed_in for tile in integrated])
    zones, all_offsets = bridged.zones, bridged.offsets
    cycles, offsets = [tile.kept for tile in integrated], [all_offsets[n] for n in range(len(tiles))]

    windows = []
    for number, tile in enumerate(tiles):
        around = [number, *(other for other in grid.spanning(tile.window(HALO)) if other != number)]
        layers = graph.read_again(tile.window(HALO), after=all_offsets)
        windows.append(graph.inline(TileWindow)(*layers, [cycles[n] for n in around], [offsets[n] for n in around]))
    return forest, zones, windows


def _gather(graph: TileGraph, tile: int, window: Box, panels: Panels, rasters: list[Rasters]) -> Rasters:
    boxes, parts = [], []
    for place, number in enumerate(panels.meeting(window)):
        box = panels.boxes[number]
        shared = overlap(box, window)
        assert shared is not None
        boxes.append(shared)
        is_whole = shared == box
        parts.append(
            rasters[number]
            if is_whole
            else graph.task(f"crop{place}", tile, crop)(rasters[number], within(shared, box))
        )
    return graph.inline(assemble)(window, tuple(boxes), parts)


def _outputs(graph: TileGraph, windows: list[TileWindow], reference: tuple[int, int] | None) -> list[TileOutput]:
    def output(number: int, reference: tuple[int, int] | None, shift: int) -> TileOutput:
        return graph.task("output", number, output_tile)(windows[number], reference, shift)

    # The tile that holds the reference goes first, and tells the others the cycle of that pixel.
    first, shift = {}, 0
    if reference is not None:
        number = graph.grid.owner(reference)
        first[number] = output(number, reference, 0)
        shift = first[number].shift
    return [first[n] if n in first else output(n, None, shift) for n in range(len(windows))]


def _label_tiles(graph: TileGraph, trusted: list[TrustedZones], scene: SceneLabels) -> list[Array]:
    labels = scene.labels
    return [graph.task("conncomp", n, label_tile)(own.kept, labels[n]) for n, own in enumerate(trusted)]
