"""The picture of a table of points."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._plots.drawing import NO_DATA, colour_map, set_title
from insar_unwrap._xarray.points import Axes

_INK = 6e4  # the area of all dots together, in points²
_DOT_AREAS = (0.3, 30)
_LABEL_COLOURS = 10


def draw_points(figure: Any, result: xr.Dataset, axes: Axes, title: str) -> Any:
    """A stack shows its middle raster."""
    middle = {dim: result.sizes[dim] // 2 for dim in result["unwrapped_phase"].dims if dim != axes.dim}
    x, y, phase, labels = (
        result[name].isel(middle, missing_dims="ignore").values for name in (*axes[:2], "unwrapped_phase", "conncomp")
    )
    dots = {"s": np.clip(_INK / len(x), *_DOT_AREAS), "linewidths": 0, "rasterized": True}
    figure.set_size_inches(15, 5)
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    wrapped = (phase + np.pi) % (2 * np.pi) - np.pi
    for panel, values, colours in zip(panels, (wrapped, phase), ("twilight", "viridis"), strict=False):
        figure.colorbar(panel.scatter(x, y, c=values, cmap=colour_map(colours), **dots), label="radians", shrink=0.8)
    numbers = np.where(labels > 0, (labels - 1) % _LABEL_COLOURS, np.nan)
    panels[2].scatter(x[labels == 0], y[labels == 0], color=NO_DATA, **dots)
    panels[2].scatter(x, y, c=numbers, cmap="tab10", vmin=0, vmax=_LABEL_COLOURS, **dots)
    for panel, name in zip(panels, ("Wrapped phase", "Unwrapped phase", "Labels; pale is not trusted"), strict=True):
        panel.set(title=name, xlabel=axes.x, aspect="equal")
        panel.locator_params(nbins=4)
    panels[0].set_ylabel(axes.y)
    set_title(figure, title, middle)
    return figure
