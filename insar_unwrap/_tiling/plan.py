"""The order of the work on tiles.

The filter runs on panels, and then three passes run on the tiles. In each pass a tile keeps its rasters and hands in a
summary, and one small task joins the summaries of the whole scene. A scene of one tile has no seams, and is one task.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import dask.array as da
import numpy as np
from dask.delayed import Delayed

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.placing import has_straight_cuts
from insar_unwrap._phase.bridging.offsets import Bridged
from insar_unwrap._phase.inputs import Inputs, require_rasters, require_reference_inside
from insar_unwrap._phase.pipeline import Unwrapped, unwrap_raster
from insar_unwrap._phase.rasters.boxes import overlap, within
from insar_unwrap._tiling.branch_cuts import PATH_CUTS, STRAIGHT_CUTS, CutModel, solve_scene, solve_tile
from insar_unwrap._tiling.components import (
    LABEL_REACH,
    SceneLabels,
    TrustedRegions,
    flag_tile,
    label_tile,
    number_scene,
    regions_of_unwrapped,
    scene_fault_lines,
)
from insar_unwrap._tiling.dask_graph import TileGraph
from insar_unwrap._tiling.islands import HALO, TileCycles, bridge_scene, integrate_tile
from insar_unwrap._tiling.outputs import (
    TileOutput,
    TileWindow,
    measure_scene,
    offsets_to_estimate,
    output_tile,
    sum_residuals,
)
from insar_unwrap._tiling.panels import Panels, Rasters, assemble, crop, filter_panel, flag_panel
from insar_unwrap._types import Array, Box

_Result = TypeVar("_Result")
_Kept = TypeVar("_Kept")
_HandedIn = TypeVar("_HandedIn")
_Share = TypeVar("_Share")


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
    outputs: Sequence[Unwrapped | TileOutput]
    if len(graph.grid.tiles) == 1:
        result = graph.task("solve", 0, unwrap_raster)(graph.read(graph.grid.tiles[0].own), options, 1)
        outputs, conncomp, metrics = [result], [result.conncomp], result.metrics
    elif has_straight_cuts(options):
        outputs, conncomp, metrics = _three_passes(graph, STRAIGHT_CUTS, options)
    else:
        outputs, conncomp, metrics = _three_passes(graph, PATH_CUTS, options)
    lazy_metrics, (phase, labels, charge, cuts) = graph.finish(
        metrics,
        ([output.phase for output in outputs], np.float32),
        (conncomp, np.uint16),
        ([output.residues for output in outputs], np.int8),
        ([output.branch_cuts for output in outputs], np.bool_),
    )
    return LazyResult(phase, labels, charge, cuts, lazy_metrics)


def label_lazy(inputs: Inputs, options: Options) -> da.Array:
    require_rasters(inputs, "unwrapped")
    graph = TileGraph(inputs, options, "label")
    panels = Panels(graph.grid.shape)
    rasters, tiles = _on_panels(graph, panels, flag_panel, options), list(enumerate(graph.grid.tiles))
    flagged = [
        graph.task("flags", n, flag_tile)(_gather(graph, n, tile.window(LABEL_REACH), panels, rasters), tile)
        for n, tile in tiles
    ]
    lines = graph.task("faults", None, scene_fault_lines)(graph.grid, [tile.cut for tile in flagged])
    trusted = [graph.task("regions", n, regions_of_unwrapped)(flagged[n].flags, lines[n], tile) for n, tile in tiles]
    conncomp, labels = _components(graph, trusted)
    return graph.finish(labels, (conncomp, np.uint16))[1][0]


def _three_passes(
    graph: TileGraph, model: CutModel[_Kept, _HandedIn, _Share], options: Options
) -> tuple[list[TileOutput], list[Array], dict[str, Any]]:
    grid, tiles = graph.grid, graph.grid.tiles
    panels = Panels(grid.shape)
    filtered = _on_panels(graph, panels, filter_panel, options)
    gradients, summaries = [panel.rasters for panel in filtered], [panel.summary for panel in filtered]
    solved = [
        graph.task("solve", n, solve_tile)(
            _gather(graph, n, tile.span, panels, gradients), tile, model, options, len(tiles)
        )
        for n, tile in enumerate(tiles)
    ]
    cuts = graph.task("seams", None, solve_scene)(grid, [tile.handed_in for tile in solved], summaries, model, options)
    report, started, shares = cuts.report, cuts.started, cuts.shares

    integrated = [
        graph.task("integrate", n, integrate_tile)(solved[n].kept, shares[n], model.draw_tile, tile)
        for n, tile in enumerate(tiles)
    ]
    islands = [tile.handed_in for tile in integrated]
    bridged = graph.task("bridge", None, bridge_scene)(grid, islands)
    lines = graph.task("faults", None, scene_fault_lines)(grid, [tile.cut for tile in islands])

    outputs = _outputs(graph, [tile.kept for tile in integrated], bridged, lines, options.reference)
    conncomp, labels = _components(graph, [output.trusted for output in outputs])
    measures = [output.measures for output in outputs]
    metrics = graph.task("metrics", None, measure_scene)(grid, measures, report, labels, options, started)
    return outputs, conncomp, metrics


def _on_panels(
    graph: TileGraph, panels: Panels, stage: Callable[[Inputs, Box, Box, Options], _Result], options: Options
) -> list[_Result]:
    return [
        graph.task("filter", n, stage)(graph.read(window), box, window, options)
        for n, (box, window) in enumerate(zip(panels.boxes, panels.windows, strict=True))
    ]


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


def _outputs(
    graph: TileGraph,
    cycles: list[TileCycles],
    all_bridged: list[Bridged],
    lines: list[Array],
    reference: tuple[int, int] | None,
) -> list[TileOutput]:
    grid = graph.grid
    bridged = [all_bridged[n] for n in range(len(grid.tiles))]
    own_lines = [lines[n] for n in range(len(grid.tiles))]

    def window(name: str, number: int, after: object) -> TileWindow:
        tile = grid.tiles[number]
        around = grid.spanning(tile.window(HALO))
        phase, estimate = graph.read_again(name, tile.window(HALO), after)
        nearby = [cycles[other] for other in around], [bridged[other] for other in around]
        return graph.inline(TileWindow)(tile, phase, estimate, bridged[number], *nearby, own_lines[number])

    offsets = None
    if graph.has_estimate:
        sums = [graph.task("sums", n, sum_residuals)(window("sums", n, all_bridged)) for n in range(len(grid.tiles))]
        offsets = graph.task("offsets", None, offsets_to_estimate)(grid, sums)
    own_offsets = [None if offsets is None else offsets[n] for n in range(len(grid.tiles))]

    def output(number: int, reference: tuple[int, int] | None, shift: int) -> TileOutput:
        given = window("output", number, all_bridged if offsets is None else offsets)
        return graph.task("output", number, output_tile)(given, own_offsets[number], reference, shift)

    # The tile that holds the reference goes first, and tells the others the cycle of that pixel.
    first, shift = {}, 0
    if reference is not None:
        number = grid.owner(reference)
        first[number] = output(number, reference, 0)
        shift = first[number].shift
    return [first[n] if n in first else output(n, None, shift) for n in range(len(grid.tiles))]


def _components(graph: TileGraph, trusted: list[TrustedRegions]) -> tuple[list[Array], SceneLabels]:
    scene = graph.task("number", None, number_scene)(graph.grid, [regions.handed_in for regions in trusted])
    labels = scene.labels
    return [graph.task("conncomp", n, label_tile)(own.kept, labels[n]) for n, own in enumerate(trusted)], scene
