"""The picture of unwrapped echoes and their field map."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._plots.drawing import colour_map, draw_labels, set_title
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import plane_of

_SHOWN: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
# The colours span this percentile, so that a few wild voxels do not wash out the rest.
_PERCENTILE = 99


def draw_echoes(figure: Any, result: xr.Dataset, title: str) -> Any:
    """The last echo of a result that has a field map, in the slice that halves the mask."""
    field = result["field_map"]
    plane = plane_of(field.dims)
    inside = (result["mask"] if "mask" in result else field.notnull()).broadcast_like(field)
    middle = {}
    for dim in (dim for dim in field.dims if dim not in plane):
        running = np.cumsum(inside.sum([other for other in field.dims if other != dim]).values)
        middle[dim] = int(np.searchsorted(running, running[-1] / 2, "right").clip(max=len(running) - 1))
    last = {dim: -1 for dim in result["unwrapped_phase"].dims if dim not in field.dims}
    view = result[["unwrapped_phase", "conncomp", "field_map"]].isel(middle | last)
    phase, labels, hertz = (image.transpose(*plane[::-1]).values for image in view.data_vars.values())
    is_inside = inside.isel(middle).transpose(*plane[::-1]).values
    _draw_slice(figure, np.where(is_inside, phase, np.nan), labels, np.where(is_inside, hertz, np.nan))
    set_title(figure, title, middle)
    return figure


def _draw_slice(figure: Any, phase: Array, labels: Array, field: Array) -> None:
    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    panels = (
        ("Wrapped phase of the last echo", (phase + np.pi) % (2 * np.pi) - np.pi, "twilight", np.pi, "radians"),
        ("Field map", field, "RdBu_r", _reach(field), "Hz"),
        ("Unwrapped phase of the last echo", phase, "viridis", _reach(phase), "radians"),
    )
    for panel, (name, image, colours, reach, unit) in zip(axes, panels, strict=False):
        drawn = panel.imshow(image, colour_map(colours), vmin=-reach, vmax=reach, **_SHOWN)
        figure.colorbar(drawn, label=unit, shrink=0.8)
        panel.set_title(name)
    draw_labels(axes[3], labels, np.isnan(phase), _SHOWN)
    axes[3].set_title("Labels of the last echo")


def _reach(image: Array) -> float:
    finite = np.abs(image[np.isfinite(image)])
    return (float(np.percentile(finite, _PERCENTILE)) if finite.size else 0) or 1
