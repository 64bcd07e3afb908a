"""The four-panel picture of a result."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from insar_unwrap._network.metrics import KEY
from insar_unwrap._plots.drawing import (
    NO_DATA,
    colour_map,
    draw_classes,
    draw_labels,
    new_figure,
    save_figure,
    set_title,
)
from insar_unwrap._plots.echoes import draw_echoes
from insar_unwrap._plots.network import draw_network
from insar_unwrap._plots.placing import Placing, Spans
from insar_unwrap._plots.points import draw_points
from insar_unwrap._threads import compute
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER
from insar_unwrap._xarray.grid import grid_of, plane_of
from insar_unwrap._xarray.metrics import decode, has_metrics, records_of
from insar_unwrap._xarray.points import table_axes
from insar_unwrap._xarray.result import as_texts

# About the pixels across one panel, so that no thin cut is lost when the picture is drawn.
_PANEL_PIXELS = 600
_FINER_PIXELS = 5 * _PANEL_PIXELS
_PAPER, _CUT = "#ffffff", "#000000"
_POSITIVE, _NEGATIVE = "#d55e00", "#0072b2"
# More dots than this would hide the cuts between them.
_MOST_DOTS = 4000


class _Overview(NamedTuple):
    phase: Array
    labels: Array
    cuts: Array
    positive: Array
    negative: Array
    spans: Spans

    def with_layers(self, layers: Any, part: tuple[slice, ...]) -> _Overview:
        return _Overview._make([*layers, (self.spans[0][part[0]], self.spans[1][part[1]])])


def plot(result: xr.Dataset) -> Any:
    return _draw(new_figure(in_pyplot=True), result, "")


def save_picture(result: xr.Dataset, path: Path, suffix: str, title: str) -> Any:
    figure = _draw(new_figure(), result, title)
    save_figure(figure, path, suffix)
    return figure


def _overview(result: xr.Dataset, is_cropped: bool) -> _Overview:
    """Reduced block by block, in one pass. To be cropped, it is first kept finer, since the crop is not yet known."""
    names = ("unwrapped_phase", "conncomp", "branch_cuts", "residues")
    phase, labels, cuts, residues = (result[name].data for name in names)
    whole = _Overview(phase, labels, cuts, residues > 0, residues < 0, (range(phase.shape[0]), range(phase.shape[1])))
    view = _reduced(whole, _FINER_PIXELS if is_cropped else _PANEL_PIXELS)
    if not is_cropped:
        return view
    if (valid := np.isfinite(view.phase)).any():
        rows, cols = (slice(at[0], at[-1] + 1) for at in map(np.flatnonzero, (valid.any(1), valid.any(0))))
        view = view.with_layers([layer[rows, cols] for layer in view[:-1]], (rows, cols))
    return _reduced(view, _PANEL_PIXELS)


def _reduced(view: _Overview, most: int) -> _Overview:
    """Phase is sampled, since averaging would blur its fringes."""
    steps = [math.ceil(size / most) for size in view.phase.shape]
    every = tuple(slice(0, size // step * step, step) for size, step in zip(view.phase.shape, steps, strict=True))
    if not dask.is_dask_collection(view.phase):  # dask would need a scheduler, and the user's may be a cluster
        folded = [size for part in every for size in (part.stop // part.step, part.step)]
        marks = [np.asarray(mark)[: every[0].stop, : every[1].stop].reshape(folded).any((1, 3)) for mark in view[2:-1]]
    else:
        marks = [da.coarsen(np.any, mark, dict(enumerate(steps)), True) for mark in _lazy(*view[2:-1])]
    return view.with_layers(compute(view.phase[every], view.labels[every], *marks), every)


def _lazy(*arrays: Any) -> list[Any]:
    return [array if isinstance(array, da.Array) else da.from_array(array, -1, name=False) for array in arrays]


def _draw(figure: Any, result: xr.Dataset, title: str) -> Any:
    if "field_map" in result:
        return draw_echoes(figure, result, title)
    if "residues" not in result and (axes := table_axes(result["unwrapped_phase"])):
        return draw_points(figure, result, axes, title)
    dims = result["unwrapped_phase"].dims
    plane = plane_of(dims)
    grid = grid_of(result["unwrapped_phase"], plane)
    is_scan = NIFTI_HEADER in result.attrs
    plane = plane[::-1] if is_scan else plane
    middle = {dim: result.sizes[dim] // 2 for dim in dims if dim not in plane}
    if middle and "misclosed" in result and has_metrics(result):
        rows, cols = (range(0, result.sizes[dim], math.ceil(result.sizes[dim] / _PANEL_PIXELS)) for dim in plane)
        every = {dim: slice(None, None, span.step) for dim, span in zip(plane, (rows, cols), strict=True)}
        misclosed = result["misclosed"].where(result["unwrapped_phase"].isel(middle).notnull()).isel(every)
        texts, image = compute(records_of(result, count=False).texts, misclosed.transpose(*plane).data)
        if KEY in (metrics := decode(as_texts(texts), [])):
            return draw_network(figure, metrics, image, Placing(grid, (rows, cols), is_scan), title)
    view = _overview(result.isel(middle).transpose(*plane, ...), is_cropped=bool(grid.crs) and not is_scan)
    placing = Placing(grid, view.spans, is_scan)
    shown = placing.shown
    figure.set_figheight(2 + 8.4 * min(max(placing.tallness, 0.4), 1.2))
    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    cyclic, ordered = colour_map("twilight"), colour_map("viridis")
    wrapped = axes[0].imshow((view.phase + np.pi) % (2 * np.pi) - np.pi, cyclic, vmin=-np.pi, vmax=np.pi, **shown)
    figure.colorbar(wrapped, label="radians", shrink=0.8).set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])
    _draw_cuts(axes[1], view, shown)
    finite = view.phase[np.isfinite(view.phase)]
    low, high = np.percentile(finite, [0.1, 99.9]) if finite.size else (-np.pi, np.pi)
    figure.colorbar(axes[2].imshow(view.phase, ordered, vmin=low, vmax=high, **shown), label="radians", shrink=0.8)
    draw_labels(axes[3], view.labels, np.isnan(view.phase), shown)
    for panel, name in zip(axes, ("Wrapped phase", "Residues and cuts", "Unwrapped phase", "Labels"), strict=True):
        panel.set_title(name)
        placing.set_axes(panel)
        panel.label_outer()
    set_title(figure, title, middle)
    return figure


def _draw_cuts(panel: Any, view: _Overview, shown: dict[str, Any]) -> None:
    from matplotlib.markers import CARETDOWN, CARETUP

    # Residues come in close pairs, so most cells of a reduced picture that hold one sign hold both. They take turns.
    is_positive = view.positive & (~view.negative | (np.indices(view.positive.shape).sum(0) % 2 == 0))
    classes = np.select([is_positive, view.negative, view.cuts, np.isnan(view.phase)], [0, 1, 2, 3], 4)
    names = {"positive": _POSITIVE, "negative": _NEGATIVE, "cut": _CUT, "no data": NO_DATA}
    draw_classes(panel, classes, [*names.values(), _PAPER], names, shown)
    if view.positive.sum() + view.negative.sum() <= _MOST_DOTS:
        left, right, first, last = shown["extent"]
        across, down = (right - left) / classes.shape[1], (last - first) / classes.shape[0]
        # Arrowheads from opposite sides, so that one of a close pair does not hide the other.
        for marks, colour, arrow in ((view.positive, _POSITIVE, CARETDOWN), (view.negative, _NEGATIVE, CARETUP)):
            rows, columns = np.nonzero(marks)
            panel.scatter(
                left + (columns + 0.5) * across, first + (rows + 0.5) * down, 14, colour, marker=arrow, linewidths=0
            )
