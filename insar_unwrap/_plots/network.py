"""The picture of a network: its pairs as arcs between their dates, and where loops still miss."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from insar_unwrap._network.metrics import KEY, Record
from insar_unwrap._plots.drawing import NO_DATA, colour_map, set_title
from insar_unwrap._plots.placing import Placing
from insar_unwrap._types import Array

# In percent: the least that the colours run up to, so that a sound network does not look bad.
_LEAST_RANGE = 5.0
_MOST_NAMED_DATES, _MOST_NAMED_PAIRS = 30, 3
_HEADROOM = 1.3  # for the names of the worst pairs
_ARC = np.linspace(0, np.pi, 40)


def draw_network(figure: Any, metrics: Record, misclosed: Array, placing: Placing, title: str) -> Any:
    """`misclosed` is NaN where there is no data."""
    panels = figure.subplot_mosaic([["moved", "map"], ["misclosed", "map"]], width_ratios=[3, 2])
    pairs = [row[KEY] | {"valid_pixels": row["valid_pixels"]} for row in metrics["slices"]]
    dates = metrics[KEY]["dates"]
    _draw_arcs(panels["moved"], pairs, dates, "moved_pixels", "valid_pixels", "percent of pixels")
    _draw_arcs(panels["misclosed"], pairs, dates, "misclosed", "closures", "percent of loops")
    most = max(np.nan_to_num(misclosed).max(), 1)
    image = panels["map"].imshow(misclosed, colour_map("magma_r"), vmin=0, vmax=most, **placing.shown)
    placing.set_axes(panels["map"])
    figure.colorbar(image, label="loops", location="bottom", shrink=0.8)
    for name, words in (("moved", "Moved by closure"), ("misclosed", "Still misclosed"), ("map", "Where they miss")):
        panels[name].set_title(words)
    figure.set_size_inches(14, 7)
    figure.set_layout_engine("constrained")
    set_title(figure, title, {})
    return figure


def _draw_arcs(panel: Any, pairs: Sequence[Record], dates: Sequence[Record], part: str, whole: str, unit: str) -> None:
    """Pairs and dates are coloured by their count `part` over their count `whole`."""
    from matplotlib.collections import LineCollection

    of_pairs, of_dates = (
        np.array([100 * row[part] / row[whole] if row[whole] else np.nan for row in rows]) for rows in (pairs, dates)
    )
    names = [row["date"] for row in dates]
    times = _times(names)
    order = np.argsort(np.nan_to_num(of_pairs), kind="stable")  # the worst on top
    arcs = []
    for pair in order:
        start, stop = sorted(times[names.index(date)] for date in pairs[pair]["dates"])
        arcs.append(
            np.column_stack([start + (stop - start) * (1 - np.cos(_ARC)) / 2, (stop - start) ** 0.5 * np.sin(_ARC)])
        )
    colours = {"cmap": colour_map("viridis_r"), "clim": (0, max(np.nan_to_num(of_pairs).max(), _LEAST_RANGE))}
    lines = panel.add_collection(LineCollection(arcs, array=of_pairs[order], linewidths=1.8, **colours))
    panel.scatter(times, 0 * times, 50, of_dates, edgecolors="black", plotnonfinite=True, zorder=3, **colours)
    panel.figure.colorbar(lines, ax=panel, label=unit)
    every = -(-len(names) // _MOST_NAMED_DATES)
    panel.set_xticks(times[::every], names[::every], rotation=30, ha="right", rotation_mode="anchor", parse_math=False)
    worst = [pair for pair in order[::-1][:_MOST_NAMED_PAIRS] if of_pairs[pair] > 0]
    listed = "\n".join(f"{' to '.join(pairs[pair]['dates'])}: {of_pairs[pair]:.2g}%" for pair in worst)
    box = {"facecolor": "white", "edgecolor": NO_DATA, "alpha": 0.85}
    panel.text(0.015, 0.96, listed, transform=panel.transAxes, va="top", size="small", bbox=box, parse_math=False)
    panel.set_yticks([])
    panel.autoscale()
    panel.set_ylim(top=_HEADROOM * panel.get_ylim()[1])


def _times(names: Sequence[str]) -> Array:
    """Seconds, where the dates are those of a calendar. Others are spaced evenly."""
    with suppress(ValueError):
        if all("-" in name[1:] for name in names):
            return np.array(names, "datetime64[s]").astype(float)
    return np.arange(len(names), dtype=float)
