"""What the pictures share: their figure, their colours and their panel of labels."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from insar_unwrap._extras import require
from insar_unwrap._types import Array

NO_DATA, _UNTRUSTED = "#c8c8c8", "#303030"
_FIGURE: dict[str, Any] = {"figsize": (12, 10), "dpi": 130, "layout": "compressed"}
_NAMED_LABELS = 3


def new_figure(in_pyplot: bool = False) -> Any:
    """A notebook shows pyplot's figures by itself. Any other needs no display, and leaves pyplot's state alone."""
    require("matplotlib", "Plotting")
    if in_pyplot:
        from matplotlib import pyplot

        return pyplot.figure(**_FIGURE)
    from matplotlib.figure import Figure

    return Figure(**_FIGURE)


def save_figure(figure: Any, path: Path, suffix: str) -> None:
    figure.savefig(path, format=suffix.lower().removeprefix("."), bbox_inches="tight")


def set_title(figure: Any, title: str, place: dict[Any, int]) -> None:
    """`place` is that of the raster in its stack."""
    words = [title, *(f"{dim} {index}" for dim, index in place.items())]
    figure.suptitle(", ".join(filter(None, words)), parse_math=False, usetex=False)


def colour_map(name: str) -> Any:
    from matplotlib import colormaps

    return colormaps[name].with_extremes(bad=NO_DATA)


def draw_labels(panel: Any, labels: Array, is_outside: Array, shown: dict[str, Any]) -> None:
    from matplotlib import color_sequences

    colours = [colour for colour in color_sequences["tab10"] if len(set(colour)) > 1]  # all but its grey
    labels = np.nan_to_num(labels).astype(np.int64)
    classes = np.select([is_outside, labels == 0], [0, 1], 2 + (labels - 1) % len(colours))
    names = {str(index + 1): colours[index] for index in range(min(labels.max(), _NAMED_LABELS))}
    draw_classes(panel, classes, [NO_DATA, _UNTRUSTED, *colours], names | {"not trusted": _UNTRUSTED}, shown)


def draw_classes(panel: Any, classes: Array, colours: list[Any], names: dict[str, Any], shown: dict[str, Any]) -> None:
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch

    panel.imshow(to_rgba_array(colours)[classes], **shown)
    keys = [Patch(color=colour, label=name) for name, colour in names.items()]
    panel.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)
