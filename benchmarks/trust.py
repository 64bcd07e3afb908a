"""Try the labels on a real volcano, real straits, a fault among seas, and small bowls in real noise."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import print_table
from peers import TOOLS, our_result
from real_scenes import CYCLE, farmland
from scenes import Scene, label_quality, simulate, turbulence
from scipy import ndimage

ERUPTION = "20240211_20240318"
FERNANDINA, ISABELA = np.s_[420:700, :300], np.s_[150:1000, 230:780]
Row = list[str]


def island(data: Path, box: tuple[slice, slice]) -> dict[str, Scene]:
    """Each pair over the largest Galápagos island in the box. None has a truth."""
    stack = np.load(data / "galapagos" / "galapagos.npz")
    islands, _ = ndimage.label(stack["land"][box])
    land = islands == 1 + np.bincount(islands.ravel())[1:].argmax()
    layers = zip(
        stack["pairs"], stack["phase"][:, *box] * (CYCLE / 256), stack["coherence"][:, *box] / 255, strict=True
    )
    return {str(name): Scene(phase.astype("f4"), gamma.astype("f4"), land, phase, 20) for name, phase, gamma in layers}


def under_one_label(labels: np.ndarray, land: np.ndarray) -> float:
    """Percent of the land that lies under the commonest label of its own island."""
    islands, count = ndimage.label(land)
    commonest = [np.bincount(labels[islands == n], minlength=2)[1:].max() for n in range(1, count + 1)]
    return float(100 * sum(commonest) / land.sum())


def volcano(data: Path) -> Iterator[Row]:
    scene = island(data, FERNANDINA)[ERUPTION]
    yield ["Fernandina under one label", f"{under_one_label(our_result(scene).conncomp, scene.valid):.1f}%"]


def straits(data: Path) -> Iterator[Row]:
    """A band of Isabela is flooded, and the shores are compared with whirlwind's result on the dry island."""
    scenes = [scene for name, scene in island(data, ISABELA).items() if name != ERUPTION]
    scenes = [replace(scene, truth=TOOLS["whirlwind"](scene)) for scene in scenes]
    rows = np.indices(scenes[0].valid.shape)[0]

    def cycles_off(scene: Scene, top: int, width: int) -> float:
        north, south = rows < top, rows >= top + width
        error = our_result(replace(scene, valid=scene.valid & (north | south))).phase - scene.truth
        error[ndimage.uniform_filter(scene.coherence, 9) <= 0.5] = np.nan
        return abs(np.rint((np.nanmedian(error[north]) - np.nanmedian(error[south])) / CYCLE))

    for width in (20, 60, 150):
        off = np.array([cycles_off(scene, top, width) for scene in scenes for top in (150, 250, 350)])
        yield [
            f"Straits of {width} pixels crossed wrongly",
            f"{np.mean(off > 0):.0%}, by at most {off.max():.0f} cycles",
        ]


def seas(seeds: range) -> Iterator[Row]:
    def figures(seed: int) -> tuple[float, float]:
        land = turbulence(np.random.default_rng([seed, 77]), 512, 3.6, 200) > -0.7
        scene = replace(simulate("rupture", 512, seed), valid=land)
        result = our_result(scene)
        return label_quality(result.phase, result.conncomp, scene)[1], under_one_label(result.conncomp, land)

    off, united = np.mean([figures(seed) for seed in seeds], axis=0)
    yield [f"A fault among seas, seeds {seeds[0]} to {seeds[-1]}", f"{off:.1f}% off, {united:.0f}% under one label"]


def bowls(data: Path) -> Iterator[Row]:
    """Nine to a scene, 2.5 to 6 pixels in sigma, with flanks of 1 to 2.6 radians a pixel."""
    rng, lost, hidden = np.random.default_rng(0), [], []
    for scene in 4 * farmland(data, "short"):
        places = 50 + 100 * np.argwhere(np.ones((3, 3))) + rng.uniform(-5, 5, (9, 2))
        signal, pixels = np.zeros(scene.phase.shape), np.indices(scene.phase.shape)
        for place, sigma, flank in zip(places, rng.uniform(2.5, 6, 9), rng.uniform(1, 2.6, 9), strict=True):
            signal -= flank * sigma * np.exp(0.5 - 0.5 * ((pixels.T - place) ** 2).sum(axis=2).T / sigma**2)
        result = our_result(replace(scene, phase=np.angle(np.exp(1j * (scene.phase + signal)))))
        error = np.rint((result.phase - scene.truth - signal) / CYCLE)
        for row, col in np.rint(places).astype(int):
            peak = np.s_[row - 1 : row + 2, col - 1 : col + 2]
            lost.append(np.nanmedian(error[peak]) != np.nanmedian(error))
            hidden.append(lost[-1] and np.mean(result.conncomp[peak] == 1) > 0.5)
    yield ["Small bowls that lose a cycle", f"{np.mean(lost):.1%}, and {np.mean(hidden):.1%} under label 1"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public scenes")
    folder = parser.parse_args().data
    parts = volcano(folder), straits(folder), seas(range(32)), seas(range(200, 232)), bowls(folder)
    print_table("Labels and small signals", ["Trial", "Result"], (row for part in parts for row in part))
