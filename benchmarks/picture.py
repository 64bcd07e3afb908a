"""Draw the rupture scene as this project and a peer unwrap it, for the README."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from peers import TOOLS
from scenes import simulate, wrong_percent

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", choices=TOOLS, default="snaphu-defo")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs" / "rupture.png")
    args = parser.parse_args()

    scene = simulate("rupture")
    surfaces = {"Truth": scene.truth}
    for tool in ("insar-unwrap", args.peer):
        unwrapped = TOOLS[tool](scene)
        title = f"{tool}: {wrong_percent(unwrapped, scene):.2f}% wrong"
        surfaces[title] = unwrapped - np.mean(unwrapped - scene.truth)

    figure = Figure(figsize=(12, 3.2), layout="constrained")
    axes = figure.subplots(1, 4, subplot_kw={"xticks": [], "yticks": []})
    axes[0].imshow(scene.phase, cmap="twilight", interpolation_stage="rgba")
    axes[0].set_title("Wrapped")
    limit = np.abs(scene.truth).max()
    for axis, (title, surface) in zip(axes[1:], surfaces.items(), strict=True):
        image = axis.imshow(surface, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axis.set_title(title)
    figure.colorbar(image, ax=axes, label="radians", pad=0.01)
    figure.savefig(args.output, dpi=90)
