"""The order of the work, written once for arrays in memory and for dask."""

from __future__ import annotations

from collections.abc import Callable
from operator import getitem
from typing import Any, NamedTuple, Protocol

from dask.system import CPU_COUNT

from insar_unwrap._errors import InputError
from insar_unwrap._options import Options
from insar_unwrap._phase.layers import Inputs
from insar_unwrap._phase.survey import REACH
from insar_unwrap._tiling.finishing import Finished, finish_tile
from insar_unwrap._tiling.grid import Grid
from insar_unwrap._tiling.labelling import INSPECTION_REACH, inspect_tile, label_tile, number_scene
from insar_unwrap._tiling.metrics import scene_metrics
from insar_unwrap._tiling.pieces import HALO, integrate_tile, level_pieces
from insar_unwrap._tiling.posing import pose_tile, settle_cuts
from insar_unwrap._types import Box


class Runner(Protocol):
    """Does a step at once and returns its result, or notes it for later and returns a reference to it."""

    threads: int  # that one step may use

    def task(self, name: str, tile: int | None, function: Callable[..., Any], *arguments: Any) -> Any:
        """Arguments may be references, or lists of them."""

    def read(self, window: Box) -> Any:
        """The Inputs in a window."""

    def read_phase_again(self, window: Box, after: Any) -> Any:
        """The phase in a window, read anew once `after` is done, so that it need not be kept until then."""


class Outputs(NamedTuple):
    """Each raster tile by tile, and the metrics."""

    phase: list[Any]
    conncomp: list[Any]
    residues: list[Any]
    branch_cuts: list[Any]
    metrics: Any


class AtOnce:
    """Runs the plan for a scene of one tile, on all cores and with no graph."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.threads = CPU_COUNT

    def task(self, name: str, tile: int | None, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def read(self, window: Box) -> Inputs:
        return self._inputs

    def read_phase_again(self, window: Box, after: Any) -> Any:
        return self._inputs.phase


def plan_unwrapping(run: Runner, grid: Grid, options: Options) -> Outputs:
    _require_reference_inside(options.reference, grid.shape)
    integrated, pieces, settled = _plan_cuts(run, grid, options)
    all_levels = run.task("level", None, level_pieces, grid, pieces)
    levels = _deal(run, "levels", all_levels, grid)

    def finish(number: int, reference: tuple[int, int] | None, shift: Any) -> Any:
        tile = grid.tiles[number]
        around = grid.spanning(tile.window(HALO))
        phase = run.read_phase_again(tile.window(HALO), all_levels)
        nearby = [integrated[other] for other in around], [levels[other] for other in around]
        return run.task("finish", number, finish_tile, phase, tile, levels[number], *nearby, reference, shift)

    # The tile that holds the reference goes first, and tells the others the cycle of that pixel.
    first, shift = {}, 0
    if options.reference is not None:
        number = grid.owner(options.reference)
        first[number] = finish(number, options.reference, 0)
        shift = run.task("shift", None, getattr, first[number], "shift")
    finished = [first[n] if n in first else finish(n, None, shift) for n in range(len(grid.tiles))]
    phase, residues, branch_cuts, regions, summaries, counts = _split(run, finished, *Finished._fields[:-1])
    conncomp, numbering = _plan_numbering(run, grid, regions, summaries)
    metrics = run.task("metrics", None, scene_metrics, grid, counts, settled, numbering, options)
    return Outputs(phase, conncomp, residues, branch_cuts, metrics)


def plan_labelling(run: Runner, grid: Grid, options: Options) -> tuple[list[Any], Any]:
    """The labels tile by tile, and their Numbering."""
    inspected = [
        run.task("inspect", n, inspect_tile, run.read(tile.window(INSPECTION_REACH)), tile, options.nlooks, run.threads)
        for n, tile in enumerate(grid.tiles)
    ]
    return _plan_numbering(run, grid, *_split(run, inspected, "regions", "region_summary"))


def _plan_cuts(run: Runner, grid: Grid, options: Options) -> tuple[list[Any], list[Any], Any]:
    tiles = grid.tiles
    solved = [
        run.task("solve", n, pose_tile, run.read(tile.window(REACH)), tile, options, len(tiles), run.threads)
        for n, tile in enumerate(tiles)
    ]
    surveyed, posed = _split(run, solved, "surveyed", "posed")
    seams = run.task("seams", None, settle_cuts, grid, posed, options)
    orders = _deal(run, "order", run.task("orders", None, getitem, seams, 0), grid)
    drawn = [run.task("integrate", n, integrate_tile, surveyed[n], orders[n], tile) for n, tile in enumerate(tiles)]
    integrated, pieces = _split(run, drawn, "integrated", "pieces")
    return integrated, pieces, run.task("settled", None, getitem, seams, 1)


def _plan_numbering(run: Runner, grid: Grid, regions: list[Any], summaries: list[Any]) -> tuple[list[Any], Any]:
    numbering = run.task("number", None, number_scene, grid, summaries)
    numbers = _deal(run, "numbers", run.task("labels", None, getattr, numbering, "labels"), grid)
    return [run.task("conncomp", n, label_tile, own, numbers[n]) for n, own in enumerate(regions)], numbering


def _split(run: Runner, results: list[Any], *names: str) -> list[list[Any]]:
    """Take each tile's result apart, so that the large parts stay where they are and go when they are used."""
    return [
        [run.task(name, n, getitem, result, place) for n, result in enumerate(results)]
        for place, name in enumerate(names)
    ]


def _deal(run: Runner, name: str, shares: Any, grid: Grid) -> list[Any]:
    return [run.task(name, n, getitem, shares, n) for n in range(len(grid.tiles))]


def _require_reference_inside(reference: tuple[int, int] | None, shape: tuple[int, int]) -> None:
    if reference is not None and not all(0 <= at < size for at, size in zip(reference, shape, strict=True)):
        raise InputError(
            f"reference is {reference}, outside the image of {shape[0]} rows and {shape[1]} columns; "
            "give (row, col), counted from 0"
        )
