"""The picture of unwrapped echoes and their field map."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._plots.drawing import colour_map, draw_labels, new_figure, save_figure, set_title
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import plane_of

_SHOWN: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
# The colours span this percentile, so that a few wild voxels do not wash out the rest.
_PERCENTILE = 99


def save_picture(phase: Array, labels: Array, field: Array, mask: Array, path: Path, suffix: str, title: str) -> None:
    """The middle slice of the mask. `phase` and `labels` are (i, j, slice, echo)."""
    running = np.cumsum(mask.sum(axis=(0, 1)))
    middle = int(np.searchsorted(running, running[-1] / 2))
    inside, figure = mask[:, :, middle], new_figure()
    last, hertz = (np.where(inside, image, np.nan) for image in (phase[:, :, middle, -1], field[:, :, middle]))
    _draw_slice(figure, last.T, labels[:, :, middle, -1].T, hertz.T)
    set_title(figure, title, {"slice": middle})
    save_figure(figure, path, suffix)


def draw_echoes(figure: Any, result: xr.Dataset, title: str) -> Any:
    """The middle slice, and the last echo, of a result that has a field map."""
    field = result["field_map"]
    plane = plane_of(field.dims)
    middle = {dim: size // 2 for dim, size in field.sizes.items() if dim not in plane}
    last = {dim: -1 for dim in result["unwrapped_phase"].dims if dim not in field.dims}
    view = result[["unwrapped_phase", "conncomp", "field_map"]].isel(middle | last)
    images = (image.transpose(*plane[::-1]).values for image in view.data_vars.values())
    _draw_slice(figure, next(images), next(images), next(images))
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
