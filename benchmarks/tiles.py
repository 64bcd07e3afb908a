"""Measure tiles against the untiled run: their agreement and their time."""

from __future__ import annotations

import argparse
import tempfile
import time
from dataclasses import replace
from functools import partial

import numpy as np
import rasterio
from measure import print_table
from peers import our_result
from scenes import CORE, FAMILIES, Scene, simulate, turbulence, wrong_percent

import insar_unwrap as iu

BASE, LARGE, LAND = 4096, 5120, 0.13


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


def sea(args: argparse.Namespace) -> None:
    """A large scene in memory: whole, with most of it masked, and from file to file in tiles."""
    small, extra = simulate("subsidence", BASE // 2), (0, LARGE - BASE // 2)
    phase, coherence = (np.pad(layer, extra, "symmetric") for layer in (small.phase, small.coherence))
    relief = turbulence(np.random.default_rng(0), LARGE // 8, 5, LARGE / 8).repeat(8, axis=0).repeat(8, axis=1)
    full = Scene(phase, coherence, np.ones(phase.shape, bool), phase)
    islands = replace(full, valid=relief > np.quantile(relief, 1 - LAND))
    with tempfile.TemporaryDirectory() as folder:
        for name, layer in (("phase", phase), ("coherence", coherence)):
            place = {"crs": "EPSG:32633", "transform": rasterio.Affine.scale(30, -30), "tiled": True}
            with rasterio.open(f"{folder}/{name}.tif", "w", "GTiff", LARGE, LARGE, 1, dtype="float32", **place) as file:
                file.write(layer, 1)

        def files() -> None:
            scene = iu.open_dataset(f"{folder}/phase.tif", coherence=f"{folder}/coherence.tif", chunks="auto")
            scene.unwrap(nlooks=full.nlooks).unwrap.to_raster(f"{folder}/unw.tif")

        runs, seconds = (partial(our_result, full), partial(our_result, islands), files), np.empty((args.runs + 1, 3))
        for run, which in np.ndindex(seconds.shape):
            started = time.perf_counter()
            runs[which]()
            seconds[run, which] = time.perf_counter() - started
    whole, *others = np.median(seconds[1:], axis=0)
    header = ["In memory", f"With {LAND:.0%} land, over that", "From file to file, over that"]
    print_table(f"Time at {LARGE} x {LARGE}", header, [[f"{whole:.1f} s", *(f"{each / whole:.2f}" for each in others)]])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, overhead, sea)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--scenes", nargs="+", choices=FAMILIES, default=["coast", "mountains"])
    parser.add_argument("--runs", type=int, default=3, help="for the median time")
    arguments = parser.parse_args()
    for part in arguments.only:
        parts[part](arguments)
