"""Measure tiles against the untiled run: their agreement and their time."""

from __future__ import annotations

import argparse
import time

import numpy as np
from measure import print_table
from peers import our_result
from scenes import CORE, FAMILIES, simulate, wrong_percent

BASE = 4096


def agreement(args: argparse.Namespace) -> None:
    def row(name: str) -> list[str]:
        scene = simulate(name, 2048)
        whole = our_result(scene).phase
        cells = [name, f"{wrong_percent(whole, scene):.3f}"]
        for tile in (512, 700):
            tiled = our_result(scene, tile=tile).phase
            cells += [f"{wrong_percent(tiled, scene):.3f}", f"{100 * (tiled == whole)[scene.valid].mean():.3f}"]
        return cells

    header = ["Scene", "Wrong, untiled", "Wrong, 512", "Same, 512", "Wrong, 700", "Same, 700"]
    print_table("Percent of valid pixels at 2048 x 2048", header, (row(family.__name__) for family in CORE))


def overhead(args: argparse.Namespace) -> None:
    our_result(simulate("ridges", 256), tile=64)

    def row(name: str) -> list[str]:
        small, large = simulate(name, BASE // 2), simulate(name, BASE)
        runs, seconds = ((small, None), (large, None), (large, 1024)), np.empty((args.runs, 3))
        for run, place in np.ndindex(seconds.shape):
            started = time.perf_counter()
            our_result(runs[place][0], tile=runs[place][1])
            seconds[run, place] = time.perf_counter() - started
        quarter, whole, tiled = np.median(seconds, axis=0)
        return [name, f"{whole:.1f} s", f"{whole / quarter:.2f}", f"{tiled / whole:.2f}"]

    header = ["Scene", "Untiled", "Untiled, over 2048 x 2048", "Tiles of 1024, over untiled"]
    print_table("Time in memory at 4096 x 4096", header, map(row, args.scenes))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, overhead)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--scenes", nargs="+", choices=FAMILIES, default=["coast", "mountains"])
    parser.add_argument("--runs", type=int, default=3, help="for the median time")
    arguments = parser.parse_args()
    for part in arguments.only:
        parts[part](arguments)
