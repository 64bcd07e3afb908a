"""The picture of unwrapped echoes and their field map."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import plane_of

_FIGURE: dict[str, Any] = {"figsize": (12, 10), "dpi": 130, "layout": "compressed"}
_NO_DATA, _UNTRUSTED = "#c8c8c8", "#303030"
_SHOWN: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
# The colours span this percentile, so that a few wild voxels do not wash out the rest.
_PERCENTILE = 99
_NAMED_LABELS = 3


def save_picture(phase: Array, labels: Array, field: Array, mask: Array, path: Path, suffix: str, title: str) -> None:
    """The middle slice of the mask. `phase` and `labels` are (i, j, slice, echo)."""
    from matplotlib.figure import Figure

    running = np.cumsum(mask.sum(axis=(0, 1)))
    middle = int(np.searchsorted(running, running[-1] / 2))
    inside, figure = mask[:, :, middle], Figure(**_FIGURE)
    last, hertz = (np.where(inside, image, np.nan) for image in (phase[:, :, middle, -1], field[:, :, middle]))
    _draw_slice(figure, last.T, labels[:, :, middle, -1].T, hertz.T, f"{title}, slice {middle}")
    figure.savefig(path, format=suffix.lower().removeprefix("."), bbox_inches="tight")


def draw(figure: Any, result: xr.Dataset, title: str) -> Any:
    """The middle slice, and the last echo, of a result that has a field map."""
    field = result["field_map"]
    plane = plane_of(field.dims)
    middle = {dim: size // 2 for dim, size in field.sizes.items() if dim not in plane}
    last = {dim: -1 for dim in result["unwrapped_phase"].dims if dim not in field.dims}
    view = result[["unwrapped_phase", "conncomp", "field_map"]].isel(middle | last)
    images = (image.transpose(*plane[::-1]).values for image in view.data_vars.values())
    place = [f"{dim} {index}" for dim, index in middle.items()]
    _draw_slice(figure, next(images), next(images), next(images), ", ".join(filter(None, [title, *place])))
    return figure


def _draw_slice(figure: Any, phase: Array, labels: Array, field: Array, title: str) -> None:
    from matplotlib import colormaps

    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    panels = (
        ("Wrapped phase of the last echo", (phase + np.pi) % (2 * np.pi) - np.pi, "twilight", np.pi, "radians"),
        ("Field map", field, "RdBu_r", _reach(field), "Hz"),
        ("Unwrapped phase of the last echo", phase, "viridis", _reach(phase), "radians"),
    )
    for panel, (name, image, colours, reach, unit) in zip(axes, panels, strict=False):
        drawn = panel.imshow(image, colormaps[colours].with_extremes(bad=_NO_DATA), vmin=-reach, vmax=reach, **_SHOWN)
        figure.colorbar(drawn, label=unit, shrink=0.8)
        panel.set_title(name)
    _draw_labels(axes[3], np.nan_to_num(labels).astype(np.int64), np.isnan(phase))
    figure.suptitle(title, parse_math=False, usetex=False)


def _reach(image: Array) -> float:
    finite = np.abs(image[np.isfinite(image)])
    return (float(np.percentile(finite, _PERCENTILE)) if finite.size else 0) or 1


def _draw_labels(panel: Any, labels: Array, is_outside: Array) -> None:
    from matplotlib import color_sequences
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch

    colours = [colour for colour in color_sequences["tab10"] if len(set(colour)) > 1]  # all but its grey
    classes = np.select([is_outside, labels == 0], [0, 1], 2 + (labels - 1) % len(colours))
    panel.imshow(to_rgba_array([_NO_DATA, _UNTRUSTED, *colours])[classes], **_SHOWN)
    keys = [Patch(color=colours[index], label=str(index + 1)) for index in range(min(labels.max(), _NAMED_LABELS))]
    keys.append(Patch(color=_UNTRUSTED, label="not trusted"))
    panel.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)
    panel.set_title("Labels of the last echo")
